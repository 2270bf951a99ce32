"""`keypulse ali`: offline, the screen for a bid with no call behind it, and where each field is from."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.ladder import printable, ruled
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.cli.columns import columns
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.fields import dashed
from keypulse.gateway.directory.ali.fixed import FixedRecords
from keypulse.gateway.directory.ali.listing import ANI_FAILURE, Listing
from keypulse.gateway.directory.routing.county import County
from keypulse.gateway.directory.routing.digits import ten_digits
from keypulse.gateway.directory.routing.subscriber import Subscriber
from keypulse.gateway.service.config import load_config

Field = tuple[str, str, str]
"""Its name, its value, and where that is from."""


def ali(
    number: Annotated[
        str, typer.Argument(help="A subscriber's number, an ESRD, or an ESCO form: 000-911-0123.")
    ],
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="The configuration; by default keypulse.toml.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The configuration, as an option.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    if file and config:
        raise UserError("CONFIG and --config each name the configuration; give one")
    try:
        digits = ten_digits(number.strip())
    except ValueError as error:
        raise UserError(f"NUMBER: {error}") from None
    settings = load_config(file or config or Path("keypulse.toml"))
    router = settings.load_router()
    fixed = FixedRecords(lambda: router, settings.sources)
    database = AliDatabase(settings.ali, settings.pools(), EventStream(), sector=router.sector)
    sector = database.lookup(digits)
    record = None if sector else fixed.subscriber([digits])
    listing = sector or (fixed.of_subscriber(record) if record else fixed.of_esco(digits))
    screen = (
        database.render(listing, digits if sector else None)
        if listing
        else f"{dashed(digits)} NO RECORD FOUND"
    )
    fields = list(_fields(listing, record, router.county)) if listing else []
    if as_json:
        found = [dict(zip(("field", "value", "from"), each, strict=True)) for each in fields]
        print(
            json.dumps(
                {"number": digits, "found": bool(listing), "screen": screen, "fields": found}, indent=2
            )
        )
    elif listing:
        table = columns(["FIELD", "VALUE", "FROM"], [list(map(printable, each)) for each in fields])
        print(*ruled(screen), "", table, sep="\n")
    else:
        print(screen)
    raise typer.Exit(0 if listing else 1)


def _fields(listing: Listing, record: Subscriber | None, county: County) -> Iterator[Field]:
    route = listing.route
    if record:
        place = record.reading.at(record.row)
        for name, text in {"number": record.number, **record.cells}.items():
            yield name, text, f"{place}, {record.reading.used[name]}"
        if route.esn and not record.esn:
            blocks = county.streets.match(record.civic)[1]
            listed = [block.place for block in blocks if block.esn == route.esn]
            yield "esn", route.esn, listed[0] if listed else "routing.files.boundaries"
    elif route.sector:
        known = {name: value for name, value in vars(route.sector).items() if value not in (None, "")}
        yield from (
            (name, str(value), route.sector.listed) for name, value in known.items() if name != "listed"
        )
    elif listing.heading == ANI_FAILURE:
        yield "name", listing.caller.name or "", "the esco of [sources] and [routing]"
        yield from [("esn", route.esn, "the esn of [sources] or [routing]")] if route.esn else []
    zone = county.settings.zones.get(route.esn or "")
    for kind, agency in route.agencies.items():
        configured = zone and kind in zone.agencies
        yield (
            kind,
            agency.name,
            f"routing.zones.{route.esn}.{kind}" if configured else "routing.files.boundaries",
        )
