"""GIS formats, coordinate systems and datums."""

import json
import shutil
import zipfile

import pytest
import shapely
from pyproj import CRS

from tests.exports import layer
from tests.gateway.directory.routing.county import box, esn_at, feature, geojson, load, refusal, warnings_of

HALVES = [
    (shapely.box(-78.8, 35.6, -78.6, 36), {"ESN": 101}),
    (shapely.box(-78.6, 35.6, -78.4, 36), {"ESN": 102}),
]
METRE = 1 / 90_000
"""Of longitude, here."""


def border(router, lon=-78.6, metres=1):
    return [esn_at(router, 35.8, lon + step * metres * METRE) for step in (-1, 1)]


def with_crs(name, **members):
    features = [feature(fields["ESN"], list(shape.exterior.coords)) for shape, fields in HALVES]
    return json.dumps(json.loads(geojson(*features)) | {"crs": {"properties": {"name": name}}, **members})


@pytest.fixture
def shapefile(tmp_path):
    (tmp_path / "gis").mkdir()
    return layer(tmp_path / "gis/zones.shp", HALVES)


@pytest.mark.parametrize(
    ("name", "crs"),
    [("a.shp", "EPSG:2264"), ("a.gpkg", "EPSG:26917"), ("a.gdb", "EPSG:6543"), ("a.geojson", "EPSG:3857")],
)
def test_each_format_places_a_caller_to_a_metre(tmp_path, name, crs):
    drawn = [(shape.segmentize(0.01), fields) for shape, fields in HALVES]
    router = load(tmp_path, boundaries=layer(tmp_path / name, drawn, crs))
    assert (border(router), warnings_of(router, tmp_path)) == (["101", "102"], "")


def test_a_long_edge_stays_where_its_own_system_draws_it(tmp_path):
    # In state plane a parallel curves, so the straight edge between these corners passes 5 m north of it.
    router = load(tmp_path, boundaries=layer(tmp_path / "a.shp", HALVES))
    assert [esn_at(router, 35.6 + north / 111_000, -78.7) for north in (3, 7)] == [None, "101"]


def test_a_broken_ring_in_state_plane_is_repaired_or_named(tmp_path):
    def projected(*rings):
        crs = {"crs": {"properties": {"name": "EPSG:2264"}}}
        return json.dumps(json.loads(geojson(feature(101, *rings))) | crs)

    square = box(2_100_000, 700_000, 2_130_000, 750_000)
    router = load(tmp_path, boundaries=projected(square, [[2_110_000, 710_000]] * 4))
    assert (esn_at(router, 35.75, -78.6), "was repaired" in warnings_of(router, tmp_path)) == ("101", True)
    assert "lie outside its coordinate system" in refusal(
        tmp_path, boundaries=projected([*square, [1e300, 0]])
    )


