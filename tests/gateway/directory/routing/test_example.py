import pytest

from keypulse.gateway.directory.routing.audit import audit
from keypulse.gateway.lab.demo import CALLER, USUAL_PORTS, demo_config, mapped_settings
from keypulse.gateway.service import config
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import read_caller, read_document, read_file
from tests import ROOT
from tests.gateway.rig import configure
from tests.manual import DOCS, example

COUNTY = ROOT / "deploy" / "county"


@pytest.fixture(scope="module")
def router():
    return config.load_config(COUNTY / "keypulse.toml").load_router()


def test_the_county_loads_with_no_warning(router):
    assert router.summary() == (
        "4 zones, 6 numbers and ranges, 4 boundaries, 8 street ranges, 6 cell sectors, 4 subscribers; "
        "default county"
    )
    assert list(audit(router.county)) == []


def test_the_demo_has_the_same_map(router, tmp_path):
    demo = demo_config(tmp_path, USUAL_PORTS, mapped_settings()).load_router()
    assert demo.boundaries() == router.boundaries()
    assert (demo.route(CALLER).rule, demo.route(CALLER).esn) == ("position", "101")


def test_the_tutorials_calls_go_where_it_says():
    router = configure(example(DOCS / "county.md", "keypulse.toml"), folder=COUNTY).load_router()
    callers = [("9195550165", None), ("9195550199", Location(lat=35.8, lon=-78.5)), ("9195550199", None)]
    routes = [router.route(Caller(callback=number, location=place)) for number, place in callers]
    assert [(str(each.destination), each.esn) for each in routes] == [
        ("city", "201"),
        ("county", "102"),
        ("county", None),
    ]


def test_a_tower_on_the_border_serves_both_sides(router):
    assert [router.route(Caller(key=f"919211011{face}")).esn for face in "123"] == ["102", "102", "101"]


@pytest.mark.parametrize(
    ("name", "rule", "esn", "group"),
    [
        ("wireline.sip", "subscriber 9195550150", "301", "county"),
        ("wireless.sip", "position", "201", "county"),
        ("sector.sip", "sector 9192110113", "101", "county"),
        ("address.xml", "address", "201", "city"),
    ],
)
def test_the_example_calls(router, name, rule, esn, group):
    saved = read_file((COUNTY / "calls" / name).read_bytes())
    caller = read_document(saved) if isinstance(saved, bytes) else read_caller(saved)
    route = router.route(caller)
    assert (route.rule, route.esn, str(route.destination)) == (rule, esn, group)
    assert caller.warnings + route.warnings == ()
