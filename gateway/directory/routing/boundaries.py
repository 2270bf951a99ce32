"""Zone boundaries from GeoJSON (RFC 7946), and the zone of a point."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.errors import GEOSException
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.routing.problems import Problems

_MAP_TOLERANCE = 2e-5
"""Degrees: about two metres."""
_METRES_A_DEGREE = 111_000
_UNIT_CIRCLE = [(math.cos(step * math.tau / 32), math.sin(step * math.tau / 32)) for step in range(32)]
_EXPORT = "export the layer as GeoJSON in WGS 84 (EPSG:4326)"


class Boundaries:
    """Where several hold a point, their edges included, the smallest wins, and then the lowest ESN."""

    def __init__(self, paths: Sequence[Path], known_esn: Callable[[object], str], problems: Problems) -> None:
        areas = [area for path in paths for area in _read(path, known_esn, problems)]
        ranks = [(round(shape.area, 12), int(esn)) for esn, shape in areas]
        self._areas = [areas[index] for index in sorted(range(len(areas)), key=ranks.__getitem__)]
        self._tree = shapely.STRtree([shape for _, shape in self._areas])
        self._esns = {esn for esn, _ in areas}
        for _, shape in self._areas:
            _index(shape)

    def __len__(self) -> int:
        return len(self._areas)

    def find(self, lat: float, lon: float) -> str | None:
        for index in sorted(map(int, self._tree.query(shapely.Point(lon, lat)))):
            esn, shape = self._areas[index]
            if shapely.intersects_xy(shape, lon, lat):
                return esn
        return None

    def reaches(self, lat: float, lon: float, radius_m: float, esn: str) -> bool:
        """Whether a circle takes in some of a zone. One with no boundary may be wherever no other is sure."""
        circle = _circle(lat, lon, radius_m)
        for index in sorted(map(int, self._tree.query(circle))):
            other, shape = self._areas[index]
            if other == esn and shape.intersects(circle):
                return True
            if shape.covers(circle):
                return False
        return esn not in self._esns

    def outlines(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each ESN and GeoJSON geometry, thinned for drawing, and largest first so that none is hidden."""
        return ((esn, mapping(shape.simplify(_MAP_TOLERANCE))) for esn, shape in reversed(self._areas))


def _circle(lat: float, lon: float, radius_m: float) -> shapely.Polygon:
    north = min(radius_m / _METRES_A_DEGREE, 180)
    east = north / max(math.cos(math.radians(lat)), 0.01)
    return shapely.Polygon([(lon + east * x, lat + north * y) for x, y in _UNIT_CIRCLE])


def _index(shape: BaseGeometry) -> None:
    """GEOS indexes a prepared shape's edges on its second use. No call should wait for that."""
    shapely.prepare(shape)
    x, y = shapely.get_coordinates(shape)[0]
    shapely.intersects_xy(shape, [x, x], [y, y])


def _read(
    path: Path, known_esn: Callable[[object], str], problems: Problems
) -> Iterator[tuple[str, BaseGeometry]]:
    try:
        features = _features(path)
    except UserError as error:
        problems.error(str(error))
        return
    if not features:
        problems.warnings.append(f"{path}: has no features")
    for number, feature in enumerate(features, 1):
        try:
            esn, shape = known_esn(_esn(feature)), _shape(feature.get("geometry"))
            if not shape.is_valid:
                reason, shape = shapely.is_valid_reason(shape), _repaired(shape)
                problems.warnings.append(f"{path}: feature {number} (ESN {esn}) was repaired: {reason}")
            yield esn, shape
        except ValueError as error:
            problems.error(f"{path}: feature {number}: {error}")
        except (GEOSException, RecursionError) as error:
            problems.error(f"{path}: feature {number}: cannot be made into an area ({error}); redraw it")


def _features(path: Path) -> list[Any]:
    try:
        document = json.loads(read_text(path), object_hook=_compact)
    except json.JSONDecodeError as error:
        raise UserError(f"{path}: line {error.lineno}: is not JSON ({error.msg}); {_EXPORT}") from None
    except (RecursionError, ValueError):
        document = None
    match document:
        case {"type": "FeatureCollection", "features": list(features)}:
            return features
        case {"type": "Feature"}:
            return [document]
    raise UserError(f"{path}: is not a GeoJSON FeatureCollection; {_EXPORT}")


