"""The subscribers' records, as every file of inserts, changes and deletes leaves them."""

from array import array
from bisect import bisect_left
from collections.abc import Container, Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from keypulse.gateway.directory.routing import subscriber_rows as rows
from keypulse.gateway.directory.routing.subscriber import Subscriber
from keypulse.gateway.directory.routing.subscriber_rows import KEPT, KINDS, SEPARATOR
from keypulse.gateway.directory.tables.problems import Problems, Reading
from keypulse.gateway.directory.tables.reader import read_tables
from keypulse.gateway.directory.tables.settings import DataFile

_ESN = KEPT.index("esn")
_MISSED = "is an earlier file missing, or out of order?"


class Subscribers:
    """Every row's text is in one buffer, with flat arrays to find it: no object is kept for a record.

    An ESN that is not among `zones` is left out, unless that is None.
    """

    def __init__(
        self, files: Sequence[Path | DataFile], zones: Container[str] | None, problems: Problems
    ) -> None:
        self._text, self._ends = bytearray(), array("Q", [0])
        self._lines, self._tables = array("I"), array("H")
        self._readings: list[Reading] = []
        numbers, mains, functions = array("q"), array("q"), array("b")
        for reading, line, (function, number, main, cells, warning) in read_tables(files, KINDS, problems):
            if not self._readings or reading is not self._readings[-1]:
                self._readings.append(reading)
            if zones is not None and cells[_ESN] and cells[_ESN] not in zones and function != rows.DELETE:
                cells[_ESN], warning = "", f"ESN {cells[_ESN]} has no zone, so the address decides the route"
            if warning:
                problems.tally(reading, line, warning)
            self._text += SEPARATOR.join(cells).encode()
            self._ends.append(len(self._text))
            self._lines.append(line)
            self._tables.append(len(self._readings) - 1)
            numbers.append(number)
            mains.append(main)
            functions.append(function)
        _check_cycles(problems)
        live = self._standing(np.asarray(numbers), np.asarray(functions), problems)
        live = live[~_closed(live, np.asarray(numbers), np.asarray(mains), np.asarray(functions))]
        self._numbers = array("q", np.asarray(numbers)[live].tobytes())
        self._rows = array("i", live.astype(np.int32).tobytes())

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[Subscriber]:
        return map(self._record, range(len(self)))

    def find(self, number: str | None) -> Subscriber | None:
        if not (number and len(number) == 10 and number.isdecimal()):
            return None
        index = bisect_left(self._numbers, int(number))
        return self._record(index) if index < len(self) and self._numbers[index] == int(number) else None

    def _record(self, index: int) -> Subscriber:
        row = self._rows[index]
        cells = zip(KEPT, self._cells(row).decode().split(SEPARATOR), strict=True)
        kept = {name: text for name, text in cells if text}
        return Subscriber(
            f"{self._numbers[index]:010}", kept, self._readings[self._tables[row]], self._lines[row]
        )

    def _cells(self, row: int) -> bytearray:
        return self._text[self._ends[row] : self._ends[row + 1]]

    def _standing(
        self, numbers: NDArray[np.int64], functions: NDArray[np.int8], problems: Problems
    ) -> NDArray[np.intp]:
        """The row that stands for each number, in the numbers' order. Most have only one."""
        order = np.argsort(numbers, kind="stable")
        repeated = np.diff(numbers[order]) == 0
        plain = np.isin(functions[order], (rows.INSERT, rows.STATED))
        plain[1:] &= ~repeated
        plain[:-1] &= ~repeated
        for _, places in groupby(map(int, np.flatnonzero(~plain)), lambda place: numbers[order[place]]):
            history = {int(order[place]): place for place in places}
            if (
                row := self._follow({row: int(functions[row]) for row in history}, numbers, problems)
            ) is not None:
                plain[history[row]] = True
        return order[plain]

    def _follow(self, history: dict[int, int], numbers: NDArray[np.int64], problems: Problems) -> int | None:
        """One number's rows, each with its function. A later file outranks an earlier one."""
        standing, disputed = None, False
        for row, function in history.items():
            reading, line = self._readings[self._tables[row]], self._lines[row]
            if standing is None and function not in (rows.INSERT, rows.STATED, rows.DELETE_ACCOUNT):
                problems.tally(reading, line, f"changes or deletes a number that has no record; {_MISSED}")
            if function == rows.UNLOCK:
                continue
            if standing is None or function not in (rows.INSERT, rows.STATED):
                disputed = False
            elif self._tables[row] != self._tables[standing]:
                disputed = False
                if function == rows.INSERT and self._cells(row) != self._cells(standing):
                    problems.tally(reading, line, "inserts a number that has a record, which it replaces")
            elif self._cells(row) != self._cells(standing):
                disputed, other = True, reading.at(self._lines[standing])
                problems.conflict(
                    f"{reading.at(line)}: {numbers[row]:010} already has another record ({other})"
                )
            standing = None if function in (rows.DELETE, rows.DELETE_ACCOUNT) else row
        return None if disputed else standing


def _check_cycles(problems: Problems) -> None:
    """Each company numbers its files of subscribers, even those with no records."""
    last: dict[str, int] = {}
    for reading in problems.readings:
        if reading.kind == KINDS[0].name and reading.table.cycle:
            company, count = reading.table.cycle
            if count - 1 != (before := last.get(company, count - 1)):
                problems.warnings.append(
                    f"{reading}: is file {count} from {company}, after file {before}; {_MISSED}"
                )
            last[company] = count


def _closed(
    live: NDArray[np.intp], numbers: NDArray[np.int64], mains: NDArray[np.int64], functions: NDArray[np.int8]
) -> NDArray[np.bool_]:
    """Which of these rows are of an account that a later row deletes."""
    closings = {int(numbers[row]): int(row) for row in np.flatnonzero(functions == rows.DELETE_ACCOUNT)}
    closed = np.zeros(len(live), bool)
    for index in np.flatnonzero(np.isin(mains[live], list(closings))) if closings else ():
        closed[index] = live[index] < closings[int(mains[live[index]])]
    return closed
