import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from keypulse.sip.body import PIDF, write_parts
from keypulse.sip.caller import Attachment, Caller, Location, Service
from keypulse.sip.content import describe, read_caller, read_location, with_identifiers, write_pidf
from keypulse.sip.message import Message, parse
from tests.sip.content.build import OFFER, block, invite, located, pidf, point, shape

words = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=20)
locations = st.builds(
    Location,
    lat=st.floats(1e-7, 90),
    lon=st.floats(-180, 180),
    uncertainty_m=st.none() | st.floats(0, 1e6),
    altitude_m=st.none() | st.integers(-100, 9000),
    confidence=st.none() | st.integers(1, 99),
    method=st.none() | words,
    civic=st.dictionaries(st.sampled_from(["RD", "HNO", "A1", "MP"]), words),
)


def passed_on(caller):
    headers, parts = describe(caller, "gateway.example")
    message = Message(
        "INVITE", "urn:service:sos", headers=[("From", "<sip:gateway@gateway.example>"), *headers]
    )
    write_parts(message, [OFFER, *parts])
    return read_caller(parse(bytes(message)))


@given(locations)
def test_a_written_location_reads_back(location):
    found, warnings = read_location(write_pidf(location, "pres:caller@example.com"))
    assert (replace(found, shape=None), warnings) == (location, [])


def test_civic_elements_are_in_the_schemas_order_and_namespaces():
    civic = {"MP": "4", "HNO": "12", "PC": "00000", "RD": "Elm", "country": "US"}
    root = etree.fromstring(write_pidf(Location(civic=civic), "pres:a@b"))
    namespace = "{urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"
    tags = [child.tag.removeprefix(namespace) for child in root.find(f".//{namespace}}}civicAddress")]
    assert tags == ["}country", "}RD", "}HNO", "}PC", ":ext}MP"]


@pytest.mark.parametrize(
    "caller",
    [
        Caller(),
        Caller(anonymous=True),
        Caller(other_number="+4312345678", name='The "Test" Café, Inc.'),
        Caller(other_number="4012"),
        Caller(other_number="front desk@2001:db8::1"),
        Caller(callback="9110123456", key="9195110001", service=Service.WIRELESS, class_of_service="WRLS"),
        Caller(callback="9195550100", service=Service.WIRELINE, carrier="Tel & Tel"),
        Caller(
            service=Service.VOIP,
            class_of_service="VOIP",
            location_uris=("https://lis.example/a,b", "sip:a@b"),
        ),
        *(
            Caller(service=Service.WIRELINE, class_of_service=code)
            for code in ("RESD", "BUSN", "PBXB", "COIN")
        ),
        *(
            Caller(
                service=Service.WIRELESS,
                class_of_service=code,
                location=Location(lat=1, lon=2, shape="Point", method=method),
            )
            for code, method in (("WPH1", "Cell"), ("WPH2", "GPS"))
        ),
    ],
)
def test_a_described_caller_reads_back(caller):
    caller = with_identifiers(caller, "gateway.example")
    assert replace(passed_on(caller), attachments=(), warnings=()) == caller


def test_what_arrived_is_passed_on_byte_for_byte():
    ellipse = located(shape("Ellipse", semiMajorAxis=90, semiMinorAxis=30), "A-GPS")
    caller = read_caller(
        invite(ellipse, block("ServiceInfo", ServiceType="wireless"), block("Comment", Comment="Hi"))
    )
    assert passed_on(caller) == caller
    headers, parts = describe(caller, "gateway.example")
    assert ("P-Asserted-Identity", "<sip:+19195550100@gateway.example;user=phone;oli=62>") in headers
    assert ("Geolocation", f"<cid:{parts[0].content_id}>") in headers
    assert ("Call-Info", f"<cid:{parts[2].content_id}>;purpose=EmergencyCallData.Comment") in headers


@pytest.mark.parametrize(
    "arrived",
    [pidf(point())[:-5], pidf(point("1 1")), b"<locationResponse>" + pidf(point()) + b"</locationResponse>"],
    ids=["broken", "stale", "wrapped"],
)
def test_an_unfit_document_is_written_afresh(arrived):
    location = Location(lat=35.5, lon=-78.5, shape="Point")
    _, [part] = describe(
        Caller(location=location, attachments=(Attachment(PIDF, arrived),)), "gateway.example"
    )
    assert etree.fromstring(part.content).tag == "{urn:ietf:params:xml:ns:pidf}presence"
    assert read_location(part.content) == (location, [])


def test_identifiers_are_made_once():
    caller = with_identifiers(Caller(nena_call_id="urn:nena:uid:callid:1:a"), "gateway.example")
    assert caller.nena_call_id == "urn:nena:uid:callid:1:a"
    assert re.fullmatch(
        r"urn:emergency:uid:incidentid:[0-9a-z]{10,32}:gateway\.example", caller.nena_incident_id
    )
    assert with_identifiers(caller, "other.example") == caller


def test_identifiers_are_written_as_i3_spells_them():
    headers, _ = describe(with_identifiers(Caller(), "gateway.example"), "gateway.example")
    values = [value for name, value in headers if name == "Call-Info"]
    for value, kind in zip(values, ["CallId", "IncidentId"], strict=True):
        urn = rf"urn:emergency:uid:{kind.lower()}:[0-9A-Za-z]{{10,32}}:gateway\.example"
        assert re.fullmatch(f"<{urn}>;purpose=emergency-{kind}", value)
