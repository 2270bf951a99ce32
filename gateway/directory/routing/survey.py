"""The faults of a map: overlaps and gaps between its polygons, and streets in another zone than their own."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.directory.routing.blocks import Block
from keypulse.gateway.directory.routing.boundaries import Boundaries
from keypulse.gateway.directory.routing.shapes import METRES_A_DEGREE, Areas, houses_on, solid
from keypulse.gateway.directory.routing.streets import StreetGuide
from keypulse.gateway.directory.tables.problems import Fault

_HAIRLINE = 0.1 / METRES_A_DEGREE
"""Anything narrower comes of rounding, and holds no caller."""
_CRACK = 25 / METRES_A_DEGREE
"""Half the width of the widest gap that is found where it is open to the county's edge."""
_SLACK = 30 / METRES_A_DEGREE
"""By which a road and the boundary that follows it may have been drawn apart."""
_SAMPLES = (1 / 6, 1 / 2, 5 / 6)


def of_boundaries(boundaries: Boundaries) -> Iterator[Fault]:
    """Layer by layer, and the largest first."""
    layers: dict[str, Areas[Any]] = {"ESN": boundaries.zones, **boundaries.services}
    for role, layer in layers.items():
        if layer:
            found = [*_overlaps(role, layer), *_gaps(role, layer, boundaries.limits)]
            yield from sorted(found, key=lambda fault: -shapely.area(shapely.from_wkb(fault.shape)))


def of_streets(streets: StreetGuide, boundaries: Boundaries) -> Iterator[Fault]:
    zones, drawn = boundaries.zones, defaultdict[str, list[BaseGeometry]](list)
    for esn, shape in zones.areas:
        drawn[esn].append(shape)
    placed = [block for block in (*streets.ranges, *streets.points) if block.esn and block.shape and zones]
    strays: dict[Block, str] = {}
    for share in _SAMPLES:
        blocks = [block for block in placed if block not in strays and (share == 1 / 2 or not block.is_point)]
        points = houses_on(blocks, [share] * len(blocks))
        for block, (lat, lon), found in zip(blocks, points.tolist(), zones.find_all(points), strict=True):
            own = drawn[block.esn or ""]
            if found != block.esn and not shapely.dwithin(own, shapely.Point(lon, lat), _SLACK).any():
                strays[block] = f"ESN {found}" if found else "no zone"
    for block in filter(strays.__contains__, placed):
        text = f"{block.place}: {block} has ESN {block.esn}, but lies in {strays[block]}"
        yield Fault("street's ESN", text, block.shape)


def _overlaps(role: str, layer: Areas[Any]) -> Iterator[Fault]:
    for first, second in sorted(layer.tree.query(layer.tree.geometries, "intersects").T.tolist()):
        (label, shape), (other, larger) = layer.areas[first], layer.areas[second]
        if first < second and label != other:
            for piece in filter(_is_wide, solid(shape.intersection(larger))):
                text = f"{role} {label} and {other} overlap on {_described(piece)}, where {label} is used"
                yield Fault("overlap", text, piece.wkb)


def _gaps(role: str, layer: Areas[Any], limits: list[BaseGeometry]) -> Iterator[Fault]:
    """Within the county's limit or, with none, whatever the polygons enclose or nearly enclose."""
    parts = solid(shapely.union_all(layer.tree.geometries))
    filled = shapely.union_all([shapely.Polygon(part.exterior) for part in parts])
    gaps = list(_holes(parts))
    if limits:
        limit = shapely.union_all(limits)
        gaps = [
            piece
            for area in (limit.difference(filled), *shapely.intersection(limit, gaps))
            for piece in solid(area)
        ]
    else:
        closed = filled.buffer(_CRACK, join_style="mitre").buffer(-_CRACK, join_style="mitre")
        gaps += (each for each in solid(closed.difference(filled)) if _parts_zones(each, layer))
    for gap in filter(_is_wide, gaps):
        beside = f", beside {' and '.join(names)}" if (names := _neighbours(gap, layer)) else ""
        yield Fault("gap", f"no {role} polygon covers {_described(gap)}{beside}", gap.wkb)


def _holes(parts: list[shapely.Polygon]) -> Iterator[shapely.Polygon]:
    """One at a time: GEOS takes minutes to subtract a polygon with thousands of them."""
    tree = shapely.STRtree(parts)
    for hole in (shapely.Polygon(ring) for part in parts for ring in part.interiors):
        near = (parts[index] for index in tree.query(hole))
        islands = [shapely.Polygon(part.exterior) for part in near if hole.envelope.covers(part.envelope)]
        yield from solid(hole.difference(shapely.union_all(islands))) if islands else [hole]


def _parts_zones(crack: BaseGeometry, layer: Areas[Any]) -> bool:
    """A notch in the county's own outline is not much longer than it is wide."""
    return crack.length**2 > 50 * crack.area and _is_wide(crack) and len(_neighbours(crack, layer)) > 1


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
