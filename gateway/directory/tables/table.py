"""What every format is read as."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

HEADER_WITHIN = 50
"""Rows. Titles, notes and a `sep=` line may come first."""

Shape = Literal["points", "lines", "polygons"]
Geometry = bytes | ValueError | None
"""WKB in degrees of WGS 84, or why it could not be had."""
Row = tuple[int, Sequence[str], Geometry]
"""Its line, row or feature, its cells, and its geometry."""
Warn = Callable[[str], None]


class LayerError(ValueError):
    """No geometry of the layer can be placed."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """A layer, or one guess at where the header of a sheet is."""

    headings: Sequence[str]
    name: str = ""
    """Of the layer or the sheet."""
    unit: str = "line"
    """What its rows are counted in."""
    line: int = 0
    """The header's, if it has one."""
    delimiter: str = ""
    shape: Shape | None = None
    form: str = ""
    """Its coordinate system or its fixed layout, for the report."""
    empty: bool = False
    hidden: bool = False
    fault: str = ""
    """Why it cannot be read."""
    cycle: tuple[str, int] | None = None
    """The company that sent it, and that company's count of its files."""


class Source(Protocol):
    """An open file. Each method raises UserError, with a message that leaves out the file's name."""

    def tables(self) -> list[Table]: ...

    def rows(self, table: Table, wanted: Collection[int], warn: Warn) -> Iterator[Row]:
        """Cells that are not `wanted` may come empty."""


def as_text(value: object) -> str:
    """A typed cell, as CSV would have it. A float with more than 15 digits has lost some, and shows it."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
