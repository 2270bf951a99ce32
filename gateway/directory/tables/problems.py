"""Collects what was read from the data files and what is wrong with them, so that one load reports it all."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from keypulse.gateway.base.settings import UnsetError, UserError
from keypulse.gateway.directory.tables.table import Table

SHOWN = 20


@dataclass(eq=False)
class Reading:
    """What was made of one table."""

    path: Path
    table: Table
    kind: str
    layer: str = ""
    """Such as `layer RoadCenterLine`, where the file has several."""
    used: dict[str, str] = field(default_factory=dict)
    """Our name for each column -> its heading."""
    unused: list[str] = field(default_factory=list)
    rows: int = 0

    def __str__(self) -> str:
        return f"{self.path}: {self.layer}".removesuffix(": ")

    def at(self, number: int) -> str:
        return f"{self}: {self.table.unit} {number}"


class Fault(NamedTuple):
    """A flaw in the data itself, for the county to mend."""

    kind: str
    text: str
    shape: bytes | None = None
    """WKB, in degrees of WGS 84."""


class Problems:
    def __init__(self, leave_out_conflicts: bool = False) -> None:
        self.warnings: list[str] = []
        self.conflicts: list[Fault] = []
        self.readings: list[Reading] = []
        self.layers: dict[Path, list[str]] = {}
        """Of each file that has several."""
        self._leave_out_conflicts = leave_out_conflicts
        self._errors: list[str] = []
        self._count = 0
        self._unset: dict[str, str] = {}
        self._firsts: dict[tuple[Reading, str], tuple[int, str]] = {}
        self._tallies = Counter[tuple[Reading, str]]()

    def error(self, message: str) -> None:
        self._count += 1
        if self._count <= SHOWN:
            self._errors.append(message)

    def reject(self, place: str, error: ValueError) -> None:
        if isinstance(error, UnsetError):
            self._unset.setdefault(str(error), place)
        else:
            self.error(f"{place}: {error}")

    @property
    def incomplete(self) -> bool:
        """Some rows or files could not be read."""
        return bool(self._count or self._unset)

    def conflict(self, message: str, shape: bytes | None = None) -> None:
        """Rows that cannot all be true. Whoever reports them leaves them out."""
        self.conflicts.append(Fault("conflict", message, shape))
        if self._leave_out_conflicts:
            self.warnings.append(f"{message}; both are left out")

    def tally(self, reading: Reading, number: int, message: str) -> None:
        """A warning that is given once for a table, however many of its rows earn it."""
        key = reading, message
        self._tallies[key] += 1
        if key not in self._firsts:
            self._firsts[key] = len(self.warnings), reading.at(number)
            self.warnings.append("")
        (index, place), more = self._firsts[key], self._tallies[key] - 1
        self.warnings[index] = f"{place} and {more:,} more: {message}" if more else f"{place}: {message}"

    def raise_any(self) -> None:
        lines = self._errors + ([f"and {self._count - SHOWN:,} more"] if self._count > SHOWN else [])
        lines += [f"{place}: {message}" for message, place in self._unset.items()]
        if self.conflicts and not self._leave_out_conflicts:
            lines += [each.text for each in self.conflicts]
            lines.append("correct these rows, or set routing.leave_out_conflicts = true to load without them")
        if lines:
            raise UserError("\n".join(lines))
