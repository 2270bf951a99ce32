"""What another ALI host's screen says, in whatever layout."""

import re
import time
from collections.abc import Mapping
from dataclasses import replace

from keypulse.gateway.directory.ali.fields import NO_LOCATION, printable
from keypulse.gateway.directory.ali.marks import DEFAULT_MARK, HOST_MARKS, MARKED_ROWS
from keypulse.gateway.directory.ali.template import COLUMNS, LINES, Template
from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import CELL, DEFAULT, RELAYED
from keypulse.sip.content.numbers import is_failure_number

_MAX_TEXT = LINES * COLUMNS
_CLASSES = re.compile(
    r"\b(WPH[12]|WRLS|MOBL|W[DC][LV][12C]|VOIP|VRES|VBUS|VMBL|RESD|BUSN|PBX[BR]|CNTX|COIN)\b"
)
_CELL_CLASSES = ("WPH1", "WRLS", "MOBL")
_CELL_WORDS = re.compile(r"\b(PH(ASE)? ?[I1]|WPH ?[I1]|CELL SITE)\b")
_NUMBER = re.compile(r"(?<!\d)(\d{3})\)?[- ]{0,2}(\d{3})[- ]?(\d{4})(?!\d)")
_NO_RECORD = re.compile(r"NO RECORD|RECORD NOT FOUND|" + NO_LOCATION)


def read_fields(text: str, layouts: Mapping[str, Template]) -> tuple[str | None, Location | None]:
    """The callback and the place, as far as they can be read without a guess."""
    layout, shown = _recognize(text, layouts)
    lat, lon = _degrees(text, "LAT", 90), _degrees(text, "LONG?", 180)
    if lat is None or lon is None or (lat == lon == 0 and not layout):
        lat = lon = None
    length = re.fullmatch(r"(\d+(?:\.\d)?) (K?)M", shown.get("uncertainty", ""))
    percent = re.fullmatch(r"(\d+)%", shown.get("confidence", ""))
    location = Location(
        lat=lat,
        lon=lon,
        uncertainty_m=float(length[1]) * (1000 if length[2] else 1) if length else None,
        confidence=float(percent[1]) if percent and 0 < int(percent[1]) <= 100 else None,
        civic={} if _is_marked(text) else _civic(shown),
        method=_method(text, layout, shown),
    )
    return _callback(shown), location if location.lat is not None or location.civic else None


def read_quoted(text: str, layouts: Mapping[str, Template]) -> tuple[str | None, Location | None]:
    """The same, with the host's own words and class, so that what could not be read is still shown."""
    callback, location = read_fields(text, layouts)
    layout, shown = _recognize(text, layouts)
    if not location and _NO_RECORD.search(text.upper()):
        return callback, None
    rows = layouts[layout].address_rows(text) if layout else re.split(r"[\r\n]", text)
    words = "\n".join(filter(None, map(printable, [shown.get("name", ""), *rows])))[:_MAX_TEXT]
    if not (location or words):
        return callback, None
    method, stated = _method(text, layout, shown), _class(text, layout, shown)
    vouched = stated not in (None, "WRLS") or (layout and not _is_marked(text))
    return callback, replace(
        location or Location(),
        method=method or (None if vouched else RELAYED),
        origin=None if method else Origin.HOST,
        received=time.time(),
        host_text=words or None,
        host_class=stated,
    )


def is_about_another(text: str, callback: str | None, asked: str) -> bool:
    """Whether a host's screen for the number `asked` may be another caller's. A key is soon used again."""
    heading = text.strip().partition("\n")[0]
    named = set(map("".join, _NUMBER.findall(heading))) - {asked}
    without_ours = callback and callback not in map("".join, _NUMBER.findall(text))
    return heading.startswith("AMBIGUOUS") or bool(without_ours and not all(map(is_failure_number, named)))


def _recognize(text: str, layouts: Mapping[str, Template]) -> tuple[str, dict[str, str]]:
    readings = ((layout, template.read(text)) for layout, template in layouts.items())
    timed = (pair for pair in readings if pair[1] and re.fullmatch(r"\d\d:\d\d", pair[1]["time"]))
    layout, shown = next(timed, ("", None))
    return layout, shown or {}


def _is_marked(text: str) -> bool:
    """Whether a gateway like this one put other words where the address goes."""
    return any(row in MARKED_ROWS for row in text.split("\n"))


def _class(text: str, layout: str, shown: Mapping[str, str]) -> str | None:
    """On a strange screen it is the first that is named, unless any is Phase I."""
    found = [printable(shown["class"])] if layout else _CLASSES.findall(text.upper())
    return "WPH1" if "WPH1" in found else next(filter(None, found), None)


def _method(text: str, layout: str, shown: Mapping[str, str]) -> str | None:
    if DEFAULT_MARK in text.split("\n"):
        return DEFAULT
    if layout:
        return CELL if layout == "phase1" or HOST_MARKS[True] in text.split("\n") else None
    stated = _class(text, layout, shown)
    return CELL if stated in _CELL_CLASSES or (not stated and _CELL_WORDS.search(text.upper())) else None


def _callback(shown: Mapping[str, str]) -> str | None:
    match = re.match(r"(\d{3})-(\d{3})-(\d{4})\b", shown.get("callback", ""))
    number = "".join(match.groups()) if match else None
    return None if is_failure_number(number) else number


def _degrees(text: str, label: str, limit: float) -> float | None:
    # The last one, since a name or an address above the coordinates is the caller's to choose.
    found = re.findall(rf"\b{label}[:= ] *([-+]\d{{1,3}}\.\d{{3,}})", text)
    return float(found[-1]) if found and abs(float(found[-1])) <= limit else None


def _civic(shown: Mapping[str, str]) -> dict[str, str]:
    street = shown.get("street", "").removeprefix(NO_LOCATION)
    parts = {"RD": street, "LOC": f"{shown.get('detail', '')} {shown.get('more', '')}".strip()}
    if numbered := re.fullmatch(r"(?P<HNO>\d+(?: \d/\d)?) (?P<RD>.+)", street):
        parts |= numbered.groupdict()
    place = re.fullmatch(r"(?:(?P<A3>.+) )?(?P<A1>[A-Z]{2})(?: (?P<PC>[-\d]+))?", shown.get("place", ""))
    parts |= place.groupdict("") if place else {"A3": shown.get("place", "")}
    return {name: text for name, text in parts.items() if text}
