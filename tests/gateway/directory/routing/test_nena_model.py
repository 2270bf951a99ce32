"""A county in NENA's GIS data model, with a PSAP on each side of the meridian 78.6 W."""

import json
from dataclasses import replace

import pytest
import shapely

from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.directory.routing.router import Router
from keypulse.sip.caller import Caller, Location, Service
from tests.exports import layer
from tests.gateway.directory.routing.county import at_address, feature, geojson, load, refusal, warnings_of
from tests.gateway.rig import COUNTY, rig, virtual

WEST, EAST = shapely.box(-78.8, 35.6, -78.6, 36), shapely.box(-78.6, 35.6, -78.4, 36)
SHERIFF, CITY = "sip:sheriff@127.0.0.1:5080", "sip:city@127.0.0.1:5081"
NORTHWARD = shapely.LineString([(-78.6, 35.7), (-78.6, 35.71)])
EASTWARD = shapely.LineString([(-78.61, 35.8), (-78.59, 35.8)])


def service(shape, name, uri, urn="", **more):
    return shape, {"DsplayName": name, "ServiceURI": uri, "ServiceURN": urn, "ServiceNum": "911", **more}


def road(shape, name, left, right, **more):
    ends = dict(zip(["FromAddr_L", "ToAddr_L", "FromAddr_R", "ToAddr_R"], [*left, *right], strict=True))
    return shape, {"St_Name": name, "St_PosTyp": "Road", **ends, "ESN_L": None, "ESN_R": None, **more}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    path = tmp_path_factory.mktemp("nena") / "county.gpkg"
    both, towns = (
        WEST.union(EAST),
        {"MSAGComm_L": "MILLPOND", "IncMuni_L": "Unincorporated", "PostComm_L": "Tern"},
    )
    layers = {
        "PsapPolygon": [service(WEST, "Sheriff", SHERIFF), service(EAST, "City", CITY, "urn:service:sos")],
        "PolicePolygon": [service(both, "Heron Police", "sip:police@127.0.0.1", "urn:service:sos")],
        "FirePolygon": [
            service(WEST, "Millpond VFD", "tel:+19195550111"),
            service(EAST, "Tern VFD", "sip:f@[::1]"),
        ],
        "ServiceBoundaryPolygon": [
            service(both, "Heron EMS", "sips:ems@127.0.0.1", "urn:emergency:service:responder.ems"),
            service(both, "Poison", "sip:p@127.0.0.1", "urn:emergency:service:responder.poison_control"),
        ],
        "ProvisioningPolygon": [(both, {"DiscrpAgID": "heron.example"})],
        "RoadCenterLine": [
            road(NORTHWARD, "Border", (1, 99), (2, 98), LSt_Name="LINE", LSt_Typ="RD", **towns),
            road(EASTWARD, "Crossing", (199, 101), (0, 0)),
            road(EASTWARD, "Zoned", (1, 99), (2, 98), ESN_L="A12", ESN_R="102", Parity_L="O", Parity_R="Z"),
            road(NORTHWARD, "Grid", (1, 99), (1, 99), AdNumPre_L="W6N", AdNumPre_R="E2N"),
            road(NORTHWARD, None, (0, 0), (0, 0)),
        ],
        "SiteStructureAddressPolygon": [(WEST, {"Add_Number": 7, "St_Name": "Border", "ESN": "109"})],
        "SiteStructureAddressPoint": [
            (shapely.Point(-78.59, 35.7), {"Add_Number": 7, "St_Name": "Border", "St_PosTyp": "Road"}),
            (shapely.Point(-78.7, 35.7), {"Add_Number": 5, "St_Name": "Private", "St_PosTyp": "Lane"}),
            (shapely.Point(-78.7, 35.7), {"Add_Number": 0, "St_Name": None}),
        ],
    }
    for name, rows in layers.items():
        layer(path, rows, name=name)
    return path


@pytest.fixture(scope="module")
def router(database):
    settings = {"zones": {}, "outside": "sip:{number}@127.0.0.1"}
    return load(database.parent, settings, boundaries=database, streets=database)


def at(lon, **caller):
    return Caller(location=Location(lat=35.8, lon=lon), **caller)


def with_settings(router, **settings):
    files = router.settings.files.model_copy(update={"streets": ()})
    return Router.load(type(router.settings)(default="fallback", files=files, **settings))


