import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from keypulse.gateway.base.destination import ToGroup, ToSip, ToTandem
from keypulse.gateway.directory.routing.numbers import NumberTable
from keypulse.gateway.directory.routing.route import Agency
from keypulse.gateway.directory.routing.settings import RoutingSettings, SourceDefaults
from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.directory.routing.county import TOWER_HEADER, ZONES, box, feature, geojson, load

HOME, UNLISTED, ESRK = "9195550100", "9195550199", "9192110150"
WEST_FACE, EAST_FACE, NORTH_FACE, LISTED_FACE = "9192110101", "9192110102", "9192110103", "9192110104"
POSITION = Location(lat=35.5, lon=-78.5)
ADDRESS = Location(civic={"HNO": "1", "RD": "Oak"})
AT_SEA = Location(lat=30, lon=-70, civic=ADDRESS.civic)
WIRELESS, VOIP, WIRELINE = Service.WIRELESS, Service.VOIP, Service.WIRELINE

FULL_ZONE = {
    "destination": "city",
    "wireless": "county",
    "voip": "sip:voip@127.0.0.1",
    "flashing": True,
    "fire": {"name": "Larkfield FD", "destination": "fire"},
}


@pytest.fixture(scope="module")
def router(tmp_path_factory):
    faces = " ".join([WEST_FACE, EAST_FACE, NORTH_FACE, LISTED_FACE])
    return load(
        tmp_path_factory.mktemp("county"),
        {
            "esn": 109,
            "esco": "123",
            "zones": ZONES | {"102": FULL_ZONE},
            "npa_nxx": {"919-555": 106, "919211": "107"},
            "numbers": {
                "+1 (919) 555-0111": "fire",
                "Poison": "poison",
                "9195550112": "a",
                "9845550112": "b",
            },
            "outside": "tandem:north/{number}",
        },
        numbers=f"Number,ESN\n{HOME},101\n{ESRK},105\n{LISTED_FACE},105",
        boundaries=geojson(feature(102, box(-79, 35, -78, 36)), feature(103, box(-78, 35, -77, 36))),
        streets="Street,Low,High,ESN\nOak,1,9,104",
        towers=f"{TOWER_HEADER}\nN,-77.99,35.999,EXWL,T1,,,,,,,4,4,K,270 90 0 180,{faces}",
    )


@pytest.mark.parametrize(
    ("service", "callback", "key", "location", "rule", "esn"),
    [
        (WIRELINE, HOME, None, POSITION, f"number {HOME}", "101"),
        (None, HOME, None, POSITION, f"number {HOME}", "101"),
        (None, HOME, None, Location(lat=35.5, lon=-78.5, method="GPS"), "position", "102"),
        (WIRELINE, UNLISTED, None, POSITION, "position", "102"),
        (WIRELESS, HOME, None, POSITION, "position", "102"),
        (VOIP, HOME, None, ADDRESS, "address", "104"),
        (VOIP, HOME, None, AT_SEA, "address", "104"),
        (VOIP, HOME, None, None, f"number {HOME}", "101"),
        (None, HOME, "9192110199", POSITION, "position", "102"),
        (WIRELESS, HOME, ESRK, POSITION, f"key {ESRK}", "105"),
        (WIRELESS, ESRK, None, None, f"number {ESRK}", "105"),
        (None, HOME, LISTED_FACE, None, f"key {LISTED_FACE}", "105"),
        (None, LISTED_FACE, None, None, f"number {LISTED_FACE}", "105"),
        (None, HOME, WEST_FACE, None, f"sector {WEST_FACE}", "102"),
        (None, HOME, EAST_FACE, None, f"sector {EAST_FACE}", "103"),
        (None, EAST_FACE, None, None, f"sector {EAST_FACE}", "103"),
        (None, HOME, NORTH_FACE, None, "tower T1", "103"),
        (None, HOME, EAST_FACE, POSITION, "position", "102"),
        (
            None,
            HOME,
            WEST_FACE,
            Location(lat=35.999, lon=-77.99, method="Cell"),
            f"sector {WEST_FACE}",
            "102",
        ),
        (WIRELINE, UNLISTED, None, None, "NPA-NXX 919-555", "106"),
        (WIRELESS, UNLISTED, "9192110199", None, "NPA-NXX 919-211", "107"),
        (WIRELESS, UNLISTED, None, None, "default", "109"),
        (None, None, None, Location(lat=math.nan, lon=0), "default", "109"),
    ],
)
def test_the_order_of_the_rules(router, service, callback, key, location, rule, esn):
    route = router.route(Caller(service=service, callback=callback, key=key, location=location))
    assert (route.rule, route.esn) == (rule, esn)


def test_a_zone_has_a_destination_for_each_service(router):
    routes = [router.route(Caller(service=service, location=POSITION)) for service in Service]
    assert [str(route.destination) for route in routes] == ["city", "county", "sip:voip@127.0.0.1"]


