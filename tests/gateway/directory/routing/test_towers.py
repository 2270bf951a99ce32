import pytest

from keypulse.gateway.directory.routing.route import Sector
from tests.gateway.directory.routing.county import TOWER_HEADER, load, refusal

ROW = {
    "change": "N",
    "lon": "W78.5",
    "lat": "N35.75",
    "carrier": "EXWL",
    "tower": "T1",
    "type": "LTE",
    "street": "1 Mast Rd",
    "town": "Millpond",
    "state": "NC",
    "elev": "100",
    "eunits": "F",
    "faces": "3",
    "range": "2",
    "runits": "M",
    "angles": "10 130 250",
    "panis": "9192110101 9192110102 9192110103",
}
PANIS = ROW["panis"].split()


def towers(*rows):
    return "\n".join(
        [TOWER_HEADER, *(",".join(f'"{cell}"' for cell in (ROW | row).values()) for row in rows)]
    )


def first_face(tmp_path, **row):
    return load(tmp_path, towers=towers(row)).sector(PANIS[0])


def test_a_row_gives_a_sector_for_each_face(tmp_path):
    assert load(tmp_path, towers=towers({})).sector(PANIS[1]) == Sector(
        esrd=PANIS[1],
        carrier="EXWL",
        tower="T1",
        street="1 Mast Rd",
        town="Millpond",
        state="NC",
        lat=35.75,
        lon=-78.5,
        azimuth=130,
        range_m=pytest.approx(3218.688),
        elevation_m=pytest.approx(30.48),
    )


@pytest.mark.parametrize(
    "lon",
    [
        *["W078.51250", "78.5125", "-78.5125", "-78,5125", "78.5125 w", "−78.5125"],
        *["W078. 30.7500", "78 30.75", "-78 30,75"],
        *["W078 30 45", "78 30 45.0", "78°30'45''W", "-78:30:45"],
    ],
)
def test_coordinate_spellings(tmp_path, lon):
    assert first_face(tmp_path, lon=lon).lon == pytest.approx(-78.5125)


def test_text_bound_for_the_screen_has_no_control_characters(tmp_path):
    assert first_face(tmp_path, street="1\xa0Mast\nRd\x03").street == "1 Mast Rd"


def test_the_pacific_territories(tmp_path):
    assert first_face(tmp_path, lon="E144.8", lat="13.5").lon == 144.8
    assert first_face(tmp_path, lon="170.7", lat="S14 18").lat == pytest.approx(-14.3)


def test_metric_units_with_decimal_commas(tmp_path):
    face = first_face(tmp_path, elev="30,5", eunits="m", range="2,5", runits="K")
    assert (face.elevation_m, face.range_m) == (30.5, 2500)


@pytest.mark.parametrize(
    ("angles", "azimuths"),
    [
        ("0,120,240", [0, 120, 240]),
        ("360/120/240", [0, 120, 240]),
        ("0,5; 120,5; 240", [0.5, 120.5, 240]),
        ("300", [300, 60, 180]),
        ("", [None, None, None]),
    ],
)
def test_orientations(tmp_path, angles, azimuths):
    router = load(tmp_path, towers=towers({"angles": angles}))
    assert [router.sector(pani).azimuth for pani in PANIS] == azimuths


@pytest.mark.parametrize(("angle", "azimuth"), [("0", None), ("360", None), ("Omni", None), ("90", 90)])
def test_a_tower_with_one_face(tmp_path, angle, azimuth):
    assert first_face(tmp_path, faces="1", angles=angle, panis=PANIS[0]).azimuth == azimuth


@pytest.mark.parametrize("panis", ['"(919) 211-0101, 919 211 0102;1-919-211-0103"', ",".join(PANIS)])
def test_panis_in_one_cell_or_a_cell_each(tmp_path, panis):
    router = load(tmp_path, towers=towers({}).replace(f'"{ROW["panis"]}"', panis))
    assert [router.sector(pani).azimuth for pani in PANIS] == [10, 130, 250]


def test_a_change_in_a_later_file_replaces_the_whole_tower(tmp_path):
    (tmp_path / "may").write_text(towers({}))
    (tmp_path / "june").write_text(towers({"change": "c", "faces": "1", "angles": "45", "panis": PANIS[2]}))
    router = load(tmp_path, {"files": {"towers": ["may", "june"]}})
    assert router.sector(PANIS[0]) is None
    assert router.sector(PANIS[2]).azimuth == 45


def test_a_tower_may_await_its_panis(tmp_path):
    assert first_face(tmp_path, panis="") is None


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"elev": "90"}, "pANI 9192110101 is already on a face of tower 'T1' (towers: line 2)"),
        ({"tower": "T2"}, "pANI 9192110101 is already on a face of tower 'T1'"),
        ({"change": "D"}, "ChangeNew is 'D'"),
        ({"tower": ""}, "TowerID is empty"),
        ({"lon": "35.75", "lat": "-78.5"}, "not swapped"),
        ({"lon": "35.75", "lat": "78.5"}, "not swapped"),
        ({"lat": "W35.75"}, "Latitude is 'W35.75'"),
        ({"lat": "35 60 00"}, "under 60"),
        ({"eunits": ""}, "set Eunits to F (feet) or M (metres)"),
        ({"elev": "1,200"}, "can be read two ways"),
        ({"range": "nan"}, "Range is 'nan'"),
        ({"faces": "2"}, "NoFaces is 2 but the tower has 3 pANIs"),
        ({"angles": "0,120"}, "give 3 angles"),
        ({"angles": "120240"}, "give 3 angles"),
        ({"panis": "9,19211E+09"}, "format the column as Text"),
    ],
)
def test_a_bad_row_is_reported_with_its_line_and_cause(tmp_path, row, message):
    error = refusal(tmp_path, towers=towers({}, row))
    assert error.startswith("towers: line 3: ")
    assert message in error
