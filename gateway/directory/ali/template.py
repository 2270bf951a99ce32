"""A screen's layout, and how values flow into it."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.settings import PsapDialect
from keypulse.gateway.directory.ali.slots import ADDRESS, MORE, Line, Slot, names_in, parse_line, value_of

__all__ = ["COLUMNS", "CUT", "LINES", "MORE", "Line", "Slot", "Template"]

LINES, COLUMNS = 16, 32
"""Of the layouts that ship."""
MOST_LINES = 100
CUT = ">"
"""Ends a value that did not fit."""
_CONTINUED = ("callback", "street", "street_name", "detail", "place")
_WHERE = {
    "street",
    "street_name",
    "detail",
    "place",
    "city",
    "community",
    "building",
    "floor",
    "unit",
    "room",
}
_CODES = ("state", "class")
"""The start of one is another."""
_NUMBER = re.compile(r"(?<!\S)[-+]?[0-9]\S*(?: [0-9]/[0-9])?")
_USUAL = PsapDialect()


class Template:
    def __init__(self, lines: Sequence[Line], shape: PsapDialect = _USUAL) -> None:
        self._lines = lines
        self._shape = shape
        self._widths: dict[str, list[int]] = defaultdict(list)
        for line in lines:
            for slot in line.slots:
                self._widths[slot.field].append(slot.width)
        self.fields = {name for field in self._widths for name in names_in(field)}

    @classmethod
    def load(cls, path: Path, fields: Mapping[str, int], shape: PsapDialect = _USUAL) -> Self:
        """`fields` has each field's name, and the least width in which it is still true."""
        lines: list[Line] = []
        most, known = shape.rows or MOST_LINES, {**fields, MORE: 1}
        for number, text in enumerate(read_text(path).rstrip().split("\n"), 1):
            if text.startswith("#"):
                continue
            try:
                lines.append(parse_line(text.rstrip(), known, shape.columns))
                if len(lines) > most:
                    raise ValueError(f"a screen has {most} lines, and this is one more; remove a line")
            except ValueError as error:
                raise UserError(f"{path}:{number}: {error}") from None
        if not any(line.slots for line in lines):
            raise UserError(f"{path}: shows no field; add some, such as {{callback}} and {{street}}")
        lines += [Line("", ())] * ((shape.rows or 0) - len(lines))
        if (size := _size(lines, shape)) > shape.max_text:
            raise UserError(
                f"{path}: a screen can have {size} characters, and would be cut; set max_text = {size}"
            )
        return cls(lines, shape)

    def room(self, name: str) -> int:
        """The columns that a field has, in all of its slots."""
        return max(
            (sum(widths) for field, widths in self._widths.items() if name in names_in(field)), default=0
        )

    @property
    def address_room(self) -> int:
        """How many lines show the address and nothing else."""
        return sum(line.is_address for line in self._lines)

    def address_rows(self, screen: str) -> list[str]:
        """Those lines of a screen in this layout."""
        return [row for line, row in zip(self._lines, screen.split("\n"), strict=False) if line.is_address]

    def fill(self, values: Mapping[str, str], address: Sequence[str] = ()) -> str:
        """A field with several slots flows from one to the next.

        The rows in `address`, if there are any, replace the address lines whole, labels and all.
        """
        if address:
            values = {field: text for field, text in values.items() if field not in ADDRESS}
        rows, (pieces, _) = iter(address), self._pieces(values)
        screen = []
        for line in self._lines:
            filled = self._row(line, [pieces[slot.field].pop(0) for slot in line.slots])
            screen.append(next(rows, "") if address and line.is_address else filled)
        return "\n".join(screen)

    def read(self, screen: str) -> dict[str, str] | None:
        """The values that `fill` was given, as far as they show. None for a screen of another layout."""
        rows = screen.split("\n")
        values: dict[str, str] = defaultdict(str)
        for line, row in zip(self._lines, rows + [""] * LINES, strict=False):
            cells = list(row.ljust(COLUMNS))
            for slot in line.slots:
                name = names_in(slot.field)[0]
                values[name] = f"{values[name]} {row[slot.span]}".strip()
                cells[slot.span] = " " * slot.width
            if (row or not line.slots) and "".join(cells).rstrip() != line.fixed.rstrip():
                return None
        return values

    def hides_a_cut(self, values: Mapping[str, str]) -> bool:
        """Whether a part of the address would be left out, with no mark to show it."""
        return not self._shape.cut_mark and bool(self._pieces(values)[1] & _WHERE)

    def _pieces(self, values: Mapping[str, str]) -> tuple[dict[str, list[str]], set[str]]:
        """What goes into each field's slots, and the fields whose end is nowhere."""
        mark, pieces, cut = self._shape.cut_mark, {}, {}
        for field, widths in self._widths.items():
            text = value_of(field, values)
            if field in _CODES and not mark and len(text) > widths[0]:
                text = "*" * widths[0]
            pieces[field], cut[names_in(field)[0]] = _flow(text, widths, mark)
        more = " ".join(mark + cut[field] for field in _CONTINUED if cut.get(field))
        pieces[MORE], rest = _flow(more, self._widths.get(MORE, []), mark)
        return pieces, {field for field, end in cut.items() if end and (rest or field not in _CONTINUED)}

    def _row(self, line: Line, texts: list[str]) -> str:
        """With no padding, one whose slots are all empty is blank."""
        cells = list(line.fixed)
        for slot, text in zip(line.slots, texts, strict=True):
            cells[slot.span] = slot.aligned(text)
        if self._shape.pad == "none":
            return "".join(cells).rstrip() if any(texts) or not texts else ""
        return "".join(cells).ljust(self._shape.columns if self._shape.pad == "rows" else 0)


def _size(lines: Sequence[Line], shape: PsapDialect) -> int:
    """Of the longest screen. An unpadded one of the usual size seldom fills its rows, and is not counted."""
    widths = [shape.columns if shape.pad == "rows" else len(line.fixed) for line in lines]
    if shape.pad == "none" and len(lines) <= LINES and max(widths) <= COLUMNS:
        return 0
    return sum(widths) + len(shape.line_end) * (len(lines) - 1)


def _flow(text: str, widths: Sequence[int], mark: str) -> tuple[list[str], str]:
    """A piece of `text` for each width, and what is left over."""
    pieces = []
    for index, width in enumerate(widths, 1):
        cut = index == len(widths) and len(text) > width
        piece = _unmarked_head(text, width) if cut and not mark else _head(text, width - cut)
        text = text[len(piece) :].lstrip()
        pieces.append((piece + mark or "*" * width) if cut else piece)
    return pieces, text


def _head(text: str, room: int) -> str:
    """What fits. A break after a comma keeps `RM` with its `7`; failing that, one between words will do."""
    if len(text) <= room:
        return text
    if (comma := text.rfind(", ", room * 2 // 3, room + 1)) >= 0:
        return text[: comma + 1]
    space = text.rfind(" ", room // 2, room + 1)
    end = space if space > 0 else room
    return text[: _before_number(text, end) or end].rstrip()


def _unmarked_head(text: str, room: int) -> str:
    """With no mark, a broken word is the best sign: OLD MILL would pass for a street, and OLD MILL PO not."""
    return text[: _before_number(text, room)].rstrip()


def _before_number(text: str, end: int) -> int:
    """A part of a number, or 12 without its 1/2, is another number."""
    return next((each.start() for each in _NUMBER.finditer(text) if each.start() < end < each.end()), end)
