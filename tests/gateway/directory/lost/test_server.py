"""The LoST server, with the example county: Larkfield lies within West Heron, which borders East Heron."""

import time
from datetime import datetime

import pytest
from lxml import etree

from tests.gateway.directory.lost.rig import (
    NS,
    OWN,
    POLICE,
    civic,
    gist,
    point,
    polygon,
    request,
    server,
    shape,
)
from tests.gateway.directory.routing.county import box, feature, geojson, load

IN_WEST, IN_CITY = point(35.7, -78.7), point(35.8, -78.7)
SHERIFF, CITY = f"Heron Sheriff sip:9195550110@{OWN}", f"Larkfield PD sip:9195550112@{OWN}"
KESTREL = {"PRD": "S", "RD": "Kestrel", "STS": "St", "A3": "Larkfield"}
RING = {"innerRadius": 3000, "outerRadius": 6000, "openingAngle": 60}
LONG = {"semiMajorAxis": 12_000, "semiMinorAxis": 200}


def answer(*args, county=None, **options):
    return gist(server(county).answer(request(*args, **options)))


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        (IN_WEST, SHERIFF),
        (IN_CITY, CITY),
        (civic(HNO=120, **KESTREL), CITY),
        (civic(HNO=900, **KESTREL), SHERIFF),
        (shape("Circle", 35.8, -78.7, radius=0), CITY),
        (shape("Circle", 35.8, -78.7, radius=2000), CITY),
        # The centre is in the city, and most of the circle is not.
        (shape("Circle", 35.8, -78.7, radius=9000), SHERIFF),
        (shape("Circle", 35.82, -78.88, radius=3000), SHERIFF),
        (shape("ArcBand", 35.85, -78.6, startAngle=150, **RING | {"openingAngle": 20}), CITY),
        (shape("ArcBand", 35.85, -78.6, startAngle=280, **RING), SHERIFF),
        (shape("Ellipse", 35.82, -78.9, orientation=90, **LONG), SHERIFF),
        (shape("Ellipse", 35.82, -78.9, orientation=0, **LONG), "notFound"),
        (polygon((35.7, -78.62), (35.7, -78.5), (35.71, -78.5), (35.71, -78.62)), CITY),
        (polygon((35.7, -78.7), (35.71, -78.69), (35.7, -78.69), (35.71, -78.7)), SHERIFF),
        (polygon((35.7, -78.7), (35.7, -78.7), (35.7, -78.7)), SHERIFF),
        (shape("Ellipse", 35.82, -78.9, orientation="north", **LONG), SHERIFF),
        (shape("ArcBand", 35.82, -78.9, **RING), SHERIFF),
        # It reaches a few metres into the county, between the points that are sampled.
        (shape("Circle", 35.82, -78.9, radius=3605), SHERIFF),
        (shape("Circle", 35.82, -78.9, radius=3595), "notFound"),
        (point(40, -74), "notFound"),
        (civic(HNO=5000, **KESTREL), "notFound"),
        (civic(A3="Larkfield"), "notFound"),
        (civic(), "locationInvalid"),
        (point(91, 0), "locationInvalid"),
        (point("north", "west"), "locationInvalid"),
        (shape("Circle", 35.8, -78.7, radius=-1), "locationInvalid"),
        (shape("Circle", 35.8, -78.7), "locationInvalid"),
        (polygon(*((35.7 + n / 1e5, -78.7) for n in range(501))), "locationInvalid"),
        (IN_WEST.replace("4326", "3857"), "SRSInvalid"),
    ],
    ids=range(29),
)
def test_the_police_at_each_kind_of_place(place, expected):
    assert answer(place, POLICE) == expected


@pytest.mark.parametrize(
    ("place", "service", "expected"),
    [
        (IN_WEST, "urn:service:sos", f"West Heron sip:9195550110@{OWN}"),
        (IN_CITY, "urn:emergency:service:sos", f"Larkfield sip:911@{OWN}"),
        (IN_WEST, "urn:nena:service:responder.fire", f"Millpond VFD sip:9195550111@{OWN}"),
        (IN_WEST, "URN:service:SOS.ambulance", f"Heron EMS sip:9195550111@{OWN}"),
        (IN_WEST, f"{POLICE}.sheriff", f"{SHERIFF} serviceSubstitution"),
        (IN_WEST, "urn:service:sos.gas", f"West Heron sip:9195550110@{OWN} serviceSubstitution"),
        (IN_WEST, "urn:service:counseling", "serviceNotImplemented"),
        (IN_WEST, "", "badRequest"),
    ],
)
def test_each_service(place, service, expected):
    assert answer(place, service) == expected


