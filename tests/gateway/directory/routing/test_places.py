"""Routing by what a location stands for, how wide it is, and its whole address."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keypulse.gateway.base.settings import UserError
from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.directory.routing.county import box, esn_at, feature, geojson, load, refusal

GUIDE = """PreMod,Street,PostMod,Low,High,ESN
,Weir St,,1,999,101
,Weir St,,1000,29999,102
,Weir St,Extension,1,999,103
Old,N Weir St,,1,999,104
,Fen,,1,999,105
,1/2 Mile Rd,,1,999,106
,12 Mile Rd,,1,999,107
"""
WEST = {"lat": 35.5, "lon": -78.1}
"""In ESN 101, and 9 km from ESN 102."""


@pytest.fixture(scope="module")
def router(tmp_path_factory):
    zones = (
        feature(101, box(-79, 35, -78, 36)),
        feature(102, box(-78, 35, -77, 36)),
        feature(103, box(-70, 35, -69, 36)),
    )
    return load(
        tmp_path_factory.mktemp("places"),
        {"npa_nxx": {"984-555": 109}},
        streets=GUIDE,
        boundaries=geojson(*zones),
        numbers="Number,ESN\n9195550100,108",
    )


def esn_of(router, **civic):
    return router.route(Caller(location=Location(civic=civic))).esn


@pytest.mark.parametrize(
    ("esn", "houses"),
    [
        ("101", ["12", "12½", "12 1/2", "12-1/2", "12A", "12-B", "#12", "012", "١٢", "12 Apt 1500"]),
        ("102", ["1,200", "1200½", "1200.5", "\uff11\uff12\uff10\uff10", "१२००"]),
        (None, ["12-14", "1 200", "1.200", "1,20", "N6W23001", "121/2", "12²", "4/1200", "twelve", "9" * 12]),
    ],
)
def test_a_house_number_is_matched_whole_or_not_at_all(router, esn, houses):
    assert {house: esn_of(router, HNO=house, RD="Weir St") for house in houses} == dict.fromkeys(houses, esn)


@pytest.mark.parametrize(
    ("civic", "esn"),
    [
        ({"RD": "Weir", "STS": "St", "POM": "Ext"}, "103"),
        ({"RD": "Weir", "STS": "St", "PRM": "Old", "PRD": "N"}, "104"),
        ({"RD": "Weir", "STS": "St", "PRM": "Old"}, None),
        ({"RD": "Weir", "STS": "St", "POM": "Spur"}, None),
        ({"RD": "Weir", "STS": "St", "RDBR": "Lane 4"}, None),
        ({"RD": "Weir", "STS": "St", "HNP": "N6W"}, None),
        ({"RD": "Fen", "POM": "Extension"}, None),
        ({"RD": "Fen", "STS": "Rd"}, "105"),
        ({"RD": "½ Mile Rd"}, "106"),
        ({"RD": "12 Mile Rd"}, "107"),
    ],
)
def test_a_modifier_makes_another_street(router, civic, esn):
    assert esn_of(router, HNO="12", **civic) == esn


@pytest.mark.parametrize(
    ("radius", "street", "rule", "esn"),
    [
        (12_000, "Weir St", "address", "102"),
        (6_000, "Weir St", "position", "101"),
        (None, "Weir St", "position", "101"),
        (12_000, "Unknown St", "position", "101"),
    ],
)
def test_a_circle_yields_to_an_address_in_a_zone_that_it_reaches(router, radius, street, rule, esn):
    location = Location(uncertainty_m=radius, civic={"HNO": "1200", "RD": street}, **WEST)
    route = router.route(Caller(location=location))
    assert (route.rule, route.esn) == (rule, esn)
    assert any("12000 m spans zones" in warning for warning in route.warnings) == (rule == "address")


@pytest.mark.parametrize(("street", "esn"), [("Weir St Ext", "101"), ("Fen", "105")])
def test_a_wide_circle_rules_out_a_distant_zone_but_not_one_with_no_boundary(router, street, esn):
    location = Location(uncertainty_m=12_000, civic={"HNO": "12", "RD": street}, **WEST)
    assert router.route(Caller(location=location)).esn == esn


@pytest.mark.parametrize("service", [None, Service.VOIP])
@pytest.mark.parametrize(
    ("callback", "rule"),
    [("9195550100", "number 9195550100"), ("9845550100", "NPA-NXX 984-555"), (None, "default position")],
)
def test_a_default_location_routes_only_what_nothing_else_does(router, service, callback, rule):
    caller = Caller(callback=callback, service=service, location=Location(method="Default", **WEST))
    assert router.route(caller).rule == rule


@pytest.mark.parametrize(("street", "esn"), [("Fen", "105"), ("Unknown St", "101")])
def test_a_cells_position_routes_a_call_whose_address_does_not(router, street, esn):
    caller = Caller(location=Location(civic={"RD": street}), fallback=Location(method="Cell", **WEST))
    assert router.route(caller).esn == esn


@pytest.mark.parametrize("outer", [[[-78, 35]] * 4, [[-78, 35], [-77, 36], [-78, 35]]], ids=["point", "line"])
def test_a_collapsed_ring_is_named_and_its_hole_is_not_taken_for_the_zone(tmp_path, outer):
    message = refusal(tmp_path, boundaries=geojson(feature(101, outer, box(-79, 34, -77, 36))))
    assert "feature 1: has a ring that encloses no area" in message


def test_a_range_may_be_typed_in_full_width(tmp_path):
    router = load(tmp_path, streets="Street,Low,High,State,ESN\nFen,1,\uff19\uff19,\uff2e\uff23,101")
    assert esn_of(router, HNO="99", RD="Fen", A1="NC") == "101"


def test_a_collapsed_hole_is_left_out(tmp_path):
    router = load(tmp_path, boundaries=geojson(feature(101, box(-79, 35, -78, 36), [[-78.5, 35.5]] * 4)))
    assert (esn_at(router, 35.5, -78.5), "1 warning" in router.summary()) == ("101", True)


corners = st.tuples(st.sampled_from([-78.9, -78.8, -78.6, -78.6 + 1e-14]), st.sampled_from([35.6, 35.8, 36]))
polygons = st.lists(st.lists(corners, min_size=2, max_size=7), max_size=3)


@settings(max_examples=300)
@given(st.lists(polygons, max_size=3))
def test_any_rings_load_or_are_named(tmp_path_factory, parts):
    boundaries = geojson(feature(101, *parts, kind="MultiPolygon"))
    try:
        router = load(tmp_path_factory.getbasetemp(), boundaries=boundaries)
    except UserError as error:
        assert "feature 1: " in str(error)
    else:
        assert router.boundaries()["features"][0]["geometry"]["type"] in ("Polygon", "MultiPolygon")
        assert esn_at(router, 30, -70) is None
