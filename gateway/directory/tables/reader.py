"""Reads data files as rows of known kinds, and reports all that it does not take."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.tables import formats
from keypulse.gateway.directory.tables.columns import PADDING, Column, Trap, plain
from keypulse.gateway.directory.tables.dates import Dates
from keypulse.gateway.directory.tables.kinds import Choice, Kind, UnusableError, choose, word_for
from keypulse.gateway.directory.tables.problems import Problems, Reading
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.gateway.directory.tables.table import Geometry, LayerError, Source

T = TypeVar("T")

_ROWS_A_TURN = 256
"""Each read drops the GIL too briefly for the calls' thread to take it, and restarts that thread's wait."""
_LAST_ROWS = (65_536, 1_048_576)
"""Excel's, old and new. It drops the rest of a longer file."""


def read_tables(
    files: Iterable[Path | DataFile], kinds: Sequence[Kind[T]], problems: Problems
) -> Iterator[tuple[Reading, int, T]]:
    """Each good row's table, its number there, and what its kind made of it. The rest goes to `problems`."""
    for file in (each if isinstance(each, DataFile) else DataFile(path=each) for each in files):
        try:
            yield from _read_file(file, kinds, problems)
        except _PlacedError as error:
            problems.error(str(error))
        except UserError as error:
            problems.error(f"{file.path}: {error}")
        except UnicodeError as error:
            problems.error(
                f"{file.path}: is not valid {getattr(error, 'encoding', '')} text; save it as UTF-8"
            )
        except OSError as error:
            problems.error(f"{file.path}: cannot be read: {error.strerror}")


def read_rows(
    path: Path, columns: Sequence[Column], parse: Callable[..., T], problems: Problems
) -> Iterator[tuple[int, T]]:
    """`read_tables` for one file of one kind: each good row's line, and `parse(*cells)`."""
    return ((number, row) for _, number, row in read_tables([path], [Kind("rows", columns, parse)], problems))


class _PlacedError(UserError):
    """Its message names the file."""


def _read_file(
    file: DataFile, kinds: Sequence[Kind[T]], problems: Problems
) -> Iterator[tuple[Reading, int, T]]:
    with formats.opened(file, filter(None, (kind.layout for kind in kinds))) as source:
        tables = source.tables()
        names = list(dict.fromkeys(table.name for table in tables))
        chosen = choose(tables, kinds, file)
        if len(names) > 1:
            problems.layers[file.path] = names
        for table in (table for table in tables if table.fault and not file.layer):
            problems.warnings.append(f"{file.path}: layer {table.name} was passed over: {table.fault}")
        for choice in chosen:
            layer = f"{word_for(choice.table)} {choice.table.name}" if len(names) > 1 else ""
            reading = Reading(file.path, choice.table, choice.kind.name, layer)
            yield from _TableReader(reading, choice, file, problems).rows(source)


class _TableReader:
    def __init__(self, reading: Reading, choice: Choice, file: DataFile, problems: Problems) -> None:
        self._reading, self._file, self._problems = reading, file, problems
        self._kind, self._header = choice
        table, header = choice.table, choice.header
        if header.doubled:
            place = reading.at(table.line) if table.line else reading
            raise _PlacedError(
                f"{place}: two columns give {header.doubled[0]}; rename one, or list it in ignore"
            )
        ignored = set(map(plain, file.ignore))
        self._dates = Dates(
            table.headings, [at for at in header.unused() if plain(table.headings[at]) not in ignored]
        )
        self._traps = [
            (at, re.compile(trap.holds, re.IGNORECASE), trap) for at, trap in header.traps(self._kind.traps)
        ]
        self._places = header.places | self._dates.places
        reading.used = {name: table.headings[at].strip(PADDING) for name, at in self._places.items()}
        reading.unused = [
            table.headings[at].strip(PADDING) for at in header.unused() if at not in self._places.values()
        ]
        problems.readings.append(reading)

    def rows(self, source: Source) -> Iterator[tuple[Reading, int, Any]]:
        reading, table, number = self._reading, self._reading.table, None
        wanted = {*self._places.values(), *(at for at, _, _ in self._traps)}
        parse, pick, shaped = self._kind.parse, self._header.pick, self._kind.shape
        for count, (number, cells, geometry) in enumerate(source.rows(table, wanted, self._warn), 1):
            if not count % _ROWS_A_TURN:
                time.sleep(1e-5)
            try:
                if self._dates.places and not self._in_force(number, cells):
                    continue
                row = parse(self._shape(number, geometry), *pick(cells)) if shaped else parse(*pick(cells))
            except ValueError as error:
                self._reject(number, cells, error)
                continue
            for at, holds, trap in self._traps:
                if at < len(cells) and (cell := cells[at].strip(PADDING)) and holds.fullmatch(cell):
                    self._spring(number, table.headings[at].strip(PADDING), cell, trap)
            reading.rows += 1
            yield reading, number, row
        if number is None:
            self._warn("has no rows below its header" if table.line else f"has no {_plural(table.unit)}")
        elif table.line and number in _LAST_ROWS:
            self._warn(f"ends at row {number:,}, as a spreadsheet does, so it may have been cut short")

    def _warn(self, text: str) -> None:
        self._problems.warnings.append(f"{self._reading}: {text}")

    def _reject(self, number: int, cells: Sequence[str], error: ValueError) -> None:
        if self._reading.table.line and (cells[0].startswith("# ") or self._header.is_repeated_in(cells)):
            return
        if isinstance(error, UnusableError):
            self._problems.tally(self._reading, number, str(error))
        else:
            self._problems.reject(self._reading.at(number), error)

    def _in_force(self, number: int, cells: Sequence[str]) -> bool:
        taken, warning = self._dates.verdict(cells)
        if warning:
            self._problems.tally(self._reading, number, warning)
        return taken

    def _shape(self, number: int, geometry: Geometry) -> bytes | None:
        if not isinstance(geometry, ValueError):
            return geometry if self._reading.table.shape == self._kind.shape else None
        if self._kind.needs_shape:
            raise (
                _PlacedError(f"{self._reading}: {geometry}") if isinstance(geometry, LayerError) else geometry
            )
        self._problems.tally(self._reading, number, f"the geometry is not used: it {geometry}")
        return None

    def _spring(self, number: int, heading: str, cell: str, trap: Trap) -> None:
        if cell not in ("<Null>", "NULL"):
            raise _PlacedError(
                f"{self._reading.at(number)}: {heading!r} is not read, but its {cell[:40]!r} {trap.why}; "
                "to do without it, write " + self._file.written_with(f'ignore = ["{heading}"]')
            )


def _plural(unit: str) -> str:
    return "records" if unit == "record" else "features"