def _compact(member: dict[str, Any]) -> dict[str, Any]:
    """Turns rings into arrays as they are parsed, and leaves None for rings that are malformed.

    Coming back to Python lets other threads run, and a large file never exists as millions of lists.
    """
    if member.get("type") in ("Polygon", "MultiPolygon"):
        try:
            parts = [member["coordinates"]] if member["type"] == "Polygon" else member["coordinates"]
            member["parts"] = [[_ring(positions) for positions in part] for part in parts]
        except (LookupError, OverflowError, TypeError, ValueError):
            member["parts"] = None
        member.pop("coordinates", None)
    return member


def _ring(positions: list[Any]) -> NDArray[np.float64]:
    # Plain Python on purpose. NumPy's indexing drops the GIL for an instant, which restarts a waiting
    # thread's turn without letting it in: done for every ring, that starves the calls.
    flat = [degrees for lon, lat, *_ in positions for degrees in (float(lon), float(lat))]
    if len(positions) < 3 or not all(map(math.isfinite, flat)):
        raise ValueError
    return np.array(flat).reshape(-1, 2)


def _esn(feature: object) -> object:
    match feature:
        case {"properties": dict(properties)}:
            for name, value in properties.items():
                if name.strip().casefold() == "esn" and value is not None:
                    return value
    raise ValueError("has no ESN; give it a property named ESN")


def _shape(geometry: object) -> BaseGeometry:
    if not (polygons := _polygons(geometry)):
        raise ValueError("has no area; a boundary is a Polygon or a MultiPolygon")
    shape = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    # A stray hole lies outside the shape's own bounds.
    corners = shapely.get_coordinates(shape)
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    if max(map(abs, (west, south, east, north))) > 360:
        raise ValueError(f"({west:.0f}, {south:.0f}) is in projected coordinates; {_EXPORT}")
    # Read as a latitude, any longitude in the North American Numbering Plan is past one of these.
    if south < -50 or north > 90:
        raise ValueError(f"({west:g}, {south:g}) has its axes swapped; put longitude first, then latitude")
    if west < -180 or east > 180:
        raise ValueError(f"has a longitude outside -180 to 180; {_EXPORT}")
    return shape


def _polygons(geometry: object) -> list[shapely.Polygon]:
    match geometry:
        case {"type": "GeometryCollection", "geometries": list(members)}:
            return [polygon for member in members for polygon in _polygons(member)]
        case {"type": "Polygon" | "MultiPolygon", "parts": parts}:
            if parts is None:
                raise ValueError("has a ring that is not three or more [longitude, latitude] positions")
            return [shapely.Polygon(rings[0], rings[1:]) for rings in parts if rings]
    return []


def _repaired(shape: BaseGeometry) -> BaseGeometry:
    """Repairs each ring alone: `make_valid` makes a hole of an overlap, and land of a stray hole."""
    areas = []
    for part in shapely.get_parts(shape):
        holes = [piece for ring in part.interiors for piece in _enclosed(ring)]
        areas.append(shapely.union_all(_enclosed(part.exterior)).difference(shapely.union_all(holes)))
    if not (pieces := _solid(shapely.union_all(areas))):
        raise ValueError("has a ring that encloses no area; redraw it")
    return pieces[0] if len(pieces) == 1 else shapely.MultiPolygon(pieces)


def _enclosed(ring: shapely.LinearRing) -> list[shapely.Polygon]:
    """The polygons inside a ring, of which one that has collapsed to a line or a point has none."""
    return _solid(shapely.make_valid(shapely.Polygon(ring))) if ring.convex_hull.area > 0 else []


def _solid(shape: BaseGeometry) -> list[shapely.Polygon]:
    """Its polygons, without the lines and points that a repair leaves over."""
    return [piece for piece in shapely.get_parts(shapely.get_parts(shape)) if piece.area > 0]
