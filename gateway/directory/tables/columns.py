"""Which heading holds which column, and which of the others may not be passed over."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Table

PADDING = " \t\n\xa0\u202f\u200b\ufeff"
_MISSPELT = 0.85
"""How alike two headings are, at the least, if one is the other mistyped."""


@dataclass(frozen=True)
class Column:
    name: str
    aliases: str = ""
    """Other headings for it, separated by spaces. A table may have only one of them."""
    required: bool = True
    runs_on: bool = False
    """It holds a list, which may run on into cells with no heading."""
    others: str = ""
    """Failing those, the first of these that the table has."""
    hint: str = ""
    """A pattern that is found in the headings that could be it. Without one, losing it changes no call."""
    holds: str = ".+"
    """A pattern for a cell that bears the hint out."""

    def answers_to(self, heading: str) -> bool:
        return plain(heading) in (plain(self.name), *self.aliases.split())

    def resembles(self, heading: str) -> bool:
        spellings = [plain(self.name), *self.aliases.split(), *self.others.split()]
        mistyped = difflib.get_close_matches(plain(heading), spellings, 1, _MISSPELT)
        return bool(self.hint and (re.search(self.hint, plain(heading)) or mistyped))


class Trap(NamedTuple):
    """A column that is not read, and that changes what a row means."""

    heading: str
    holds: str
    """Both are patterns."""
    why: str


_GONE = "marks a row that is not in service; export only those that are"
_WITHDRAWN = (
    Trap(
        "status|action|function|transaction|change|operation",
        "d|del|(delet|remov|retir|disconnect|cancel|expir|inactiv|obsolet|propos|historic).*",
        _GONE,
    ),
    Trap("^(is)?(active|enabled|current|inservice)$", "n|no|f|false|0|inactive", _GONE),
    Trap("^(is)?(deleted?|retired|removed|inactive|disabled|disconnected)$", "y|yes|t|true|1|x", _GONE),
)


@lru_cache(maxsize=4096)
def plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


class Header:
    def __init__(self, table: Table, columns: Sequence[Column], file: DataFile) -> None:
        self.table, self._columns, self._file = table, columns, file
        self._headings = [plain(cell) for cell in table.headings]
        while self._headings and not self._headings[-1]:
            self._headings.pop()
        self._width = len(self._headings)
        self._ignored = {plain(heading) for heading in file.ignore}
        found = self._find({plain(name): plain(heading) for name, heading in file.columns.items()})
        self.missing = [column.name for column in columns if column.required and not found[column]]
        self.doubled = [column.name for column in columns if len(found[column]) > 1]
        self.places = {column.name: places[0] for column, places in found.items() if places}
        self._picked = list(self.places.values())
        present = [column for column in columns if found[column]]
        self._required = [column.required for column in present]
        # An absent column reads the empty cell that `pick` puts after the last.
        self._slots = [present.index(column) if found[column] else -1 for column in columns]
        self._runs_on = any(c.runs_on and found[c] == [self._width - 1] for c in columns)

    def unused(self) -> list[int]:
        return [index for index, name in enumerate(self._headings) if name and index not in self._picked]

    def traps(self, known: Sequence[Trap]) -> Iterator[tuple[int, Trap]]:
        """Each unused column that a cell could yet show to matter."""
        absent = [column for column in self._columns if column.name not in self.places]
        for index in (index for index in self.unused() if self._headings[index] not in self._ignored):
            heading = self.table.headings[index].strip(PADDING)
            yield from (
                (index, trap) for trap in (*known, *_WITHDRAWN) if re.search(trap.heading, plain(heading))
            )
            for column in (column for column in absent if column.resembles(heading)):
                fix = "if it is, write " + self._file.written_with(f'columns.{column.name} = "{heading}"')
                yield index, Trap(heading, column.holds, f"looks like the column {column.name}; {fix}")

    def pick(self, cells: Sequence[str]) -> list[str]:
        """In the order of the columns, with an empty cell for each that is absent."""
        if len(cells) != self._width:
            cells = self._fitted(cells)
        found = [cells[place].strip() for place in self._picked]
        text = "".join(found)
        if not text.isprintable() or "'" in text or '="' in text or "NULL" in text or "<Null>" in text:
            found = list(map(_tidy, found, self._required))
        found.append("")
        return [found[slot] for slot in self._slots]

    def is_repeated_in(self, cells: Sequence[str]) -> bool:
        return [plain(cell) for cell in cells[: self._width]] == self._headings

    def _fitted(self, cells: Sequence[str]) -> Sequence[str]:
        width, delimiter = self._width, self.table.delimiter
        if "".join(cells[width:]).strip(PADDING):
            if self._runs_on:
                return [*cells[: width - 1], ",".join(cells[width - 1 :])]
            if delimiter:
                raise ValueError(
                    f"has more cells than the header; put quotes round a value with {delimiter!r} in it"
                )
            raise ValueError("has a cell with no heading above it; give that column one")
        return [*cells, *[""] * (width - len(cells))]

    def _find(self, named: dict[str, str]) -> dict[Column, list[int]]:
        """By the configuration, then by the aliases, then by the other headings. None is taken twice."""
        free = {i: name for i, name in enumerate(self._headings) if name and name not in self._ignored}
        found: dict[Column, list[int]] = {column: [] for column in self._columns}

        def take(column: Column, *names: str | None) -> None:
            found[column] = found[column] or [index for index, name in free.items() if name in names]
            for index in found[column]:
                free.pop(index, None)

        for column in self._columns:
            take(column, named.get(plain(column.name)))
        for column in self._columns:
            take(column, plain(column.name), *column.aliases.split())
        # E/O is a side, and EO may be an end office.
        spellings = {self.table.headings[index].strip().casefold(): name for index, name in free.items()}
        spellings |= {name: name for name in free.values()}
        for column in self._columns:
            for other in filter(None, map(spellings.get, column.others.split())):
                take(column, other)
        return found


def _tidy(cell: str, required: bool) -> str:
    if not cell.isprintable():
        cell = "".join(char if char.isprintable() else " " for char in cell)
    cell = cell.strip()
    # An export's words for an empty cell. There are streets called Null.
    if cell == "<Null>" or (cell == "NULL" and not required):
        return ""
    # '007 and ="007" are the two ways of making a spreadsheet keep digits as text.
    return cell.removeprefix("=").lstrip("'").strip('"') if cell.startswith(("'", '="')) else cell
