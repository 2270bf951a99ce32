"""One call of a capture or a log: the INVITE that began it, and what became of it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from keypulse.gateway.base.events import Json
from keypulse.gateway.directory.captures.packet import Sighting
from keypulse.sip.content.text import clean
from keypulse.sip.headers import NameAddr, Via
from keypulse.sip.message import Message

_YEAR_9999 = 253_370_000_000
_LONGEST_WAIT = 300
"""Seconds of silence after which an INVITE is no further try. A proxy gives up after some 180."""


class Seen(NamedTuple):
    message: Message
    sighting: Sighting

    @property
    def via(self) -> Via:
        return Via.parse(next(iter(self.message.values("Via")), ""))

    @property
    def sender(self) -> tuple[str, int | None]:
        """Each hop puts its own address on top."""
        return self.via.host, self.via.port

    @property
    def transaction(self) -> tuple[str, str]:
        return self.via.branch, "".join(re.findall(r"\d+", self.message.get("CSeq"))[:1])

    @property
    def caller(self) -> str:
        return NameAddr.parse(self.message.get("From")).uri.user

    def tag(self, header: str) -> str:
        return NameAddr.parse(self.message.get(header)).tag

    @property
    def begins_call(self) -> bool:
        return self.message.method == "INVITE" and not self.tag("To")


@dataclass(frozen=True)
class CapturedCall:
    invite: Message
    """If some of it is missing, its warnings say why."""
    sighting: Sighting
    response: Message | None = None
    """The final one to that INVITE, or else the last."""
    refusals: Sequence[str] = ()
    """Of the same sender's other INVITEs, such as a challenge."""
    hops: int = 1
    seen: Sequence[Seen] = field(default=(), repr=False)
    """All that was kept of the call, in order of time."""
    doubtful: bool = False
    """Some message of the file was lost or could not be read, and may have been this call's."""

    @property
    def call_id(self) -> str:
        return self.invite.get("Call-ID")

    @property
    def time(self) -> str:
        """In UTC, or as a log wrote it."""
        if (seconds := self.sighting.time) is None or not 0 <= seconds < _YEAR_9999:
            return self.sighting.stamp
        return datetime.fromtimestamp(round(seconds, 6), UTC).isoformat(timespec="milliseconds")[:-6] + "Z"

    @property
    def status(self) -> int | None:
        return self.response.status if self.response else None

    @property
    def answered(self) -> bool:
        return 200 <= (self.status or 0) < 300

    @property
    def ending(self) -> Seen | None:
        """The BYE, or the CANCEL of a call that was not answered."""
        method = "BYE" if self.answered else "CANCEL"
        ours = (each for each in self.seen if self.answered or each.sender == self._shown.sender)
        return next((each for each in ours if each.message.method == method), None)

    @property
    def is_over(self) -> bool:
        return (self.status or 0) >= 300 or any(each.message.method == "BYE" for each in self.seen)

    def is_callers(self, request: Seen) -> bool:
        """Behind a back-to-back agent the caller has another tag."""
        return any(each.tag("From") == request.tag("From") for each in self.seen if each.begins_call)

    @property
    def path(self) -> str:
        """Such as `192.0.2.1:5060 -> 192.0.2.2:5060 over UDP`, or as much of that as the file tells."""
        source, destination, transport = (
            self.sighting.source,
            self.sighting.destination,
            self.sighting.transport,
        )
        ends = f"{source} -> {destination}" if source and destination else ""
        ends = ends or (source and f"from {source}") or (destination and f"to {destination}")
        return " ".join(filter(None, [ends, transport and f"over {transport.upper()}"]))

    @property
    def outcome(self) -> str:
        """Empty for an INVITE that was saved with nothing else of its call."""
        if self.sighting.bare and not (self.response or self.ending):
            return ""
        return "; ".join(self._story())

    def to_json(self) -> Json:
        told = {name: getattr(self.sighting, name) for name in ("source", "destination", "transport", "cut")}
        told = {"time": self.time, **told, "hops": self.hops, "status": self.status, "outcome": self.outcome}
        return {name: value or None for name, value in told.items()}

    def __str__(self) -> str:
        caller = clean(self._shown.caller, 40)
        parts = [clean(self.call_id) or "(no Call-ID)", self.time, caller and f"from {caller}", self.outcome]
        return "  ".join(filter(None, parts))

    @property
    def _shown(self) -> Seen:
        return Seen(self.invite, self.sighting)

    def _requests(self) -> Iterator[Seen]:
        """Those of the INVITE's sender. One with the far end's tag shows that a response had reached it."""
        return (each for each in self.seen if each.message.method and each.sender == self._shown.sender)

    def _story(self) -> Iterator[str]:
        yield from (f"another try got {refusal}" for refusal in self.refusals)
        readable = " that could be read" if self.doubtful else ""
        if not self.response and not self.doubtful and any(each.tag("To") for each in self._requests()):
            yield "got a response that is not in the file, which seems to have one direction only"
        elif not self.response:
            yield f"got no response{readable}"
        elif self.response.status < 200:
            yield f"got {_status_line(self.response)}, and no final response{readable}"
        else:
            yield f"got {_status_line(self.response)}{_explanation(self.response)}"
        if ending := self.ending:
            who = "the caller" if self.is_callers(ending) else "the far end"
            start, end = self.sighting.time, ending.sighting.time
            after = "" if start is None or end is None else f" after {end - start:.1f} s"
            yield f"{who} {'hung up' if self.answered else 'cancelled'}{after}{_explanation(ending.message)}"


