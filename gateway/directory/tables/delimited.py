"""CSV, as spreadsheets save it. It is read a line at a time."""

import csv
from collections.abc import Collection, Iterator
from itertools import islice
from typing import TextIO

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.columns import PADDING
from keypulse.gateway.directory.tables.table import HEADER_WITHIN, Row, Table, Warn

DELIMITERS = ",;\t|"
_LONGEST_HEADER = 10_000


class Delimited:
    def __init__(self, text: TextIO) -> None:
        self._text = text
        self._last = ""

    def tables(self) -> list[Table]:
        return [
            Table(
                headings=next(csv.reader([line[:_LONGEST_HEADER]], delimiter=mark), []),
                line=at,
                delimiter=mark,
            )
            for at, line in enumerate(islice(self._lines(), HEADER_WITHIN), 1)
            for mark in DELIMITERS
        ]

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        lines = islice(self._lines(), table.line, None)
        # Without `strict`, one unclosed quote would swallow the rest of the file unnoticed.
        reader = csv.reader(lines, delimiter=table.delimiter, skipinitialspace=True, strict=True)
        line, width, whole = table.line + 1, 0, 0
        try:
            for cells in reader:
                if "".join(cells).strip(PADDING):
                    whole, width = width, len(cells)
                    yield line, cells, None
                line = table.line + reader.line_num + 1
        except csv.Error as error:
            raise UserError(f"line {line}: {error}; check the quotes in this row") from None
        if width < whole and not self._last.endswith("\n"):
            warn(f"line {line - 1}: ends in the middle of a row, so the file may have been cut short")

    def _lines(self) -> Iterator[str]:
        self._text.seek(0)
        for line in self._text:
            self._last = line
            yield line.removesuffix("\x1a")
