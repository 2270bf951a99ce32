"""One SIP call as its user sees it: a few verbs, and typed events."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from keypulse.sip.body import Part
from keypulse.sip.budget.trace import is_heavy, lightened
from keypulse.sip.content.chat import without_words
from keypulse.sip.frozen import replace
from keypulse.sip.languages import Languages
from keypulse.sip.message import Message
from keypulse.sip.rtp.quality import Quality
from keypulse.sip.text.channel import TextChannel

Transport = Literal["udp", "tcp", "tls"]
Media = Literal["voice", "both", "text", "msrp", "all"]
"""What a call offers: `text` is real-time text alone, `both` has voice too, and `all` has MSRP as well."""
KeyForm = Literal["events", "info", "tones"]
"""How a far end takes keys: as RFC 4733 events, in INFO requests, or in the audio."""
Headers = Sequence[tuple[str, str]]

_EARLY_TRACES = 32
_SRTP_KEY = re.compile(rb":(?<=(?i:inline):)(?:[A-Za-z0-9+/=]{16,}+|[A-Za-z0-9+/=]++\Z)")


@dataclass(frozen=True)
class Peer:
    """The far end of a hop. `names` are those in its certificate, if it showed one that verified."""

    transport: Transport
    host: str
    port: int
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Refusal:
    """An INVITE that was turned away. With no `status` and no `invite`, a TLS handshake that failed."""

    peer: Peer
    status: int | None
    reason: str
    """In our words or OpenSSL's, never the sender's."""
    invite: Message | None = None
    """As much of it as was read."""


@dataclass(frozen=True)
class Credentials:
    """What answers a digest challenge."""

    username: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Hop:
    """How to call one destination. The fields are those of `UserAgent.dial`."""

    target: str
    request_uri: str | None = None
    credentials: Credentials | None = None
    keys: KeyForm | None = None
    readdressed: bool = False
    """For a redirection: it is named in To as well."""


@dataclass(frozen=True)
class Provisional:
    """An outgoing call is making progress. With `media`, the far end may supply the audio."""

    status: int
    media: bool


@dataclass(frozen=True)
class Confirmed:
    """An outgoing call was answered."""


@dataclass(frozen=True)
class Ended:
    """The call is over, and not by `release`. `status` is 200 for BYE, 487 for CANCEL; `cause` is Q.850."""

    status: int
    cause: int | None
    reason: str


@dataclass(frozen=True)
class Updated:
    """The far end sent a re-INVITE, UPDATE or MESSAGE, which may carry a new location."""

    message: Message


@dataclass(frozen=True)
class ReferProgress:
    """How the call that `refer` asked for is going. 200 and above is final, and includes a refused REFER."""

    status: int


@dataclass(frozen=True)
class ReferRequested:
    """The far end asks us to call `target`. A first `report` of 300 or more refuses; others send NOTIFY."""

    target: str
    report: Callable[[int], None]


@dataclass(frozen=True)
class Pressed:
    """The far end sent a key by some means other than its audio."""

    key: str
    form: KeyForm


@dataclass(frozen=True)
class Noted:
    """Something for the call's record."""

    text: str
    warning: bool = True


@dataclass(frozen=True)
class Reached:
    """The call's MSRP connection was made, or has not been within its time."""

    connected: bool


DialogEvent = (
    Provisional | Confirmed | Ended | Updated | ReferProgress | ReferRequested | Pressed | Noted | Reached
)


@dataclass(frozen=True)
class Trace:
    """A SIP message or an MSRP `Frame` as it was on the wire, but for secrets and what was too costly."""

    inbound: bool
    message: Message
    time: float
    """From `time.time()`."""
    peer: Peer
    local: tuple[str, int]
    """Our socket's address, whose host is empty while it is still connecting."""
    quality: Quality | None = None
    """Of the dialog's audio so far."""

    @classmethod
    def of(cls, inbound: bool, message: Message, peer: Peer, local: tuple[str, int]) -> "Trace":
        """Of a message that passes now. A heavy one is cut down, and SRTP keys are blotted out."""
        if is_heavy(bytes(message)):
            headers, body = lightened(message.headers, message.body)
            message = replace(message, headers=headers, body=body)
        if _SRTP_KEY.search(message.body):
            message = message.copy()
            message.body = _SRTP_KEY.sub(lambda key: b":".ljust(len(key[0]), b"*"), message.body)
        return cls(inbound, message, time.time(), peer, local)


