"""A call's ladder as SVG."""

from collections.abc import Iterator, Sequence

from lxml import etree

from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.evidence import summary
from keypulse.gateway.watch.evidence.diagnosis import rungs
from keypulse.gateway.watch.evidence.markup import Element, stylesheet, tag

__all__ = ["ladder", "ladder_svg", "rungs"]

_LETTER = 7.3
"""The width of a character, in a 12-pixel monospaced font."""
_ROW = 24
_TOP = 104
_CALLER = 128
_GATEWAY = _CALLER + 280
_FIRST_GAP = 350
"""Room for the longest spill."""
_LONGEST_NOTE = 110


def ladder_svg(call: Json) -> bytes:
    return etree.tostring(ladder(call), encoding="utf-8", xml_declaration=True)


def ladder(call: Json) -> Element:
    rows = rungs(call)
    columns = _columns([row for row in rows if row["kind"] == "signal"])
    who = " · ".join(filter(None, [summary.caller(call), call.get("name")]))
    where = " · ".join(filter(None, [summary.address(call), summary.position(call)]))
    ends = [x + len(party) * _LETTER / 2 for party, x in columns.items()]
    ends += [_GATEWAY + 8 + len(_note(row)) * _LETTER for row in rows if row["kind"] == "note"]
    ends += [len(who) * _LETTER * 1.2, len(where) * _LETTER, _GATEWAY + 40]
    width, height = round(max(ends)) + 32, _TOP + _ROW * len(rows) + 24
    return tag(
        "svg.ladder",
        tag("title", f"Ladder of the call from {who}"),
        stylesheet("ladder.css"),
        tag("rect.paper", width=width, height=height),
        tag("text.who", who, x=16, y=26),
        tag("text.faint", where, x=16, y=46),
        tag("text.faint.end", "ms", x=64, y=_TOP - 28),
        (_lifeline(party, x, height) for party, x in [("Keypulse", _GATEWAY), *columns.items()]),
        (_rung(row, _TOP + _ROW * index, columns) for index, row in enumerate(rows)),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
    )


def _columns(signals: Sequence[Json]) -> dict[str, float]:
    """Whoever began the call stands on the left, and the others on the right in the order that they join."""
    parties = list(dict.fromkeys(signal["party"] for signal in signals))
    columns: dict[str, float] = {parties.pop(0): _CALLER} if signals and signals[0]["inbound"] else {}
    x, before = float(_GATEWAY + _FIRST_GAP), ""
    for party in parties:
        x += max(80, (len(before) + len(party)) * _LETTER / 2 + 24) if before else 0
        columns[party], before = x, party
    return columns


def _lifeline(party: str, x: float, height: int) -> Iterator[Element]:
    yield from (tag("text.party", party, x=f"{x:.0f}", y=y) for y in (_TOP - 28, height - 12))
    yield tag("path.lifeline", d=f"M{x:.0f} {_TOP - 20}V{height - 28}")


def _rung(row: Json, y: int, columns: dict[str, float]) -> Element:
    when = [tag("text.faint.end", str(row["ms"]), x=64, y=y + 4)]
    if row["findings"]:
        when.append(tag("text.warning", summary.mark(row), x=72, y=y + 4))
    if row["kind"] == "note":
        style = "warning" if row["warning"] else "faint"
        return tag("g", when, tag(f"text.note.{style}", _note(row), x=_GATEWAY + 8, y=y + 4))
    far = round(columns[row["party"]])
    tail, head = (far, _GATEWAY) if row["inbound"] else (_GATEWAY, far)
    back = 8 if head < tail else -8
    label = _fitted(f"{row['protocol'].upper()} {row['label']}", abs(far - _GATEWAY) - 20)
    protocol, _, label = label.partition(" ")
    return tag(
        f"g.{row['protocol']}",
        tag("title", row["label"]),
        when,
        tag("path.shaft", d=f"M{tail} {y + 4}H{head}"),
        tag("path.head", d=f"M{head} {y + 4}l{back} -3.5v7z"),
        tag("text", tag("tspan.protocol", protocol), f" {label}", x=min(far, _GATEWAY) + 14, y=y - 1),
    )


def _note(row: Json) -> str:
    return _fitted(f"{'warning: ' if row['warning'] else ''}{row['label']}", _LONGEST_NOTE * _LETTER)


def _fitted(text: str, width: float) -> str:
    room = int(width / _LETTER)
    return text if len(text) <= room else f"{text[: room - 1]}…"
