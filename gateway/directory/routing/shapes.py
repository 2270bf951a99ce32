"""Plane geometry on degrees: mending an area, indexing many, and finding a place beside a road."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.errors import GEOSException
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.directory.routing.blocks import Block

T = TypeVar("T")

METRES_A_DEGREE = 111_000
_SET_BACK = 15 / METRES_A_DEGREE
"""How far a house is taken to be from the middle of its road, which is often a boundary too."""
_UNIT_CIRCLE = [(math.cos(step * math.tau / 32), math.sin(step * math.tau / 32)) for step in range(32)]


class Areas(Generic[T]):
    """Where several hold a point, their edges included, the smallest wins, and then the lowest label."""

    def __init__(self, areas: Iterable[tuple[T, BaseGeometry]]) -> None:
        self.areas = sorted(areas, key=lambda area: (round(area[1].area, 12), str(area[0]).zfill(5)))
        self.tree = shapely.STRtree([shape for _, shape in self.areas])
        for _, shape in self.areas:
            _index(shape)

    def __len__(self) -> int:
        return len(self.areas)

    def near(self, shape: BaseGeometry) -> Iterator[tuple[T, BaseGeometry]]:
        return (self.areas[index] for index in sorted(map(int, self.tree.query(shape))))

    def find(self, lat: float, lon: float) -> T | None:
        near = self.near(shapely.Point(lon, lat))
        return next((label for label, shape in near if shapely.intersects_xy(shape, lon, lat)), None)

    def find_all(self, points: NDArray[np.float64]) -> list[T | None]:
        """`find`, for rows of latitude and longitude."""
        at, area = self.tree.query(shapely.points(points[:, ::-1]))
        inside = shapely.intersects_xy(self.tree.geometries[area], points[at, 1], points[at, 0])
        first = np.full(len(points), len(self))
        np.minimum.at(first, at[inside], area[inside])
        return [self.areas[index][0] if index < len(self) else None for index in first.tolist()]

    def largest_part(self, area: BaseGeometry) -> BaseGeometry:
        """The part of an area that is under the label which has the most of it."""
        parts, rest = defaultdict[T, list[BaseGeometry]](list), area
        for label, shape in self.near(area):
            parts[label].append(rest.intersection(shape))
            rest = rest.difference(shape)
        largest = max(parts.values(), key=lambda pieces: sum(piece.area for piece in pieces), default=[])
        return max((piece for each in largest for piece in solid(each)), key=lambda p: p.area, default=area)


def _index(shape: BaseGeometry) -> None:
    """GEOS indexes a prepared shape's edges on its second use. No call should wait for that."""
    shapely.prepare(shape)
    x, y = shapely.get_coordinates(shape)[0]
    shapely.intersects_xy(shape, [x, x], [y, y])


def circle(lat: float, lon: float, radius_m: float) -> shapely.Polygon:
    north = min(radius_m / METRES_A_DEGREE, 180)
    east = north / max(math.cos(math.radians(lat)), 0.01)
    return shapely.Polygon([(lon + east * x, lat + north * y) for x, y in _UNIT_CIRCLE])


def houses_on(blocks: Sequence[Block], shares: Sequence[float]) -> NDArray[np.float64]:
    """For each block, the latitude and longitude of the house at that share of its range."""
    shapes = shapely.from_wkb(np.array([block.shape for block in blocks], object))
    sides = np.array([block.hand for block in blocks])
    along = np.where([block.descends for block in blocks], 1 - np.array(shares), shares)
    points = shapely.get_coordinates(shapely.centroid(shapes))
    lines = (sides != 0) & (shapely.length(shapes) > 0)
    behind, here = (
        shapely.get_coordinates(shapely.line_interpolate_point(shapes[lines], share[lines], normalized=True))
        for share in (along * (1 - 1e-4), along)
    )
    squeeze = np.cos(np.radians(here[:, 1]))
    bearing = np.arctan2((here - behind)[:, 1], (here - behind)[:, 0] * squeeze) + sides[lines] * math.pi / 2
    points[lines] = here + np.column_stack([np.cos(bearing) / squeeze, np.sin(bearing)]) * _SET_BACK
    return points[:, ::-1]


def area_of(wkb: bytes | None) -> tuple[BaseGeometry, str | None]:
    """A valid area, and what had to be repaired. Raises ValueError."""
    shape = shapely.from_wkb(wkb)
    if not (
        polygons := [
            part for part in _parts(shape) if isinstance(part, shapely.Polygon) and not part.is_empty
        ]
    ):
        raise ValueError("has no area; a boundary is a Polygon or a MultiPolygon")
    try:
        shape = _joined(polygons)
        return (shape, None) if shape.is_valid else (_repaired(shape), shapely.is_valid_reason(shape))
    except GEOSException as error:
        raise ValueError(f"cannot be made into an area ({error}); redraw it") from None


def _repaired(shape: BaseGeometry) -> BaseGeometry:
    """Repairs each ring alone: `make_valid` makes a hole of an overlap, and land of a stray hole."""
    areas = []
    for part in shapely.get_parts(shape):
        holes = [piece for ring in part.interiors for piece in _enclosed(ring)]
        areas.append(shapely.union_all(_enclosed(part.exterior)).difference(shapely.union_all(holes)))
    if not (pieces := solid(shapely.union_all(areas))):
        raise ValueError("has a ring that encloses no area; redraw it")
    return _joined(pieces)


def _enclosed(ring: shapely.LinearRing) -> list[shapely.Polygon]:
    """The polygons inside a ring, of which one that has collapsed to a line or a point has none."""
    return solid(shapely.make_valid(shapely.Polygon(ring))) if ring.convex_hull.area > 0 else []


def solid(shape: BaseGeometry) -> list[shapely.Polygon]:
    """Its polygons, without the lines and points that an operation leaves over."""
    return [piece for piece in _parts(shape) if isinstance(piece, shapely.Polygon) and piece.area > 0]


def _parts(shape: BaseGeometry | None) -> list[BaseGeometry]:
    return (
        [shape] if isinstance(shape, shapely.Polygon) else list(shapely.get_parts(shapely.get_parts(shape)))
    )


def _joined(polygons: list[shapely.Polygon]) -> BaseGeometry:
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
