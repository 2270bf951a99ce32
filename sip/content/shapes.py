"""Reads the shapes of RFC 5491, and RFC 4119's older points, as a centre and a covering radius."""

import math
from collections.abc import Callable
from itertools import islice

from keypulse.sip.caller import Location
from keypulse.sip.content.allowance import MAX_VERTICES, Allowance
from keypulse.sip.content.coordinates import (
    SOURCES,
    altitude,
    read_number,
    read_position,
    read_ring,
    read_system,
    read_words,
)
from keypulse.sip.content.geometry import Point, cover_arc_band, cover_polygon
from keypulse.sip.content.markup import Element
from keypulse.sip.content.measures import DEGREES, METRES, read_length, read_measure
from keypulse.sip.content.methods import CELL
from keypulse.sip.frozen import replace

__all__ = ["MAX_VERTICES", "SHAPES", "read_centre", "read_number", "read_shape", "read_vertices"]

_Reader = Callable[[Element, list[str], Allowance], Location]


def read_shape(shape: Element, warnings: list[str], allowance: Allowance | None = None) -> Location | None:
    """`shape` has one of the tags in SHAPES."""
    name, read = SHAPES[str(shape.tag)]
    try:
        return replace(read(shape, warnings, allowance or Allowance()), shape=name)
    except ValueError as error:
        warnings.append(f"a {name} was dropped: {error}")
        return None


def read_centre(shape: Element) -> Point:
    """The position that a shape other than a polygon is drawn about. Raises ValueError."""
    centre = _point(shape)
    return centre.lat or 0, centre.lon or 0


def _point(shape: Element, *_: object) -> Location:
    source = next(shape.iter(*SOURCES), None)
    if source is None:
        raise ValueError("it has no position")
    (lat, lon), height = read_position(read_words(source.text or "", 12), _system(shape, source))
    return Location(lat=lat, lon=lon, altitude_m=height)


def _round(*radii: str) -> _Reader:
    """A shape with a centre, and a horizontal reach that is the greatest of these measures."""

    def read(shape: Element, warnings: list[str], _: Allowance) -> Location:
        centre = _point(shape)
        try:
            return replace(centre, uncertainty_m=max(read_length(shape, radius) for radius in radii))
        except ValueError as error:
            warnings.append(f"a position's uncertainty was dropped: {error}")
            return centre

    return read


def _arc_band(shape: Element, warnings: list[str], _: Allowance) -> Location:
    """A measure that cannot be read widens the band to all that it could have been."""
    antenna = _point(shape)
    try:
        outer = read_length(shape, "outerRadius")
    except ValueError as error:
        warnings.append(f"only an ArcBand's centre was kept, as its cell's: {error}")
        return replace(antenna, method=CELL)
    inner, start, opening = 0.0, 0.0, 360.0
    try:
        start, opening = _angles(shape)
    except ValueError as error:
        warnings.append(f"an ArcBand's angles were dropped: {error}")
    try:
        inner, outer = sorted((read_length(shape, "innerRadius"), outer))
    except ValueError as error:
        warnings.append(f"an ArcBand's inner radius was dropped: {error}")
    centre = (antenna.lat or 0, antenna.lon or 0)
    return _circle(*cover_arc_band(centre, inner, outer, start, opening), antenna.altitude_m)


def _angles(shape: Element) -> tuple[float, float]:
    start, opening = (read_measure(shape, tag, DEGREES) for tag in ("startAngle", "openingAngle"))
    if not 0 <= opening < 361 or abs(start) > 720:
        raise ValueError("they are impossible")
    return start, min(opening, 360)


def _polygon(shape: Element, _: list[str], allowance: Allowance) -> Location:
    points, height = read_vertices(shape, allowance)
    return _circle(*cover_polygon(points[:-1] if points[0] == points[-1] else points), height)


def read_vertices(shape: Element, allowance: Allowance) -> tuple[list[Point], float | None]:
    """A polygon's ring, and its altitude. Raises ValueError."""
    most, allowance.polygons = allowance.vertices, allowance.polygons - 1
    if allowance.polygons < 0:
        raise ValueError("the message has too many polygons")
    # One that turns out too large has cost as much as the largest.
    allowance.vertices = 0
    sources = list(islice(next(shape.iter("linearring"), shape).iter(*SOURCES), most + 1))
    if not 0 < len(sources) <= most:
        raise ValueError(f"it has {'too many' if sources else 'no'} vertices")
    words = read_words(" ".join([(source.text or "").strip() for source in sources]), 3 * most)
    system = _system(shape, sources[0])
    size = _dimension(words, sources, system)
    allowance.vertices = max(most - max(len(words) // size, len(sources)), 0)
    if not 3 <= len(words) // size <= most:
        raise ValueError(f"it has {len(words) // size} vertices, not 3 to {most}")
    return read_ring(words, size, system)


def _dimension(words: list[str], sources: list[Element], system: str) -> int:
    """The numbers to a vertex. A ring ends where it began, which shows that better than its label does."""
    if all(source.tag == "pos" for source in sources[:3]):
        size = len(read_words(sources[0].text or "", 12))
        if size not in (2, 3) or size * len(sources) != len(words):
            raise ValueError("its positions do not all have two numbers, or all three")
        return size
    sizes = (3, 2) if sources[0].get("srsDimension") == "3" or "4979" in system else (2, 3)
    return next((n for n in sizes if len(words) % n == 0 and words[:n] == words[-n:]), sizes[0])


def _prism(shape: Element, warnings: list[str], allowance: Allowance) -> Location:
    base = _polygon(shape, warnings, allowance)
    try:
        height = read_measure(shape, "height", METRES)
    except ValueError as error:
        warnings.append(f"a Prism's height was dropped: {error}")
        return base
    return (
        base if base.altitude_m is None else replace(base, altitude_m=altitude(base.altitude_m + height / 2))
    )


SHAPES: dict[str, tuple[str, _Reader]] = {
    "point": ("Point", _point),
    "circle": ("Circle", _round("radius")),
    "sphere": ("Sphere", _round("radius")),
    "ellipse": ("Ellipse", _round("semiMajorAxis", "semiMinorAxis")),
    "ellipsoid": ("Ellipsoid", _round("semiMajorAxis", "semiMinorAxis")),
    "arcband": ("ArcBand", _arc_band),
    "polygon": ("Polygon", _polygon),
    "prism": ("Prism", _prism),
}


def _system(shape: Element, source: Element) -> str:
    """GML lets any element between a shape and its numbers name the coordinate system."""
    return read_system(shape, *reversed(list(islice(source.iterancestors(), 4))), source)


def _circle(centre: Point, radius: float, height: float | None) -> Location:
    # Seven decimals are about a centimetre; the radius is rounded up to cover that.
    lat, lon = (round(value, 7) for value in centre)
    return Location(lat=lat, lon=lon, uncertainty_m=math.ceil(radius * 10 + 0.1) / 10, altitude_m=height)
