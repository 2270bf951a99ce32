"""Brings a layer's geometry into degrees of WGS 84."""

import math
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

from keypulse.gateway.directory.tables.table import Geometry, LayerError, Warn

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Shapes = NDArray[np.object_]

_IS_WGS84 = re.compile(r"(?i)crs:?84h?$|epsg\D.*\b(4326|4979)$|epsg:(4326|4979)$")
_GOOD_ENOUGH_M = 4
"""What EPSG states for taking NAD83 as WGS 84."""
_STRAIGHT_M = 500
"""An edge this long is straight in degrees too, to a centimetre."""
_MARGIN = 3
"""Degrees by which data may lie outside the area that its system was made for."""
_FARTHEST = 2e8
"""More feet than there are round the earth."""
_EXPORT = "export the layer in WGS 84 (EPSG:4326)"


def name_of(crs: str | None) -> str:
    if not crs or _IS_WGS84.search(crs):
        return "WGS 84" if crs else ""
    system = _system(crs)
    return system.name if system else crs


def in_degrees(shapes: Shapes, crs: str | None, warn: Warn) -> list[Geometry]:
    """`crs` is None where the file does not say."""
    if not (shapes.size and np.isfinite(bounds := _bounds(shapes)).all()):
        return [None] * len(shapes)
    try:
        if system := _needed(crs, bool(np.abs(bounds).max() <= 360), warn):
            shapes = _transformed(shapes, system, bounds, warn)
    except LayerError as error:
        return [error] * len(shapes)
    found = zip(shapely.to_wkb(shapes, output_dimension=2), _boxes(shapes).tolist(), strict=True)
    return [None if math.isnan(box[0]) else _misplaced(*box) or wkb for wkb, box in found]


def _bounds(shapes: Shapes) -> NDArray[np.float64]:
    boxes = _boxes(shapes)
    return np.concatenate([np.fmin.reduce(boxes[:, :2]), np.fmax.reduce(boxes[:, 2:])])


def _boxes(shapes: Shapes) -> NDArray[np.float64]:
    """A polygon's own bounds leave out a stray hole."""
    areas = np.isin(
        shapely.get_type_id(shapes), (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    )
    boxes = shapely.bounds(shapes)
    boxes[areas] = shapely.bounds(shapely.boundary(shapes[areas]))
    return boxes


def _system(crs: str) -> "CRS | None":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(crs).to_2d()
    except CRSError:
        return None
    # GeoPackage has rows that stand for no system, and an engineering system is tied to no place.
    placed = (system.is_geographic or system.is_projected) and "Undefined" not in system.name
    return system if placed else None


def _needed(crs: str | None, small: bool, warn: Warn) -> "CRS | None":
    """The system to transform from. `small` says that the coordinates could be degrees."""
    if crs and _IS_WGS84.search(crs):
        return None
    system = _system(crs) if crs else None
    if system and not (system.is_projected and small):
        return system
    said = f"names the coordinate system {name_of(crs)[:80]!r}" if crs else "names no coordinate system"
    if not small:
        raise LayerError(
            f"{said}{', which is not known' if crs else ''}, and its coordinates are projected; "
            'ask its maker for the .prj file, or for the EPSG code to set, as in crs = "EPSG:2264"'
        )
    warn(f"{said}, and its coordinates look like degrees, so they are taken for WGS 84")
    return None


def _transformed(shapes: Shapes, system: "CRS", bounds: NDArray[np.float64], warn: Warn) -> Shapes:
    transformer = _transformer(system, _region(system, bounds), warn)
    if system.is_projected:
        shapes = _densified(shapes, _STRAIGHT_M / system.axis_info[0].unit_conversion_factor)
    return np.asarray(shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T))))


def _densified(shapes: Shapes, step: float) -> Shapes:
    shapes, long = shapes.copy(), np.flatnonzero(shapely.length(shapes) > step)
    sound = shapely.is_valid(shapes[long])
    shapes[long[sound]] = shapely.segmentize(shapes[long[sound]], step)
    # Given a whole polygon that crosses itself, GEOS would repair it on the way, and lose some of its area.
    for index in long[~sound]:
        parts = (shapely.get_rings(part) for part in shapely.get_parts(shapes[index]))
        rings = [[ring.segmentize(step) if ring.length > step else ring for ring in part] for part in parts]
        if polygons := [shapely.Polygon(each[0], each[1:]) for each in rings if each]:
            shapes[index] = shapely.MultiPolygon(polygons)
    return shapes


def _region(system: "CRS", bounds: NDArray[np.float64]) -> tuple[Any, ...]:
    """Where the layer is, in degrees. A wrong system, such as metres for feet, mostly puts it far away."""
    from pyproj import Transformer

    box = Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform_bounds(*bounds)
    (west, south, east, north), area = box, system.area_of_use
    # A corner that cannot be transformed is left out of the box.
    fits = np.isfinite(box).all() and np.abs(bounds).max() < _FARTHEST
    fits = fits and max(abs(south), abs(north)) <= 90 and max(abs(west), abs(east)) <= 180
    if fits and area and system.is_projected:
        across = area.west > area.east or area.west - _MARGIN <= west <= east <= area.east + _MARGIN
        fits = across and area.south - _MARGIN <= south <= north <= area.north + _MARGIN
    if not fits:
        raise LayerError(
            f"has coordinates such as ({bounds[0]:.0f}, {bounds[1]:.0f}), which lie outside its coordinate "
            f"system, {system.name}; ask its maker which system and unit it is in"
        )
    return box


def _transformer(system: "CRS", region: tuple[Any, ...], warn: Warn) -> "Transformer":
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    # The accuracy of the one that is used gets a warning of ours.
    warnings.filterwarnings("ignore", "Best transformation is not available")
    group = TransformerGroup(system, "EPSG:4326", always_xy=True, area_of_interest=AreaOfInterest(*region))
    datum = system.datum.name if system.datum else system.name
    better = f"{_EXPORT} with the datum transformation that its maker advises"
    if known := next((each for each in group.transformers if each.accuracy >= 0), None):
        if known.accuracy > _GOOD_ENOUGH_M:
            warn(f"its datum, {datum}, was shifted to within {known.accuracy:g} m; for less, {better}")
        return known
    # The datums on WGS 84's own ellipsoid, and on GRS 80, are all within about two metres of it.
    if group.transformers and system.ellipsoid and system.ellipsoid.semi_major_metre == 6_378_137:
        warn(f"its datum, {datum}, is not known, and is taken for WGS 84, whose ellipsoid it has")
        return group.transformers[0]
    raise LayerError(
        f"its datum, {datum}, cannot be shifted to WGS 84 here; {better}, and do not just relabel it"
    )


def _misplaced(west: float, south: float, east: float, north: float) -> ValueError | None:
    if max(map(abs, (west, south, east, north))) > 360:
        return ValueError(f"is in projected coordinates; {_EXPORT}, or set its crs")
    # Read as a latitude, any longitude in the North American Numbering Plan is past one of these.
    if south < -50 or north > 90:
        return ValueError("has its axes swapped; put longitude first, then latitude")
    if west < -180 or east > 180:
        return ValueError(f"has a longitude outside -180 to 180; {_EXPORT}")
    return None
