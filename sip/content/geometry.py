"""The centroids of areas on WGS 84, and the circles about them that cover the areas (RFC 7459 section 5).

The work is done in earth-centred coordinates, where the poles and the antimeridian are nothing special.
"""

from collections.abc import Sequence
from math import asin, atan2, cos, degrees, dist, hypot, radians, sin, sqrt
from statistics import fmean

Point = tuple[float, float]
"""Latitude and longitude in degrees."""
_Vector = tuple[float, ...]

_EQUATOR_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def cover_polygon(vertices: Sequence[Point]) -> tuple[Point, float]:
    corners = [_vector(vertex) for vertex in vertices]
    middle = _point(tuple(fmean(axis) for axis in zip(*corners, strict=True)))
    origin, axes = _vector(middle), _east_north(middle)
    flat = [
        [sum((c - o) * a for c, o, a in zip(v, origin, axis, strict=True)) for v in corners] for axis in axes
    ]
    centre = _shift(middle, *_centroid(*flat))
    at = _vector(centre)
    chord = max(dist(at, corner) for corner in corners)
    return centre, 2 * _EQUATOR_M * asin(min(chord / (2 * _EQUATOR_M), 1))


def cover_arc_band(
    origin: Point, inner: float, outer: float, start: float, opening: float
) -> tuple[Point, float]:
    """Radii are in metres, and angles in degrees clockwise from north."""
    half, bearing = radians(opening / 2), radians(start + opening / 2)
    mean_radius = 2 * (outer**2 + outer * inner + inner**2) / (3 * (outer + inner)) if outer else 0.0
    reach = mean_radius * (sin(half) / half if half else 1)
    radius = max(hypot(r * cos(half) - reach, r * sin(half)) for r in (inner, outer))
    return _shift(origin, reach * sin(bearing), reach * cos(bearing)), radius


def _centroid(xs: list[float], ys: list[float]) -> tuple[float, float]:
    """Of a plane polygon. One that is flat or crosses itself may have none, and gets its vertices' mean."""
    edges = [(i - 1, i, xs[i - 1] * ys[i] - xs[i] * ys[i - 1]) for i in range(len(xs))]
    twice_area = sum(cross for _, _, cross in edges)
    if abs(twice_area) > 1e-3 * (max(xs) - min(xs) + max(ys) - min(ys)) ** 2 / 4:
        x, y = (sum((v[i] + v[j]) * cross for i, j, cross in edges) / (3 * twice_area) for v in (xs, ys))
        if min(xs) <= x <= max(xs) and min(ys) <= y <= max(ys):
            return x, y
    return fmean(xs), fmean(ys)


def _shift(point: Point, east_m: float, north_m: float) -> Point:
    components = zip(_vector(point), *_east_north(point), strict=True)
    return _point(tuple(origin + east_m * east + north_m * north for origin, east, north in components))


def _east_north(point: Point) -> tuple[_Vector, _Vector]:
    lat, lon = map(radians, point)
    return (-sin(lon), cos(lon), 0.0), (-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat))


def _vector(point: Point) -> _Vector:
    lat, lon = map(radians, point)
    normal = _EQUATOR_M / sqrt(1 - _ECCENTRICITY_SQUARED * sin(lat) ** 2)
    across = normal * cos(lat)
    return across * cos(lon), across * sin(lon), normal * (1 - _ECCENTRICITY_SQUARED) * sin(lat)


def _point(vector: _Vector) -> Point:
    x, y, z = vector
    return degrees(atan2(z, (1 - _ECCENTRICITY_SQUARED) * hypot(x, y))), degrees(atan2(y, x))
