"""The log events of a call's trunks, circuits and ALI bids."""

import secrets
from collections.abc import Iterator

from keypulse.gateway.base.events import CallChanged, Json, Signal
from keypulse.gateway.watch.logging_service.members import LogEvent, query_id

_LONGEST_DIGITS = 256


class Legacy:
    def __init__(self) -> None:
        self._arrival: Json = {}
        """The trunk or circuit that the call came on."""
        self._seizures: set[tuple[str, str | None]] = set()
        self._query: str | None = None

    def of_call(self, event: CallChanged) -> Iterator[LogEvent]:
        if event.stage == "started" and self._arrival:
            yield "GatewayCall", {"direction": "incoming", **self._arrival}
        for leg in (event.record, *event.record["transfers"]):
            if leg.get("trunk") and (seizure := (leg["trunk"], leg.get("spill"))) not in self._seizures:
                self._seizures.add(seizure)
                yield "GatewayCall", _seized(leg)

    def of_signal(self, signal: Signal) -> Iterator[LogEvent]:
        self._follow_arrival(signal)
        match signal:
            # A SIP party's key says in `raw` how it came, and is no legacy digit.
            case Signal(protocol="mf") | Signal(protocol="dtmf", raw=""):
                way, tones = "received" if signal.inbound else "sent", signal.protocol.upper()
                yield "LegacyDigits", {"digits": signal.label, "sentReceived": way, "type": tones}
            case Signal(protocol="line", inbound=True) if signal.label.startswith("flash"):
                yield "Hookflash", {"lineId": signal.party}
            case Signal(protocol="ali", inbound=True):
                self._query = _new_query()
                yield (
                    "AliLocationQuery",
                    {"text": signal.raw, "direction": "incoming", "queryId": self._query},
                )
            case Signal(protocol="ali"):
                query, self._query = self._query or _new_query(), None
                yield (
                    "AliLocationResponse",
                    {"text": signal.raw, "direction": "outgoing", "responseId": query},
                )

    def _follow_arrival(self, signal: Signal) -> None:
        match signal.protocol, signal.inbound, signal.label.split():
            case "mf", True, _:
                digits = f"{self._arrival.get('digits', '')} {signal.label}".lstrip()[:_LONGEST_DIGITS]
                self._arrival = {
                    "portTrunkGroup": signal.party,
                    "signallingProtocol": "CAMA",
                    "digits": digits,
                }
            case "isup", True, ["IAM", called, "cic", circuit, *_]:
                self._arrival = {"portTrunkGroup": signal.party, "signallingProtocol": "SS7"}
                self._arrival |= {"digits": called, "legacyCallId": f"cic {circuit}"}


def _seized(leg: Json) -> Json:
    return {
        "direction": "outgoing",
        "portTrunkGroup": leg["destination"],
        "legacyCallId": leg["trunk"],
        "signallingProtocol": "SS7" if leg["destination"].startswith("tandem:") else "CAMA",
        "digits": leg.get("spill"),
        "pAni": leg.get("pani"),
    }


def _new_query() -> str:
    return query_id(secrets.token_hex(16))
