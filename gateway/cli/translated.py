"""Translations, as a terminal and as JSON show them."""

import json
from collections.abc import Iterator
from itertools import chain, islice

from keypulse.gateway.base.ladder import printable, ruled
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.records.places import marked
from keypulse.gateway.service.translation import Translation
from keypulse.sip.content.text import clean

_ONLY_LIVE = ("id", "started", "answered", "ended", "outcome", "trunk", "transfers")
_SHOWN = (
    "callback",
    "other_number",
    "name",
    "service",
    "languages",
    "location",
    "esn",
    "rule",
    "destination",
    "pani",
    "spill",
)


def show(results: Iterator[Translation], as_json: bool) -> None:
    first = list(islice(results, 2))
    several = len(first) > 1
    for number, result in enumerate(chain(first, results)):
        record, call = result.record, result.capture
        logged = call if call and call.outcome else None
        if as_json:
            fields = {name: value for name, value in record.to_json().items() if name not in _ONLY_LIVE}
            fields |= {"capture": logged.to_json()} if logged else {}
            print(json.dumps(fields, indent=None if several or logged else 2))
        else:
            heading = _heading(call) if call and (several or logged) else []
            lines = [*heading, *_describe(record), *_screens(result)]
            print(*map(printable, ["", *lines] if number else lines), sep="\n")


def _heading(call: CapturedCall) -> list[str]:
    fields = {"call-id": clean(call.call_id), "time": call.time, "path": call.path}
    if call.hops > 1:
        fields["hops"] = f"seen at {call.hops}; shown at the first that has the whole INVITE"
    fields["in the file"] = call.outcome
    return [f"{name:13}{value}" for name, value in fields.items() if value]


def _describe(record: CallRecord) -> list[str]:
    fields = record.to_json() | {"location": _place(record), "languages": " ".join(record.languages)}
    lines = [f"{name.replace('_', ' '):13}{fields[name]}" for name in _SHOWN if fields[name]]
    return [*lines, *(f"{'warning':13}{text}" for text in record.warnings)]


def _screens(result: Translation) -> Iterator[str]:
    """Each that differs, under the links that send it."""
    screens = dict.fromkeys([result.record.ali or "", *result.screens.values()])
    for screen in screens:
        yield ""
        if len(screens) > 1:
            yield "on " + (
                ", ".join(link for link, each in result.screens.items() if each == screen) or "no link"
            )
        yield from ruled(screen)


def _place(record: CallRecord) -> str:
    if not (location := record.location):
        return "none"
    address = "  ".join(f"{name}={value}" for name, value in location["civic"].items())
    parts = [marked(address, location, of_address=True)]
    if location["lat"] is not None:
        radius = "" if location["uncertainty_m"] is None else f" within {location['uncertainty_m']:g} m"
        parts.insert(0, marked(f"{location['lat']:.6f}, {location['lon']:.6f}{radius}", location))
    return "  ".join(filter(None, parts))
