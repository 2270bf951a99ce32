import re
from math import asin, cos, radians, sin, sqrt
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keypulse.sip.caller import Location
from keypulse.sip.content import read_location
from tests.sip.content.build import ADDRESS, CIVIC, held_by, pidf, point, presence, shape


def metres(a, b):
    """On a sphere, which is within 0.6% of the ellipsoid."""
    (lat1, lon1), (lat2, lon2) = map(radians, a), map(radians, b)
    return (
        2
        * 6371000
        * asin(sqrt(sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2))
    )


def polygon(numbers):
    ring = f"<gml:LinearRing><gml:posList>{numbers}</gml:posList></gml:LinearRing>"
    return pidf(f"<gml:Polygon><gml:exterior>{ring}</gml:exterior></gml:Polygon>")


@pytest.mark.parametrize(
    "document",
    [
        *(pidf(point(pos)) for pos in ("35.5,-78.5", "35,5 -78,5", "+35.5, −78.5", "78:30W 35:30:00N")),
        pidf(point("-78.5 35.5").replace("EPSG::4326", "OGC:1.3:CRS84")),
        pidf(point()).replace(b"gml:pos", b"gml:POS"),
        pidf(point()).replace(b"geopriv10", b"wrong"),
        pidf(point()).decode().encode("utf-16"),
        b'  <?xml version="1.0" encoding="utf-16"?>' + pidf(point("35.5 <!-- north --> -78.5")),
    ],
)
def test_spellings_of_a_point(document):
    location, warnings = read_location(document)
    assert (location.lat, location.lon, warnings) == (35.5, -78.5, [])


@pytest.mark.parametrize("pos", ["91 0", "35 181", "0 0", "nan 1", "1e999 1", "3_5 1", "35.5", "", "1 2 3 4"])
def test_impossible_coordinates_cost_only_the_position(pos):
    location, warnings = read_location(pidf(point(pos) + CIVIC))
    assert (location.lat, location.lon, location.civic) == (None, None, ADDRESS)
    assert "Point was dropped" in warnings[0]


@pytest.mark.parametrize("radius", ["-5", "wide", "1e30"])
def test_a_bad_radius_costs_only_the_uncertainty(radius):
    location, warnings = read_location(pidf(shape("Circle", radius=radius)))
    assert (location.lat, location.uncertainty_m, len(warnings)) == (35.5, None, 1)


@pytest.mark.parametrize(("unit", "expected"), [("urn:ogc:def:uom:EPSG::9002", 30.48), ("furlong", None)])
def test_units(unit, expected):
    circle = shape("Circle", radius=100).replace("<gs:radius>", f'<gs:radius uom="{unit}">')
    assert read_location(pidf(circle))[0].uncertainty_m == expected


@pytest.mark.parametrize(("text", "expected"), [("67.5", 67.5), ("unknown", None), ("250", None)])
def test_confidence(text, expected):
    assert read_location(pidf(f"{point()}<confidence>{text}</confidence>"))[0].confidence == expected


def test_a_device_outranks_a_tuple_and_a_tuple_a_person():
    holders = [
        held_by("person", point("1 1") + CIVIC),
        held_by("tuple", point("2 2")),
        held_by("device", point("3 3")),
    ]
    for count in (1, 2, 3):
        location, warnings = read_location(presence(*holders[:count]))
        assert (location.lat, location.civic, bool(warnings)) == (count, ADDRESS, count > 1)


def test_a_default_location_is_never_mixed_with_a_real_one():
    default = held_by("device", point(), "Default")
    assert read_location(presence(default, held_by("tuple", CIVIC)))[0].lat is None
    assert read_location(presence(default))[0].lat == 35.5


@given(st.integers(0, 3000), st.integers(1, 3000), st.integers(0, 359), st.integers(1, 360))
def test_an_arc_band_agrees_with_numerical_integration(inner, width, start, opening):
    def at(across, around):
        r, bearing = inner + width * across, radians(start + opening * around)
        return r * cos(bearing) / 110574 + 0.01, r * sin(bearing) / 111319 + 10, r

    cells = [at((i + 0.5) / 20, (j + 0.5) / 40) for i in range(20) for j in range(40)]
    centroid = [fmean([cell[axis] for cell in cells], [cell[2] for cell in cells]) for axis in (0, 1)]
    farthest = max(metres(centroid, at(i, j / 40)[:2]) for i in (0, 1) for j in range(41))
    band = shape(
        "ArcBand",
        "0.01 10",
        innerRadius=inner,
        outerRadius=inner + width,
        startAngle=start,
        openingAngle=opening,
    )
    location, _ = read_location(pidf(band))
    assert metres(centroid, (location.lat, location.lon)) < 0.002 * (inner + width) + 0.1
    assert location.uncertainty_m == pytest.approx(farthest, rel=0.01, abs=0.3)


