"""EIDOs as they are written and read, and whom a transferred INVITE is taken to be from."""

import functools
import json
import os
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from keypulse.sip.body import PIDF
from keypulse.sip.caller import Attachment, Caller, Location, Origin, Service
from keypulse.sip.content import describe, read_caller, read_location
from keypulse.sip.content.dereference import FetchError
from keypulse.sip.content.eido_reader import WrongIncidentError, read_eido, with_eido
from keypulse.sip.content.eido_writer import write_eido
from keypulse.sip.content.methods import origin_of
from tests.sip.content.build import (
    ADDRESS,
    CIVIC,
    block,
    held_by,
    invite,
    located,
    pidf,
    point,
    presence,
    shape,
)

NENA = Path(os.environ.get("NENA_SCHEMAS", "/nonexistent")) / "EIDO-JSON"
needs_nena = pytest.mark.skipif(not NENA.is_dir(), reason="NENA_SCHEMAS has no EIDO-JSON")

CALL, INCIDENT = (
    "urn:emergency:uid:callid:aaaaaaaaaa:a.test",
    "urn:emergency:uid:incidentid:bbbbbbbbbb:a.test",
)
LINK = "<https://psap.test/e>;purpose=emergency-eido"
WHO = "<https://adr.test/who>;purpose=EmergencyCallData.SubscriberInfo"
TYPE = "locationTypeDescriptionRegistryText"
NOBODY = Caller(nena_call_id=CALL, nena_incident_id=INCIDENT)
FULL = replace(
    NOBODY,
    callback="9195550100",
    name='Zoë "<Doe>"',
    location=Location(lat=35.5, lon=-78.5, uncertainty_m=12, shape="Circle", method="GPS", civic=ADDRESS),
    fallback=Location(lat=35.6, lon=-78.6, shape="Point", method="Cell"),
    location_uris=("https://lis.test/x", "sip:x@lis.test"),
    data_references=(WHO,),
    service=Service.WIRELESS,
    class_of_service="WPH2",
    carrier="Heron Mobile",
)


def written(caller):
    return json.loads(write_eido(caller, "lpg.test", 1e9))


def read(eido, *identifiers):
    return read_eido(json.dumps(eido).encode(), *identifiers)


def place(kind, document, **more):
    return {TYPE: kind, "locationByValue": document.decode(), **more}


def bare(**components):
    return {"$id": INCIDENT, "eidoVersion": "1.0", **components}


@functools.cache
def validator():
    from jsonschema import Draft4Validator, Draft202012Validator
    from referencing import Registry
    from referencing.jsonschema import DRAFT4

    @functools.cache
    def retrieve(uri):
        text = (NENA / "Schema" / uri.removeprefix("file:///")).read_text()
        return DRAFT4.create_resource(yaml.load(text, yaml.CSafeLoader))

    root = {"$ref": "file:///openapi.yaml#/components/schemas/EmergencyIncidentDataObjectType"}
    formats = Draft202012Validator.FORMAT_CHECKER
    return Draft4Validator(root, registry=Registry(retrieve=retrieve), format_checker=formats)


def faults(eido):
    return [error.message for error in validator().iter_errors(eido)]


@needs_nena
def test_nenas_schema_takes_ours_and_would_notice_a_fault():
    eido = written(FULL)
    assert faults(written(NOBODY)) == faults(eido) == []
    del eido["callComponent"][0]["direction"]
    eido["personComponent"][0]["ncPersonComponent"]["name"][0]["personFullName"] = ["Doe"]
    eido["callComponent"][0]["callBackReference"] = {}
    assert len(set(faults(eido))) == 3


@needs_nena
def test_nenas_sample_gives_its_caller_and_does_not_place_them_at_the_routing_location():
    caller = read_eido(next((NENA / "Samples").glob("*transfer*.json")).read_bytes())
    assert (caller.callback[:3], caller.service, caller.warnings) == ("819", Service.WIRELESS, ())
    assert (origin_of(caller.location), caller.location.civic["HNO"]) == (Origin.ROUTING, "42")
    assert len(caller.location_uris) == 1 and len(caller.attachments) == 3


def test_a_caller_comes_back_whole():
    back = read(written(FULL), CALL, INCIDENT)
    assert replace(back, attachments=()) == FULL and back.fallback == FULL.fallback


@pytest.mark.parametrize(
    "who", [{}, {"anonymous": True}, {"other_number": "+442079460958"}, {"other_number": "desk@example.com"}]
)
def test_a_caller_with_no_callback_is_given_none(who):
    assert read(written(replace(NOBODY, **who))) == replace(NOBODY, **who)


