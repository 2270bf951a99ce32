"""The faults of a county's own data, and how `keypulse check` reports them."""

import json
import subprocess

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.main import build
from keypulse.gateway.directory.routing.audit import audit
from tests import peers
from tests.exports import layer
from tests.gateway.directory.routing.county import (
    at_address,
    box,
    esn_of_number,
    feature,
    geojson,
    load,
    refusal,
    warnings_of,
)
from tests.gateway.rig import COUNTY

LENIENT = {"leave_out_conflicts": True}
WEST = box(-78.8, 35.6, -78.6, 36)


def faults(folder, **files):
    return [(each.kind, each.text.replace(f"{folder}/", "")) for each in audit(load(folder, **files).county)]


def test_every_conflict_is_named_at_once(tmp_path):
    streets = "".join(f"Oak {n},1,9,101\nOak {n},9,20,102\n" for n in range(30))
    *conflicts, advice = refusal(tmp_path, streets="Street,Low,High,ESN\n" + streets).splitlines()
    assert len(conflicts) == 30
    assert "routing.leave_out_conflicts" in advice


def test_the_setting_leaves_conflicting_rows_out_and_keeps_the_rest(tmp_path):
    router = load(
        tmp_path,
        LENIENT,
        streets="Street,Low,High,Town,ESN\nOak,1,9,A,101\nOak,9,20,A,102\nOak,21,30,A,103\nOak,1,99,,104\n",
        numbers="Number,ESN\n9195550100,101\n9195550100,102\n9195550100,102\n9195550101,103\n",
        towers="Lon,Lat,Tower,pANI\n-78,35,A,9192110111 9192110112\n-79,35,B,9192110111\n",
        subscribers="TN,Street\n9195550110,Oak\n9195550110,Elm\n9195550111,Oak\n9195550111,Oak\n",
    )
    assert [router.route(at_address(f"HNO={n}|RD=Oak|A3=A")).esn for n in (5, 9, 25, 50)] == [
        None,
        None,
        "103",
        "104",
    ]
    assert [esn_of_number(router, f"919555010{n}") for n in "01"] == [None, "103"]
    assert list(router.county.sectors) == ["9192110112"]
    assert [each.number for each in router.county.subscribers] == ["9195550111"]
    assert warnings_of(router, tmp_path).count("both are left out") == 4


RANGES = st.tuples(st.integers(0, 20), st.integers(0, 8), st.integers(101, 103))


@given(st.lists(st.tuples(RANGES, st.sampled_from("OEB")), max_size=8))
def test_exactly_the_street_rows_that_share_a_house_with_another_esn_are_left_out(tmp_path_factory, rows):
    text = "".join(f"Oak,{low},{low + more},{side},{esn}\n" for (low, more, esn), side in rows)
    router = load(tmp_path_factory.getbasetemp(), LENIENT, streets="Street,Low,High,Side,ESN\n" + text)
    sides = {"O": {1}, "E": {0}, "B": {0, 1}}
    houses = [({n for n in range(a, a + b + 1) if n % 2 in sides[side]}, esn) for (a, b, esn), side in rows]
    disputed = [any(own & theirs and esn != other for theirs, other in houses) for own, esn in houses]
    assert [block.esn is None for block in router.county.streets.ranges] == disputed


@given(st.lists(RANGES, max_size=6))
def test_exactly_the_number_rows_that_contradict_another_are_left_out(tmp_path_factory, rows):
    text = "".join(f"91955501{low:02},91955501{low + more:02},{esn}\n" for low, more, esn in rows)
    router = load(tmp_path_factory.getbasetemp(), LENIENT, numbers="Number,Last,ESN\n" + text)
    blocks = [(set(range(low, low + more + 1)), str(esn)) for low, more, esn in rows]

    def disputed(own, esn):
        return any(
            own & it and (esn != other if own == it else not (own < it or it < own)) for it, other in blocks
        )

    for n in range(30):
        holding = sorted(((len(it), disputed(it, esn), esn) for it, esn in blocks if n in it))
        found = esn_of_number(router, f"91955501{n:02}")
        if not any(bad for _, bad, _ in holding):
            assert found == (holding[0][2] if holding else None)
        else:
            assert found in [None, *(esn for _, bad, esn in holding if not bad)]


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([box(-78.6, 35.7, -78.4, 36.1)], []),
        ([box(-78.6 + 1e-8, 35.6, -78.4, 36)], []),
        ([box(-78.601, 35.6, -78.4, 36)], ["ESN 101 and 102 overlap on 4.00 km² at 35.80000, -78.60050"]),
        (
            [box(-78.5999, 35.6, -78.4, 36)],
            ["no ESN polygon covers 0.40 km² at 35.80000, -78.59995, beside 101 and"],
        ),
        ([box(-78.5, 35.6, -78.4, 36)], []),
        ([box(-78.6, 35.6, -78.4, 36), box(-78.55, 35.7, -78.54, 35.71)], ["no ESN polygon covers 1.00 km²"]),
    ],
    ids=["sound", "hairline", "overlap", "crack", "apart", "hole"],
)
def test_gaps_and_overlaps(tmp_path, others, expected):
    found = faults(tmp_path, boundaries=geojson(feature(101, WEST), feature(102, *others)))
    assert len(found) == len(expected)
    assert all(text.startswith(start) for (_, text), start in zip(found, expected, strict=True))


