"""Shapefiles, GeoPackages and file geodatabases, through GDAL, in the process that `apart.py` starts.

GDAL is given only what is known to be one of these, since some of its other formats can name a URL.
"""

import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import repeat
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.projection import in_degrees, name_of
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Geometry, Row, Shape, Table, Warn, as_text

Member = Path | zipfile.Path

_BY_DIMENSION: dict[int, Shape] = {0: "points", 1: "lines", 2: "polygons"}
_DEEPEST = 4
_AGAIN = "copy or download it again"


class Reader:
    def __init__(self, file: DataFile) -> None:
        self._file = file
        self._layers: dict[str, tuple[str, str]] = {}
        """The name that we give each -> the names by which GDAL knows its file and it."""

    def tables(self) -> list[Table]:
        path = self._file.path.absolute()
        top: Member = zipfile.Path(path) if zipfile.is_zipfile(path) else path
        tables = [table for member in _datasets(top, _DEEPEST) for table in self._tables_in(member)]
        if not tables:
            one = "unzip it, and name the file" if isinstance(top, zipfile.Path) else "name a file"
            raise UserError(f"holds no shapefile, GeoPackage or file geodatabase; {one}")
        return tables

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        address, layer = self._layers[table.name]
        names = [table.headings[index] for index in wanted]
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", RuntimeWarning)
            about, ids, wkbs, fields = pyogrio.raw.read(
                address, layer=layer, columns=names, force_2d=True, return_fids=True, datetime_as_string=True
            )
        for text in dict.fromkeys(str(each.message) for each in said if each.category is RuntimeWarning):
            warn(f"GDAL says: {text}")
        texts = {
            name: _texts(values, about["encoding"])
            for name, values in zip(about["fields"], fields, strict=True)
        }
        cells = zip(*(texts.get(name) or repeat("") for name in table.headings), strict=False)
        geometries: list[Geometry] = [None] * len(ids)
        if table.shape:
            shapes = shapely.from_wkb(wkbs, on_invalid="fix")
            geometries = in_degrees(shapes, self._file.crs or about["crs"], warn)
        yield from zip(ids.tolist(), cells, geometries, strict=False)

    def _tables_in(self, member: Member) -> Iterator[Table]:
        address = str(member)
        if isinstance(member, zipfile.Path):
            address = f"/vsizip/{{{self._file.path.absolute()}}}/{member.at.rstrip('/')}"
        try:
            _check_whole(member)
            yield from [self._table(address, str(layer)) for layer, _ in pyogrio.list_layers(address)]
        except UserError as error:
            yield Table(headings=(), name=Path(member.name).stem, fault=str(error))
        except (DataLayerError, DataSourceError) as error:
            yield Table(headings=(), name=Path(member.name).stem, fault=f"is damaged ({error}); {_AGAIN}")

    def _table(self, address: str, layer: str) -> Table:
        about = pyogrio.read_info(address, layer=layer, force_feature_count=True)
        name = (
            layer
            if layer not in self._layers
            else f"{Path(address).parent.name}/{Path(address).name}/{layer}"
        )
        self._layers[name] = address, layer
        shape = _shape_of(address, layer) if about["geometry_type"] and about["features"] else None
        return Table(
            headings=list(about["fields"]),
            name=name,
            unit="FID",
            shape=shape,
            form=name_of(self._file.crs or about["crs"]) if shape else "",
            empty=not about["features"],
        )


def _shape_of(address: str, layer: str) -> Shape | None:
    """By its first features, since a layer may be declared to hold anything."""
    wkbs = pyogrio.raw.read(address, layer=layer, columns=[], max_features=100, force_2d=True)[2]
    return _BY_DIMENSION.get(int(np.max(shapely.get_dimensions(shapely.from_wkb(wkbs, on_invalid="fix")))))


def _texts(values: Any, encoding: str) -> list[str]:
    texts = [as_text(value) for value in values.tolist()]
    # It is what GDAL assumes of a shapefile with no .cpg, and most of those are now UTF-8.
    if encoding.upper() == "ISO-8859-1":
        with suppress(UnicodeError):
            return [text if text.isascii() else text.encode("latin-1").decode() for text in texts]
    return texts


def _ending(member: Member) -> str:
    return Path(member.name).suffix.lower()


def _datasets(member: Member, depth: int) -> Iterator[Member]:
    """A file is one, and so is a geodatabase's folder. Any other folder is searched."""
    if not member.is_dir():
        yield _sibling(member, ".shp") or member if _ending(member) in (".dbf", ".shx", ".prj") else member
        return
    inside = sorted((each for each in member.iterdir() if not each.name.startswith((".", "__"))), key=str)
    if any(_ending(each) == ".gdbtable" for each in inside):
        yield member
        return
    for each in inside:
        if (each.is_dir() and depth) or _ending(each) in (".shp", ".gpkg"):
            yield from _datasets(each, depth - 1)


def _sibling(member: Member, ending: str) -> Member | None:
    names = [Path(member.name).stem + each for each in (ending, ending.upper())]
    return next((each for name in names if (each := cast(Member, member.parent) / name).exists()), None)


def _check_whole(member: Member) -> None:
    """GDAL reads what there is of a shapefile, and leaves the rest of its features empty."""
    if member.is_dir():
        return
    if _ending(member) != ".shp":
        _stated_rows(member)
        return
    parts = {ending: _sibling(member, ending) for ending in (".shp", ".shx", ".dbf")}
    if missing := [ending for ending, part in parts.items() if not part]:
        raise UserError(f"lacks its {' and '.join(missing)}; a shapefile is several files, so copy them all")
    _, shapes, records = (_stated_rows(part) for part in parts.values() if part)
    if shapes != records:
        raise UserError(
            f"has {shapes:,} shapes but {records:,} records, so its files are of different exports"
        )


def _stated_rows(member: Member) -> int:
    """Raises UserError unless the file is what its ending says, and as long as its header says."""
    with member.open("rb") as content:
        head, size = content.read(100).ljust(100, b"\0"), content.seek(0, 2)
    if head.startswith(b"SQLite format 3\0"):
        rows, stated = 0, int.from_bytes(head[16:18]) * int.from_bytes(head[28:32])
    elif head.startswith(b"\0\0\x27\x0a"):
        stated = 2 * int.from_bytes(head[24:28])
        rows = (stated - 100) // 8
    elif _ending(member) == ".dbf":
        rows, start, width = (int.from_bytes(head[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
        stated = max(start + rows * width, 32)
    else:
        raise UserError(f"{member.name} is empty, or is not what its name says; {_AGAIN}")
    if size < stated:
        raise UserError(f"{member.name} was cut short, at {size:,} of {stated:,} bytes; {_AGAIN}")
    return rows
