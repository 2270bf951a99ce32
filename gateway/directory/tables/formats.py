"""Tells a file's format, by its content where that can say."""

import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

from keypulse.gateway.base.files import open_text
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables import apart
from keypulse.gateway.directory.tables.delimited import Delimited
from keypulse.gateway.directory.tables.fixed import Fixed, Layout
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Source

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_GIS_STARTS = (b"SQLite format 3\0", b"\0\0\x27\x0a")
_SHAPEFILE_ENDINGS = (".shp", ".shx", ".dbf", ".prj")
_CONVERT = "export a layer as a GeoPackage, and a table as .xlsx or CSV"
_IN_A_WORKBOOK = {"[Content_Types].xml", "content.xml"}


@contextmanager
def opened(file: DataFile, layouts: Iterable[Layout]) -> Iterator[Source]:
    """Raises UserError or OSError."""
    if module := _native(file.path):
        with apart.opened(module, file) as source:
            yield source
    else:
        with open_text(file.path) as text:
            yield _textual(text, file, layouts)


def _native(path: Path) -> Literal["gis", "workbook"] | None:
    if path.is_dir():
        return "gis"
    with path.open("rb") as content:
        start = content.read(16)
    if start.startswith(_ZIP):
        try:
            with zipfile.ZipFile(path) as archive:
                return "gis" if _IN_A_WORKBOOK.isdisjoint(archive.namelist()) else "workbook"
        except zipfile.BadZipFile:
            raise UserError(
                "is a workbook or a zip file that was cut short; copy or download it again"
            ) from None
    if start.startswith(_GIS_STARTS) or path.suffix.lower() in _SHAPEFILE_ENDINGS:
        return "gis"
    return "workbook" if start.startswith(_OLD_EXCEL) else None


def _textual(text: TextIO, file: DataFile, layouts: Iterable[Layout]) -> Source:
    start = "".join(text.read(4096).split())
    if start.startswith(('{"', "{<", "{}", "[{", "[[", "[]")) or file.path.suffix.lower() in (
        ".json",
        ".geojson",
    ):
        from keypulse.gateway.directory.tables.geojson import GeoJson  # Only now is GEOS needed.

        text.seek(0)
        return GeoJson(text.read().removesuffix("\x1a"), file)
    if start.lower().startswith(("<?xml", "<kml", "<html", "<!doctype")):
        raise UserError(f"is XML or a web page; {_CONVERT}")
    if start.count("\0") > len(start) / 10:
        raise UserError(f"is in a format that is not read; {_CONVERT}")
    return next(filter(Fixed.fits, (Fixed(text, layout) for layout in layouts)), None) or Delimited(text)
