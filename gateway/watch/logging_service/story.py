"""The log events of one call, from the gateway's events about it."""

from collections.abc import Iterator
from urllib.parse import quote

from keypulse.gateway.base.events import CallChanged, Event, Json, Measured, Query, Recording, Signal
from keypulse.gateway.watch.logging_service.dialogs import Dialogs
from keypulse.gateway.watch.logging_service.legacy import Legacy
from keypulse.gateway.watch.logging_service.members import LogEvent, as_uri, direction
from keypulse.gateway.watch.logging_service.queries import of_query

_JOINED = ("answered", "referred", "handed over")
"""The outcomes of a transfer that put its target on the call."""


class Story:
    def __init__(self, element: str) -> None:
        self.identifiers: Json = {}
        """Empty until the call has begun."""
        self._element = element
        self._legacy, self._dialogs = Legacy(), Dialogs()
        self._transfers: list[Json] = []
        self._announced: set[int] = set()
        self._concluded: set[int] = set()
        """Each holds places in the list of transfers."""

    def follow(self, event: Event) -> Iterator[LogEvent]:
        match event:
            case CallChanged():
                yield from self._of_call(event)
            case Query():
                yield from of_query(event)
            case Signal(protocol="sip"):
                yield from self._dialogs.of_signal(event)
                yield from self._of_transfers(referred=event.label == "REFER" and not event.inbound)
            case Signal(protocol="msrp", raw=frame) if frame:
                way = direction(event.inbound)
                yield "NonRtpMediaMessage", {"text": frame, "direction": way, "protocol": "msrp"}
            case Signal():
                yield from self._legacy.of_signal(event)
            case Recording():
                yield from self._dialogs.of_recording(event)
            case Measured():
                self._dialogs.measured(event)

    def _of_call(self, event: CallChanged) -> Iterator[LogEvent]:
        record, begun = event.record, bool(self.identifiers)
        self.identifiers = identifiers_of(record)
        self._transfers = record["transfers"]
        if not begun:
            yield "CallStart", _parties(record)
            yield _state("callBegin")
        yield from self._legacy.of_call(event)
        yield from self._of_transfers()
        if event.stage == "answered":
            yield _state("callAnswered")
        elif event.stage == "ended":
            yield from self._dialogs.end()
            yield from ending(record)
            self._transfers = []

    def _of_transfers(self, *, referred: bool = False) -> Iterator[LogEvent]:
        """One to a SIP target waits for its INVITE, which has the new Call-ID, or for the REFER."""
        for place, transfer in enumerate(self._transfers):
            if (target := transfer["destination"]) in (None, "caller") or place in self._concluded:
                continue
            sessions = reversed(self._dialogs.sessions.values())
            leg = next((each.call_id for each in sessions if each.party == target and not each.inbound), None)
            uri = as_uri(target) if (by_sip := target.startswith(("sip:", "sips:"))) else self._named(target)
            if place not in self._announced and (leg or referred or transfer["outcome"] or not by_sip):
                self._announced.add(place)
                yield "CallTransfer", {"target": uri, "targetCallIdSip": leg}
            if transfer["outcome"]:
                self._concluded.add(place)
            if transfer["outcome"] in _JOINED:
                reason = transfer["outcome"]
                yield _state(
                    "partyAdd", direction="outgoing", targetId=uri, legCallId=leg, changeReason=reason
                )

    def _named(self, destination: str) -> str:
        """A target must be a URI, which a trunk group or a tandem's number lacks."""
        return f"sip:{quote(destination, safe='/')}@{self._element}"


def identifiers_of(record: Json) -> Json:
    names = {"callId": "nena_call_id", "incidentId": "nena_incident_id", "callIdSip": "sip_call_id"}
    return {member: record.get(name) for member, name in names.items()}


def ending(record: Json) -> Iterator[LogEvent]:
    yield _state("callEnd", changeReason=record["outcome"])
    yield "CallEnd", _parties(record) | {"localUse": {"outcome": record["outcome"]}}


def _parties(record: Json) -> Json:
    return {"direction": "incoming", "from": record.get("callback"), "to": record.get("called")}


def _state(state: str, **members: str | None) -> LogEvent:
    return "CallStateChange", {"state": state, "direction": "incoming"} | members