def test_a_position_gives_the_psap_and_each_agency(router):
    route = router.route(at(-78.7))
    assert (route.rule, str(route.destination), route.esn) == ("position", SHERIFF, None)
    assert {kind: (it.name, str(it.destination)) for kind, it in route.agencies.items()} == {
        "police": ("Heron Police", "sip:police@127.0.0.1"),
        "fire": ("Millpond VFD", "sip:9195550111@127.0.0.1"),
        "medical": ("Heron EMS", "sips:ems@127.0.0.1"),
    }
    assert str(router.route(at(-78.9)).destination) == "fallback"
    assert [each["properties"]["name"] for each in router.boundaries()["features"]] in (
        ["Sheriff", "City"],
        ["City", "Sheriff"],
    )


@pytest.mark.parametrize(
    ("address", "destination", "esn"),
    [
        ("HNO=5|RD=Border Rd", SHERIFF, None),
        ("HNO=6|RD=Border Rd", CITY, None),
        ("HNO=7|RD=Border Rd", CITY, None),
        ("RD=Border Rd", "fallback", None),
        ("HNO=5|RD=Line Rd|A3=Millpond", SHERIFF, None),
        ("HNO=5|RD=Border Rd|PCN=Tern", SHERIFF, None),
        ("HNO=5|RD=Border Rd|A3=Unincorporated", "fallback", None),
        ("HNO=195|RD=Crossing Rd", SHERIFF, None),
        ("HNO=105|RD=Crossing Rd", CITY, None),
        ("HNO=106|RD=Crossing Rd", "fallback", None),
        ("HNO=5|RD=Zoned Rd", SHERIFF, "A12"),
        ("HNO=6|RD=Zoned Rd", "fallback", None),
        ("HNP=E2N|HNO=5|RD=Grid Rd", CITY, None),
        ("HNO=5|RD=Grid Rd", "fallback", None),
        ("HNO=5|RD=Private Ln", SHERIFF, None),
    ],
)
def test_an_address_is_placed_by_its_point_or_its_side_of_the_road(router, address, destination, esn):
    route = router.route(at_address(address))
    assert (str(route.destination), route.esn) == (destination, esn)


def test_an_address_gives_its_esn_to_a_position_that_agrees(router):
    place = at_address("HNO=5|RD=Zoned Rd").location
    routes = (router.route(Caller(location=replace(place, lat=35.8, lon=lon))) for lon in (-78.61, -78.5))
    assert [(route.esn, str(route.destination)) for route in routes] == [("A12", SHERIFF), (None, CITY)]


def test_what_is_left_out_is_counted(router, database):
    assert warnings_of(router, database.parent).splitlines() == [
        "county.gpkg: layer ServiceBoundaryPolygon: FID 2: left out, as no call or transfer goes to "
        "urn:emergency:service:responder.poison_control",
        "county.gpkg: layer SiteStructureAddressPoint: FID 3: left out, as it has no street name or no plain "
        "house number",
    ]


def test_the_configuration_says_which_uri_is_a_trunk_group_or_a_zone(router):
    zone = {"destination": CITY, "wireless": "county", "fire": {"name": "Own"}}
    router = with_settings(router, numbers={"sheriff": "county"}, zones={"201": zone})
    west, east, mobile = map(router.route, (at(-78.7), at(-78.5), at(-78.5, service=Service.WIRELESS)))
    assert (str(west.destination), west.fallback) == ("county", None)
    assert (east.esn, str(east.destination), str(mobile.destination)) == ("201", CITY, "county")
    assert [east.agencies[kind].name for kind in ("police", "fire")] == ["Heron Police", "Own"]
    assert "no call can go to 'Millpond VFD' (fire)" in "".join(router.county.problems.warnings)


def test_a_key_chooses_the_psap_and_the_place_still_gives_the_agencies(tmp_path, database):
    router = load(tmp_path, boundaries=database, numbers="ESRK,ESN\n9192110100,101\n")
    route = router.route(at(-78.5, key="9192110100"))
    assert (str(route.destination), route.agencies["fire"].name) == ("psap101", "Tern VFD")
    assert SHERIFF in map(str, router.destinations())


