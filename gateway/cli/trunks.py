"""`keypulse trunks`: shows and works the trunks of a running gateway, through its HTTP routes."""

import asyncio
import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import ChannelRange, UserError
from keypulse.gateway.cli.columns import columns
from keypulse.gateway.cli.remote import Remote, connect


class Action(StrEnum):
    SHOW = "show"
    BUSY = "busy"
    RESTORE = "restore"
    TEST = "test"
    MAKE_BUSY = "make-busy"


def trunks(
    action: Annotated[Action, typer.Argument(help="make-busy takes a group; restore undoes either.")] = (
        Action.SHOW
    ),
    names: Annotated[
        list[str] | None, typer.Argument(help="Trunks such as t1:3 or t1:1-4, or groups.", show_default=False)
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Take the address and token from this; by default keypulse.toml.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="The gateway, such as http://127.0.0.1:8911.")] = None,
    token: Annotated[
        str | None, typer.Option(envvar="KEYPULSE_TOKEN", help="The token, or file:PATH or env:NAME.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    if action is not Action.SHOW and not names:
        example = "county" if action is Action.MAKE_BUSY else "t1:3"
        raise UserError(f"{action} needs a name, as in: keypulse trunks {action} {example}")

    async def run() -> tuple[list[Json], list[Json]]:
        async with connect(config, url, token) as gateway:
            return await _work(gateway, action, names or [])

    shown, groups = asyncio.run(run())
    if as_json:
        print(json.dumps(shown, indent=2))
    else:
        print(*filter(None, [_group_table(groups), _trunk_table(shown)]), sep="\n\n")
    if any(trunk.get("failure") for trunk in shown):
        raise typer.Exit(1)


async def _work(gateway: Remote, action: Action, names: list[str]) -> tuple[list[Json], list[Json]]:
    """The trunks concerned and their groups, as they are afterwards."""
    everything: list[Json] = await gateway.get("/api/trunks")
    workable = [group["name"] for group in await gateway.get("/api/groups")]
    chosen = {trunk["name"]: trunk for name in names for trunk in _named(name, everything)}
    verdicts: dict[str, Json] = {}
    if action is not Action.SHOW:
        paths = [path for name in names for path in _paths(action, name, everything, workable)]
        for path in dict.fromkeys(paths):
            # One at a time, so that tests leave the rest of a group to calls.
            answer = await gateway.post(path)
            if "failure" in answer:
                verdicts[answer["name"]] = {"failure": answer["failure"]}
        everything = await gateway.get("/api/trunks")
    shown = [
        each | verdicts.get(each["name"], {}) for each in everything if each["name"] in chosen or not names
    ]
    groups = await gateway.get("/api/groups")
    return shown, [group for group in groups if any(trunk["group"] == group["name"] for trunk in shown)]


def _named(name: str, everything: list[Json]) -> list[Json]:
    if members := [trunk for trunk in everything if trunk["group"] == name]:
        return members
    known = {trunk["name"]: trunk for trunk in everything}
    try:
        return [known[each] for each in ChannelRange.parse(name).names]
    except ValueError:
        raise UserError(
            f"{name!r} is not a group, or trunks such as t1:1-4; `keypulse trunks` lists them"
        ) from None
    except KeyError as error:
        raise UserError(f"there is no trunk {error.args[0]}; `keypulse trunks` lists them") from None


def _paths(action: Action, name: str, everything: list[Json], groups: list[str]) -> list[str]:
    members = _named(name, everything)
    if other := next((trunk for trunk in members if trunk["group"] not in groups), None):
        raise UserError(f"{other['name']} belongs to {other['group']}; only a PSAP's trunks can be worked")
    if action is Action.MAKE_BUSY:
        if name not in groups:
            raise UserError(f"make-busy takes a group; for trunks, use: keypulse trunks busy {name}")
        return [f"/api/groups/{name}/busy"]
    make_busy = [f"/api/groups/{name}/restore"] if action is Action.RESTORE and name in groups else []
    if make_busy:
        # A trunk that failed is left to its test call, unless it is named itself.
        members = [trunk for trunk in members if trunk["service"] == "busied"]
    return make_busy + [f"/api/trunks/{trunk['name']}/{action}" for trunk in members]


def _group_table(groups: list[Json]) -> str:
    rows: list[list[Any]] = [
        [
            group["name"],
            group["format"],
            f"{group['in_service']} of {group['trunks']}",
            f"{group['guard']:g} s",
            "on, by its key" if group.get("key_closed") else "on" if group["made_busy"] else "off",
        ]
        for group in groups
    ]
    return columns(["GROUP", "FORMAT", "IN SERVICE", "GUARD", "MAKE-BUSY"], rows) if rows else ""


def _trunk_table(shown: list[Json]) -> str:
    rows = [
        [
            trunk["name"],
            trunk["group"],
            "barred" if trunk.get("barred") and trunk["state"] in ("idle", "guard") else trunk["state"],
            trunk.get("barred") or ("out" if trunk["state"] in ("down", "stuck") else trunk.get("service")),
            trunk["alarm"],
            trunk["call"],
            _echo(trunk),
            f"failed: {trunk['failure']}" if trunk.get("failure") else trunk.get("last_test"),
        ]
        for trunk in shown
    ]
    return columns(["TRUNK", "GROUP", "STATE", "SERVICE", "ALARM", "CALL", "ECHO", "LAST TEST"], rows)


def _echo(trunk: Json) -> str | None:
    loss = trunk.get("return_loss")
    return None if loss is None else f"{loss:.0f} dB down, {trunk['echo_delay'] * 1000:.0f} ms late"
