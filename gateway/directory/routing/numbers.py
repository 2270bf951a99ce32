"""The selective routing database: ten-digit numbers and ranges, each with its ESN."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from keypulse.gateway.base.settings import NumberRange
from keypulse.gateway.directory.routing.digits import parse_esn, ten_digits
from keypulse.gateway.directory.routing.street_columns import ESN
from keypulse.gateway.directory.tables.columns import Column, plain
from keypulse.gateway.directory.tables.kinds import Kind
from keypulse.gateway.directory.tables.problems import Problems, Reading
from keypulse.gateway.directory.tables.reader import read_tables
from keypulse.gateway.directory.tables.settings import DataFile

LAST = Column(
    "last",
    "to high end",
    required=False,
    others="thru through lastnumber endnumber tonumber highnumber lasttn endtn rangeend stop",
    hint="^(?!.*(date|year|edit|office|ed$)).*(thru|through|last|^end|end$|high|^to(?!wn)|upper|max|until)",
    holds=r"[0-9]{4}|(\+?1[ .-]?)?\(?[0-9]{3}\)?[ .-]?([0-9]{3}[ .-]?)?[0-9]{4}(\.0)?",
)
COLUMNS = (
    Column(
        "number",
        "first from low start tn ani pani esrd esrk phone phonenumber telephonenumber",
        others="esqk callingnumber telephone firstnumber startnumber fromnumber firsttn starttn rangestart",
    ),
    LAST,
    ESN,
)
_OF_KEYS = ("pani", "esrd", "esrk", "esqk")
"""Headings that say that the numbers are keys."""
_RADIX = 36
"""An ESN is kept as the number that its letters and digits spell."""


class NumberTable:
    """Ranges may nest, and the innermost wins, so a single number is an exception to its block.

    Rows are sorted by first number, outer before inner, and each knows the row that encloses it. They
    are kept in flat arrays, which are small and give the garbage collector nothing to walk.
    """

    def __init__(
        self, paths: Sequence[Path | DataFile], known_esn: Callable[[str], str], problems: Problems
    ) -> None:
        firsts, lasts, esns, lines, tables = columns = [array(kind) for kind in "qqiii"]
        esn_of = lru_cache(maxsize=100_000)(lambda text: int(known_esn(text), _RADIX))
        kind = Kind("numbers", COLUMNS, lambda number, last, esn: (*_ends(number, last), esn_of(esn)))
        places: dict[Reading, int] = {}
        for reading, line, (first, last, esn) in read_tables(paths, [kind], problems):
            firsts.append(first)
            lasts.append(last)
            esns.append(esn)
            lines.append(line)
            tables.append(places.setdefault(reading, len(places)))
        _sort(columns)
        self._firsts, self._lasts, self._esns, self._tables = firsts, lasts, esns, tables
        readings = list(places)
        self._of_keys = [plain(reading.used["number"]) in _OF_KEYS for reading in readings]
        self._outer = array("i")
        self._left_out: set[int] = set()
        for row in range(len(firsts)):
            self._outer.append(self._enclosing(row - 1, firsts[row]))
            for other, clash in self._clashes(row):
                here, there = (readings[tables[at]].at(lines[at]) for at in (row, other))
                problems.conflict(f"{here}: {clash} ({there})")

    def __len__(self) -> int:
        return len(self._firsts)

    def find(self, number: str) -> str | None:
        row = self._row(number)
        return self._esn(row) if row >= 0 and row not in self._left_out else None

    def has_key(self, number: str) -> bool:
        """Whether a table of keys lists it, even where another table makes an exception of it."""
        row = self._row(number)
        while row >= 0 and not self._of_keys[self._tables[row]]:
            row = self._outer[row]
        return row >= 0

    def _row(self, number: str) -> int:
        if not (len(number) == 10 and number.isdecimal()):
            return -1
        return self._enclosing(bisect_right(self._firsts, int(number)) - 1, int(number))

    def _enclosing(self, row: int, number: int) -> int:
        while row >= 0 and self._lasts[row] < number:
            row = self._outer[row]
        return row

    def _esn(self, row: int) -> str:
        return parse_esn(np.base_repr(self._esns[row], _RADIX))

    def _clashes(self, row: int) -> Iterator[tuple[int, str]]:
        """The earlier rows that this one contradicts. They and it give no ESN, nor does a repeat of any."""
        first, last, outer = self._firsts[row], self._lasts[row], self._outer[row]
        if outer >= 0 and (first, last) == (self._firsts[outer], self._lasts[outer]):
            if self._esns[row] != self._esns[outer]:
                self._left_out |= {row, outer}
                yield outer, f"{first:010} already has ESN {self._esn(outer)}"
            elif outer in self._left_out:
                self._left_out.add(row)
            return
        while outer >= 0 and (last > self._lasts[outer] or outer in self._left_out):
            if last > self._lasts[outer] and not {row, outer} <= self._left_out:
                self._left_out |= {row, outer}
                yield outer, f"{NumberRange(first, last)} partly overlaps another range"
            outer = self._enclosing(self._outer[outer], first)


def _ends(number: str, last: str) -> tuple[int, int]:
    if ".." in number:
        if last:
            raise ValueError(f"{number!r} is already a range; leave its last number empty")
        number, _, last = (part.strip() for part in number.partition(".."))
        if not last:
            raise ValueError(f"the range from {number!r} has no end")
    first = ten_digits(number)
    if not last:
        return int(first), int(first)
    block = NumberRange.parse(f"{first}..{last if last.isdigit() and len(last) < 10 else ten_digits(last)}")
    return block.first, block.last


def _sort(columns: list["array[int]"]) -> None:
    """Sorts the rows in place, by first number and then widest first. NumPy does it without the GIL."""
    views = [np.asarray(column) for column in columns]
    order = np.argsort(-views[1], kind="stable")
    order = order[np.argsort(views[0][order], kind="stable")]
    for view in views:
        view[:] = view[order]
