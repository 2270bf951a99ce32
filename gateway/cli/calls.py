"""`keypulse calls`: lists, shows and exports call records."""

import json
import re
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.ladder import framed, ladder
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.directory.records.export import flatten, write_csv
from keypulse.gateway.directory.records.reader import CallFilter, Reader

_LISTED = 50
_PAGE = 500
_LIST_COLUMNS = ("started", "id", "callback", "pani", "destination", "trunk", "outcome")
_OUTCOMES = (*Outcome, "interrupted", "live")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def calls(
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="The configuration; by default keypulse.toml.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The configuration, as an option.")] = None,
    store: Annotated[Path | None, typer.Option(help="Read this records file, with no configuration.")] = None,
    call: Annotated[
        str | None, typer.Option("--id", help="Show one call, with its screen and events.")
    ] = None,
    search: Annotated[str | None, typer.Option(help="Words anywhere in the record.")] = None,
    number: Annotated[
        str | None, typer.Option(help="All or part of a callback, pANI or called number.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="A trunk group.")] = None,
    outcome: Annotated[str | None, typer.Option(help=f"One of {', '.join(_OUTCOMES)}.")] = None,
    since: Annotated[str | None, typer.Option(help="A time such as 2026-03-01T08:00, or an age: 2h.")] = None,
    until: Annotated[str | None, typer.Option(help="Calls that started before this time or age.")] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, help=f"The most calls; by default {_LISTED}, or all in an export.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with each call's events.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
    no_record: Annotated[
        bool, typer.Option("--no-record", help="Only calls whose number has no subscriber's record.")
    ] = False,
) -> None:
    """List, show and export call records, newest first."""
    if as_json and as_csv:
        raise UserError("--json and --csv are two formats; choose one")
    if outcome is not None and outcome not in _OUTCOMES:
        raise UserError(f"--outcome: {outcome!r} is not an outcome; use {', '.join(_OUTCOMES)}")
    reader = Reader(_records_file(file, config, store))
    wanted = CallFilter(
        text=search,
        number=number,
        group=group,
        outcome=outcome,
        since=_moment("--since", since),
        until=_moment("--until", until),
        events=as_json,
        no_record=no_record,
    )
    one = reader.call(call) if call else None
    if call and not one:
        raise UserError(f"no call has the id {call!r}; leave out --id to list them")
    if as_csv:
        write_csv([one] if one else _pages(reader, wanted, limit), sys.stdout)
    elif one:
        print(json.dumps(one, indent=2) if as_json else _describe(one))
    elif as_json:
        _print_array(_pages(reader, wanted, limit))
    else:
        _print_list(reader.calls(replace(wanted, limit=(limit or _LISTED) + 1)), limit or _LISTED)


def _records_file(file: Path | None, config: Path | None, store: Path | None) -> Path:
    if sum(path is not None for path in (file, config, store)) > 1:
        raise UserError("CONFIG, --config and --store each say where the records are; give one")
    if store is None:
        from keypulse.gateway.service.config import load_config

        store = load_config(file or config or Path("keypulse.toml")).store.path
    if not store.exists():
        raise UserError(f"{store}: there are no records here; the gateway makes this file when it first runs")
    return store


def _moment(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    if age := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([smhd])", text.strip()):
        return time.time() - float(age[1]) * _SECONDS[age[2]]
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError):
        raise UserError(
            f"{option}: {text!r} is not a time; write 2026-03-01, 2026-03-01T08:00, or an age such as 2h"
        ) from None


def _pages(reader: Reader, wanted: CallFilter, limit: int | None) -> Iterator[Json]:
    left = limit or sys.maxsize
    while left and (page := reader.calls(replace(wanted, limit=min(left, _PAGE)))):
        yield from page
        left, wanted = left - len(page), replace(wanted, before=page[-1]["id"])


def _print_array(records: Iterable[Json]) -> None:
    """A call to a line, so that a year's export is never all in memory."""
    print("[", end="")
    for index, record in enumerate(records):
        print("," if index else "", json.dumps(record), sep="\n", end="")
    print("\n]")


def _print_list(records: list[Json], limit: int) -> None:
    if not records:
        print("No calls.")
        return
    rows = [[name.upper() for name in _LIST_COLUMNS]]
    for record in records[:limit]:
        cells = flatten(record | {"outcome": record.get("outcome") or "live"})
        cells["callback"] = cells["callback"] or cells["other_number"]
        cells["started"] = str(cells["started"])[: len("2026-03-01 08:00:00")]
        rows.append([str(cells[name] or "-") for name in _LIST_COLUMNS])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    if len(records) > limit:
        print(f"These are the newest {limit}; use --limit for more.", file=sys.stderr)


def _describe(record: Json) -> str:
    lines = [f"{name:14} {cell}" for name, cell in flatten(record).items() if cell != "" and name != "ali"]
    if record.get("ali"):
        lines += ["", *framed(record["ali"])]
    return "\n".join([*lines, "", *ladder(record["events"], record.get("started"))])
