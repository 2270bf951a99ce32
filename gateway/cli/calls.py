"""`keypulse calls`: lists, shows and exports call records."""

import json
import re
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.ladder import framed, ladder, printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.cli.columns import columns
from keypulse.gateway.directory.records import lock
from keypulse.gateway.directory.records.export import Cell, flatten, write_csv
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from keypulse.gateway.watch.evidence.diagnosis import diagnosed, findings, rungs

_LISTED = 50
_PAGE = 500
_LIST_COLUMNS = ("started", "id", "callback", "pani", "destination", "trunk", "outcome")
_OUTCOMES = (*Outcome, "interrupted", "live")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_AROUND = 300


def calls(
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="The configuration; by default keypulse.toml.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The configuration, as an option.")] = None,
    store: Annotated[Path | None, typer.Option(help="Read this records file, with no configuration.")] = None,
    call: Annotated[
        str | None,
        typer.Option("--id", help="Show one call, by its id or a SIP Call-ID, with what went wrong."),
    ] = None,
    search: Annotated[str | None, typer.Option(help="Words anywhere in the record.")] = None,
    number: Annotated[
        str | None, typer.Option(help="All or part of a callback, pANI or called number.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="A trunk group.")] = None,
    outcome: Annotated[str | None, typer.Option(help=f"One of {', '.join(_OUTCOMES)}.")] = None,
    since: Annotated[str | None, typer.Option(help="A time such as 2026-03-01T08:00, or an age: 2h.")] = None,
    until: Annotated[str | None, typer.Option(help="Calls that started before this time or age.")] = None,
    around: Annotated[
        str | None, typer.Option(help="Calls that started within five minutes of a time such as 14:05.")
    ] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, help=f"The most calls; by default {_LISTED}, or all in an export.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with each call's events.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
    no_record: Annotated[
        bool, typer.Option("--no-record", help="Only calls whose number has no subscriber's record.")
    ] = False,
) -> None:
    if as_json and as_csv:
        raise UserError("--json and --csv are two formats; choose one")
    if outcome is not None and outcome not in _OUTCOMES:
        raise UserError(f"--outcome: {outcome!r} is not an outcome; use {', '.join(_OUTCOMES)}")
    start, end = _period(since, until, around)
    path = _records_file(file, config, store)
    reader = Reader(path, orphaned=lock.is_free(path))
    wanted = CallFilter(
        text=search,
        number=number,
        group=group,
        outcome=outcome,
        since=start,
        until=end,
        events=not as_csv,
        no_record=no_record,
    )
    one = _one(reader, call) if call else None
    if as_csv:
        write_csv([one] if one else _pages(reader, wanted, limit), sys.stdout)
    elif one:
        print(json.dumps(diagnosed(one), indent=2) if as_json else _describe(one))
    elif as_json:
        _print_array(map(diagnosed, _pages(reader, wanted, limit)))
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


def _one(reader: Reader, name: str) -> Json:
    if call := reader.call(name):
        return call
    if not (found := reader.calls(CallFilter(sip_call_id=name.strip(), limit=_LISTED))):
        raise UserError(
            f"no call has the id {name!r}, or that SIP Call-ID; leave out --id to list them."
            " An INVITE that got a 400, 403 or 404 leaves no record, only a line in the gateway's log"
        )
    if earlier := ", ".join(each["id"] for each in found[1:]):
        print(f"This is the newest call with that Call-ID. The earlier: {earlier}", file=sys.stderr)
    return found[0]


def _period(since: str | None, until: str | None, around: str | None) -> tuple[float | None, float | None]:
    if (middle := _moment("--around", around)) is None:
        return _moment("--since", since), _moment("--until", until)
    if since or until:
        raise UserError("--around sets both ends of the period; leave out --since and --until")
    return middle - _AROUND, middle + _AROUND


def _moment(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    if age := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([smhd])", text.strip()):
        return time.time() - float(age[1]) * _SECONDS[age[2]]
    try:
        clock = re.fullmatch(r"([0-9]{1,2})(:.*)", text.strip())
        whole = f"{date.today()} {clock[1]:0>2}{clock[2]}" if clock else text.strip()
        return datetime.fromisoformat(whole).timestamp()
    except (ValueError, OverflowError):
        raise UserError(
            f"{option}: {text!r} is not a time; write 08:00, 2026-03-01, 2026-03-01T08:00 or an age: 2h"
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
    rows = [_row(record) for record in records[:limit]]
    headings = [*map(str.upper, _LIST_COLUMNS), "WHAT WENT WRONG" if any(row[-1] for row in rows) else ""]
    print(columns(headings, rows))
    if len(records) > limit:
        print(f"These are the newest {limit}; use --limit for more.", file=sys.stderr)


def _cells(record: Json) -> dict[str, Cell]:
    return flatten(record | {"outcome": record.get("outcome") or "live"})


def _row(record: Json) -> list[str]:
    cells = _cells(record)
    cells["callback"] = cells["callback"] or cells["other_number"]
    cells["started"] = str(cells["started"])[: len("2026-03-01 08:00:00")]
    first, *others = [printable(finding["text"]) for finding in findings(record)] or [""]
    return [*(str(cells[name] or "-") for name in _LIST_COLUMNS), first + f" (+{len(others)})" * bool(others)]


def _describe(record: Json) -> str:
    found = [f"[{n}] {printable(finding['text'])}" for n, finding in enumerate(findings(record), 1)]
    cells = _cells(record).items()
    facts = [f"{name:14} {cell}" for name, cell in cells if cell != "" and name != "ali"]
    heading, *lines = ladder(shown := rungs(record), record.get("started"))
    marked = [
        line + "".join(f"  <== [{n}]" for n in rung["findings"])
        for line, rung in zip(lines, shown, strict=True)
    ]
    screen = framed(record["ali"]) if record.get("ali") else []
    return "\n\n".join("\n".join(part) for part in (found, facts, screen, [heading, *marked]) if part)
