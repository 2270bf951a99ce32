"""`keypulse translate`: offline, what an INVITE or a PIDF-LO file would become."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.ladder import printable, ruled
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.records.places import marked
from keypulse.gateway.lab.demo import demo_config
from keypulse.gateway.service import translation
from keypulse.gateway.service.config import load_config
from keypulse.gateway.sides.trunks.outpulse import outpulse
from keypulse.gateway.watch.decode import wav as wav_file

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


def translate(
    file: Annotated[Path, typer.Argument(help="A saved INVITE, or a PIDF-LO document.")],
    config: Annotated[Path | None, typer.Option(help="The configuration; by default the demo's.")] = None,
    source: Annotated[str | None, typer.Option(help="Take the call as coming from this source.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    wav: Annotated[Path | None, typer.Option(help="Write the spill's audio to this file.")] = None,
) -> None:
    """Show the route, spill and ALI screen that a saved INVITE or location would get."""
    settings = load_config(config) if config else demo_config(Path())
    if source and source not in settings.sources:
        raise UserError(f"--source: the configuration has no [sources.{source}]")
    result = translation.translate(file, settings, source)
    record = result.record
    if wav:
        if not (result.spill and record.group):
            raise UserError(f"--wav: this call goes to {record.destination}, which takes no MF spill")
        wav_file.write(wav, outpulse(result.spill, settings.groups[record.group]))
    if as_json:
        print(json.dumps({k: v for k, v in record.to_json().items() if k not in _ONLY_LIVE}, indent=2))
    else:
        print(*map(printable, [*_describe(record), *_screens(result)]), sep="\n")


def _describe(record: CallRecord) -> list[str]:
    fields = record.to_json() | {"location": _place(record), "languages": " ".join(record.languages)}
    lines = [f"{name.replace('_', ' '):13}{fields[name]}" for name in _SHOWN if fields[name]]
    return [*lines, *(f"{'warning':13}{text}" for text in record.warnings)]


def _screens(result: translation.Translation) -> Iterator[str]:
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
