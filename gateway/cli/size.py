"""`keypulse size`: how many trunks and keys a group needs."""

import json
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from keypulse.gateway.lab import sizing
from keypulse.gateway.lab.sizing import Demand
from keypulse.gateway.service.config import Config, load_config

_HOLD = 90.0
_KEY_HOLD = 600.0


@dataclass(frozen=True, kw_only=True)
class _Plant:
    """What is installed, as far as it is known."""

    group: str | None = None
    trunks: int | None = None
    keys: int | None = None
    key_hold: float = _KEY_HOLD


def size(
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Size its groups from its call records.")
    ] = None,
    calls: Annotated[float | None, typer.Option(min=0, max=1e5, help="Calls in the busy hour.")] = None,
    erlangs: Annotated[float | None, typer.Option(min=0, max=1e4, help="Traffic in the busy hour.")] = None,
    hold: Annotated[
        float | None, typer.Option(min=1, max=3600, help=f"Mean seconds of a call; by default {_HOLD:g}.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="Only this group of CONFIG.")] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How far back to read the records.")] = 30,
    grade: Annotated[float, typer.Option(min=1e-6, max=0.5, help="The share that may be blocked.")] = 0.01,
    trunks: Annotated[int | None, typer.Option(min=1, max=10**5, help="Trunks installed.")] = None,
    call_takers: Annotated[int | None, typer.Option(min=1, help="Call takers in the busy hour.")] = None,
    key_hold: Annotated[
        float | None,
        typer.Option(min=0, max=3600, help=f"Seconds that a key is held; ali.hold_s, or {_KEY_HOLD:g}."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    if any(number is not None and math.isnan(number) for number in (calls, erlangs, hold, grade, key_hold)):
        raise UserError("nan is not an amount; write a number")
    given = _given(calls, erlangs, hold or _HOLD)
    if file:
        cases = _of_site(load_config(file), group, given, days, hold)
    elif given and not group:
        cases = [(_Plant(), given)]
    else:
        raise UserError("--group needs a CONFIG" if group else "give --calls or --erlangs, or a CONFIG")
    reports = []
    for plant, demand in cases:
        held = plant.key_hold if key_hold is None else key_hold
        plant = replace(plant, trunks=trunks or plant.trunks, key_hold=held)
        reports.append(_report(plant, demand, grade, call_takers))
    print(json.dumps(reports, indent=2) if as_json else "\n\n".join(map(_describe, reports)))


def _given(calls: float | None, erlangs: float | None, hold: float) -> Demand | None:
    if calls is not None and erlangs is not None:
        raise UserError("--calls and --erlangs each give the traffic; choose one")
    calls = calls if erlangs is None else erlangs * sizing.HOUR / hold
    return None if calls is None else Demand(calls, hold)


def _of_site(
    config: Config, group: str | None, given: Demand | None, days: int, hold: float | None
) -> list[tuple[_Plant, Demand]]:
    if group and group not in config.groups:
        raise UserError(f"--group: there is no group {group!r}; use {' or '.join(config.groups)}")
    names = [group] if group else list(config.groups)
    demands = dict.fromkeys(names, given) if given else sizing.busy_hours(_records(config, days), names)
    if not demands:
        raise UserError(
            f"{config.store.path}: no call of the last {days} days was carried by {group or 'any group'}; "
            "raise --days, or give --calls or --erlangs"
        )
    return [
        (_installed(config, name), replace(demands[name], hold=hold or demands[name].hold))
        for name in names
        if name in demands
    ]


def _installed(config: Config, group: str) -> _Plant:
    keys = sum(len(numbers) for pool in config.pools() if pool.group == group for numbers in pool.ranges)
    trunks = len(config.groups[group].channels)
    return _Plant(group=group, trunks=trunks, keys=keys, key_hold=config.ali.hold_s)


def _records(config: Config, days: int) -> Iterator[Json]:
    reader = Reader(config.store.path if config.store.path.exists() else None)
    wanted = CallFilter(since=time.time() - days * 86400, limit=2000, events=False)
    while page := reader.calls(wanted):
        yield from page
        wanted = replace(wanted, before=page[-1]["id"])


def _report(plant: _Plant, demand: Demand, grade: float, call_takers: int | None) -> Json:
    trunks = sizing.servers_for(demand.erlangs, grade)
    keys = sizing.servers_for(demand.key_erlangs(plant.key_hold), grade)
    warnings = list(sizing.advice(trunks, plant.trunks, call_takers))
    if plant.keys and plant.keys < keys:
        warnings.append(f"the pools have {plant.keys} keys where {keys} are needed")
    return {
        "group": plant.group,
        "busy_hour": demand.began,
        "calls": demand.calls,
        "hold": demand.hold,
        "erlangs": demand.erlangs,
        "grade": grade,
        "trunks": trunks,
        "blocking": sizing.erlang_b(demand.erlangs, trunks) if trunks else 0,
        "installed_trunks": plant.trunks,
        "installed_blocking": sizing.erlang_b(demand.erlangs, plant.trunks) if plant.trunks else None,
        "keyed": demand.keyed,
        "key_hold": plant.key_hold,
        "keys": keys,
        "installed_keys": plant.keys,
        "warnings": warnings,
    }


def _describe(report: Json) -> str:
    rows = [("Group", report["group"])] if report["group"] else []
    if began := report["busy_hour"]:
        rows.append(("Busy hour", f"from {datetime.fromtimestamp(began):%Y-%m-%d %H:%M}"))
    rows += [
        (
            "Traffic",
            "{calls:.0f} calls of {hold:.0f} s in the hour: {erlangs:.2f} erlangs".format_map(report),
        ),
        ("Trunks", "{trunks}, which block {blocking:.2%} (the aim is {grade:.2%})".format_map(report)),
        ("Keys", "{keys}, if {keyed:.0%} of calls take one and it is held {key_hold:g} s".format_map(report)),
    ]
    if report["installed_trunks"]:
        rows.append(
            (
                "Installed",
                "{installed_trunks} trunks, which block {installed_blocking:.2%}".format_map(report),
            )
        )
    rows += [("Warning", warning) for warning in report["warnings"]]
    return "\n".join(f"{name:11}{text}" for name, text in rows)