def _status_line(response: Message) -> str:
    return clean(f"{response.status} {response.reason}", 80)


def _explanation(message: Message) -> str:
    given = [f"{name}: {clean(value, 120)}" for name in ("Reason", "Warning") if (value := message.get(name))]
    return f" ({', '.join(given)})" if given else ""


def calls_in(seen: Sequence[Seen], doubtful: bool) -> Iterator[CapturedCall]:
    """The messages have one Call-ID, which is one call unless a script or an editor has used it again."""
    group: list[Seen] = []
    for each in seen:
        if each.begins_call and _is_another(each, group):
            yield from _call(group, doubtful)
            group = []
        group.append(each)
    yield from _call(group, doubtful)


def _is_another(invite: Seen, group: Sequence[Seen]) -> bool:
    if not (earlier := [each for each in group if each.begins_call]):
        return False
    if invite.sighting.bare and not any(each.message.status for each in group):
        copies = [each for each in earlier if each.transaction == invite.transaction]
        differs = all(_words(each.message) != _words(invite.message) for each in copies)
        if copies and differs and not any(each.sighting.cut for each in [invite, *copies]):
            return True
    silence = (invite.sighting.time or 0) - (group[-1].sighting.time or math.inf)
    is_new = all(each.transaction != invite.transaction for each in earlier)
    if silence > _LONGEST_WAIT or (is_new and any(each.message.method == "BYE" for each in group)):
        return True
    if any(each.message.get("From") == invite.message.get("From") for each in earlier):
        return False
    over = any(each.message.method in ("BYE", "CANCEL") or each.message.status >= 300 for each in group)
    other = over or all(each.caller != invite.caller for each in earlier)
    return (other and invite.sender == earlier[0].sender) or invite.transaction == earlier[0].transaction


def _words(message: Message) -> list[bytes]:
    return [
        word for line in bytes(message).splitlines() if b"Content-Length" not in line for word in line.split()
    ]


def _call(seen: Sequence[Seen], doubtful: bool) -> Iterator[CapturedCall]:
    invites = [each for each in seen if each.begins_call]
    # A saved re-INVITE is all that its file has to show. In a capture it may as well be the far end's.
    if not invites and len(seen) == 1 and seen[0].sighting.bare and seen[0].message.method == "INVITE":
        invites = list(seen)
    if not invites:
        return
    sender = min(invites, key=lambda each: bool(each.sighting.cut)).sender
    tries: dict[tuple[str, str], Seen] = {}
    for each in sorted((each for each in invites if each.sender == sender), key=_wholeness):
        tries.setdefault(each.transaction, each)
    ordered = sorted(tries.values(), key=invites.index)
    responses = [_response(each, seen) for each in ordered]
    answered = (n for n, each in enumerate(responses) if each and each.status // 100 == 2)
    chosen = next(answered, len(ordered) - 1)
    refusals = [_status_line(r) for n, r in enumerate(responses) if n != chosen and r and r.status >= 300]
    hops = len({each.sender for each in invites})
    yield CapturedCall(
        *ordered[chosen], responses[chosen], list(dict.fromkeys(refusals)), hops, seen, doubtful
    )


def _wholeness(invite: Seen) -> int:
    return -len(invite.sighting.data) if invite.sighting.cut else -(1 << 30)


def _response(invite: Seen, seen: Sequence[Seen]) -> Message | None:
    branch, number = invite.transaction
    theirs = ((each.message, each.transaction) for each in seen if each.message.status)
    ours = [message for message, (b, n) in theirs if b == branch and (n == number or not number)]
    return max(reversed(ours), key=lambda each: (each.status // 100 == 2, each.status >= 200), default=None)
