"""Addresses and locations in the forms that PBXs, proxies and border controllers give them."""

import pytest

from keypulse.sip.caller import Location
from keypulse.sip.content import (
    called_user,
    describe,
    is_emergency,
    moved,
    read_caller,
    read_location,
    service_under_test,
    write_pidf,
)
from keypulse.sip.message import Message
from tests.sip.content.build import CIVIC, block, invite, located, pidf, point

FIRE = "<sip:fire@lpg.example.net;lr>"


def address(more):
    return CIVIC.replace("</ca:civicAddress>", f"{more}</ca:civicAddress>")


@pytest.mark.parametrize(
    "uri",
    ["sip:+911@a.test", "sip:%2B911@a.test", "tel:+911", "sip:+1911@a.test;user=phone", "sip:1911@a.test"],
)
def test_911_as_a_pbx_rewrites_it(uri):
    assert is_emergency(invite(uri=uri))
    assert called_user(invite(uri=uri)) == ["911"]


@pytest.mark.parametrize("uri", ["sip:+9115550100@a.test", "sip:+91123@a.test", "sip:2911@a.test"])
def test_a_number_that_only_contains_911_is_no_emergency(uri):
    assert not is_emergency(invite(uri=uri))


@pytest.mark.parametrize(
    ("uri", "route", "called"),
    [
        ("urn:service:sos", FIRE, ["fire", "urn:service:sos"]),
        ("sip:911@a.test", f"{FIRE}, <sip:police@b.test;lr>", ["fire", "911"]),
        ("urn:service:sos", "<sip:+19195550120@a.test;lr>", ["9195550120", "urn:service:sos"]),
        ("urn:service:sos", "<sip:lpg.example.net;lr>", ["urn:service:sos"]),
        ("sip:5550100@a.test", FIRE, ["5550100"]),
    ],
)
def test_the_top_route_names_the_queue_of_an_emergency_call(uri, route, called):
    assert called_user(invite(uri=uri, Route=route)) == called


def test_a_route_makes_no_call_an_emergency():
    assert not is_emergency(invite(uri="sip:5550100@a.test", Route="<sip:911@a.test;lr>"))


@pytest.mark.parametrize("urn", ["urn:emergency:service:test.psap", "URN:NENA:service:test.responder.fire"])
def test_an_esinets_own_test_call(urn):
    call_id = "<urn:emergency:uid:callid:a1b2c3d4e5f6:esrp.example.net>;purpose=emergency-CallId"
    call = invite(uri=urn, Resource_Priority="esnet.0", Call_Info=call_id)
    assert (service_under_test(call), is_emergency(call)) == (urn.lower(), False)


def test_a_real_call_is_never_taken_for_a_test():
    call = invite(uri="urn:emergency:service:sos.psap", To="<urn:emergency:service:test.psap>")
    assert (service_under_test(call), is_emergency(call)) == (None, True)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("<geo:35.5,-78.5>", (35.5, -78.5, None, None)),
        ("<GEO:35.5,-78.5,110;crs=WGS84;u=35>;inserted-by=a.test", (35.5, -78.5, 110, 35)),
        ("geo:35.5,-78.5;u=20", (35.5, -78.5, None, 20)),
        ("<geo:35.5,-78.5?z=17>, <https://lis.test/a>", (35.5, -78.5, None, None)),
    ],
)
def test_a_geo_uri(value, expected):
    caller = read_caller(invite(Geolocation=value))
    place = caller.location
    assert (place.lat, place.lon, place.altitude_m, place.uncertainty_m) == expected
    assert caller.warnings == ()
    assert not any(uri.lower().startswith("geo") for uri in caller.location_uris)


@pytest.mark.parametrize(
    "uri", ["geo:0,0", "geo:95,10", "geo:35.5", "geo:35.5,-78.5;crs=moon", "geo:a,b", "geo:"]
)
def test_a_geo_uri_that_is_no_place_is_dropped(uri):
    caller = read_caller(invite(Geolocation=f"<{uri}>"))
    assert caller.location is None
    assert caller.warnings[0].startswith("a geo: URI was dropped")


