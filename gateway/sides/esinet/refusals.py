"""The trace that a refused call leaves: a count, a line in the log, an alarm, and for some a record.

Anyone can be refused, as often as they like. So nothing here grows with the senders or their messages, and
nothing that a sender wrote is logged.
"""

import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from keypulse.gateway.base.events import CallChanged, Condition, EventStream
from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import new_call_id
from keypulse.gateway.calls.record import CallRecord, Outcome
from keypulse.sip.codecs import STATIC, USUAL, families
from keypulse.sip.content import called_user, is_emergency, service_under_test
from keypulse.sip.content.numbers import is_number
from keypulse.sip.dialog import Peer, Refusal
from keypulse.sip.message import Message

log = logging.getLogger(__name__)

REFUSALS = {486: "every SIP slot is in use", 488: "no usable media", 503: "the gateway is shutting down"}
"""Those that leave a record. A sender that is not allowed leaves none, or anyone could fill the disk."""
IN_A_FLOOD = "no trunk is free, and in a flood only the number is read; the ladder has the INVITE"

QUIET = 60
"""Seconds between two lines in the log about one kind of refusal."""
STRANGER_SHOWN = 300
"""Seconds for which the last emergency call from a sender that is not allowed stays an alarm."""

_TLS = "tls"
# A counter that first appears at 1 shows no increase, so those that can be foreseen start at 0.
_FORESEEN = (*map(str, (400, 403, 404, 482, 486, 488, 500, 503, 505, 513)), _TLS)
_SECOND_PATH = 482
_AUDIO = re.compile(rb"m=audio [0-9/]{1,12} ([A-Z/]{1,24})((?: [0-9]{1,3}){1,12})")
_RTPMAP = re.compile(rb"a=rtpmap:([0-9]{1,3}) ([-\w.]{1,24})/")
_STREAM_READ = 2000


@dataclass
class _Hush:
    """What has gone unsaid since the last line about one kind of refusal."""

    count: int = 0
    last: str = ""
    timer: Timer = field(default_factory=Timer)


class Refusals:
    """`listed` says whether an INVITE is to one of the numbers that routing knows."""

    def __init__(self, events: EventStream, listed: Callable[[Message], bool]) -> None:
        self.counts = Counter(dict.fromkeys(_FORESEEN, 0))
        """Since the start, by status, or `tls` for a handshake."""
        self._events = events
        self._listed = listed
        self._hushed: dict[tuple[str, bool], _Hush] = {}
        self._alarm = Timer()
        self._stranger = ""

    def note(self, refusal: Refusal) -> None:
        status, invite = str(refusal.status or _TLS), refusal.invite
        self.counts[status] += 1
        if refusal.status == _SECOND_PATH or (invite and service_under_test(invite)):
            return
        # Kept apart, a scanner's calls to other numbers can neither hide an emergency call nor page anyone.
        urgent = invite is not None and self._may_be_emergency(invite)
        what = (
            "a possible emergency call"
            if urgent
            else "a call to another number"
            if invite
            else "a connection"
        )
        why = f"{status} {refusal.reason}" if invite else refusal.reason
        self._log((status, urgent), f"refused {what} from {_where(refusal.peer)}: {why}")
        if urgent and refusal.status == 403:
            self._raise_alarm(refusal.peer)

    def close(self) -> None:
        self._alarm.cancel()
        for hush in self._hushed.values():
            hush.timer.cancel()
            _sum_up(hush)
        self._hushed.clear()

    def _may_be_emergency(self, invite: Message) -> bool:
        """Little of it may have been read, so only a call to some other number is ruled out."""
        return is_emergency(invite) or self._listed(invite) or not any(map(is_number, called_user(invite)))

    def _log(self, kind: tuple[str, bool], line: str) -> None:
        if hush := self._hushed.get(kind):
            hush.count, hush.last = hush.count + 1, line
        else:
            log.warning("%s", line)
            self._hush(kind)

    def _hush(self, kind: tuple[str, bool]) -> None:
        def end() -> None:
            if _sum_up(self._hushed.pop(kind)):
                self._hush(kind)

        self._hushed[kind] = _Hush()
        self._hushed[kind].timer.start(QUIET, end)

    def _raise_alarm(self, peer: Peer) -> None:
        """It names the first sender, so that a flood from many puts nothing more on the event stream."""
        if not self._stranger:
            self._show(_where(peer))
        self._alarm.start(STRANGER_SHOWN, lambda: self._show(""))

    def _show(self, stranger: str) -> None:
        text = (
            f"a possible emergency call from {stranger or self._stranger} was refused, as no source lists it"
        )
        self._stranger = stranger
        self._events.publish(
            Condition(name="sender_refused", subject="sip", active=bool(stranger), text=text)
        )


def record_refusal(
    events: EventStream,
    status: int,
    sip_call_id: str,
    source: str | None,
    callback: str | None,
    detail: str = "",
    *,
    call: str = "",
    why: str = "",
) -> None:
    """`status` is one of `REFUSALS`, which says `why` unless that is given."""
    record = CallRecord(id=call or new_call_id(), sip_call_id=sip_call_id, source=source, callback=callback)
    record.ended, record.outcome = time.time(), Outcome.BUSY if status == 486 else Outcome.REFUSED
    record.warn(f"refused with {status}: {why or REFUSALS[status]}{detail}")
    events.publish(CallChanged(call=record.id, stage="ended", record=record.to_json()))


def mismatch(invite: Message, codecs: Sequence[str] | None) -> str:
    """The `detail` of a 488: the first audio stream, beside what would have been taken."""
    if not (audio := _AUDIO.search(invite.body)):
        return ""
    mapped = _RTPMAP.findall(invite.body, audio.end(), audio.end() + _STREAM_READ)
    names = STATIC | {number.decode(): name.decode() for number, name in mapped}
    offered = families(names.get(each, f"type {each}") for each in audio[2].decode().split())
    taken = ", ".join(families(codecs or USUAL))
    return f"; it offered {', '.join(offered)} over {audio[1].decode()}, and sip.codecs has {taken}"


def _sum_up(hush: _Hush) -> bool:
    if hush.count:
        log.warning("%s (the last of %d since the line before)", hush.last, hush.count)
    return hush.count > 0


def _where(peer: Peer) -> str:
    return f"{peer.transport}:{Address(peer.host, peer.port)}"