def test_the_source_or_a_sector_gives_the_service(router):
    caller = Caller(callback=HOME, location=POSITION)
    assert router.route(caller, source=SourceDefaults(service="wireless")).destination == ToGroup("county")
    assert router.route(Caller(key=WEST_FACE)).destination == ToGroup("county")


def test_a_called_number_picks_only_the_destination(router):
    route = router.route(Caller(key=WEST_FACE), called="9195550111")
    assert (route.destination, route.rule) == (ToGroup("fire"), "called number 9195550111")
    assert (route.esn, route.flashing, route.sector.azimuth) == ("102", True, 270)
    assert route.agencies == {"fire": Agency("Larkfield FD", ToGroup("fire"))}
    assert router.route(Caller(callback=HOME), called="911").rule == f"number {HOME}"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ({}, ("fallback", "default", "109", "123")),
        ({"esco": "456"}, ("fallback", "default", "109", "456")),
        ({"default": "own"}, ("own", "source default", "109", "123")),
        ({"esn": 108}, ("psap108", "source default", "108", "123")),
        ({"esn": 108, "default": "own"}, ("own", "source default", "108", "123")),
        ({"esn": 999}, ("fallback", "default", "109", "123")),
    ],
)
def test_defaults(router, source, expected):
    route = router.route(Caller(), source=SourceDefaults(**source))
    assert (str(route.destination), route.rule, route.esn, route.esco) == expected


def test_a_position_that_places_nothing_leaves_a_warning(router):
    assert router.route(Caller(location=AT_SEA)).warnings == ("the position is outside every boundary",)


def test_a_fault_in_a_lookup_does_not_cost_the_call(router, monkeypatch):
    monkeypatch.setattr(NumberTable, "find", lambda *_: 1 / 0)
    route = router.route(Caller(callback=HOME))
    assert (route.destination, route.warnings) == (
        ToGroup("fallback"),
        ("routing failed; the log has the cause",),
    )


TEXT = st.none() | st.text() | st.sampled_from([HOME, WEST_FACE])
CIVIC = st.dictionaries(st.sampled_from(["RD", "A6", "HNO", "A1", "A3", "PRD"]), st.text() | st.just("Oak"))
LOCATIONS = st.builds(Location, lat=st.none() | st.floats(), lon=st.none() | st.floats(), civic=CIVIC)


@given(st.builds(Caller, callback=TEXT, key=TEXT, location=LOCATIONS), TEXT)
def test_no_caller_faults_a_lookup(router, caller, called):
    assert not any("failed" in warning for warning in router.route(caller, called=called).warnings)


@pytest.mark.parametrize(
    ("dialled", "destination"),
    [
        ("9195550111", ToGroup("fire")),
        ("19195550111", ToGroup("fire")),
        ("5550111", ToGroup("fire")),
        ("5550112", ToTandem("north", "5550112")),
        ("19195550113", ToTandem("north", "9195550113")),
        ("55501", None),
        ("", None),
    ],
)
def test_dialled_numbers(router, dialled, destination):
    assert router.number(dialled) == destination


def test_listed_names_and_numbers(router):
    users = ["+1-919-555-0111", "POISON", "5550111", "+449195550111"]
    assert [router.listed(user) for user in users] == ["9195550111", "poison", None, None]


def test_summary(router):
    assert router.summary() == (
        "9 zones, 3 numbers and ranges, 2 boundaries, 1 street range, 4 cell sectors; default fallback"
    )


def test_settings_name_every_destination():
    settings = RoutingSettings(
        default="a", numbers={"1": "b"}, outside="sip:{number}@h", zones={"7": FULL_ZONE}
    )
    assert dict(settings.destinations()) == {
        "routing.default": ToGroup("a"),
        "routing.outside": ToSip("sip:9195550100@h"),
        "routing.numbers.1": ToGroup("b"),
        "routing.zones.007.destination": ToGroup("city"),
        "routing.zones.007.wireless": ToGroup("county"),
        "routing.zones.007.voip": ToSip("sip:voip@127.0.0.1"),
        "routing.zones.007.fire.destination": ToGroup("fire"),
    }


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"numbers": {"9195550111": "a", "+1 919 555 0111": "b"}}, "are the same"),
        ({"zones": {"7": {}, "007": {}}}, "are the same"),
        ({"zones": {"northern": {}}}, "is not an ESN"),
        ({"esn": 7}, "esn: ESN 007 has no zone"),
        ({"npa_nxx": {"919555": 7}}, "npa_nxx.919555: ESN 007 has no zone"),
        ({"npa_nxx": {"919": 7}}, "not an area code and exchange"),
        ({"outside": "sip:{digits}@h"}, "the only field"),
        ({"outside": "tel:{number}"}, "is not a destination"),
    ],
)
def test_wrong_settings(section, message):
    with pytest.raises(ValidationError, match=message):
        RoutingSettings(default="a", **section)
