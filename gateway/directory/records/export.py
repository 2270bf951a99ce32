"""Call records as flat rows, safe to show on a terminal or to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable
from datetime import datetime
from typing import TextIO

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.ladder import printable
from keypulse.gateway.directory.records.places import origin

COLUMNS = (
    *("id", "started", "answered", "ended", "outcome", "callback", "other_number", "name", "service"),
    *("pani", "called", "source", "destination", "group", "trunk", "spill", "esn", "rule"),
    *("lat", "lon", "uncertainty_m", "civic", "warnings", "sip_call_id", "ali"),
    *("position_origin", "address_origin"),
)

Cell = str | float


def flatten(record: Json) -> dict[str, Cell]:
    place = record.get("location") or {}
    fields = record | place
    fields["position_origin"] = None if place.get("lat") is None else origin(place)
    fields["address_origin"] = origin(place, of_address=True) if place.get("civic") else None
    fields["civic"] = [f"{name} {text}" for name, text in (fields.get("civic") or {}).items()]
    fields["ali"] = [line for line in (fields.get("ali") or "").split("\n") if line]
    for name in ("started", "answered", "ended"):
        fields[name] = _local_time(fields[name]) if fields.get(name) else None
    return {name: _cell(fields.get(name)) for name in COLUMNS}


def _local_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(" ", "seconds")


def write_csv(records: Iterable[Json], out: TextIO) -> None:
    writer = csv.writer(out)
    writer.writerow(COLUMNS)
    for record in records:
        writer.writerow(_no_formula(cell) for cell in flatten(record).values())


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return value
    if isinstance(value, list):
        return printable(" | ".join(map(str, value)))
    return "" if value is None else printable(str(value))


def _no_formula(cell: Cell) -> Cell:
    """An apostrophe marks a cell as text. In many locales a semicolon starts a cell too."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r'(^|;)(?=[ "]*[-=+@\uff0d\uff1d\uff0b\uff20])', r"\1'", cell)
