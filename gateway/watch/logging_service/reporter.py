"""Turns the gateway's events into the LogEvents of NENA's Logging Service description, version 1.2.1."""

import base64
import json
import secrets
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from keypulse.gateway.base.events import CallChanged, Event, Json, Signal
from keypulse.gateway.watch.logging_service.settings import LoggingServiceSettings

REMEMBERED_CALLS = 10_000
"""An ALI bid can come long after its call has ended, and still needs the call's identifiers."""

LogEvent = tuple[str, Json]
"""A type, without its suffix, and the members that are its own."""


@dataclass
class _Call:
    identifiers: Json = field(default_factory=dict)
    legs: set[tuple[str, str | None]] = field(default_factory=set)
    query: str | None = None


class Reporter:
    def __init__(self, settings: LoggingServiceSettings, element: str, post: Callable[[Json], None]) -> None:
        self._sender = {"elementId": element, "agencyId": settings.agency}
        self._post = post
        self._calls: OrderedDict[str | None, _Call] = OrderedDict()

    def observe(self, event: Event) -> None:
        if isinstance(event, CallChanged):
            found = _of_call(self._call(event.call), event)
        elif isinstance(event, Signal) and event.protocol not in ("sip", "isup"):
            found = _of_signal(self._call(event.call), event)
        else:
            return
        for kind, members in found:
            stamp = datetime.fromtimestamp(event.time).astimezone().isoformat(timespec="milliseconds")
            common = {"logEventType": f"{kind}LogEvent", "timestamp": stamp, **self._sender}
            members = common | self._calls[event.call].identifiers | members
            self._post(_unsigned({name: value for name, value in members.items() if value is not None}))

    def _call(self, name: str | None) -> _Call:
        call = self._calls.setdefault(name, _Call())
        self._calls.move_to_end(name)
        if len(self._calls) > REMEMBERED_CALLS:
            self._calls.popitem(last=False)
        return call


def _of_call(call: _Call, event: CallChanged) -> Iterator[LogEvent]:
    record = event.record
    call.identifiers = {
        "callId": record["nena_call_id"],
        "incidentId": record["nena_incident_id"],
        "callIdSip": record["sip_call_id"],
    }
    parties = {"direction": "incoming", "from": record["callback"], "to": record["called"]}
    if event.stage == "started":
        yield "CallStart", parties
    for leg in (record, *record["transfers"]):
        if leg.get("trunk") and (seizure := (leg["trunk"], leg.get("spill"))) not in call.legs:
            call.legs.add(seizure)
            yield "GatewayCall", _legacy_side(leg)
    if event.stage == "ended":
        yield "CallEnd", parties | {"localUse": {"outcome": record["outcome"]}}


def _legacy_side(leg: Json) -> Json:
    return {
        "direction": "outgoing",
        "portTrunkGroup": leg["destination"],
        "legacyCallId": leg["trunk"],
        "signallingProtocol": "SS7" if leg["destination"].startswith("tandem:") else "CAMA",
        "digits": leg.get("spill"),
        "pAni": leg.get("pani"),
    }


def _of_signal(call: _Call, signal: Signal) -> Iterator[LogEvent]:
    match signal:
        # A SIP party's key says in `raw` how it came, and is no legacy digit.
        case Signal(protocol="mf") | Signal(protocol="dtmf", raw=""):
            way, tones = "received" if signal.inbound else "sent", signal.protocol.upper()
            yield (
                "LegacyDigits",
                {"digits": signal.label, "sentReceived": way, "type": tones},
            )
        case Signal(protocol="line", inbound=True) if signal.label.startswith("flash"):
            yield "Hookflash", {"lineId": signal.party}
        case Signal(protocol="ali", inbound=True):
            call.query = _query_id()
            yield "AliLocationQuery", {"text": signal.raw, "direction": "incoming", "queryId": call.query}
        case Signal(protocol="ali"):
            query, call.query = call.query or _query_id(), None
            yield "AliLocationResponse", {"text": signal.raw, "direction": "outgoing", "responseId": query}


def _query_id() -> str:
    return f"urn:emergency:uid:queryid:{secrets.token_hex(16)}"


def _unsigned(payload: Json) -> Json:
    """An unsecured JWS in the flattened JSON serialization (RFC 7515 section 7.2.2)."""
    return {"protected": _base64url({"alg": "none"}), "payload": _base64url(payload), "signature": ""}


def _base64url(value: Json) -> str:
    return base64.urlsafe_b64encode(json.dumps(value, separators=(",", ":")).encode()).decode().rstrip("=")