def test_a_shapefile_zipped_in_a_folder_or_named_by_another_of_its_parts(tmp_path, shapefile):
    with zipfile.ZipFile(tmp_path / "download", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/export/._ZONES.SHP", "")
        for part in shapefile.parent.iterdir():
            archive.write(part, f"export/{part.name.upper()}")
    flat = shutil.make_archive(tmp_path / "flat", "zip", shapefile.parent)
    for path in tmp_path / "download", [flat], shapefile.parent, shapefile.with_suffix(".dbf"):
        assert border(load(tmp_path, boundaries=path)) == ["101", "102"]


def test_a_zipped_geodatabase(tmp_path):
    layer(tmp_path / "county.gdb", HALVES)
    archive = shutil.make_archive(tmp_path / "county", "zip", tmp_path, "county.gdb")
    assert border(load(tmp_path, boundaries=[archive])) == ["101", "102"]


def test_a_layer_is_found_by_its_content_or_else_named(tmp_path):
    path = layer(tmp_path / "county.gpkg", [(shapely.Point(-78.5, 35.8), {"ESN": 109})], name="Hydrants")
    layer(path, [(HALVES[0][0], {"ESN": 109, "Add_Number": 1})], name="Buildings")
    layer(path, HALVES, name="Zones")
    assert border(load(tmp_path, boundaries=path)) == ["101", "102"]
    layer(path, [(shape, {"ESN": 109}) for shape, _ in HALVES], name="Draft")
    assert "has several layers of zones (Zones, Draft)" in refusal(tmp_path, boundaries=path)
    assert border(load(tmp_path, boundaries={"path": path, "layer": "Draft"})) == ["109", "109"]
    assert "has no polygons, only points" in refusal(tmp_path, boundaries={"path": path, "layer": "Hydrants"})


def test_a_layer_with_no_column_esn_lists_those_that_it_has(tmp_path):
    path = layer(
        tmp_path / "a.shp", [(shape, {"AREA_NO": fields["ESN"], "x": "y"}) for shape, fields in HALVES]
    )
    assert 'its columns are AREA_NO, x; say which is which, as in { path = "a.shp", columns.esn' in refusal(
        tmp_path, boundaries=path
    )
    assert border(load(tmp_path, boundaries={"path": path, "columns": {"esn": "AREA_NO"}})) == ["101", "102"]


def test_a_missing_prj_is_named_and_the_setting_takes_its_place(tmp_path, shapefile):
    shapefile.with_suffix(".prj").unlink()
    assert refusal(tmp_path, boundaries=shapefile) == (
        "gis/zones.shp: names no coordinate system, and its coordinates are projected; ask its maker for "
        'the .prj file, or for the EPSG code to set, as in crs = "EPSG:2264"'
    )
    assert border(load(tmp_path, boundaries={"path": shapefile, "crs": "EPSG:2264"})) == ["101", "102"]
    metres = {"path": shapefile, "crs": "EPSG:32119"}
    assert "lie outside its coordinate system, NAD83 / North Carolina" in refusal(tmp_path, boundaries=metres)


def test_degrees_with_no_prj_are_taken_for_wgs_84(tmp_path):
    (path := layer(tmp_path / "a.shp", HALVES, "EPSG:4326")).with_suffix(".prj").unlink()
    router = load(tmp_path, boundaries=path)
    assert border(router) == ["101", "102"]
    assert "names no coordinate system, and its coordinates look like degrees" in warnings_of(
        router, tmp_path
    )


@pytest.mark.parametrize(
    ("crs", "warning"),
    [
        ("urn:ogc:def:crs:EPSG::4326", ""),
        ("urn:ogc:def:crs:EPSG::4269", ""),
        ("urn:ogc:def:crs:EPSG::2264", "look like degrees"),
        ("the usual one", "look like degrees"),
        ("+proj=longlat +ellps=GRS80", "is not known, and is taken for WGS 84"),
    ],
)
def test_geojson_in_degrees_loads_whatever_its_crs_says(tmp_path, crs, warning):
    router = load(tmp_path, boundaries=with_crs(crs))
    assert border(router) == ["101", "102"]
    assert warning in (said := warnings_of(router, tmp_path)) and bool(said) == bool(warning)


def test_nad27_is_shifted_and_the_warning_says_how_well(tmp_path):
    router = load(tmp_path, boundaries=with_crs("urn:ogc:def:crs:EPSG::4267"))
    assert border(router, -78.6 + 24 * METRE, metres=10) == ["101", "102"]
    assert "North American Datum 1927, was shifted to within 10 m" in warnings_of(router, tmp_path)


def test_a_datum_that_cannot_be_shifted_is_refused(tmp_path):
    error = refusal(tmp_path, boundaries=with_crs(CRS("+proj=longlat +ellps=clrk66").to_wkt()))
    assert "cannot be shifted to WGS 84" in error
    assert "do not just relabel it" in error


@pytest.mark.parametrize(
    "members",
    [{"exceededTransferLimit": True}, {"properties": {"exceededTransferLimit": True}}, {"numberMatched": 9}],
)
def test_one_page_of_a_servers_export_leaves_a_warning(tmp_path, members):
    router = load(tmp_path, boundaries=with_crs("EPSG:4326", **members))
    assert "is only part of its layer" in warnings_of(router, tmp_path)


@pytest.mark.parametrize("ending", [".shp", ".shx", ".dbf"])
def test_a_part_of_a_shapefile_that_is_cut_short_or_missing(tmp_path, shapefile, ending):
    part = shapefile.with_suffix(ending)
    part.write_bytes(part.read_bytes()[:-6])
    assert f"zones{ending} was cut short" in refusal(tmp_path, boundaries=shapefile)
    part.unlink()
    assert ("No such file" if ending == ".shp" else f"lacks its {ending}") in refusal(
        tmp_path, boundaries=shapefile
    )


def test_the_parts_of_two_exports_are_not_mixed(tmp_path, shapefile):
    shutil.copy(layer(tmp_path / "one.shp", HALVES[:1]).with_suffix(".dbf"), shapefile.with_suffix(".dbf"))
    assert "has 2 shapes but 1 records" in refusal(tmp_path, boundaries=shapefile)


def test_other_formats_that_are_cut_short(tmp_path):
    whole = layer(tmp_path / "a.gpkg", HALVES).read_bytes()
    assert "was cut short" in refusal(tmp_path, boundaries=whole[:-4096])
    assert "was cut short" in refusal(tmp_path, boundaries=geojson(feature(101, box(-79, 35, -78, 36)))[:-20])
    table = max(layer(tmp_path / "a.gdb", HALVES).glob("*.gdbtable"))
    table.write_bytes(table.read_bytes()[:-20])
    assert "a.gdb: " in refusal(tmp_path, boundaries=tmp_path / "a.gdb")


@pytest.mark.parametrize(
    ("name", "message"), [("a.vrt", "is XML or a web page"), ("a.shp", "lacks its"), ("a.dbf", "cut short")]
)
def test_gdal_is_not_given_a_format_that_can_name_another_file(tmp_path, shapefile, name, message):
    source = f'<OGRVRTLayer name="zones"><SrcDataSource>{shapefile}</SrcDataSource></OGRVRTLayer>'
    (tmp_path / name).write_text(f'<?xml version="1.0"?><OGRVRTDataSource>{source}</OGRVRTDataSource>')
    assert message in refusal(tmp_path, boundaries=tmp_path / name)


def test_a_shapefile_in_utf_8_needs_no_cpg(tmp_path):
    path = layer(tmp_path / "a.shp", [(HALVES[0][0], {"ESN": 101, "Name": "Cañada"})])
    path.with_suffix(".cpg").unlink()
    assert load(tmp_path, boundaries=path).boundaries()["features"][0]["properties"]["name"] == "Cañada"


def test_only_the_features_in_force_are_taken(tmp_path):
    dates = {
        101: ("2001-01-01", "2002-01-01T00:00:00-05:00"),
        102: ("1/1/2002", "1899-12-30"),
        103: ("2999/01/01", ""),
    }
    features = [feature(esn, box(-79, 35, -78, 36)) for esn in dates]
    for each, (effective, expire) in zip(features, dates.values(), strict=True):
        each["properties"] |= {"NGUID": "a", "Effective": effective, "Expire": expire}
    router = load(tmp_path, boundaries=geojson(*features))
    assert (esn_at(router, 35.5, -78.5), len(router.county.boundaries)) == ("102", 1)
    assert warnings_of(router, tmp_path).splitlines() == [
        "boundaries: feature 1: left out, as its Expire date has passed",
        "boundaries: feature 3: left out until 2999-01-01 00:00; reload then",
    ]
