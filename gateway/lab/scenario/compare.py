"""How what was seen is held against what was expected. A difference raises StepError."""

import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from keypulse.gateway.lab.scenario.steps import StepError
from keypulse.gateway.lab.scenario.values import NONE
from keypulse.sip.caller import Location
from keypulse.sip.message import Message

DEGREES = 3e-5
"""About 3 m, and a little over the step of ISUP's geodetic parameter."""


def plain(text: str) -> str:
    """Case and the amount of white space do not count."""
    return " ".join(text.casefold().split())


def contains(whole: str, part: str) -> bool:
    return plain(part) in plain(whole)


def shows(screen: str, text: str, row: int | None = None, column: int | None = None) -> bool:
    """Rows and columns count from 1. From a column on, spacing counts."""
    rows = screen.splitlines()[row - 1 : row] if row else screen.splitlines()
    if column:
        return any(each[column - 1 :].casefold().startswith(text.casefold()) for each in rows)
    return contains("\n".join(rows), text)


def body(expected: str | None, message: Message) -> None:
    if expected and not contains(seen := message.body.decode(errors="replace"), expected):
        raise StepError(f"a body with {expected!r}", seen.strip() or "no body")


def fits(pattern: str, seen: object) -> bool:
    """An x in the pattern is any digit. Spaces and hyphens do not count."""
    wanted, found = (re.sub(r"[- ]", "", each) for each in (pattern, NONE if seen is None else str(seen)))
    return re.fullmatch(re.escape(wanted).replace("x", "[0-9]"), found) is not None


def digits(what: str, pattern: object, seen: object) -> None:
    if pattern is not None and not fits(str(pattern), seen):
        raise StepError(f"{what} {pattern}", f"{what} {NONE if seen in (None, '') else seen}")


def same(what: str, expected: object, seen: object) -> None:
    if expected is not None and expected != seen:
        raise StepError(f"{what} {expected}", f"{what} {NONE if seen is None else seen}")


def headers(expected: Mapping[str, str] | None, message: Message) -> None:
    for name, part in (expected or {}).items():
        values = message.get_all(name)
        if not (not values if part == NONE else any(contains(value, part) for value in values)):
            seen = "\n".join(f"{name}: {value}" for value in values) or f"no {name} header"
            raise StepError(f"no {name} header" if part == NONE else f"a {name} header with {part}", seen)


def location(expected: Mapping[str, Any] | None, seen: Location | None) -> None:
    """Only the parts that are given count."""
    found = parts_of(seen)
    if expected and not all(_agrees(name, value, found.get(name)) for name, value in expected.items()):
        raise StepError(f"location {_spelled(expected)}", f"location {_spelled(found)}")


def parts_of(place: Location | None) -> dict[str, Any]:
    parts = asdict(place) | dict(place.civic) if place else {}
    return {name: each for name, each in parts.items() if each is not None and name not in ("civic", "shape")}


def _agrees(name: str, expected: Any, seen: Any) -> bool:
    if seen is None or isinstance(expected, str):
        return seen is not None and expected.casefold() == str(seen).casefold()
    # ISUP rounds an uncertainty up, in steps of a tenth.
    margin = DEGREES if name in ("lat", "lon") else expected / 10 + 1 if name == "uncertainty_m" else 0.5
    return bool(abs(expected - seen) <= margin)


def _spelled(parts: Mapping[str, Any]) -> str:
    pairs = (f"{name}: {f'{each:.8g}' if isinstance(each, float) else each}" for name, each in parts.items())
    return f"{{{', '.join(pairs)}}}" if parts else NONE