@pytest.mark.parametrize(
    ("numbers", "centre", "corner"),
    [
        ("52 179.99 52 -179.97 52.02 -179.97 52.02 179.99 52 179.99", (52.01, -179.99), (52, 179.99)),
        ("10 10 10 10.001 10 10.002 10 10.03 10.03 10 10 10", (10.01, 10.01), (10.03, 10)),
        ("89.99 0 89.99 120 89.99 -120 89.99 0", (90, 0), (89.99, 0)),
        ("10 10 10.01 10 10.02 10 10 10", (10.01, 10), (10, 10)),
        ("10 10 10.02 10.02 10 10.02 10.02 10 10 10", (10.01, 10.01), (10, 10)),
        ("10 10 5 10 10.03 5 10.03 10 5 10 10 5", (10.01, 10.01), (10.03, 10)),
    ],
    ids=["antimeridian", "uneven vertices", "pole", "flat", "crossed", "undeclared heights"],
)
def test_polygons(numbers, centre, corner):
    location, _ = read_location(polygon(numbers))
    assert metres(centre, (location.lat, location.lon)) < 1
    assert location.uncertainty_m == pytest.approx(metres(centre, corner), rel=0.007)


def test_a_document_cut_anywhere_never_gives_a_wrong_place():
    for document in (pidf(shape("Circle", radius=250)), pidf(CIVIC)):
        for end in range(len(document)):
            location, warnings = read_location(document[:end])
            assert warnings
            if location:
                assert (location.lat, location.lon) in [(35.5, -78.5), (None, None)]
                assert location.uncertainty_m in (250, None)
                assert location.civic.items() <= ADDRESS.items()


@pytest.mark.parametrize(
    ("written", "read"),
    [
        (b"Elm & Oak", "Elm & Oak"),
        (b"Pe\xf1a", "Peña"),
        (b"Pe\xf1a Caf\xc3\xa9", "Peña Café"),
        (b"E\x03l&#27;m&#x9b;&#x202e;\r\nWay", "Elm Way"),
    ],
)
def test_damaged_text(written, read):
    assert read_location(pidf(CIVIC).replace(b"Elm", written))[0].civic == ADDRESS | {"RD": read}


@pytest.mark.parametrize(
    ("encoding", "street"), [("ISO-8859-2", "Łódź"), ("GBK", "长安街"), ("Shift_JIS", "表参道")]
)
def test_a_declared_code_page(encoding, street):
    document = f'<?xml version="1.0" encoding="{encoding}"?>' + pidf(CIVIC).decode().replace("Elm", street)
    assert read_location(document.encode(encoding)) == (Location(civic=ADDRESS | {"RD": street}), [])


EVERY_SHAPE = presence(
    held_by("device", shape("Ellipsoid", "35.5 -78.5 9", semiMajorAxis=9, semiMinorAxis=4) + CIVIC, "GPS"),
    held_by("tuple", shape("ArcBand", innerRadius=1, outerRadius=9, startAngle=0, openingAngle=90)),
    held_by("tuple", shape("Circle", radius=5) + "<confidence>90</confidence>"),
    held_by("person", "<gs:Prism><gml:posList>1 1 1 1 2 1 2 2 1 1 1 1</gml:posList></gs:Prism>"),
)
TOKENS = re.findall(rb"<[^<>]*>|[\w.-]+|.", EVERY_SHAPE)
ODD = [b"", b"<!DOCTYPE a [", b"<![CDATA[", b"<!--", b"&#0;", b"&e;", b"<a:b:c>", b"1e308", b"1e-320", b"180"]


@settings(max_examples=400)
@given(
    st.dictionaries(
        st.integers(0, len(TOKENS) - 1), st.sampled_from(TOKENS + ODD * 9) | st.binary(max_size=4), max_size=9
    )
)
def test_any_damage_gives_a_possible_place_or_a_warning(damage):
    at, warnings = read_location(b"".join(damage.get(i, token) for i, token in enumerate(TOKENS)))
    assert at or warnings
    if at:
        assert at.civic if at.lat is None else abs(at.lat) <= 90 and abs(at.lon) <= 180
        assert 0 <= (at.uncertainty_m or 0) < 5e7
        assert "".join([*at.civic.values(), at.method or "", *warnings]).isprintable()


@pytest.mark.parametrize("decoy", ["", "<!-- ] -->", '<!ENTITY x "]>">'])
@pytest.mark.parametrize("definition", ['"secret"', 'SYSTEM "{}"'])
def test_entities_are_never_expanded(tmp_path, definition, decoy):
    (file := tmp_path / "file").write_text("secret")
    doctype = f"<!DOCTYPE presence [{decoy}<!ENTITY e {definition.format(file.as_uri())}>]>".encode()
    location, warnings = read_location(doctype + pidf(point() + CIVIC).replace(b"Elm", b"&e;"))
    assert location.lat == 35.5
    assert "secret" not in str(location)
    assert "DOCTYPE" in warnings[0]
