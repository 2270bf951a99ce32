"""Reads CSV as spreadsheets save it."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.routing.problems import Problems

T = TypeVar("T")

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50
"""Lines. Titles, notes and a `sep=` line may come first."""

_WORKBOOKS = ("PK\x03\x04", "\xd0\xcf\x11\xe0")
_PADDING = " \t\n\xa0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Column:
    name: str
    aliases: str = ""
    """Other headings for it, separated by spaces."""
    required: bool = True
    runs_on: bool = False
    """It holds a list, which may run on into cells with no heading."""

    def answers_to(self, heading: str) -> bool:
        return _plain(heading) in (_plain(self.name), *self.aliases.split())


def read_rows(
    path: Path, columns: Sequence[Column], parse: Callable[..., T], problems: Problems
) -> Iterator[tuple[int, T]]:
    """Each good row's line and `parse(*cells)`, the cells being in the order of `columns`.

    A row for which `parse` raises ValueError goes to `problems`, as does a file that cannot be read.
    """
    try:
        text = read_text(path)
        header = _find_header(path, text, columns)
        line = None
        for line, cells in _records(path, text, header):
            try:
                yield line, parse(*header.pick(cells))
            except ValueError as error:
                if not (cells[0].startswith("# ") or header.is_repeated_in(cells)):
                    problems.error(f"{path}: line {line}: {error}")
        if line is None:
            problems.warnings.append(f"{path}: has no rows below its header")
    except UserError as error:
        problems.error(str(error))


class _Header:
    def __init__(self, line: int, text: str, delimiter: str, columns: Sequence[Column]) -> None:
        self.line, self.delimiter = line, delimiter
        self._headings = [_plain(cell) for cell in next(csv.reader([text], delimiter=delimiter), [])]
        while self._headings and not self._headings[-1]:
            self._headings.pop()
        places = {c: [i for i, name in enumerate(self._headings) if c.answers_to(name)] for c in columns}
        self.missing = [column.name for column in columns if column.required and not places[column]]
        self.doubled = [column.name for column in columns if len(places[column]) > 1]
        self._width = len(self._headings)
        # An absent column reads the empty cell that `pick` puts after the last.
        self._places = [found[0] if found else self._width for found in places.values()]
        self._runs_on = any(c.runs_on and places[c] == [self._width - 1] for c in columns)

    def pick(self, cells: list[str]) -> list[str]:
        width = self._width
        if len(cells) > width and "".join(cells[width:]).strip(_PADDING):
            if not self._runs_on:
                raise ValueError(
                    f"has more cells than the header; put quotes round a value with {self.delimiter!r} in it"
                )
            cells = [*cells[: width - 1], ",".join(cells[width - 1 :])]
        cells = cells + [""] * (width + 1 - len(cells))
        return [_tidy(cells[place]) for place in self._places]

    def is_repeated_in(self, cells: list[str]) -> bool:
        return [_plain(cell) for cell in cells[: self._width]] == self._headings


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _tidy(cell: str) -> str:
    if not cell.isprintable():
        cell = "".join(char if char.isprintable() else " " for char in cell)
    cell = cell.strip()
    # '007 and ="007" are the two ways of making a spreadsheet keep digits as text.
    return cell.removeprefix("=").lstrip("'").strip('"') if cell.startswith(("'", '="')) else cell


def _lines(text: str) -> Iterator[str]:
    # Splitting a large file in one call would hold the GIL, and a second copy of it.
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _find_header(path: Path, text: str, columns: Sequence[Column]) -> _Header:
    """The first line, under any delimiter, that names the most required columns."""
    if text.startswith(_WORKBOOKS):
        raise UserError(f"{path}: is a workbook, not text; save it as CSV")
    candidates = (
        _Header(number, line[:10_000], delimiter, columns)
        for number, line in enumerate(islice(_lines(text), HEADER_WITHIN), 1)
        for delimiter in DELIMITERS
    )
    header = min(candidates, key=lambda header: len(header.missing), default=None)
    required = [column.name for column in columns if column.required]
    if header is None or header.missing == required:
        raise UserError(
            f"{path}: has no header; add a first row that names the columns {', '.join(required)}"
        )
    if header.missing:
        raise UserError(f"{path}: line {header.line}: the header lacks {', '.join(header.missing)}")
    if header.doubled:
        raise UserError(f"{path}: line {header.line}: two columns give {header.doubled[0]}; rename one")
    return header


def _records(path: Path, text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header that hold data, each with the line it starts on."""
    lines = islice(_lines(text), header.line, None)
    # Without `strict`, one unclosed quote would swallow the rest of the file unnoticed.
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.line + 1
    try:
        for cells in reader:
            if "".join(cells).strip(_PADDING):
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{path}: line {line}: {error}; check the quotes in this row") from None
