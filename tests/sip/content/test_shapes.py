"""Units, coordinate systems, faulty measures, and the bounds on what one message may ask to be read."""

from math import cos, sin, tau

import pytest

from keypulse.sip.content import allowance, read_location, shapes
from keypulse.sip.content import pidf as pidf_module
from tests.sip.content.build import ADDRESS, CIVIC, pidf, point, shape

BAND = {"innerRadius": 1000, "outerRadius": 2000, "startAngle": 45, "openingAngle": 90}


def band(units=None, **changes):
    text = shape("ArcBand", **BAND | changes)
    for name, unit in (units or {}).items():
        text = text.replace(f"<gs:{name}>", f'<gs:{name} uom="urn:ogc:def:uom:EPSG::{unit}">')
    return read_location(pidf(text, "TA"))


def ring(count, each="{:.6f} {:.6f} "):
    turns = (tau * n / count for n in range(count))
    return "".join(each.format(35 + sin(turn) / 100, -78 + cos(turn) / 100) for turn in turns)


def polygon(inside):
    return f"<gml:Polygon><gml:LinearRing>{inside}</gml:LinearRing></gml:Polygon>"


@pytest.mark.parametrize(
    ("name", "unit", "value"),
    [
        ("outerRadius", 9003, 6561.6667),
        ("outerRadius", 9093, 1.242742),
        ("outerRadius", 9030, 1.079914),
        ("innerRadius", "Yards", 1093.613),
        ("innerRadius", 1033, 100_000),
        ("openingAngle", 9105, 100),
        ("startAngle", 9103, 2700),
        ("startAngle", 9122, 45),
    ],
)
def test_a_band_is_the_same_in_any_unit(name, unit, value):
    (found, warnings), (usual, _) = band({name: unit}, **{name: value}), band()
    assert warnings == []
    assert (found.lat, found.lon) == pytest.approx((usual.lat, usual.lon), abs=1e-6)


@pytest.mark.parametrize(
    ("fault", "widened"),
    [
        ({"startAngle": "east"}, {"startAngle": 0, "openingAngle": 360}),
        ({"openingAngle": 900}, {"startAngle": 0, "openingAngle": 360}),
        ({"innerRadius": -1}, {"innerRadius": 0}),
    ],
)
def test_a_bad_measure_widens_a_band(fault, widened):
    found, warnings = band(**fault)
    assert (found, len(warnings)) == (band(**widened)[0], 1)


def test_a_band_with_no_reach_gives_only_its_cell():
    found, warnings = band({"outerRadius": 1})
    assert (found.lat, found.lon, found.uncertainty_m, found.method) == (35.5, -78.5, None, "Cell")
    assert "outerRadius" in warnings[0]


@pytest.mark.parametrize("name", ["Point", "Circle"])
def test_a_centre_may_be_in_a_pos_list(name):
    found, _ = read_location(pidf(shape(name, "35.5 -78.5 12", radius=5).replace(":pos>", ":posList>")))
    assert (found.lat, found.lon, found.altitude_m) == (35.5, -78.5, 12)


@pytest.mark.parametrize(
    "system",
    ["urn:ietf:params:geopriv:relative:3d", "EPSG:3857", "EPSG:32684", "WGS 84 / UTM zone 17N", "plan"],
)
@pytest.mark.parametrize("holder", ["<gs:Circle", "<gml:pos"])
def test_other_coordinate_systems_are_not_degrees(system, holder):
    circle = shape("Circle", "20 35", radius=5).replace(holder, f'{holder} srsName="{system}"')
    found, warnings = read_location(pidf(circle + CIVIC))
    assert (found.lat, found.civic) == (None, ADDRESS)
    assert system in warnings[0]


@pytest.mark.parametrize("system", ["EPSG:4326", "urn:ogc:def:crs:EPSG:6.6:4269", "WGS_84", "EPSG:4326+5703"])
def test_names_of_latitude_and_longitude(system):
    found, warnings = read_location(pidf(point().replace("urn:ogc:def:crs:EPSG::4326", system)))
    assert (found.lat, warnings) == (35.5, [])


def test_neither_a_reference_point_nor_an_offset_from_it_is_the_callers_place():
    reference = f"<reference>{point('36 -79')}{CIVIC.replace('Elm', 'Oak')}</reference>"
    relative = f"<relative-location>{reference}<offset>{shape('Point', '20 35')}</offset></relative-location>"
    found, warnings = read_location(pidf(relative + CIVIC))
    assert (found.lat, found.civic, warnings) == (None, ADDRESS, [])


@pytest.mark.parametrize(
    "inside",
    [f"<posList>{ring(2000)}</posList>", ring(500, "<pos>{:.6f} {:.6f}</pos>")],
    ids=["list", "each"],
)
def test_a_large_polygon_is_read(inside):
    found, warnings = read_location(pidf(polygon(inside)))
    assert (found.lat, found.lon, found.uncertainty_m) == pytest.approx((35, -78, 1109.5), rel=1e-3)
    assert warnings == []


@pytest.mark.parametrize(("sizes", "built"), [([2001], []), ([1500, 1500], [1500]), ([9] * 16, [9] * 4)])
def test_a_messages_polygons_are_counted_before_they_are_built(monkeypatch, sizes, built):
    seen, read_ring = [], shapes.read_ring
    monkeypatch.setattr(
        shapes, "read_ring", lambda words, *rest: seen.append(len(words) // 2) or read_ring(words, *rest)
    )
    found, warnings = read_location(
        pidf(CIVIC + "".join(polygon(f"<posList>{ring(n)}</posList>") for n in sizes))
    )
    assert (seen, found.civic) == (built, ADDRESS)
    assert "Polygon was dropped" in warnings[0]


def test_long_extensions_do_not_cost_an_address_its_street():
    padded = CIVIC.replace("<ca:RD>", f"<note>{'x' * 400}</note>" * 30 + "<ca:RD>")
    assert read_location(pidf(padded))[0].civic.items() > ADDRESS.items()


def test_a_messages_addresses_share_one_allowance(monkeypatch):
    seen = []
    monkeypatch.setattr(
        pidf_module, "raw_text", lambda child: seen.append(child) or allowance.raw_text(child)
    )
    found, warnings = read_location(
        pidf(CIVIC + f"<civicAddress>{'<gate>7</gate>' * 50}</civicAddress>" * 12)
    )
    assert len(seen) < 220
    assert found.civic == ADDRESS
    assert "only the first were read" in warnings[0]
