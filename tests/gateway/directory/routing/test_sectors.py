"""Tower lists with a row for each face, and carriers' coverage polygons."""

import pytest
import shapely

from keypulse.gateway.directory.ali.fields import face_of
from keypulse.sip.caller import Caller
from tests.exports import layer
from tests.gateway.directory.routing.county import box, feature, geojson, load, refusal, warnings_of

HALVES = geojson(feature(101, box(-78.8, 35.6, -78.6, 36)), feature(102, box(-78.6, 35.6, -78.4, 36)))
HEADER = "ChangeNew,Longitude,Latitude,CarrierID,TowerID,NoFaces,Antenna Azimuth,PANIList\n"


def faces(*rows, count=""):
    """Each is a ChangeNew, an azimuth and the last digit of a pANI."""
    return HEADER + "".join(
        f"{new},-78.601,35.8,EX,T1,{count},{angle},919211011{n}\n" for new, angle, n in rows
    )


def azimuths(router):
    return {esrd[-1]: sector.azimuth for esrd, sector in router.county.sectors.items()}


@pytest.mark.parametrize("count", ["", 3])
@pytest.mark.parametrize("marks", ["NNN", "NCC", "CCC"])
def test_a_row_for_each_face_keeps_them_all(tmp_path, marks, count):
    router = load(
        tmp_path, boundaries=HALVES, towers=faces(*zip(marks, (0, 120, 240), "123", strict=True), count=count)
    )
    assert (azimuths(router), warnings_of(router, tmp_path)) == ({"1": 0, "2": 120, "3": 240}, "")
    assert [router.route(Caller(key=f"919211011{n}")).esn for n in "23"] == ["102", "101"]


def test_a_change_there_replaces_one_face_and_names_a_pani_that_goes(tmp_path):
    router = load(
        tmp_path, towers=faces(("N", 30, 1), ("N", 150, 2), ("N", 270, 3), ("C", 45, 1), ("C", 270, 4))
    )
    assert azimuths(router) == {"1": 45, "2": 150, "4": 270}
    assert warnings_of(router, tmp_path) == "towers: line 6: this change takes pANI 9192110113 off the tower"


def test_a_face_that_is_missing_from_its_tower_is_noticed(tmp_path):
    assert "NoFaces is 3 but the tower has 2" in refusal(
        tmp_path, towers=faces(("N", 0, 1), ("N", 9, 2), count=3)
    )


def test_a_towers_own_esn_comes_before_the_map(tmp_path):
    towers = "Lon,Lat,Tower,ESN,pANI\n-78.7,35.8,A,103,9192110111\n-78.7,35.8,B,,9192110112\n"
    router = load(tmp_path, boundaries=HALVES, towers=towers)
    assert [router.route(Caller(key=f"919211011{n}")).esn for n in "12"] == ["103", "101"]


def test_nenas_cell_sector_points(tmp_path):
    fields = {"Site_ID": "T1", "ESRD_ESRK": "9192110111", "CSctr_Ornt": "SE", "ESRK_Last": None}
    fields |= {"Longitude": None, "Latitude": None}
    router = load(tmp_path, towers=layer(tmp_path / "a.shp", [(shapely.Point(-78.7, 35.8), fields)]))
    sector = router.sector("9192110111")
    assert (sector.lat, sector.lon, sector.azimuth) == (pytest.approx(35.8), pytest.approx(-78.7), 135)


def test_coverage_with_no_area_is_named(tmp_path):
    flat = feature("9192110111", [[-79, 35], [-78, 35], [-77, 35]], name="ESRD")
    assert "feature 1: has a ring that encloses no area" in refusal(tmp_path, towers=geojson(flat))


def test_a_sector_belongs_to_the_zone_with_most_of_its_coverage(tmp_path):
    # Its centroid is in the west, since a thin arm reaches far out there.
    area = shapely.box(-78.6, 35.79, -78.58, 35.81).union(shapely.box(-78.78, 35.8, -78.6, 35.801))
    coverage = layer(tmp_path / "a.gpkg", [(area, {"ESRD": f"919211011{n}"}) for n in "12"])
    (tmp_path / "list").write_text(faces(("N", 270, 1)))
    router = load(tmp_path, boundaries=HALVES, towers=[coverage, "list"])
    assert area.centroid.x < -78.6
    assert [router.route(Caller(key=f"919211011{n}")).esn for n in "12"] == ["102", "102"]
    listed, drawn = (router.sector(f"919211011{n}") for n in "12")
    assert (listed.lon, face_of(listed), face_of(drawn)) == (-78.601, "W", "")
    assert (drawn.lon, drawn.range_m) == pytest.approx((area.centroid.x, 14_400), rel=0.02)