def test_an_agency_that_no_sip_call_can_reach_is_not_given_a_uri(tmp_path):
    zone = {"destination": "desk", "police": {"name": "PD", "destination": "police"}}
    boundaries = geojson(feature(101, box(-79, 35, -78, 36)))
    county = load(tmp_path, {"zones": {"101": zone}}, boundaries=boundaries).county
    assert answer(IN_WEST, POLICE, county=county) == "serviceNotImplemented"
    assert (
        answer(IN_WEST, "urn:service:sos.police", county=county) == f"desk sip:911@{OWN} serviceSubstitution"
    )
    assert answer(IN_WEST, verb="listServicesByLocation", county=county) == ""


def test_service_boundaries_each_have_their_own_greatest_overlap(tmp_path):
    def served(name, urn, west, east):
        properties = {"DsplayName": name, "ServiceURI": f"sip:{name}@heron.example", "ServiceURN": urn}
        return feature(0, box(west, 35, east, 36)) | {"properties": properties}

    psaps = [served("west", "urn:service:sos", -79, -78.5), served("east", "urn:service:sos", -78.5, -78)]
    strips = [served(f"pd{n}", POLICE, -79 + n / 50, -79 + (n + 1) / 50) for n in range(20)]
    boundaries = geojson(*psaps, *strips, served("troop", POLICE, -78.6, -78.55))
    county = load(tmp_path, {"zones": {}}, boundaries=boundaries).county
    area = polygon((35.1, -78.61), (35.1, -78.1), (35.2, -78.1), (35.2, -78.61))
    assert answer(area, county=county) == "east sip:east@heron.example"
    assert answer(area, POLICE, county=county) == "troop sip:troop@heron.example"


def test_what_a_mapping_says_of_itself():
    path = '<path><via source="first.example"/></path>'
    root = etree.fromstring(server().answer(request(IN_WEST, more=path)))
    mapping = root.find("{*}mapping")
    assert 0 < datetime.fromisoformat(mapping.get("expires")).timestamp() - time.time() <= 60
    assert [via.get("source") for via in root.iter("{*}via")] == ["first.example", OWN]
    assert (root.find("{*}locationUsed").get("id"), mapping.findtext("{*}serviceNumber")) == ("here", "911")
    assert b'expires="NO-CACHE"' in server(expires=0).answer(request(IN_WEST))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"profile": "sonar"}, "locationProfileUnrecognized"),
        ({"profile": "sonar", "more": f'<location id="2">{IN_CITY}</location>'}, CITY),
        ({"profile": "civic"}, "locationInvalid"),
        ({"more": f'<path><via source="{OWN.upper()}"/></path>'}, "loop"),
        ({"more": '<path><via source="&lt;"/></path>'}, "badRequest"),
        ({"options": 'validateLocation="true"'}, SHERIFF),
        ({"verb": "getServiceBoundary"}, "notFound"),
        ({"verb": "findServiceResponse"}, "badRequest"),
    ],
)
def test_the_rest_of_a_request(options, expected):
    assert answer(IN_WEST, POLICE, **options) == expected


def test_an_address_is_not_claimed_to_be_validated():
    said = answer(civic(HNO=120, **KESTREL), POLICE, options='validateLocation="true"')
    assert said == f"{CITY} locationValidationUnavailable"


def test_no_part_of_a_request_is_taken_for_the_whole():
    whole = request(IN_WEST)
    assert {gist(server().answer(whole[:end])) for end in range(len(whole))} == {"badRequest"}


def test_services_are_listed_one_level_at_a_time():
    below = "urn:service:sos.police urn:service:sos.fire urn:service:sos.ambulance"
    assert answer(IN_WEST, verb="listServicesByLocation") == below
    assert answer(point(40, -74), verb="listServicesByLocation") == ""
    top = "urn:service:sos urn:emergency:service:responder urn:emergency:service:sos"
    assert gist(server().answer(f"<listServices {NS}/>".encode())) == top
