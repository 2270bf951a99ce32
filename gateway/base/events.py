"""The one stream of events that feeds records, alarms, metrics, the console and scenarios."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

log = logging.getLogger(__name__)

_NESTED = (dict, list)

Json = dict[str, Any]
Severity = Literal["minor", "major", "critical"]


def copied(value: Any) -> Any:
    """A deep copy of plain data. A call makes dozens, which `dataclasses.asdict` is too slow for."""
    if isinstance(value, dict):
        return {name: copied(item) if isinstance(item, _NESTED) else item for name, item in value.items()}
    return [copied(item) for item in value] if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True)
class Event:
    kind: ClassVar[str]
    time: float = field(default_factory=time.time)
    call: str | None = None

    def to_json(self) -> Json:
        return {"kind": self.kind, **copied(vars(self))}


@dataclass(frozen=True, kw_only=True)
class Signal(Event):
    """One rung of a ladder: something sent to a party, or received from it."""

    kind = "signal"
    protocol: Literal[
        "sip", "line", "mf", "dtmf", "isup", "ali", "text", "msrp", "lost", "location", "data", "eido"
    ]
    party: str
    """The far end: `caller`, a trunk's name, a SIP URI, `tandem:NAME` or `ali`."""
    inbound: bool
    label: str
    raw: str = ""
    """The whole message: text as it is, ISUP as the hex of its M3UA message."""
    octets: str = ""
    """Base64 of a SIP message that is not UTF-8, of which `raw` is only a reading."""
    peer: str = ""
    local: str = ""
    """The two ends of a SIP, MSRP or M3UA message, as `udp:192.0.2.1:5060` and `192.0.2.2:5060`."""


@dataclass(frozen=True, kw_only=True)
class Query(Signal):
    """A question about a call, or its answer: `lost`, `location`, additional `data` or an `eido`."""

    id: str
    """Shared by a question and its answers."""
    uri: str
    """What was asked."""
    answer: bool = False
    status: int = 0
    """An answer's, in HTTP or SIP. It is 0 if none came, and `label` then says why."""


@dataclass(frozen=True, kw_only=True)
class Note(Event):
    """A decision that the gateway took, or a warning about the call."""

    kind = "note"
    label: str
    warning: bool = False


@dataclass(frozen=True, kw_only=True)
class Typed(Event):
    """Characters that a party has just typed, `\\n` and `\\b` among them. It is never stored."""

    kind = "text"
    party: str
    text: str


@dataclass(frozen=True, kw_only=True)
class CallChanged(Event):
    kind = "call"
    stage: Literal["started", "changed", "answered", "ended"]
    record: Json
    """The call as the HTTP API shows it, without its events."""


@dataclass(frozen=True, kw_only=True)
class Recording(Event):
    """A step in the session that carries a call to one recorder."""

    kind = "recording"
    stage: Literal["started", "metadata", "media_started", "media_ended", "ended"]
    recorder: str
    """Its URI."""
    sip_call_id: str
    """The recording session's own."""
    text: str = ""
    """The metadata, or the SDP of the media."""
    labels: list[str] = field(default_factory=list)
    """Of the streams that start or end."""


@dataclass(frozen=True, kw_only=True)
class Measured(Event):
    """What was measured of a SIP dialog's audio. It comes just before the dialog's BYE."""

    kind = "measured"
    sip_call_id: str
    figures: Json
    """Those of `sip.rtp.quality.Quality`."""


@dataclass(frozen=True, kw_only=True)
class StateChanged(Event):
    """One of the states that the gateway notifies to the ESInet."""

    kind = "state"
    of: Literal["element", "service", "queue"]
    body: Json
    """As a NOTIFY has it in the flat shape."""


@dataclass(frozen=True, kw_only=True)
class TrunkChanged(Event):
    kind = "trunk"
    trunk: Json
    """The trunk as the HTTP API shows it."""


@dataclass(frozen=True, kw_only=True)
class WinkFailed(Event):
    kind = "wink_failed"
    trunk: str
    group: str


@dataclass(frozen=True, kw_only=True)
class Condition(Event):
    """A fault has begun or ended. Repeating the present state is harmless: alarms follow the changes."""

    kind = "condition"
    name: str
    subject: str
    active: bool
    text: str = ""
    severity: Severity = "major"


@dataclass(frozen=True, kw_only=True)
class AlarmNotice(Event):
    kind = "alarm"
    change: Literal["raised", "reminder", "cleared"]
    alarm: Json
    """The alarm as the HTTP API shows it."""
    text: str


Subscriber = Callable[[Event], None]


class EventStream:
    """Hands each event to every subscriber, on the event loop. A subscriber must not block."""

    def __init__(self) -> None:
        self._subscribers: list[Subscriber] = []

    def subscribe(self, subscriber: Subscriber) -> Callable[[], None]:
        """Returns the function that ends the subscription."""
        self._subscribers.append(subscriber)
        return lambda: self._subscribers.remove(subscriber)

    def publish(self, event: Event) -> None:
        for subscriber in tuple(self._subscribers):
            try:
                subscriber(event)
            except Exception:
                # An observer's bug must not reach the call that it observes.
                log.exception("%r failed on %r", subscriber, event)
