"""The log events of one SIP dialog's media, as its messages show them."""

import re
from collections.abc import Iterator

from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.logging_service.members import LogEvent, direction
from keypulse.sip.body import SESSION
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message

_NEGOTIATING = ("INVITE", "ACK", "PRACK", "UPDATE")
_STREAM = re.compile(r"^m=(\S+) [1-9]\d* \S+ (\S+)", re.MULTILINE)
"""One that is not declined: its kind, and its first format."""
_LABEL = re.compile(r"^a=label:(\S+)", re.MULTILINE)
_METRICS = {
    "LocalMetrics": {"Jitter": "jitter", "PacketLoss": "loss", "Delay": "round_trip"},
    "RemoteMetrics": {"Jitter": "far_jitter", "PacketLoss": "far_loss", "Delay": "round_trip"},
}


class Session:
    def __init__(self, call_id: str, party: str, inbound: bool) -> None:
        self.call_id, self.party, self.inbound = call_id, party, inbound
        self.sdp = ""
        """Our description of the media, once it has started."""
        self.flowing = self.over = False
        self.quality: Json = {}
        self._ours = self._tags = ""
        self._offer_came: bool | None = None
        """Whether the offer that awaits its answer is the far end's."""
        self._confirmed = False

    def follow(self, message: Message, inbound: bool) -> Iterator[LogEvent]:
        method = message.method or message.get("CSeq").rpartition(" ")[2]
        if method == "BYE" or (method == "INVITE" and message.status >= 300 and not self._confirmed):
            yield from self.end()
        elif method in _NEGOTIATING and message.status >= 300:
            self._offer_came = None
        elif method in _NEGOTIATING:
            if method == "INVITE" and message.status > 100 and not self._confirmed:
                to, from_ = (NameAddr.parse(message.get(name)).tag for name in ("To", "From"))
                self._tags, self._confirmed = f";to-tag={to};from-tag={from_}", message.status >= 200
            yield from self._negotiate(message, inbound)

    def end(self) -> Iterator[LogEvent]:
        self.over = True
        yield from self._stop()

    def starting(self) -> Json:
        return self._streams() | {"sdp": self.sdp}

    def ending(self) -> Json:
        return self._streams() | {"mediaQualityStats": self._report() if self.quality else None}

    def _negotiate(self, message: Message, inbound: bool) -> Iterator[LogEvent]:
        start = message.body.find(b"v=0")
        if start < 0 or not (found := SESSION.search(message.body, start)):
            return
        if not inbound:
            self._ours = found[0].decode(errors="replace")
        if self._offer_came in (None, inbound) or message.method in ("INVITE", "UPDATE"):
            self._offer_came = inbound
            return
        self._offer_came = None
        if not self.flowing or _STREAM.findall(self._ours) != _STREAM.findall(self.sdp):
            yield from self._stop()
            self.sdp, self.flowing = self._ours, True
            members = self.starting()
            # NENA's schema defines `mediaLabel`, and requires it with this spelling.
            yield "MediaStart", members | {"mediaLabal": members["mediaLabel"]}

    def _stop(self) -> Iterator[LogEvent]:
        if self.flowing:
            self.flowing = False
            yield "MediaEnd", self.ending()

    def _streams(self) -> Json:
        labels = _LABEL.findall(self.sdp) or [""]
        return {"callIdSip": self.call_id, "direction": direction(self.inbound), "mediaLabel": labels}

    def _report(self) -> str:
        """In the layout that the i3 tests read, which has RFC 6035's names and a figure to a line."""
        figures = self.quality
        described = {"PT": figures["payload_type"], "Codec": figures["codec"], "SampleRate": figures["rate"]}
        lines = [
            "VQSessionReport:CallTerm",
            *(f"SessionDesc:{name}={each}" for name, each in described.items()),
        ]
        for side, names in _METRICS.items():
            lines.append(f"{side}:")
            lines += [f"{name}:{figures[key]}" for name, key in names.items() if figures[key] is not None]
        return "\r\n".join([*lines, f"DialogID:{self.call_id}{self._tags}"])