@pytest.mark.parametrize(
    ("source", "kind", "origin"),
    [
        ({"method": "Manual"}, "Caller", Origin.REGISTERED),
        ({"method": "Wiremap", "origin": Origin.SUBSCRIBER}, "Caller", Origin.REGISTERED),
        ({"method": "CID"}, "TowerLocation", Origin.CELL),
        ({"origin": Origin.TABLE}, "TowerLocation", Origin.CELL),
        ({"method": "Default"}, "RoutingLocation", Origin.DEFAULT),
        ({"method": "Manual", "origin": Origin.BILLING}, "RoutingLocation", Origin.ROUTING),
        ({"method": "ALI-host"}, "RoutingLocation", Origin.ROUTING),
        ({"method": "GPS", "origin": Origin.ROUTING}, "RoutingLocation", Origin.DEFAULT),
    ],
)
def test_a_stand_in_is_never_written_as_the_callers_place(source, kind, origin):
    eido = written(replace(NOBODY, location=Location(civic=ADDRESS, **source)))
    assert [each[TYPE] for each in eido["locationComponent"]] == [kind]
    assert origin_of(read(eido).location) is origin


def test_the_document_that_arrived_is_kept_unless_it_also_has_a_default():
    ellipse = shape("Ellipse", semiMajorAxis=30, semiMinorAxis=10)
    alone = written(read_caller(invite(located(ellipse, "GPS"))))["locationComponent"]
    assert "Ellipse" in alone[0]["locationByValue"]
    both = presence(held_by("tuple", CIVIC, "Default"), held_by("tuple", point(), "GPS"))
    [only] = written(read_caller(invite(replace(located(""), content=both))))["locationComponent"]
    assert "Elm" not in only["locationByValue"] and "35.5" in only["locationByValue"]


def test_a_block_in_another_encoding_is_text_and_one_that_is_not_xml_is_left_out():
    comment = block("Comment", Comment="café").content.decode()
    blocks = (
        Attachment("application/EmergencyCallData.Comment+xml", comment.encode("utf-16")),
        Attachment("application/EmergencyCallData.eCall.MSD", b"\x01\xff"),
    )
    [only] = written(replace(NOBODY, attachments=blocks))["additionalDataComponent"]
    assert (only["additionalDataByValue"], only["urlPurpose"]) == (comment, "EmergencyCallData.Comment")


def test_only_the_callers_places_count_and_the_newest_leads():
    stamp = "lastUpdateTimeStamp"
    caller = read(
        bare(
            locationComponent=[
                place("CurrentIncident", pidf(point("1 1"), "GPS")),
                place("Caller", pidf(point("2 2"), "GPS"), **{stamp: "2030-01-01T12:00:00+02:00"}),
                place("caller", pidf(point("3 3"), "GPS"), **{stamp: "2030-01-01T11:00:00Z"}),
                place("TowerLocation", pidf(point("4 4"), "GPS")),
                {TYPE: "UnitLocation", "locationByReferenceUrl": "https://avl.test/engine"},
            ]
        )
    )
    assert (caller.location.lat, caller.fallback.lat, caller.location_uris) == (3, 4, ())
    assert origin_of(caller.fallback) is Origin.CELL


def test_a_routing_location_is_passed_on_as_a_stand_in():
    told = read(bare(locationComponent=place("RoutingLocation", pidf(CIVIC, "Manual"))))
    sent = [
        each.content for each in describe(with_eido(NOBODY, told), "a.test")[1] if each.content_type == PIDF
    ]
    assert [origin_of(read_location(each)[0]) for each in sent] == [Origin.DEFAULT]


def test_a_stand_ins_document_does_not_go_on_beside_the_callers():
    both = [place("Caller", pidf(point(), "GPS")), place("RoutingLocation", pidf(point("4 4"), "Manual"))]
    sent = describe(with_eido(NOBODY, read(bare(locationComponent=both))), "a.test")[1]
    assert [read_location(each.content)[0].lat for each in sent] == [35.5]


def two_calls():
    ours, theirs = written(FULL), written(replace(NOBODY, callback="9195550177", nena_call_id="urn:x:other"))
    return ours | {name: theirs[name] + ours[name] for name in theirs if name.endswith("Component")}


def test_of_an_incidents_calls_only_ours_is_read():
    assert read(two_calls(), CALL, "urn:x:merged-away").callback == "9195550100"
    other = read(two_calls(), "urn:x:other", INCIDENT)
    assert (other.callback, other.location, other.name) == ("9195550177", None, None)
    with pytest.raises(FetchError, match="several calls"):
        read(two_calls(), "urn:x:new", INCIDENT)
    assert read(written(FULL), "urn:x:new", INCIDENT.upper()).callback == "9195550100"


def test_unlinked_components_are_nobodys_where_there_is_a_choice():
    numbers = [{"callBackInformationUri": [f"tel:+1919555010{n}"]} for n in range(2)]
    assert read(bare(callbackComponent=numbers[:1])).callback == "9195550100"
    assert read(bare(callbackComponent=numbers)).callback is None


@pytest.mark.parametrize("identifiers", [("urn:x:a", "urn:x:b"), ("urn:x:a", None), (None, "urn:x:b")])
def test_another_incidents_is_refused(identifiers):
    with pytest.raises(WrongIncidentError):
        read(written(FULL), *identifiers)


