"""The selective routing database: ten-digit numbers and ranges, each with its ESN."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from keypulse.gateway.base.settings import NumberRange
from keypulse.gateway.directory.routing.digits import parse_esn, ten_digits
from keypulse.gateway.directory.routing.problems import Problems
from keypulse.gateway.directory.routing.sheet import Column, read_rows

COLUMNS = (
    Column("number", "first from low start tn ani pani esrd esrk phone phonenumber telephonenumber"),
    Column("last", "to high end", required=False),
    Column("esn"),
    # The first column again, where its heading says that it holds keys.
    Column("pani", "esrd esrk", required=False),
)


class NumberTable:
    """Ranges may nest, and the innermost wins, so a single number is an exception to its block.

    Rows are sorted by first number, outer before inner, and each knows the row that encloses it. They
    are kept in flat arrays, which are small and give the garbage collector nothing to walk.
    """

    def __init__(self, paths: Sequence[Path], known_esn: Callable[[str], str], problems: Problems) -> None:
        firsts, lasts, esns, keys, lines, files = columns = [array(kind) for kind in "qqibii"]
        esn_of = lru_cache(maxsize=100_000)(lambda text: int(known_esn(text)))

        def parse(number: str, last: str, esn: str, key: str) -> tuple[int, int, int, bool]:
            return *_ends(number, last), esn_of(esn), bool(key)

        for file, path in enumerate(paths):
            for line, (first, last, esn, key) in read_rows(path, COLUMNS, parse, problems):
                firsts.append(first)
                lasts.append(last)
                esns.append(esn)
                keys.append(key)
                lines.append(line)
                files.append(file)
        _sort(columns)
        self._firsts, self._lasts, self._esns, self._keys = firsts, lasts, esns, keys
        self._outer = array("i")
        for row in range(len(firsts)):
            self._outer.append(outer := self._enclosing(row - 1, firsts[row]))
            if outer >= 0 and (clash := self._clash(row, outer)):
                here, there = (f"{paths[files[at]]}: line {lines[at]}" for at in (row, outer))
                problems.error(f"{here}: {clash} ({there}); correct or remove one")

    def __len__(self) -> int:
        return len(self._firsts)

    def find(self, number: str) -> str | None:
        row = self._row(number)
        return parse_esn(self._esns[row]) if row >= 0 else None

    def has_key(self, number: str) -> bool:
        """Whether a table of keys lists it, even where another table makes an exception of it."""
        row = self._row(number)
        while row >= 0 and not self._keys[row]:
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

    def _clash(self, row: int, outer: int) -> str | None:
        first, last = self._firsts[row], self._lasts[row]
        if last > self._lasts[outer]:
            return f"{NumberRange(first, last)} partly overlaps another range"
        if (first, last) == (self._firsts[outer], self._lasts[outer]) and self._esns[row] != self._esns[
            outer
        ]:
            return f"{first:010} already has ESN {parse_esn(self._esns[outer])}"
        return None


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