class Dialog(ABC):
    """A call to or from a far end. No method blocks, calls the listener, or minds that the call has ended."""

    invite: Message
    """The INVITE, whole. That of an outgoing call is complete once it has been sent."""
    peer: Peer
    call_id: str
    slot: int | None
    """Where its audio is in the rings, until `Ended` or `release`. None for a call dialled with none free."""
    loopback: str | None = None
    """For a test call, the kind of RFC 6849 loopback that was agreed."""
    text: TextChannel
    keeps_words = True
    """Whether a trace has the text of a MESSAGE."""
    languages = Languages()
    """Ours, by default the agent's. They can be set until the loop's next turn after `dial`."""

    def __init__(self) -> None:
        self.listener: Callable[[DialogEvent], None] | None = None
        self.on_replaced: Callable[[Dialog], None] | None = None
        """Is given a new dialog to answer in place of this one (RFC 3891). While None, those are refused."""
        self.on_key_form: Callable[[], None] = lambda: None
        """`key_form` has changed."""
        self._tracer: Callable[[Trace], None] | None = None
        self._early_traces: list[Trace] = []

    @property
    def tracer(self) -> Callable[[Trace], None] | None:
        """Is given every message to or from the far end, starting with those from before it was set."""
        return self._tracer

    @tracer.setter
    def tracer(self, tracer: Callable[[Trace], None] | None) -> None:
        self._tracer = tracer
        while tracer and self._early_traces:
            tracer(self._early_traces.pop(0))

    @property
    def quality(self) -> Quality | None:
        return None

    @property
    def key_form(self) -> KeyForm:
        return "tones"

    def press(self, key: str, form: KeyForm | None = None) -> None:  # noqa: B027
        """Send a key in `form`, by default `key_form`, unless that is tones."""

    def hold(self, held: bool) -> None:  # noqa: B027
        """Put the far end on hold with a re-INVITE, or take it off."""

    def forget(self) -> None:  # noqa: B027
        """End the call without a word to the far end, as a phone does that loses its power."""

    def offer_chat(self, *, alone: bool = False) -> None:  # noqa: B027
        """Offer an MSRP session, as `text.offer` does real-time text."""

    @abstractmethod
    def progress(self, status: int = 183) -> None:
        """Send 180 or 183 on an incoming call. If it came with an offer, audio flows from now on."""

    @abstractmethod
    def answer(self, parts: Sequence[Part] = ()) -> None:
        """Answer an incoming call. `parts` follow the SDP in the 200."""

    @abstractmethod
    def release(self, status: int = 486, cause: int | None = None, headers: Headers = ()) -> None:
        """End the call with `status` and `headers`, CANCEL or BYE, as its stage needs. No event follows."""

    @abstractmethod
    def update(self, parts: Sequence[Part], headers: Headers = ()) -> None:
        """Send bodies, such as a new location, in an UPDATE."""

    @abstractmethod
    def refer(self, target: str, headers: Headers = ()) -> None:
        """Ask the far end to call the URI `target`. `ReferProgress` follows, until the next `refer`."""

    def _trace(self, inbound: bool, message: Message, peer: Peer, local: tuple[str, int]) -> None:
        message = message if self.keeps_words else without_words(message)
        trace = replace(Trace.of(inbound, message, peer, local), quality=self.quality)
        if self._tracer:
            self._tracer(trace)
        elif len(self._early_traces) < _EARLY_TRACES:
            self._early_traces.append(trace)
