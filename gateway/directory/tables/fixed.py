"""Records of a fixed width with no headings, as NENA 2.1's exchanges have them."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import TextIO

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables.table import Row, Table, Warn

HEADER, TRAILER, END = "UHL", "UTL", "*"
_AGAIN = "get the file again from its sender"


@dataclass(frozen=True)
class Layout:
    name: str
    length: int
    fields: Mapping[str, tuple[int, int]]
    """Each heading's first and last position, from 1."""
    pattern: str
    """What a record starts with, and no line of CSV does."""
    counted: bool = False
    """Its trailer counts the records, from position 62."""


class Fixed:
    """Records may have line ends or none. An editor may have trimmed those that have no closing `*`."""

    def __init__(self, text: TextIO, layout: Layout) -> None:
        self._text, self._layout = text, layout
        self._cut = itemgetter(*(slice(first - 1, last) for first, last in layout.fields.values()))
        text.seek(0)
        start = text.read(2 * layout.length)
        self._blocked = "\n" not in start.rstrip()
        self._first = next(self._records(), (0, ""))[1]
        self._headed = self._first.startswith(HEADER)

    def fits(self) -> bool:
        """A header alone does not say which exchange it is of."""
        record = next((each for _, each in self._records() if not each.startswith(HEADER)), "")
        ended = record.startswith(TRAILER) and self._headed and len(record) == self._layout.length
        return ended or bool(re.match(self._layout.pattern, record, re.IGNORECASE))

    def tables(self) -> list[Table]:
        count = self._first[61:67].strip()
        cycle = (self._first[11:61].strip(), int(count)) if self._headed and count.isdecimal() else None
        return [Table(headings=list(self._layout.fields), unit="record", form=self._layout.name, cycle=cycle)]

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        is_open, count, starred = False, 0, False
        for number, record in self._records():
            if record.startswith(HEADER):
                self._check_closed(is_open)
                is_open, count = True, 0
            elif record.startswith(TRAILER) and self._headed:
                self._check_count(number, record, count)
                is_open = False
            else:
                count, starred = count + 1, starred or record.endswith(END)
                yield number, self._cells(number, record, starred), None
        self._check_closed(is_open)

    def _records(self) -> Iterator[tuple[int, str]]:
        self._text.seek(0)
        lines = iter(partial(self._text.read, self._layout.length), "") if self._blocked else self._text
        return ((at, record) for at, line in enumerate(lines, 1) if (record := line.rstrip(" \n\x1a")))

    def _cells(self, number: int, record: str, starred: bool) -> tuple[str, ...]:
        length = self._layout.length
        if len(record) == length or (len(record) < length and not starred):
            return tuple(self._cut(record))
        if len(octets := record.encode()) == length:  # Its writer counted UTF-8's bytes.
            return tuple(cell.decode(errors="replace") for cell in self._cut(octets))
        raise UserError(
            f"record {number}: has {len(record)} characters and not {length}, "
            f"so it was cut short or its fields have moved; {_AGAIN}"
        )

    def _check_closed(self, is_open: bool) -> None:
        if is_open:
            raise UserError(f"has a {HEADER} header but no {TRAILER} trailer, so it was cut short; {_AGAIN}")

    def _check_count(self, number: int, trailer: str, count: int) -> None:
        """The count is six digits wide, or nine."""
        stated = [int(text) for text in (trailer[61:67].strip(), trailer[61:70].strip()) if text.isdecimal()]
        if self._layout.counted and stated and count not in stated:
            raise UserError(
                f"record {number}: the trailer counts {stated[-1]:,} records, not {count:,}; {_AGAIN}"
            )
