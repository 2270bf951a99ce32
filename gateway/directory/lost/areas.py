"""The shapes of the `geodetic-2d` profile as areas on the map, and the point that stands for one."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any

import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.directory.routing.shapes import METRES_A_DEGREE, Areas, solid
from keypulse.sip.content.allowance import Allowance
from keypulse.sip.content.markup import Element
from keypulse.sip.content.measures import DEGREES, read_length, read_measure
from keypulse.sip.content.shapes import read_centre, read_vertices

MAX_VERTICES = 500
MOST_COMPARED = 16
"""Polygons of the map. Calls are carried meanwhile, so a shape that touches more goes by its middle."""
_STEPS = 32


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
    """Latitude and longitude, within the polygons that have the most of the area (i3's rule)."""
    point = area.representative_point()
    near = [shape for _, shape in islice(layer.near(area), MOST_COMPARED + 1)] if area.area else []
    if 0 < len(near) <= MOST_COMPARED:
        point = layer.largest_part(area).representative_point()
    elif near and not layer.find(point.y, point.x):
        touched = next((shape for _, shape in layer.near(area) if shape.intersects(area)), area)
        point = next(iter(solid(touched.intersection(area))), area).representative_point()
    return point.y, point.x


def _arc(radius: float, start: float = 0, opening: float = 360) -> list[tuple[float, float]]:
    bearings = (math.radians(start + opening * step / _STEPS) for step in range(_STEPS + 1))
    return [(radius * math.sin(bearing), radius * math.cos(bearing)) for bearing in bearings]


def _circle(shape: Element) -> BaseGeometry:
    return shapely.Polygon(_arc(read_length(shape, "radius"))[:-1])


def _ellipse(shape: Element) -> BaseGeometry:
    major, minor = (read_length(shape, axis) for axis in ("semiMajorAxis", "semiMinorAxis"))
    upright = shapely.Polygon([(x * minor, y * major) for x, y in _arc(1)[:-1]])
    return affinity.rotate(upright, -_angle(shape, "orientation"), (0, 0))


def _arc_band(shape: Element) -> BaseGeometry:
    inner, outer = sorted(read_length(shape, radius) for radius in ("innerRadius", "outerRadius"))
    start, opening = _angle(shape, "startAngle"), min(_angle(shape, "openingAngle"), 359.9)
    return shapely.Polygon(_arc(outer, start, opening) + _arc(inner, start, opening)[::-1])


def _angle(shape: Element, name: str) -> float:
    if not abs(degrees := read_measure(shape, name, DEGREES)) <= 720:
        raise ValueError(f"{name} is {degrees:g} degrees")
    return degrees


_ABOUT_A_CENTRE: dict[str, Callable[[Element], BaseGeometry]] = {
    "point": lambda shape: shapely.Point(0, 0),
    "circle": _circle,
    "sphere": _circle,
    "ellipse": _ellipse,
    "ellipsoid": _ellipse,
    "arcband": _arc_band,
}
"""In metres east and north of it."""
