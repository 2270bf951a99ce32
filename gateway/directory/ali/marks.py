"""The rows that take an address's place on a screen, when the call did not bring it as its own."""

import textwrap
from collections.abc import Mapping

from keypulse.gateway.directory.ali.template import COLUMNS, CUT
from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import origin_of

DEFAULT_MARK = "DEFAULT LOCATION, NOT CALLER'S"
HOST_MARKS = {False: "FROM ANOTHER ALI HOST:", True: "FROM ALI HOST: CELL, NOT CALLER"}
"""By whether the host placed the call by its cell."""
_BY_ORIGIN = {
    Origin.DEFAULT: DEFAULT_MARK,
    Origin.SUBSCRIBER: "SUBSCRIBER RECORD:",
    Origin.BILLING: "SUBSCRIBER RECORD ONLY:\nCALLER MAY BE ELSEWHERE",
    Origin.ROUTING: "ROUTING LOCATION ONLY:\nCALLER MAY BE ELSEWHERE",
}
MARKED_ROWS = {row for each in (*HOST_MARKS.values(), *_BY_ORIGIN.values()) for row in each.split("\n")}


def mark(location: Location) -> str | None:
    """The heading that a location needs under a layout that claims nothing. The caller's own needs none."""
    origin = origin_of(location)
    if origin in _BY_ORIGIN:
        return _BY_ORIGIN[origin]
    if origin is Origin.HOST or location.host_text:
        return HOST_MARKS[origin is Origin.CELL]
    return None


def marked_rows(location: Location, values: Mapping[str, str], room: int) -> tuple[list[str], bool]:
    """At most `room` rows that start with the location's mark, and whether they hold all of it."""
    fields = [values["street"], values["detail"], values["place"]]
    heading = (mark(location) or "").split("\n")
    lines = [line for line in (location.host_text or "").split("\n") if line] or list(filter(None, fields))
    lines = [line for line in lines if line not in heading]
    for body in (lines, _paired(lines), [", ".join(lines)]):
        rows = [
            row
            for piece in (*heading, *body)
            for row in textwrap.wrap(piece, COLUMNS, break_on_hyphens=False)
        ]
        if len(rows) <= room:
            return rows, True
    return [*rows[: room - 1], rows[room - 1][: COLUMNS - 1] + CUT], False


def _paired(lines: list[str]) -> list[str]:
    """Short lines share a row. The comma keeps a unit's number from running into the next line's."""
    rows: list[str] = []
    for line in lines:
        if rows and len(rows[-1]) + len(line) + 2 <= COLUMNS:
            rows[-1] += f", {line}"
        else:
            rows.append(line)
    return rows
