"""`keypulse check`: reads a configuration, and every file that it names, without opening a port."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.destination import ToSip
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.ladder import printable
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.routing.audit import audit
from keypulse.gateway.directory.routing.county import County
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.tables.columns import plain
from keypulse.gateway.directory.tables.problems import SHOWN, Fault, Reading
from keypulse.gateway.service.config import Config, blaming, load_config
from keypulse.gateway.sides.esinet.sharing import NO_LISTENER
from keypulse.gateway.sides.spans.system_conf import system_conf
from keypulse.sip.addresses import is_local

_FAULT_FILES = (".gpkg", ".geojson", ".json")
_WIDTH = 110


def check(
    config: Annotated[Path, typer.Argument(help="The configuration file.")],
    dahdi: Annotated[
        bool, typer.Option("--system-conf", help="Print the /etc/dahdi/system.conf that it needs instead.")
    ] = False,
    faults: Annotated[
        Path | None, typer.Option(help="Write the data's faults to this .gpkg or .geojson file.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only load the data; do not look for its faults.")
    ] = False,
) -> None:
    if faults and (quick or faults.suffix.lower() not in _FAULT_FILES):
        raise UserError("--faults: needs a name that ends in .gpkg or .geojson, and does not go with --quick")
    settings = load_config(config)
    if dahdi:
        with blaming(config):
            print(system_conf(settings), end="")
        return
    county = County(settings.routing, settings.ali.subscribers)
    if faults and faults.resolve() in {each.path.resolve() for each in county.problems.readings}:
        raise UserError(f"--faults: {faults} is one of the data files; choose another name")
    found = [] if quick else list(audit(county))
    report = [*_files(county), *_warnings(settings, county), *_faults(found, faults)]
    if faults:
        from keypulse.gateway.directory.tables.export import write_faults

        write_faults(faults, found)
    try:
        router = _with_the_rest(config, settings, Router(county))
        print(f"{config}: ok", *_summary(settings), f"  routing: {router.summary()}", sep="\n")
    finally:
        print(*(f"{printable(line)}\n" for line in report), sep="", end="", flush=True)


def read_files(path: Path, settings: Config) -> Router:
    """All that a configuration names. Raises UserError."""
    return _with_the_rest(path, settings, settings.load_router())


def _with_the_rest(path: Path, settings: Config, router: Router) -> Router:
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


def _files(county: County) -> Iterator[str]:
    readings = county.problems.readings
    for reading in readings:
        yield from _file(reading)
    for path, layers in county.problems.layers.items():
        read = {each.table.name for each in readings if each.path == path}
        yield from _listed(f"{path}: not used:", [name for name in layers if name not in read])
    for provider, destination in county.atlas.providers() if county.atlas else ():
        yield f"service boundary {provider}: " + (
            f"calls go to {destination}" if destination else "takes no calls"
        )


def _file(reading: Reading) -> Iterator[str]:
    form = f" ({reading.table.form})" if reading.table.form else ""
    yield f"{reading}{form}: {reading.rows:,} row{'s' * (reading.rows != 1)} of {reading.kind}"
    used = [it if plain(it) == plain(name) else f"{it} as {name}" for name, it in reading.used.items()]
    yield from _listed("  used:", used)
    yield from _listed("  not used:", reading.unused)


def _listed(label: str, names: list[str]) -> list[str]:
    """No name is broken between lines."""
    words = " ".join([label.replace(" ", "\xa0"), ", ".join(name.replace(" ", "\xa0") for name in names)])
    lines = textwrap.wrap(
        words, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return [line.replace("\xa0", " ") for line in lines if names]


def _warnings(settings: Config, county: County) -> Iterator[str]:
    yield from (f"warning: {text}" for text in county.problems.warnings)
    for name, group in settings.groups.items():
        for departure in group.timers.departures():
            yield f"warning: groups.{name}.timers.{departure}"
        if group.make_busy_key and not group.overflow:
            yield f"warning: groups.{name}.make_busy_key: with no overflow, its callers get busy"
        if group.ringback and not isinstance(settings.routing.outside_line("9195550100"), ToSip):
            yield f"warning: groups.{name}.ringback: a caller who has gone needs a sip: routing.outside"
    far = (to for _, to in settings.destinations() if isinstance(to, ToSip) and not settings.eido.reaches(to))
    lost = settings.routing.lost
    unknown = lost and settings.eido.listen.is_loopback and not is_local(lost.url.host or "")
    if beyond := next(far, "an agency that LoST names" if unknown else None):
        yield f"warning: eido.listen: a transfer to {beyond} would have no EIDO; {NO_LISTENER}"


def _faults(found: list[Fault], file: Path | None) -> Iterator[str]:
    """Every conflict is named already, as an error or a warning."""
    counts = Counter[str]()
    for fault in found:
        counts[fault.kind] += 1
        if counts[fault.kind] <= SHOWN and fault.kind != "conflict":
            yield f"fault: {fault.text}"
    if counts or file:
        tally = ", ".join(f"{kind} {count:,}" for kind, count in counts.items()) or "none"
        yield f"faults in the data: {tally}; " + (
            f"written to {file}" if file else "--faults FILE writes them all"
        )