def test_a_bad_uncertainty_costs_only_itself():
    caller = read_caller(invite(Geolocation="<geo:35.5,-78.5;u=-4>"))
    assert (caller.location.lat, caller.location.uncertainty_m, len(caller.warnings)) == (35.5, None, 1)


def test_a_geo_uri_yields_to_a_document_and_is_passed_on_as_one():
    both = invite(located(point("36 -79")), Geolocation="<geo:35.5,-78.5>, <cid:here@example.com>")
    assert read_caller(both).location.lat == 36
    headers, [part] = describe(read_caller(invite(Geolocation="<geo:35.5,-78.5>")), "lpg.test")
    assert read_location(part.content)[0].lat == 35.5
    assert "geo:" not in dict(headers)["Geolocation"]


@pytest.mark.parametrize(
    ("user", "name", "numbers"),
    [
        ("4100", "9195550177", ("9195550177", "4100")),
        ("4100", "+1 (919) 555-0177;9195550178", ("9195550177", "4100")),
        ("anonymous", "ELIN: 919-555-0177", ("9195550177", None)),
        ("4100", "Heron Mills", (None, "4100")),
        ("4100", "9199110123", (None, "4100")),
        ("+19195550100", "9195550177", ("9195550100", None)),
        ("+442079460958", "9195550177", (None, "+442079460958")),
    ],
)
def test_an_elin_stands_in_only_for_a_caller_with_no_number(user, name, numbers):
    caller = read_caller(invite(located(address(f"<ca:NAM>{name}</ca:NAM>")), From=f"<sip:{user}@a.test>"))
    assert (caller.callback, caller.other_number) == numbers
    assert any("ELIN" in each for each in caller.warnings) == (numbers[0] == "9195550177")
    assert any("no callback" in each for each in caller.warnings) == (numbers[0] is None)


def test_cldxf_elements_keep_their_names_and_namespaces():
    names = {"STPS": "of the", "UNIT_PRETYPE": "Apartment", "UNIT_VALUE": "12B", "SITE": "Heron Mills"}
    elements = "".join(f'<x:{tag} xmlns:x="urn:x">{text}</x:{tag}>' for tag, text in names.items())
    place, _ = read_location(pidf(address(f"<ca:LOC>Rear stairs</ca:LOC>{elements}")))
    assert place.civic.items() >= (names | {"LOC": "Rear stairs"}).items()
    written = write_pidf(Location(civic=place.civic), "sip:a@b.test")
    assert b'xmlns:cdx2="urn:nena:xml:ns:pidf:nenaCivicAddr2"' in written
    assert b"<cdx2:UNIT_VALUE>12B<" in written
    assert read_location(written)[0].civic == place.civic


def test_a_private_extension_is_kept_beside_loc():
    place, _ = read_location(pidf(address('<ca:LOC>Airside</ca:LOC><x:gate xmlns:x="urn:x">C7</x:gate>')))
    assert place.civic["LOC"] == "Airside, gate C7"


def test_references_to_additional_data_are_passed_on_and_updates_add_to_them():
    who = "<https://adr.test/who>;purpose=EmergencyCallData.SubscriberInfo"
    eido = "<https://psap.test/eido>;purpose=emergency-eido"
    others = (
        "<https://a.test/me.png>;purpose=icon, <cid:Comment@example.com>;purpose=EmergencyCallData.Comment"
    )
    caller = read_caller(invite(block("Comment", Comment="Dog"), Call_Info=f"{who};x=1, {others}"))
    update = Message("UPDATE", headers=[("Call-Info", eido)])
    sent = [value for name, value in describe(moved(caller, update), "lpg.test")[0] if name == "Call-Info"]
    assert [value for value in sent if not value.startswith("<cid:")] == [eido, who]
    assert len(sent) == 3