@pytest.mark.parametrize(
    ("document", "why"),
    [
        (b"<html/>", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'{"error": "none"}', "not an EIDO"),
        (b'{"$id": "x", "eidoVersion": "2.0"}', "version '2.0'"),
    ],
)
def test_what_is_no_eido_is_refused(document, why):
    with pytest.raises(FetchError, match=why):
        read_eido(document)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_later_minor_version_is_read_in_any_encoding(encoding):
    eido = written(FULL) | {"eidoVersion": "1.7", "droneComponent": [{}]}
    assert read_eido(json.dumps(eido, ensure_ascii=False).encode(encoding)).name == FULL.name


def paths(node):
    for name in range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ():
        yield node, name
        yield from paths(node[name])


ODD = [None, 7, "", [], {}, [[]], [None], {"$ref": 1}, "\ud800", "sip:a\r\nX: y@b", "x>;a=\r\n<y"]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.data())
def test_no_odd_value_raises_or_reaches_a_header(data):
    eido = written(FULL)
    for _ in range(3):
        node, name = data.draw(st.sampled_from(range(len(every := list(paths(eido))))).map(every.__getitem__))
        node[name] = json.loads(json.dumps(data.draw(st.sampled_from(ODD))))
    try:
        caller = with_eido(NOBODY, read(eido))
    except FetchError:
        return
    assert all(value.isprintable() for _, value in describe(caller, "a.test")[0])


FOCUS = {"Contact": "<sip:room@bridge.test>;isfocus"}
ASSERTED = {"P_Asserted_Identity": "<tel:+19195550100>"}


@pytest.mark.parametrize(
    ("parts", "headers", "callback", "unconfirmed"),
    [
        ([], {"Call_Info": LINK}, None, True),
        ([located(CIVIC)], {"Call_Info": LINK, **FOCUS, **ASSERTED}, None, True),
        ([], {"Referred_By": "<sip:psap@a.test>", **FOCUS}, None, True),
        ([], {"Call_Info": LINK, **ASSERTED}, "9195550100", True),
        ([located(CIVIC)], {"Call_Info": LINK}, "9195550100", True),
        ([], FOCUS, "9195550100", False),
        ([], {"Referred_By": "<sip:psap@a.test>"}, "9195550100", False),
    ],
)
def test_a_bridge_is_not_taken_for_the_caller(parts, headers, callback, unconfirmed):
    caller = read_caller(invite(*parts, **headers))
    assert (caller.callback, caller.unconfirmed, bool(caller.location)) == (
        callback,
        unconfirmed,
        bool(parts),
    )


def test_an_eido_replaces_all_that_named_another_party():
    sender = {
        "P_Asserted_Identity": '"Desk" <tel:+19195550199;oli=62>',
        "P_Charge_Info": "<tel:+19192110101>",
    }
    caller = read_caller(invite(Call_Info=LINK, **sender))
    after = with_eido(caller, Caller(callback="9195550100"))
    assert after == Caller(callback="9195550100", data_references=(LINK,))
    assert with_eido(caller, Caller()) == replace(caller, warnings=("the EIDO does not say who is calling",))
    assert with_eido(caller, Caller(callback="9195550199")) == replace(caller, unconfirmed=False)


def test_the_place_of_a_sender_who_is_not_the_caller_yields_even_to_a_cell():
    desk = read_caller(invite(located(CIVIC), Call_Info=LINK))
    assert with_eido(desk, Caller(callback="9195550177", location=FULL.fallback)).location == FULL.fallback
    assert with_eido(desk, Caller(callback=desk.callback, location=FULL.fallback)).location == desk.location
    looked_up = replace(desk, location=Location(host_text="1 PSAP WAY", origin=Origin.HOST))
    assert with_eido(looked_up, Caller(callback="9195550177")).location is None


@pytest.mark.parametrize("headers", [{}, FOCUS])
def test_a_place_that_only_another_partys_invite_gives_is_still_to_be_confirmed(headers):
    sender = read_caller(invite(located(CIVIC), Call_Info=LINK, **headers))
    after = with_eido(sender, Caller(callback="9195550177"))
    assert (after.callback, after.location, after.unconfirmed) == ("9195550177", sender.location, True)
    assert not with_eido(sender, Caller(callback="9195550177", location=FULL.location)).unconfirmed


@pytest.mark.parametrize("unconfirmed", [False, True])
def test_our_eido_leads_unless_the_one_before_may_know_more(unconfirmed):
    caller = Caller(data_references=(LINK,), unconfirmed=unconfirmed)
    sent = [value for name, value in describe(caller, "a.test", "https://a.test/1")[0] if name == "Call-Info"]
    assert (sent[::-1] if unconfirmed else sent) == ["<https://a.test/1>;purpose=emergency-eido", LINK]