def test_an_island_is_no_part_of_a_gap_and_the_countys_limit_shows_those_at_its_edge(tmp_path):
    zones = (
        feature(101, WEST, box(-78.7, 35.7, -78.68, 35.72)),
        feature(102, box(-78.695, 35.705, -78.685, 35.715)),
    )
    (tmp_path / "zones").write_text(geojson(*zones))
    limit = layer(
        tmp_path / "ProvisioningPolygon.geojson", [(shapely.box(-78.8, 35.6, -78.59, 36), {})], "EPSG:4326"
    )
    assert [text[:32] for _, text in faults(tmp_path, boundaries=["zones", limit])] == [
        "no ESN polygon covers 39.97 km² ",
        "no ESN polygon covers 3.00 km² a",
    ]


@pytest.fixture
def faulty(tmp_path):
    """A road on the border, one in the wrong zone, one in conflict with it, and three subscribers."""
    (tmp_path / "zones.geojson").write_text(
        geojson(feature(101, WEST), feature(102, box(-78.6001, 35.6, -78.4, 36)))
    )
    ends = {"FromAddr_L": 1, "ToAddr_L": 99, "FromAddr_R": 2, "ToAddr_R": 98, "OneWay": "B"}
    roads = [
        ("Border", -78.6002, 101, 102),
        ("Stray", -78.7, 101, 102),
        ("Oak", -78.7, 101, 101),
        ("Oak", -78.5, 102, 102),
    ]
    rows = [
        (
            shapely.LineString([(lon, 35.7), (lon, 35.71)]),
            {"St_Name": name, **ends, "ESN_L": left, "ESN_R": right},
        )
        for name, lon, left, right in roads
    ]
    layer(tmp_path / "roads.gpkg", rows, name="Roads")
    layer(tmp_path / "roads.gpkg", [(shapely.Point(-78.7, 35.7), {"Flow": 1})], name="Hydrants")
    (tmp_path / "people.csv").write_text(
        "TN,Address,ESN,Lat,Lon\n9195550100,5 Border,101,,\n9195550101,5 Border,102,,\n"
        "9195550102,500 Border,,35.7,-78.6\n"
    )
    files = "[routing.files]\nboundaries = 'zones.geojson'\nstreets = 'roads.gpkg'\n"
    rest = "[routing.zones]\n101 = {}\n102 = {}\n[ali]\nsubscribers = 'people.csv'\n"
    (tmp_path / "keypulse.toml").write_text(COUNTY + "leave_out_conflicts = true\n" + files + rest)
    return tmp_path


def check(folder, *options):
    result = CliRunner().invoke(build(["check"]), ["check", *map(str, [folder / "keypulse.toml", *options])])
    return result.stdout.replace(f"{folder}/", ""), result.exception


def test_check_says_what_it_used_and_what_is_wrong(faulty):
    output, error = check(faulty)
    assert error is None
    assert output.startswith("keypulse.toml: ok\n")
    for line in [
        "roads.gpkg: layer Roads (NAD83 / North Carolina (ftUS)): 4 rows of road centerlines",
        "  not used: OneWay",
        "roads.gpkg: not used: Hydrants",
        "  used: TN as number, ESN, Lat as latitude, Lon as longitude, Address as street",
        "fault: roads.gpkg: layer Roads: FID 2: 2 to 98 Stray has ESN 102, but lies in ESN 101",
        "fault: people.csv: line 3: 9195550101, at 5 Border, has ESN 102, but its street range has 101",
        "fault: people.csv: line 4: 9195550102, at 500 Border, is in no street range",
        "faults in the data: conflict 2, overlap 1, street's ESN 1, subscriber's ESN 1, "
        "subscriber in no range 1; --faults FILE writes them all",
    ]:
        assert line in output.splitlines()
    assert "fault" not in check(faulty, "--quick")[0].replace("default", "")


@pytest.mark.parametrize("name", ["faults.geojson", "faults.gpkg"])
def test_gdal_opens_the_faults_even_of_a_county_that_is_refused(faulty, name):
    config = faulty / "keypulse.toml"
    config.write_text(config.read_text().replace("conflicts = true", "conflicts = false"))
    output, error = check(faulty, "--faults", faulty / name)
    assert isinstance(error, UserError)
    assert ": ok" not in output
    listing = subprocess.check_output(
        [peers.program("ogrinfo", "gdal-bin"), "-ro", "-al", faulty / name], text=True
    )
    counts = [
        listing.count(word)
        for word in ("kind (String) =", "LINESTRING ((", "POLYGON (", "POINT (-78.6 35.7)")
    ]
    assert counts == [6, 3 if name.endswith("gpkg") else 0, 1, 1]


def test_a_file_that_cannot_be_read_does_not_pass_for_missing_streets(faulty):
    (faulty / "zones.geojson").write_text("{")
    output, error = check(faulty)
    assert "zones.geojson: line 1: is not JSON" in str(error)
    assert "faults in the data: conflict 2; " in output


def test_the_faults_never_replace_a_data_file(faulty):
    assert "is one of the data files" in str(check(faulty, "--faults", faulty / "zones.geojson")[1])
    assert len(json.loads((faulty / "zones.geojson").read_text())["features"]) == 2
