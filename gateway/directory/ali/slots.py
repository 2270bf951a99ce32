"""One row of a screen's layout: fixed text, with slots such as `{street}`, `{esn:>5}` or `{house:0>8}`."""

import difflib
import re
import string
from collections.abc import Collection, Mapping
from dataclasses import dataclass

MORE = "more"
"""The field that takes what is cut from the address and the callback."""
ADDRESS = {"street", "detail", "place", "city", "state", "zip", MORE}
_SPEC = re.compile(r"(?:([ 0]?)([<>]))?([1-9][0-9]{0,2})?")


@dataclass(frozen=True)
class Slot:
    field: str
    """A name, or several: `a+b` shows both, and `a|b` the first that is not empty."""
    column: int
    width: int
    right: bool
    fill: str = " "

    @property
    def span(self) -> slice:
        return slice(self.column, self.column + self.width)

    def aligned(self, text: str) -> str:
        """Zeros go only before a number, which they leave the same."""
        fill = self.fill if text.isdigit() else " "
        return text.rjust(self.width, fill) if self.right else text.ljust(self.width)


@dataclass(frozen=True)
class Line:
    fixed: str
    """The line with every slot blank."""
    slots: tuple[Slot, ...]

    @property
    def is_address(self) -> bool:
        return bool(self.slots) and all(slot.field in ADDRESS for slot in self.slots)


def names_in(field: str) -> list[str]:
    return re.split(r"[+|]", field)


def value_of(field: str, values: Mapping[str, str]) -> str:
    choices = (" ".join(filter(None, map(values.get, each.split("+")))) for each in field.split("|"))
    return next(filter(None, choices), "")


def parse_line(text: str, fields: Mapping[str, int], columns: int) -> Line:
    """`fields` has each name, and the least width in which it is still true. Raises ValueError."""
    if odd := re.search(r"[^ -~]", text):
        raise ValueError(f"{odd[0]!r} cannot be sent to a PSAP; use spaces and printable ASCII")
    try:
        parts = list(string.Formatter().parse(text))
    except ValueError:
        raise ValueError("a brace has no partner; write {field}, or {{ for the brace itself") from None
    fixed, slots = "", []
    for index, (literal, written, spec, conversion) in enumerate(parts, 1):
        fixed += literal
        if written is None:
            continue
        field = written.replace(" ", "").lower()
        least = max(fields[_known(name, fields)] for name in names_in(field))
        form = _SPEC.fullmatch(spec or "")
        if not form or conversion or (not form[3] and index < len(parts)):
            raise ValueError(f"{{{field}}} needs a width unless it ends the line; write {{{field}:12}}")
        width = int(form[3] or max(columns - len(fixed), 1))
        if width < least:
            raise ValueError(f"{{{field}}} would mislead if cut; give it {least} columns")
        slots.append(Slot(field, len(fixed), width, form[2] == ">", form[1] or " "))
        fixed += " " * width
    if len(fixed) > columns:
        raise ValueError(
            f"the line is {len(fixed)} columns wide; shorten it to {columns}, or raise `columns`"
        )
    return Line(fixed, tuple(slots))


def _known(name: str, fields: Collection[str]) -> str:
    if name not in fields:
        plain = sorted(field for field in fields if "." not in field)
        choices = difflib.get_close_matches(name, fields, 1) or plain
        raise ValueError(f"{{{name}}} is not a field; use {', '.join(choices)}")
    return name
