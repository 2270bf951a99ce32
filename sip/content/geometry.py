"""The centroids of areas on WGS 84, and the circles about them that cover the areas (RFC 7459 section 5).

The work is done in earth-centred coordinates, where the poles and the antimeridian are nothing special.
"""

from collections.abc import Sequence
from math import asin, atan2, cos, degrees, dist, hypot, radians, sin, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

Point = tuple[float, float]
"""Latitude and longitude in degrees."""
_Vector = tuple[float, ...]
_Array = NDArray[np.float64]

_EQUATOR_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def distance(a: Point, b: Point) -> float:
    """In metres."""
    return _arc(dist(_vector(a), _vector(b)))


def cover_polygon(vertices: Sequence[Point]) -> tuple[Point, float]:
    corners = _vectors(vertices)
    middle = _point(tuple(corners.mean(axis=0)))
    east, north = (((corners - _vector(middle)) * axis).sum(axis=1) for axis in _east_north(middle))
    centre = _shift(middle, *_centroid(east, north))
    return centre, _arc(sqrt(((corners - _vector(centre)) ** 2).sum(axis=1).max()))


def cover_arc_band(
    origin: Point, inner: float, outer: float, start: float, opening: float
) -> tuple[Point, float]:
    """Radii are in metres, and angles in degrees clockwise from north."""
    half, bearing = radians(opening / 2), radians(start + opening / 2)
    mean_radius = 2 * (outer**2 + outer * inner + inner**2) / (3 * (outer + inner)) if outer else 0.0
    reach = mean_radius * (sin(half) / half if half else 1)
    radius = max(hypot(r * cos(half) - reach, r * sin(half)) for r in (inner, outer))
    return _shift(origin, reach * sin(bearing), reach * cos(bearing)), radius


def _arc(chord: float) -> float:
    return 2 * _EQUATOR_M * asin(min(chord / (2 * _EQUATOR_M), 1))


def _centroid(xs: _Array, ys: _Array) -> tuple[float, float]:
    """Of a plane polygon. One that is flat or crosses itself may have none, and gets its vertices' mean."""
    cross = np.roll(xs, 1) * ys - xs * np.roll(ys, 1)
    twice_area = cross.sum()
    if abs(twice_area) > 1e-3 * (np.ptp(xs) + np.ptp(ys)) ** 2 / 4:
        x, y = (float(((np.roll(v, 1) + v) * cross).sum() / (3 * twice_area)) for v in (xs, ys))
        if xs.min() <= x <= xs.max() and ys.min() <= y <= ys.max():
            return x, y
    return float(xs.mean()), float(ys.mean())


def _shift(point: Point, east_m: float, north_m: float) -> Point:
    components = zip(_vector(point), *_east_north(point), strict=True)
    return _point(tuple(origin + east_m * east + north_m * north for origin, east, north in components))


def _east_north(point: Point) -> tuple[_Vector, _Vector]:
    lat, lon = map(radians, point)
    return (-sin(lon), cos(lon), 0.0), (-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat))


def _vector(point: Point) -> _Vector:
    lat, lon = map(radians, point)
    return _earth_centred(sin(lat), cos(lat), sin(lon), cos(lon))


def _vectors(points: Sequence[Point]) -> _Array:
    lat, lon = np.radians(points).T
    return np.column_stack(_earth_centred(np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)))


def _earth_centred(sin_lat: Any, cos_lat: Any, sin_lon: Any, cos_lon: Any) -> tuple[Any, ...]:
    """Takes numbers or arrays."""
    normal = _EQUATOR_M / (1 - _ECCENTRICITY_SQUARED * sin_lat**2) ** 0.5
    across = normal * cos_lat
    return across * cos_lon, across * sin_lon, normal * (1 - _ECCENTRICITY_SQUARED) * sin_lat


def _point(vector: _Vector) -> Point:
    x, y, z = vector
    return degrees(atan2(z, (1 - _ECCENTRICITY_SQUARED) * hypot(x, y))), degrees(atan2(y, x))
