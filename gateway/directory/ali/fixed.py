"""The records that answer a bid with no call behind it: a subscriber's, and an ESCO code's."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.directory.ali.listing import ANI_FAILURE, MANUAL_QUERY, Listing
from keypulse.gateway.directory.routing.route import Route, Zoning
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.rules import zoning_of
from keypulse.gateway.directory.routing.settings import SourceDefaults
from keypulse.gateway.directory.routing.subscriber import Subscriber
from keypulse.sip.caller import Caller

_ANONYMOUS = "0000"
"""NENA 03-002 section 2.1.1: with this code, the form stands for a caller who withheld the number."""


class FixedRecords:
    def __init__(self, router: Callable[[], Router], sources: Mapping[str, SourceDefaults]) -> None:
        """`router` gives the routing data as it is now."""
        self._router, self._sources = router, sources

    def of_esco(self, digits: str) -> Listing | None:
        """For 911-0TTT under any area code or NPD. It names a source only if no other has the code."""
        settings, code = self._router().settings, digits[-4:]
        if not is_esco_form(digits):
            return None
        own = {
            name: each
            for name, each in self._sources.items()
            if (each.esco or settings.esco).zfill(4) == code
        }
        shared = settings.esco.zfill(4) == code
        if not (own or shared) or (code == _ANONYMOUS and shared):
            return None
        names = list(dict.fromkeys(each.carrier or name for name, each in own.items())) + ["OTHERS"] * shared
        caller = Caller(other_number=f"911-{code}", name=_whence(names) if own else "SOURCE NOT KNOWN")
        if len(own) == 1 and not shared:
            ((name, source),) = own.items()
            caller = replace(
                caller,
                service=source.service,
                class_of_service=source.class_of_service,
                carrier=source.carrier or name,
            )
        esns = {each.esn or settings.esn for each in own.values()} | ({settings.esn} if shared else set())
        return self._listing(ANI_FAILURE, caller, Zoning(esns.pop() if len(esns) == 1 else None))

    def subscriber(self, numbers: Sequence[str]) -> Subscriber | None:
        """Of the numbers that an NPD could stand for, the only one that has a record."""
        found = list(filter(None, map(self._router().county.subscribers.find, numbers)))
        return found[0] if len(found) == 1 and not is_esco_form(found[0].number) else None

    def of_subscriber(self, record: Subscriber) -> Listing:
        caller = Caller(
            callback=record.number,
            name=record.name,
            location=record.location(),
            service=record.service,
            class_of_service=record.class_of_service,
            carrier=record.cells.get("carrier"),
        )
        return self._listing(MANUAL_QUERY, caller, zoning_of(record, self._router().county))

    def _listing(self, heading: str, caller: Caller, zoning: Zoning) -> Listing:
        agencies = self._router().county.agencies(zoning)
        route = Route(destination=ToGroup(""), rule=heading.lower(), esn=zoning.esn, agencies=agencies)
        return Listing("", caller, route, time.time(), heading)


def _whence(names: Sequence[str]) -> str:
    return f"FROM {names[0]}" if len(names) == 1 else f"ONE OF: {', '.join(names)}"


def is_esco_form(digits: str) -> bool:
    """Any digits may follow the area code 911 of a phone with no service."""
    return digits[-7:-4] == "911" and not (len(digits) == 10 and digits.startswith("911"))
