"""Writes the faults of a county's data as a file that a GIS opens."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.problems import Fault

_LAYERS = {
    -1: ("unplaced", None),
    0: ("points", "Point"),
    1: ("lines", "MultiLineString"),
    2: ("areas", "MultiPolygon"),
}
_AS_MANY: dict[int, Callable[..., Any]] = {1: shapely.multilinestrings, 2: shapely.multipolygons}


def write_faults(path: Path, faults: Sequence[Fault]) -> None:
    """The file appears whole or not at all. Raises UserError."""
    partial = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        partial.write_bytes(b"")
        (_write_geopackage if path.suffix.lower() == ".gpkg" else _write_geojson)(partial, faults)
        partial.replace(path)
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror}") from None


def _write_geojson(path: Path, faults: Sequence[Fault]) -> None:
    features = (
        f'{{"type": "Feature", "properties": {json.dumps({"kind": kind, "text": text})}, '
        f'"geometry": {shapely.to_geojson(shapely.from_wkb(shape)) or "null"}}}'
        for kind, text, shape in faults
    )
    path.write_text(
        '{"type": "FeatureCollection", "name": "faults", "features": [\n' + ",\n".join(features) + "\n]}\n"
    )


def _write_geopackage(path: Path, faults: Sequence[Fault]) -> None:
    """A layer for each kind of geometry, since ArcGIS takes no mixture."""
    import pyogrio

    path.unlink()
    layers = defaultdict(list)
    for fault in faults:
        shape = shapely.from_wkb(fault.shape)
        dimension = int(shapely.get_dimensions(shape))
        if dimension in _AS_MANY:
            shape = _AS_MANY[dimension](shapely.get_parts(shape))
        layers[dimension].append((shapely.to_wkb(shape), fault.kind, fault.text))
    for dimension, rows in layers.items() or [(2, [])]:
        shapes, *fields = np.array(rows, object).reshape(-1, 3).T
        name, kind = _LAYERS[dimension]
        pyogrio.raw.write(
            str(path),
            shapes if kind else None,
            fields,
            ["kind", "text"],
            layer=name,
            driver="GPKG",
            geometry_type=kind,
            crs="EPSG:4326" if kind else None,
            dataset_options={"VERSION": "1.2"},
        )
