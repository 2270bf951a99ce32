"""`keypulse check`: reads a configuration, and every file that it names, without opening a port."""

from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.destination import ToSip
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.service.config import Config, blaming, load_config
from keypulse.gateway.sides.spans.system_conf import system_conf


def check(
    config: Annotated[Path, typer.Argument(help="The configuration file.")],
    dahdi: Annotated[
        bool, typer.Option("--system-conf", help="Print the /etc/dahdi/system.conf that it needs instead.")
    ] = False,
) -> None:
    """Check a configuration and its data files."""
    settings = load_config(config)
    if dahdi:
        with blaming(config):
            print(system_conf(settings), end="")
        return
    router = read_files(config, settings)
    print(f"{config}: ok", *_summary(settings), f"  routing: {router.summary()}", sep="\n")
    for name, group in settings.groups.items():
        for departure in group.timers.departures():
            print(f"warning: groups.{name}.timers.{departure}")
        if group.make_busy_key and not group.overflow:
            print(f"warning: groups.{name}.make_busy_key: with no overflow, its callers get busy")
        if group.ringback and not isinstance(settings.routing.outside_line("9195550100"), ToSip):
            print(f"warning: groups.{name}.ringback: a caller who has gone needs a sip: routing.outside")


def read_files(path: Path, settings: Config) -> Router:
    """All that a configuration names. Raises UserError."""
    router = Router.load(settings.routing)
    AliDatabase(settings.ali, settings.pools(), EventStream(), sector=router.sector)
    with blaming(path):
        settings.sip.tls.contexts("sip.tls")
        settings.http.tls_context()
    return router


def _summary(config: Config) -> list[str]:
    lines = [f"  span {name}: {span.type}" for name, span in config.spans.items()]
    for name, group in config.groups.items():
        keys = sum(len(numbers) for pool in config.pools() if pool.group == name for numbers in pool.ranges)
        lines.append(f"  group {name}: {group.format}, {len(group.channels)} trunks, {keys} keys")
    lines += [f"  tandem {name}: {len(each.channels)} circuits" for name, each in config.tandems.items()]
    lines += [f"  office {name}: {len(each.channels)} trunks" for name, each in config.offices.items()]
    return lines
