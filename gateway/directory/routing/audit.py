"""Finds the faults in a county's data that do not stop it from loading."""

import struct
from collections.abc import Iterator

from keypulse.gateway.directory.routing.county import County
from keypulse.gateway.directory.routing.keys import by_exchange
from keypulse.gateway.directory.routing.subscriber import Subscriber
from keypulse.gateway.directory.tables.problems import Fault
from keypulse.sip.caller import Service

_ADDRESS = ("HNO", "PRM", "PRD", "STP", "STPS", "RD", "STS", "POD", "POM", "A3", "A1")


def audit(county: County) -> Iterator[Fault]:
    """What could not be read would pass for gaps and missing streets, so then it gives only the conflicts."""
    yield from county.problems.conflicts
    if county.problems.incomplete:
        return
    if county.boundaries:
        from keypulse.gateway.directory.routing import survey  # Only now is GEOS needed.

        yield from survey.of_boundaries(county.boundaries)
        yield from survey.of_streets(county.streets, county.boundaries)
    if county.streets:
        yield from _of_subscribers(county)


def _of_subscribers(county: County) -> Iterator[Fault]:
    for record in county.subscribers:
        if record.service is Service.WIRELESS or by_exchange(record.number):
            continue
        if not (esns := {block.esn for block in county.streets.match(record.civic)[1]}):
            yield _fault("subscriber in no range", record, "is in no street range")
        elif record.esn not in (None, *esns) and (theirs := " or ".join(sorted(filter(None, esns)))):
            yield _fault(
                "subscriber's ESN", record, f"has ESN {record.esn}, but its street range has {theirs}"
            )


def _fault(kind: str, record: Subscriber, text: str) -> Fault:
    address = " ".join(filter(None, map(record.civic.get, _ADDRESS))) or "no address"
    place = record.location()
    # WKB, by hand, so that a county with no map needs no GEOS.
    point = struct.pack("<BIdd", 1, 1, place.lon, place.lat) if place.lat is not None else None
    return Fault(kind, f"{record.reading.at(record.row)}: {record.number}, at {address}, {text}", point)
