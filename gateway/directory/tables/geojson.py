"""GeoJSON: RFC 7946, and the older form that names a `crs`."""

import json
import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.errors import GEOSException
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.projection import in_degrees, name_of
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Row, Shape, Table, Warn, as_text

_SHAPES: dict[str, Shape] = {"Point": "points", "LineString": "lines", "Polygon": "polygons"}
_EXPORT = "export the layer again, as GeoJSON, a GeoPackage or a shapefile"


class GeoJson:
    def __init__(self, text: str, file: DataFile) -> None:
        self._document = _document(text)
        self._features = [each if isinstance(each, dict) else {} for each in self._document["features"]]
        self._crs = file.crs or _crs(self._document.get("crs"))

    def tables(self) -> list[Table]:
        names = {name.strip().casefold(): name for each in self._features for name in _properties(each)}
        kinds = Counter(kind for each in self._features for kind, _ in _members(each.get("geometry")))
        table = Table(
            headings=list(names.values()),
            name=str(self._document.get("name") or ""),
            unit="feature",
            shape=kinds.most_common(1)[0][0] if kinds else None,
            form=name_of(self._crs) if kinds else "",
            empty=not self._features,
        )
        return [table]

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        if cause := self._why_partial():
            warn(f"is only part of its layer, since {cause}; download all of it, or list every page")
        made = [_shape(each.get("geometry"), table.shape) for each in self._features]
        shapes = np.array([each if isinstance(each, BaseGeometry) else None for each in made], object)
        names = [name.strip().casefold() for name in table.headings]
        found = zip(self._features, made, in_degrees(shapes, self._crs, warn), strict=True)
        for number, (feature, shape, geometry) in enumerate(found, 1):
            cells = {
                k.strip().casefold(): as_text(v) for k, v in _properties(feature).items() if v is not None
            }
            yield (
                number,
                [cells.get(name, "") for name in names],
                shape if isinstance(shape, ValueError) else geometry,
            )

    def _why_partial(self) -> str | None:
        document = self._document
        if (document | _properties(document)).get("exceededTransferLimit"):
            return "the export hit the server's transfer limit (exceededTransferLimit)"
        total = document.get("numberMatched", document.get("totalFeatures"))
        if isinstance(total, int) and total > len(self._features):
            return f"it has {len(self._features):,} of {total:,} features"
        return None


def _document(text: str) -> dict[str, Any]:
    try:
        document = json.loads(text, object_hook=_compact)
    except json.JSONDecodeError as error:
        cut = not text[error.pos :].strip(" \n-.") or error.msg.startswith("Unterminated")
        cause = "it is empty, or was cut short" if cut else error.msg
        raise UserError(f"line {error.lineno}: is not JSON ({cause}); {_EXPORT}") from None
    except (RecursionError, ValueError):
        document = None
    match document:
        case {"type": "FeatureCollection", "features": list()}:
            return dict(document)
        case {"type": "Feature"}:
            return {"features": [document], "crs": document.get("crs")}
        case {"features": list(), "geometryType": str()}:
            raise UserError(f"is Esri's JSON; ask the server for f=geojson, or {_EXPORT}")
    raise UserError(f"is not a GeoJSON FeatureCollection; {_EXPORT}")


def _crs(member: object) -> str:
    match member:
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    return json.dumps(member, default=str) if member else "OGC:CRS84"


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    return found if isinstance(found := feature.get("properties"), dict) else {}


def _compact(member: dict[str, Any]) -> dict[str, Any]:
    """Turns positions into arrays as they are parsed, and leaves None for those that are malformed.

    Coming back to Python lets other threads run, and a large file never exists as millions of lists.
    """
    kind = member.get("type")
    if (
        isinstance(kind, str)
        and "coordinates" in member
        and (shape := _SHAPES.get(kind.removeprefix("Multi")))
    ):
        try:
            parts = member["coordinates"] if kind.startswith("Multi") else [member["coordinates"]]
            paths = (
                [[part]] if shape == "points" else [part] if shape == "lines" else part for part in parts
            )
            least = {"points": 1, "lines": 2, "polygons": 3}[shape]
            member["parts"] = shape, [[_path(positions, least) for positions in part] for part in paths]
        except (LookupError, OverflowError, TypeError, ValueError):
            member["parts"] = shape, None
        del member["coordinates"]
    return member


def _path(positions: list[Any], least: int) -> NDArray[np.float64]:
    # Plain Python on purpose. NumPy's indexing drops the GIL for an instant, which restarts a waiting
    # thread's turn without letting it in: done for every ring, that starves the calls.
    flat = [degrees for lon, lat, *_ in positions for degrees in (float(lon), float(lat))]
    if len(positions) < least or not all(map(math.isfinite, flat)):
        raise ValueError
    return np.array(flat).reshape(-1, 2)


def _members(geometry: object, depth: int = 8) -> Iterator[tuple[Shape, Any]]:
    match geometry:
        case {"type": "GeometryCollection", "geometries": list(members)} if depth:
            yield from (found for member in members for found in _members(member, depth - 1))
        case {"parts": tuple() as found}:
            yield found


def _shape(geometry: object, wanted: Shape | None) -> BaseGeometry | ValueError | None:
    """Its parts of the layer's own kind."""
    members = [parts for kind, parts in _members(geometry) if kind == wanted]
    if any(parts is None for parts in members):
        what = "a ring that is not three or more" if wanted == "polygons" else "coordinates that are not"
        return ValueError(f"has {what} [longitude, latitude] positions")
    if not (parts := [part for parts in members for part in parts if part]):
        return None
    try:
        if wanted == "polygons":
            areas = [shapely.Polygon(rings[0], rings[1:]) for rings in parts]
            return areas[0] if len(areas) == 1 else shapely.MultiPolygon(areas)
        paths = [part[0] for part in parts]
        return shapely.MultiLineString(paths) if wanted == "lines" else shapely.Point(paths[0][0])
    except (GEOSException, ValueError) as error:
        return ValueError(f"cannot be made into a shape ({error}); redraw it")
