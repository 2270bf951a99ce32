"""Screen layouts: fixed text with `{field}`, `{field:12}` or `{field:>12}` slots."""

import difflib
import re
import string
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from keypulse.gateway.base.files import read_text
from keypulse.gateway.base.settings import UserError

LINES, COLUMNS = 16, 32
CUT = ">"
"""Ends a value that did not fit."""
MORE = "more"
"""The field that takes what is cut from the fields in `_CONTINUED`."""
_CONTINUED = ("callback", "street", "detail", "place")
_NUMBER = re.compile(r"(?<!\S)[0-9]\S*(?: [0-9]/[0-9])?")
_ADDRESS = {"street", "detail", "place", "city", "state", "zip", MORE}


@dataclass(frozen=True)
class Slot:
    field: str
    column: int
    width: int
    right: bool

    @property
    def span(self) -> slice:
        return slice(self.column, self.column + self.width)


@dataclass(frozen=True)
class Line:
    fixed: str
    """The line with every slot blank."""
    slots: tuple[Slot, ...]

    @property
    def is_address(self) -> bool:
        return bool(self.slots) and all(slot.field in _ADDRESS for slot in self.slots)


class Template:
    def __init__(self, lines: Sequence[Line]) -> None:
        self._lines = lines
        self._widths: dict[str, list[int]] = defaultdict(list)
        for line in lines:
            for slot in line.slots:
                self._widths[slot.field].append(slot.width)

    @classmethod
    def load(cls, path: Path, fields: Mapping[str, int]) -> Self:
        """`fields` has each field's name, and the least width in which it is still true."""
        lines: list[Line] = []
        for number, text in enumerate(read_text(path).rstrip().split("\n"), 1):
            if text.startswith("#"):
                continue
            try:
                lines.append(_parse(text.rstrip(), {**fields, MORE: 1}))
                if len(lines) > LINES:
                    raise ValueError(f"a screen has {LINES} lines, and this is one more; remove a line")
            except ValueError as error:
                raise UserError(f"{path}:{number}: {error}") from None
        if not any(line.slots for line in lines):
            raise UserError(f"{path}: shows no field; add some, such as {{callback}} and {{street}}")
        return cls(lines)

    @property
    def address_room(self) -> int:
        """How many lines show the address and nothing else."""
        return sum(line.is_address for line in self._lines)

    def address_rows(self, screen: str) -> list[str]:
        """Those lines of a screen in this layout."""
        return [row for line, row in zip(self._lines, screen.split("\n"), strict=False) if line.is_address]

    def fill(self, values: Mapping[str, str], address: Sequence[str] = ()) -> str:
        """A field with several slots flows from one to the next. A line with only empty slots is blank.

        The rows in `address`, if there are any, replace the address lines whole, labels and all.
        """
        if address:
            values = {field: text for field, text in values.items() if field not in _ADDRESS}
        rows = iter(address)
        pieces, cut = {}, {}
        for field, widths in self._widths.items():
            pieces[field], cut[field] = _flow(values.get(field, ""), widths)
        more = " ".join(CUT + cut[field] for field in _CONTINUED if cut.get(field))
        pieces[MORE], _ = _flow(more, self._widths.get(MORE, []))
        screen = []
        for line in self._lines:
            cells = list(line.fixed)
            texts = [pieces[slot.field].pop(0) for slot in line.slots]
            for slot, text in zip(line.slots, texts, strict=True):
                cells[slot.span] = text.rjust(slot.width) if slot.right else text.ljust(slot.width)
            filled = "".join(cells).rstrip() if any(texts) or not texts else ""
            screen.append(next(rows, "") if address and line.is_address else filled)
        return "\n".join(screen)

    def read(self, screen: str) -> dict[str, str] | None:
        """The values that `fill` was given, as far as they show. None for a screen of another layout."""
        rows = screen.split("\n")
        values: dict[str, str] = defaultdict(str)
        for line, row in zip(self._lines, rows + [""] * LINES, strict=False):
            cells = list(row.ljust(COLUMNS))
            for slot in line.slots:
                values[slot.field] = f"{values[slot.field]} {row[slot.span]}".strip()
                cells[slot.span] = " " * slot.width
            if (row or not line.slots) and "".join(cells).rstrip() != line.fixed.rstrip():
                return None
        return values


def _parse(text: str, fields: Mapping[str, int]) -> Line:
    if odd := re.search(r"[^ -~]", text):
        raise ValueError(f"{odd[0]!r} cannot be sent to a PSAP; use spaces and printable ASCII")
    try:
        parts = list(string.Formatter().parse(text))
    except ValueError:
        raise ValueError("a brace has no partner; write {field}, or {{ for the brace itself") from None
    fixed, slots = "", []
    for index, (literal, field, spec, conversion) in enumerate(parts, 1):
        fixed += literal
        if field is None:
            continue
        name = _known(field.strip().lower(), fields)
        form = re.fullmatch(r"([<>]?)([1-9][0-9]?)?", spec or "")
        if not form or conversion or (not form[2] and index < len(parts)):
            raise ValueError(f"{{{name}}} needs a width unless it ends the line; write {{{name}:12}}")
        width = int(form[2] or max(COLUMNS - len(fixed), 1))
        if width < fields[name]:
            raise ValueError(f"{{{name}}} would mislead if cut; give it {fields[name]} columns")
        slots.append(Slot(name, len(fixed), width, form[1] == ">"))
        fixed += " " * width
    if len(fixed) > COLUMNS:
        raise ValueError(f"the line is {len(fixed)} columns wide; shorten it to {COLUMNS}")
    return Line(fixed, tuple(slots))


def _known(name: str, fields: Collection[str]) -> str:
    if name not in fields:
        choices = difflib.get_close_matches(name, fields, 1) or sorted(fields)
        raise ValueError(f"{{{name}}} is not a field; use {', '.join(choices)}")
    return name


def _flow(text: str, widths: Sequence[int]) -> tuple[list[str], str]:
    """A piece of `text` for each width, and what is left over."""
    pieces = []
    for index, width in enumerate(widths, 1):
        cut = index == len(widths) and len(text) > width
        piece = _head(text, width - cut)
        text = text[len(piece) :].lstrip()
        pieces.append(piece + CUT * cut)
    return pieces, text


def _head(text: str, room: int) -> str:
    """What fits. A break after a comma keeps `RM` with its `7`; failing that, one between words will do."""
    if len(text) <= room:
        return text
    if (comma := text.rfind(", ", room * 2 // 3, room + 1)) >= 0:
        return text[: comma + 1]
    space = text.rfind(" ", room // 2, room + 1)
    end = space if space > 0 else room
    # A part of a number, or 12 without its 1/2, is another number.
    split = next(
        (number for number in _NUMBER.finditer(text) if 0 < number.start() < end < number.end()), None
    )
    return text[: split.start() if split else end].rstrip()
