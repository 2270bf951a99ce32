"""Reads the shapes of RFC 5491, and RFC 4119's older points, as a centre and a covering radius."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from keypulse.sip.caller import Location
from keypulse.sip.content.geometry import cover_arc_band, cover_polygon
from keypulse.sip.content.markup import Element

MAX_VERTICES = 2000
_MAX_LENGTH_M = 20_000_000
_ALTITUDES_M = (-12_000, 100_000)

# By EPSG code or by name. RFC 5491 allows only the metre, the degree and the radian.
_METRES = {"": 1.0, "9001": 1.0, "m": 1.0, "9002": 0.3048, "ft": 0.3048, "9036": 1000.0, "km": 1000.0}
_METRES |= dict.fromkeys(["meter", "meters", "metre", "metres"], 1.0)
_DEGREES = {"": 1.0, "9102": 1.0, "deg": 1.0, "degrees": 1.0, "9101": math.degrees(1), "rad": math.degrees(1)}

_DECIMAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_SEXAGESIMAL = re.compile(
    r"(\d{1,3}(?:\.\d++)?)(?::([0-5]?\d(?:\.\d++)?))?(?::([0-5]?\d(?:\.\d++)?))?([NSEW])"
)


def read_shape(shape: Element, warnings: list[str]) -> Location | None:
    """`shape` has one of the tags in SHAPES."""
    name, read = SHAPES[str(shape.tag)]
    if not re.search(r"4326|4979|4269|84|^$", system := shape.get("srsName", "")):
        warnings.append(f"the coordinate system {system[:40]!r} was taken for WGS 84")
    try:
        return replace(read(shape, warnings), shape=name)
    except ValueError as error:
        warnings.append(f"a {name} was dropped: {error}")
        return None


def read_number(text: str) -> float:
    text = text.strip().replace("−", "-").replace(",", ".")
    if not _DECIMAL.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"{text[:30]!r} is not a number")
    return value


def _point(shape: Element, _: list[str]) -> Location:
    source = next(shape.iter("pos", "coordinates"), None)
    return _position(_words("" if source is None else source.text or ""), shape)


def _round(*radii: str) -> Callable[[Element, list[str]], Location]:
    """A shape with a centre, and a horizontal reach that is the greatest of these measures."""

    def read(shape: Element, warnings: list[str]) -> Location:
        centre = _point(shape, warnings)
        try:
            return replace(centre, uncertainty_m=max(_length(shape, radius) for radius in radii))
        except ValueError as error:
            warnings.append(f"a position's uncertainty was dropped: {error}")
            return centre

    return read


def _arc_band(shape: Element, warnings: list[str]) -> Location:
    origin = _point(shape, warnings)
    inner, outer = sorted(_length(shape, tag) for tag in ("innerRadius", "outerRadius"))
    start, opening = (_measure(shape, tag, _DEGREES) for tag in ("startAngle", "openingAngle"))
    if not 0 <= opening < 361 or abs(start) > 720:
        raise ValueError("its angles are impossible")
    return _circle(
        *cover_arc_band(_lat_lon(origin), inner, outer, start, min(opening, 360)), origin.altitude_m
    )


def _polygon(shape: Element, _: list[str]) -> Location:
    ring = next(shape.iter("linearring"), shape)
    rows = [row for source in ring.iter("pos", "poslist", "coordinates") for row in _rows(source, shape)]
    if not 3 <= len(rows) <= MAX_VERTICES:
        raise ValueError(f"it has {len(rows)} vertices, not 3 to {MAX_VERTICES}")
    vertices = [_position(row, shape) for row in rows]
    points = list(map(_lat_lon, vertices))
    return _circle(*cover_polygon(points[:-1] if points[0] == points[-1] else points), vertices[0].altitude_m)


def _prism(shape: Element, warnings: list[str]) -> Location:
    base = _polygon(shape, warnings)
    try:
        height = _measure(shape, "height", _METRES)
    except ValueError as error:
        warnings.append(f"a Prism's height was dropped: {error}")
        return base
    return (
        base if base.altitude_m is None else replace(base, altitude_m=_altitude(base.altitude_m + height / 2))
    )


SHAPES: dict[str, tuple[str, Callable[[Element, list[str]], Location]]] = {
    "point": ("Point", _point),
    "circle": ("Circle", _round("radius")),
    "sphere": ("Sphere", _round("radius")),
    "ellipse": ("Ellipse", _round("semiMajorAxis", "semiMinorAxis")),
    "ellipsoid": ("Ellipsoid", _round("semiMajorAxis", "semiMinorAxis")),
    "arcband": ("ArcBand", _arc_band),
    "polygon": ("Polygon", _polygon),
    "prism": ("Prism", _prism),
}


def _circle(centre: tuple[float, float], radius: float, altitude: float | None) -> Location:
    # Seven decimals are about a centimetre; the radius is rounded up to cover that.
    lat, lon = (round(value, 7) for value in centre)
    return Location(lat=lat, lon=lon, uncertainty_m=math.ceil(radius * 10 + 0.1) / 10, altitude_m=altitude)


def _lat_lon(position: Location) -> tuple[float, float]:
    assert position.lat is not None and position.lon is not None
    return position.lat, position.lon


def _words(text: str) -> list[str]:
    """Commas separate numbers, unless they are all that could be a decimal mark."""
    words = text.split()
    if len(words) > 1 and "." not in text and all(re.fullmatch(r"[+-]?\d++(,\d++)?", word) for word in words):
        return words
    return text.replace(",", " ").split()


def _rows(source: Element, shape: Element) -> list[list[str]]:
    """The vertices in one element. A ring ends where it began, which shows its dimension best."""
    words = _words(source.text or "")
    if source.tag == "pos":
        return [words]
    solid = source.get("srsDimension") == "3" or "4979" in shape.get("srsName", "")
    sizes = (3, 2) if solid else (2, 3)
    size = next((n for n in sizes if len(words) % n == 0 and words[:n] == words[-n:]), sizes[0])
    return [words[at : at + size] for at in range(0, len(words), size)]


def _position(words: list[str], shape: Element) -> Location:
    if len(words) not in (2, 3):
        raise ValueError(f"a position has {len(words)} numbers")
    lon_first = words[0].endswith(("E", "W")) or shape.get("srsName", "").endswith("CRS84")
    lat, lon = map(_degrees, words[1::-1] if lon_first else words[:2])
    # Equipment with no fix reports 0 0.
    if abs(lat) > 90 or abs(lon) > 180 or lat == lon == 0:
        raise ValueError(f"latitude {lat:g}, longitude {lon:g} is impossible")
    return Location(lat=lat, lon=lon, altitude_m=_altitude(read_number(words[2])) if words[2:] else None)


def _altitude(metres: float) -> float | None:
    return round(metres, 3) if _ALTITUDES_M[0] <= metres <= _ALTITUDES_M[1] else None


def _degrees(word: str) -> float:
    if not (match := _SEXAGESIMAL.fullmatch(word)):
        return read_number(word)
    value = float(match[1]) + float(match[2] or 0) / 60 + float(match[3] or 0) / 3600
    return round(-value if match[4] in "SW" else value, 7)


def _length(shape: Element, name: str) -> float:
    if not 0 <= (metres := _measure(shape, name, _METRES)) <= _MAX_LENGTH_M:
        raise ValueError(f"{name} is {metres:g} m")
    return metres


def _measure(shape: Element, name: str, units: Mapping[str, float]) -> float:
    element = next(shape.iter(name.lower()), None)
    if element is None:
        raise ValueError(f"{name} is missing")
    unit = re.split("[:/#]", element.get("uom", ""))[-1].strip().lower()
    if unit not in units:
        raise ValueError(f"{name} has the unknown unit {unit[:30]!r}")
    return read_number(element.text or "") * units[unit]