def test_a_polygon_whose_esn_has_a_zone_is_routed_by_that(tmp_path):
    zone = feature(101, list(WEST.exterior.coords))
    zone["properties"]["ServiceURI"] = SHERIFF
    router = load(tmp_path, boundaries=geojson(zone))
    assert str(router.route(at(-78.7)).destination) == "psap101"
    assert "used in place of its ServiceURI" in warnings_of(router, tmp_path)


def test_a_service_boundary_must_say_whose_it_is(tmp_path):
    zone = feature(SHERIFF, list(WEST.exterior.coords), name="ServiceURI")
    assert "feature 1: is of no known service" in refusal(tmp_path, boundaries=geojson(zone))
    named = json.dumps(json.loads(geojson(zone)) | {"name": "PSAP_Boundary"})
    assert str(load(tmp_path, boundaries=named).route(at(-78.7)).destination) == SHERIFF


def test_a_zones_polygons_name_its_agencies_where_they_agree(tmp_path):
    zones = [feature(101, list(shape.exterior.coords)) for shape in (WEST, EAST)]
    for zone, fire in zip(zones, ("Millpond VFD", "Tern VFD"), strict=True):
        zone["properties"] |= {"LE": "Heron Sheriff", "FD": fire, "EMS": True}
    agencies = load(tmp_path, boundaries=geojson(*zones)).route(at(-78.7)).agencies
    assert {kind: agency.name for kind, agency in agencies.items()} == {"police": "Heron Sheriff"}


def test_centerlines_under_a_countys_own_names_need_no_parity(tmp_path):
    header = "l_f_add,l_t_add,r_f_add,r_t_add,name,type,esn_l,esn_r,city\n"
    router = load(tmp_path, streets=header + "99,1,2,98,Oak,St,101,102,Larkfield\n1,98,-1,-1,Elm,St,103,,\n")
    asked = ["5|RD=Oak", "6|RD=Oak|A3=Larkfield", "6|RD=Oak|A3=Millpond", "6|RD=Elm"]
    assert [router.route(at_address(f"HNO={each}")).esn for each in asked] == ["101", "102", None, "103"]


def test_a_points_own_esn_comes_first_and_one_with_none_takes_its_ranges(tmp_path):
    (tmp_path / "ranges").write_text("Street,Low,High,ESN\nOak St,1,99,101\n")
    (tmp_path / "points").write_text("Add_Number,St_Name,ESN\n5,Oak St,102\n7,Oak St,\n9,N Oak St,103\n")
    router = load(tmp_path, streets=["ranges", "points"])
    callers = [at_address(f"HNO={n}|RD=Oak St") for n in (5, 7, 9)]
    assert [router.route(each).esn for each in callers] == ["102", "101", "101"]
    assert [router.county.streets.find(each.location.civic) for each in callers] == ["102", "101", "101"]


def test_a_side_with_one_end_holds_one_house_and_leaves_a_warning(tmp_path):
    router = load(tmp_path, streets="FromLeft,ToLeft,FromRight,ToRight,Street,ESN\n,99,2,98,Oak,101\n")
    assert [router.route(at_address(f"HNO={n}|RD=Oak")).esn for n in (97, 98, 99)] == [None, "101", "101"]
    assert "line 2: has a range with one end" in warnings_of(router, tmp_path)


def test_roads_with_no_prj_still_give_their_esns(tmp_path):
    path = layer(tmp_path / "a.shp", [road(EASTWARD, "Oak", (1, 99), (2, 98), ESN_L="101")])
    path.with_suffix(".prj").unlink()
    router = load(tmp_path, streets=path)
    assert [router.route(at_address(f"HNO={n}|RD=Oak")).esn for n in (5, 6)] == ["101", None]
    assert "the geometry is not used: it names no coordinate system" in warnings_of(router, tmp_path)
    assert "gives no zone, as it has no ESN" in warnings_of(router, tmp_path)


@virtual
async def test_a_call_that_a_polygons_uri_does_not_take_goes_to_the_default(database):
    async with rig(COUNTY, f"routing.files.boundaries = '{database}'") as r:
        caller = r.call(at(-78.7, callback="9195550100"))
        r.dialled[0].hang_up(Cause.TEMPORARY_FAILURE)
        position = await r.position(caller)
        assert (r.record(caller)["overflowed_from"], r.record(caller)["destination"]) == ([SHERIFF], "county")
        assert "FIRE MILLPOND VFD" in position.screen
