"""The shapes of the `geodetic-2d` profile as areas on the map, and the point that stands for one."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.directory.routing.shapes import METRES_A_DEGREE, Areas
from keypulse.sip.content.allowance import Allowance
from keypulse.sip.content.markup import Element
from keypulse.sip.content.measures import DEGREES, read_length, read_measure
from keypulse.sip.content.shapes import read_centre, read_vertices

MAX_VERTICES = 500
GRID = 32
_STEPS = 32
_NEARLY_ALL = 359.9
"""Degrees. A ring whose ends met would not be a valid polygon."""


def read_area(shape: Element) -> BaseGeometry:
    """In degrees, east and then north. One with no area is a point. Raises ValueError."""
    if shape.tag in ("polygon", "prism"):
        vertices, _ = read_vertices(shape, Allowance(vertices=MAX_VERTICES))
        area: BaseGeometry = shapely.Polygon([(lon, lat) for lat, lon in vertices])
    else:
        lat, lon = read_centre(shape)
        east = 1 / METRES_A_DEGREE / max(math.cos(math.radians(lat)), 0.01)
        metres = _ABOUT_A_CENTRE[str(shape.tag)](shape)
        area = affinity.affine_transform(metres, (east, 0, 0, 1 / METRES_A_DEGREE, lon, lat))
    area = area if area.is_valid else area.convex_hull
    return area if area.area else area.representative_point()


def point_in(area: BaseGeometry, layer: Areas[Any]) -> tuple[float, float]:
    """Latitude and longitude, under the label that has the most of the area, which is i3's rule.

    The area is sampled. Cutting it along a county's boundaries can take seconds, and calls are up.
    """
    points = _samples(area)
    labels = layer.find_all(points)
    if most := Counter(filter(None, labels)).most_common(1):
        lat, lon = points[labels.index(most[0][0])]
        return lat, lon
    # However slight the overlap, it must get a mapping (RFC 5222 section 12.2).
    touched = [layer.areas[index][1] for index in layer.tree.query(area, "intersects")[:1]]
    point = (area.intersection(touched[0]) if touched else area).representative_point()
    return point.y, point.x


def _samples(area: BaseGeometry) -> NDArray[np.float64]:
    """Rows of latitude and longitude: its middle, and those of a grid that are within it."""
    middle, (west, south, east, north) = area.representative_point(), area.bounds
    shares = (np.arange(GRID if area.area else 0) + 0.5) / GRID
    lon, lat = np.meshgrid(west + shares * (east - west), south + shares * (north - south))
    inside = shapely.intersects_xy(area, lon, lat)
    return np.vstack([[middle.y, middle.x], np.column_stack([lat[inside], lon[inside]])])


def _arc(radius: float, start: float = 0, opening: float = 360) -> list[tuple[float, float]]:
    bearings = (math.radians(start + opening * step / _STEPS) for step in range(_STEPS + 1))
    return [(radius * math.sin(bearing), radius * math.cos(bearing)) for bearing in bearings]


def _circle(shape: Element) -> BaseGeometry:
    return shapely.Polygon(_arc(read_length(shape, "radius"))[:-1])


def _ellipse(shape: Element) -> BaseGeometry:
    major, minor = (read_length(shape, axis) for axis in ("semiMajorAxis", "semiMinorAxis"))
    if (orientation := _angle(shape, "orientation")) is None:
        return shapely.Polygon(_arc(max(major, minor))[:-1])
    upright = shapely.Polygon([(x * minor, y * major) for x, y in _arc(1)[:-1]])
    return affinity.rotate(upright, -orientation, (0, 0))


def _arc_band(shape: Element) -> BaseGeometry:
    inner, outer = sorted(read_length(shape, radius) for radius in ("innerRadius", "outerRadius"))
    start, opening = _angle(shape, "startAngle"), _angle(shape, "openingAngle")
    if start is None or opening is None or opening > _NEARLY_ALL:
        start, opening = 0, _NEARLY_ALL
    return shapely.Polygon(_arc(outer, start, opening) + _arc(inner, start, opening)[::-1])


def _angle(shape: Element, name: str) -> float | None:
    """None if it cannot be read, which widens the shape to all that it could have been."""
    try:
        degrees = read_measure(shape, name, DEGREES)
    except ValueError:
        return None
    return degrees if abs(degrees) <= 720 else None


_ABOUT_A_CENTRE: dict[str, Callable[[Element], BaseGeometry]] = {
    "point": lambda shape: shapely.Point(0, 0),
    "circle": _circle,
    "sphere": _circle,
    "ellipse": _ellipse,
    "ellipsoid": _ellipse,
    "arcband": _arc_band,
}
"""In metres east and north of it."""
