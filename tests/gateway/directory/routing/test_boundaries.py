import itertools
import json
import math
import subprocess
import sys

import pytest

from tests import ROOT
from tests.gateway.directory.routing.county import box, esn_at, feature, geojson, load, refusal

SQUARE = box(-79, 35, -78, 36)


def test_holes_and_parts(tmp_path):
    parts = [SQUARE, box(-78.6, 35.4, -78.4, 35.6)], [box(-77, 35, -76, 36)]
    router = load(tmp_path, boundaries=geojson(feature(101, *parts, kind="MultiPolygon")))
    assert [esn_at(router, 35.5, lon) for lon in (-78.9, -78.5, -77.5, -76.5)] == ["101", None, None, "101"]


def test_overlaps_and_edges_do_not_depend_on_the_order_of_the_file(tmp_path):
    features = (
        feature(102, SQUARE),
        feature(101, box(-78, 35, -77, 36)),
        feature(103, box(-79, 35, -78.5, 36)),
    )
    for order in itertools.permutations(features):
        router = load(tmp_path, boundaries=geojson(*order))
        assert [esn_at(router, 35.5, lon) for lon in (-78.7, -78.5, -78.2, -78)] == [
            "103",
            "103",
            "102",
            "101",
        ]


@pytest.mark.parametrize(
    "content",
    [
        geojson(feature("00101", SQUARE, name="esn")).encode("utf-8-sig"),
        geojson(feature(101.0, SQUARE[::-1], name="Esn")).encode("utf-16"),
        geojson(feature(101, [[*point, 0] for point in SQUARE[:-1]])),
        json.dumps(feature(101, SQUARE)),
        geojson(
            feature(101)
            | {"geometry": {"type": "GeometryCollection", "geometries": [feature(0, SQUARE)["geometry"]]}}
        ),
    ],
    ids=["padded", "clockwise", "open with heights", "lone feature", "collection"],
)
def test_as_gis_tools_export_it(tmp_path, content):
    assert esn_at(load(tmp_path, boundaries=content), 35.5, -78.5) == "101"


def test_invalid_shapes_are_repaired_with_a_warning_and_lose_no_area(tmp_path, caplog):
    bow_tie = feature(101, [[-79, 35], [-78, 36], [-78, 35], [-79, 36], [-79, 35]])
    overlapping = feature(102, [box(-77, 35, -75, 36)], [box(-76, 35, -74, 36)], kind="MultiPolygon")
    router = load(tmp_path, boundaries=geojson(bow_tie, overlapping))
    assert [esn_at(router, 35.5, lon) for lon in (-78.9, -78.1, -75.5)] == ["101", "101", "102"]
    assert "feature 1 (ESN 101) was repaired: Self-intersection" in caplog.text
    assert "2 warnings" in router.summary()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (feature(101, box(2100000, 740000, 2110000, 750000)), "projected coordinates; export"),
        (feature(101, SQUARE, box(2100000, 740000, 2110000, 750000)), "projected coordinates; export"),
        (feature(101, box(35, -79, 36, -78)), "axes swapped"),
        (feature(101, box(47, -123, 48, -122)), "axes swapped"),
        (feature(101, box(281, 35, 282, 36)), "longitude outside"),
        (feature(101, [[-79, 35], [-78, 35], [-77, 35], [-79, 35]]), "encloses no area"),
        (feature(101, SQUARE[:2]), "three or more"),
        (feature(101, [*SQUARE, [math.nan, 35]]), "three or more"),
        (feature(101, *SQUARE), "three or more"),
        (feature(101, -78, 35, kind="Point"), "Polygon or a MultiPolygon"),
        (feature(101) | {"geometry": None}, "has no area"),
        (feature(101, SQUARE, name="zone"), "has no ESN"),
        (feature(999, SQUARE), "ESN 999 has no zone"),
        (7, "has no ESN"),
    ],
)
def test_a_bad_feature_is_named(tmp_path, bad, message):
    error = refusal(tmp_path, boundaries=geojson(feature(101, SQUARE), bad))
    assert error.startswith("boundaries: feature 2: ")
    assert message in error


@pytest.mark.parametrize(
    ("content", "message"),
    [("{\n<kml>", "line 2: is not JSON"), ("[]", "FeatureCollection"), ("[" * 100_000, "FeatureCollection")],
    ids=["syntax", "array", "deep"],
)
def test_a_file_that_is_not_geojson(tmp_path, content, message):
    assert message in refusal(tmp_path, boundaries=content)


def test_the_map_draws_small_zones_last(tmp_path):
    router = load(tmp_path, boundaries=geojson(feature(102, box(-79, 35, -78.5, 36)), feature(101, SQUARE)))
    large, small = json.loads(json.dumps(router.boundaries()))["features"]
    assert (large["properties"]["esn"], small["properties"]["esn"]) == ("101", "102")
    assert large["geometry"] == {"type": "Polygon", "coordinates": [SQUARE]}


@pytest.mark.parametrize(
    ("files", "imported"),
    [("numbers = 'numbers.csv'", []), ("boundaries = 'boundaries.geojson'", ["shapely"])],
)
def test_a_library_is_imported_only_for_a_file_that_needs_it(files, imported):
    program = f"""
import sys, tomllib, pathlib
import keypulse.gateway.app, keypulse.gateway.cli.serving, keypulse.gateway.cli.check
from keypulse.gateway.directory.routing.audit import audit
from keypulse.gateway.service.config import Config

table = tomllib.loads(pathlib.Path("keypulse.toml").read_text())
table["routing"]["files"] = tomllib.loads("{files}") | {{"streets": "streets.csv", "towers": "towers.csv"}}
router = Config.model_validate(table).load_router()
router.boundaries(), list(audit(router.county))
print([name for name in ("shapely", "pyogrio", "pyproj", "python_calamine") if name in sys.modules])
"""
    folder = ROOT / "deploy/county"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=folder, text=True) == f"{imported}\n"
