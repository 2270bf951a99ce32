"""Writes a county's data in the formats in which counties have it."""

import numpy as np
import openpyxl
import pyogrio
import shapely
from pyproj import Transformer

STATE_PLANE = "EPSG:2264"
"""North Carolina, in US survey feet."""


def layer(path, rows, crs=STATE_PLANE, name=None, **options):
    """Each row is a shape in degrees and a dict of fields. The path's ending gives the format."""
    shapes = np.array([shape for shape, _ in rows], object)
    if crs != "EPSG:4326":
        project = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(project(*xy.T)))
    names = list(dict.fromkeys(name for _, fields in rows for name in fields))
    columns = [[fields.get(name) for _, fields in rows] for name in names]
    arrays = [
        np.array(each, np.int32 if all(isinstance(v, int) for v in each) else object) for each in columns
    ]
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(shapes),
        arrays,
        names,
        layer=name,
        driver="OpenFileGDB" if path.suffix == ".gdb" else None,
        crs=crs,
        geometry_type=shapes[0].geom_type,
        **options,
    )
    return path


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def fixed(length, **fields):
    """A record with each text from its position, given as in `at12="214"`."""
    record = ""
    for position, text in sorted((int(name[2:]), str(text)) for name, text in fields.items()):
        record = record.ljust(position - 1) + text
    return record.ljust(length - 1) + "*"


def subscriber_record(function, number, house="", street="", **fields):
    return fixed(512, at1=function, at2=number, at12=house, at28=street, **fields)


def exchange(records, cycle=1, count=None, end="\r\n"):
    """A NENA 2.1 file of subscribers, between its header and its trailer."""
    header = fixed(512, at1="UHL", at6="030226", at12="EXAMPLE TELEPHONE", at62=f"{cycle:06}")
    trailer = fixed(
        512, at1="UTL", at6="030226", at12="EXAMPLE TELEPHONE", at62=f"{count or len(records):09}"
    )
    return end.join([header, *records, trailer]) + end
