"""The faults of a map: overlaps and gaps between its polygons, and streets in another zone than their own."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.directory.routing.boundaries import Boundaries
from keypulse.gateway.directory.routing.shapes import METRES_A_DEGREE, Areas, circle, houses_on, solid
from keypulse.gateway.directory.routing.street_rows import Block
from keypulse.gateway.directory.routing.streets import StreetGuide
from keypulse.gateway.directory.tables.problems import Fault

_HAIRLINE = 0.1 / METRES_A_DEGREE
"""Anything narrower comes of rounding, and holds no caller."""
_CRACK = 25 / METRES_A_DEGREE
"""Half the width of the widest gap that is found where it is open to the county's edge."""
_SLACK_M = 30
"""By which a road and the boundary that follows it may have been drawn apart."""
_SAMPLES = (1 / 6, 1 / 2, 5 / 6)


def of_boundaries(boundaries: Boundaries) -> Iterator[Fault]:
    layers: dict[str, Areas[Any]] = {"ESN": boundaries.zones, **boundaries.services}
    for role, layer in layers.items():
        if layer:
            yield from _overlaps(role, layer)
            yield from _gaps(role, layer, boundaries.limits)


def of_streets(streets: StreetGuide, boundaries: Boundaries) -> Iterator[Fault]:
    zones, drawn = boundaries.zones, defaultdict[str, list[BaseGeometry]](list)
    for esn, shape in zones.areas:
        drawn[esn].append(shape)
    placed = [block for block in (*streets.ranges, *streets.points) if block.esn and block.course and zones]
    strays: dict[Block, str] = {}
    for share in _SAMPLES:
        blocks = [block for block in placed if block not in strays and (share == 1 / 2 or not block.is_point)]
        points = houses_on(blocks, [share] * len(blocks))
        for block, (lat, lon), found in zip(blocks, points.tolist(), zones.find_all(points), strict=True):
            if found != block.esn:
                around = circle(lat, lon, _SLACK_M)
                if not any(shape.intersects(around) for shape in drawn[block.esn or ""]):
                    strays[block] = f"ESN {found}" if found else "no zone"
    for block in filter(strays.__contains__, placed):
        text = f"{block.place}: {block} has ESN {block.esn}, but lies in {strays[block]}"
        yield Fault("street's ESN", text, block.course and block.course.shape)


def _overlaps(role: str, layer: Areas[Any]) -> Iterator[Fault]:
    for first, second in sorted(layer.tree.query(layer.tree.geometries, "intersects").T.tolist()):
        (label, shape), (other, larger) = layer.areas[first], layer.areas[second]
        if first < second and label != other:
            for piece in filter(_is_wide, solid(shape.intersection(larger))):
                text = f"{role} {label} and {other} overlap on {_described(piece)}, where {label} is used"
                yield Fault("overlap", text, piece.wkb)


def _gaps(role: str, layer: Areas[Any], limits: list[BaseGeometry]) -> Iterator[Fault]:
    """Within the county's limit or, with none, whatever the polygons enclose or nearly enclose."""
    union = shapely.union_all(layer.tree.geometries)
    if limits:
        gaps = solid(shapely.union_all(limits).difference(union))
    else:
        filled = shapely.union_all([shapely.Polygon(part.exterior) for part in solid(union)])
        closed = filled.buffer(_CRACK, join_style="mitre").buffer(-_CRACK, join_style="mitre")
        cracks = (piece for piece in solid(closed.difference(filled)) if _is_wide(piece))
        gaps = [*solid(filled.difference(union)), *(each for each in cracks if _parts_zones(each, layer))]
    for gap in filter(_is_wide, gaps):
        beside = f", beside {' and '.join(names)}" if (names := _neighbours(gap, layer)) else ""
        yield Fault("gap", f"no {role} polygon covers {_described(gap)}{beside}", gap.wkb)


def _parts_zones(crack: BaseGeometry, layer: Areas[Any]) -> bool:
    """A notch in the county's own outline is not much longer than it is wide."""
    return len(_neighbours(crack, layer)) > 1 and crack.length**2 > 50 * crack.area


def _neighbours(gap: BaseGeometry, layer: Areas[Any]) -> list[str]:
    around = gap.buffer(_HAIRLINE)
    return sorted({str(label) for label, shape in layer.near(around) if shape.intersects(around)})


def _is_wide(piece: BaseGeometry) -> bool:
    return piece.area > _HAIRLINE**2 and not piece.buffer(-_HAIRLINE / 2).is_empty


def _described(piece: BaseGeometry) -> str:
    point = piece.representative_point()
    square_metres = piece.area * METRES_A_DEGREE**2 * math.cos(math.radians(point.y))
    size = f"{square_metres / 1e6:,.2f} km²" if square_metres >= 1e5 else f"{square_metres:,.1f} m²"
    return f"{size} at {point.y:.5f}, {point.x:.5f}"
