"""The log events of a call's SIP messages, and of the recordings of it."""

from collections.abc import Iterator
from contextlib import suppress

from keypulse.gateway.base.events import Json, Measured, Recording, Signal
from keypulse.gateway.watch.logging_service.media import Session
from keypulse.gateway.watch.logging_service.members import LogEvent, direction
from keypulse.sip.body import read_parts
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message, SipError, parse

_MOST_SESSIONS = 32
_LONGEST_CALL_ID = 256


class Dialogs:
    def __init__(self) -> None:
        self.sessions: dict[str, Session] = {}
        """Those that are not over, by Call-ID. A recorder's is none of them."""
        self._caller: Session | None = None
        self._recorded: dict[str, bool] = {}
        """By each recording's Call-ID: whether its media's start is logged, which waits for the caller's."""
        self._last_message = ""

    def of_signal(self, signal: Signal) -> Iterator[LogEvent]:
        message = Message()
        with suppress(SipError):
            message = parse(signal.raw.encode())
        call_id = message.get("Call-ID")[:_LONGEST_CALL_ID]
        common = {
            "direction": direction(signal.inbound),
            "ipAddressPort": signal.peer.partition(":")[2] or None,
        }
        common |= {"callIdSip": call_id} if call_id else {}
        yield "CallSignalingMessage", common | {"text": signal.raw, "protocol": "sip"}
        if message.method == "MESSAGE" and (name := f"{call_id} {message.get('CSeq')}") != self._last_message:
            self._last_message = name
            yield "Message", common | {"text": _words(message)}
        if _opens_session(message) and call_id not in self.sessions and len(self.sessions) < _MOST_SESSIONS:
            self.sessions[call_id] = Session(call_id, signal.party, signal.inbound)
        if session := self.sessions.get(call_id):
            yield from session.follow(message, signal.inbound)
            if session.party == "caller" and session.inbound and (session.flowing or not self._caller):
                self._caller = session
            if session.over:
                del self.sessions[call_id]
            yield from self._start_recorded_media()

    def measured(self, event: Measured) -> None:
        if session := self.sessions.get(event.sip_call_id[:_LONGEST_CALL_ID]):
            session.quality = event.figures

    def end(self) -> Iterator[LogEvent]:
        while self.sessions:
            yield from self.sessions.popitem()[1].end()

    def of_recording(self, step: Recording) -> Iterator[LogEvent]:
        """The i3 tests want a recording's media described as the caller's own, where the caller has SDP."""
        name = step.sip_call_id
        own: Json = {"callIdSip": name, "direction": "outgoing"}
        streams = own | _recording(name) | {"mediaLabel": step.labels or [""]}
        match step.stage:
            case "started":
                yield "RecCallStart", own | {"to": step.recorder}
            case "ended":
                yield "RecCallEnd", own | {"to": step.recorder}
            case "metadata":
                yield "SipRecMetadata", {"callIdSip": name, "text": step.text}
            case "media_started" if self._caller:
                self._recorded.setdefault(name, False)
                yield from self._start_recorded_media()
            case "media_started":
                yield "RecMediaStart", streams | {"sdp": step.text}
            case "media_ended" if self._caller:
                if self._recorded.pop(name, False):
                    yield "RecMediaEnd", self._caller.ending() | _recording(name)
            case "media_ended":
                yield "RecMediaEnd", streams

    def _start_recorded_media(self) -> Iterator[LogEvent]:
        if self._caller and self._caller.sdp:
            for name in [name for name, logged in self._recorded.items() if not logged]:
                self._recorded[name] = True
                yield "RecMediaStart", self._caller.starting() | _recording(name)


def _recording(call_id: str) -> Json:
    """What tells one recorder's media from another's."""
    return {"clientAssignedIdentifier": call_id}


def _opens_session(message: Message) -> bool:
    if message.method != "INVITE" or "siprec" in message.values("Require"):
        return False
    return not NameAddr.parse(message.get("To")).tag


def _words(message: Message) -> str:
    """The whole body, if no part of it is plain text."""
    texts = [part.content for part in read_parts(message)[0] if part.content_type == "text/plain"]
    return (b"\n".join(texts) or message.body).decode(errors="replace")
