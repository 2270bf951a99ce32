"""Excel and OpenDocument workbooks. This runs in a process of its own: see `apart.py`."""

import zipfile
from collections.abc import Collection, Iterator
from functools import partial

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from keypulse.gateway.directory.tables.columns import PADDING
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import HEADER_WITHIN, Row, Table, Warn, as_text


class Reader:
    def __init__(self, file: DataFile) -> None:
        self._path = file.path
        with file.path.open("rb") as content:  # Given a path, the library would go by its ending.
            book = CalamineWorkbook.from_filelike(content)
        listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        self._hidden = {each.name for each in listed if each.visible != SheetVisibleEnum.Visible}
        self._sheets = {each.name: book.get_sheet_by_name(each.name) for each in listed}

    def tables(self) -> list[Table]:
        return [
            Table(
                headings=list(map(as_text, cells)),
                name=name,
                unit="row",
                line=at,
                hidden=name in self._hidden,
            )
            for name, sheet in self._sheets.items()
            for at, cells in enumerate(sheet.to_python(skip_empty_area=False, nrows=HEADER_WITHIN), 1)
        ]

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        if self._has_errors():
            warn("has cells that show an error, such as #N/A, and they are read as empty")
        for number, cells in _unmerged(self._sheets[table.name], table.line):
            if "".join(cells).strip(PADDING):
                yield number, cells, None

    def _has_errors(self) -> bool:
        """The library gives no sign of them."""
        if not zipfile.is_zipfile(self._path):
            return False
        with zipfile.ZipFile(self._path) as book:
            for name in (name for name in book.namelist() if name.startswith("xl/worksheets/")):
                with book.open(name) as sheet:
                    if any(b' t="e"' in block for block in iter(partial(sheet.read, 1 << 20), b"")):
                        return True
        return False


def _unmerged(sheet: CalamineSheet, header: int) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header. A cell that is merged down several is in each of them."""
    ends = {first: last[0] for first, last in sheet.merged_cell_ranges or () if first[0] >= header}
    margin = [""] * (sheet.start or (0, 0))[1]
    spread: dict[int, tuple[int, str]] = {}
    for row, values in enumerate(sheet.iter_rows()):
        cells = [*margin, *map(as_text, values)]
        for column in range(len(cells)) if ends else ():
            if (row, column) in ends:
                spread[column] = ends[row, column], cells[column]
            elif column in spread and row <= spread[column][0]:
                cells[column] = spread[column][1]
        if row >= header:
            yield row + 1, cells
