"""The one interface that a SIP dialog, an MF trunk and an ISUP circuit all offer to a call."""

import asyncio
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

from keypulse.dsp.pump import Port
from keypulse.gateway.base.destination import Destination
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.routing.route import Route
from keypulse.sip.caller import Caller
from keypulse.sip.text.carrier import Carrier


class Cause(IntEnum):
    """The Q.850 causes that the gateway gives. A leg may report any other as a plain int."""

    UNALLOCATED_NUMBER = 1
    NO_ROUTE = 3
    NORMAL = 16
    BUSY = 17
    NO_ANSWER = 19
    REJECTED = 21
    ROUTING_LOOP = 25
    OUT_OF_ORDER = 27
    FACILITY_REJECTED = 29
    NO_CIRCUIT = 34
    TEMPORARY_FAILURE = 41
    TIMER_EXPIRED = 102


BUSY_CAUSES = (Cause.BUSY, Cause.NO_CIRCUIT)


@dataclass(frozen=True)
class Progress:
    ringing: bool
    """The far end is alerting someone."""
    audio: bool
    """The leg's port is open: it carries the far end's tones, and may carry the caller's voice."""
    silent: bool = False
    """The far end is at work on the call, and is playing nothing."""


@dataclass(frozen=True, kw_only=True)
class Presented:
    """The numbers that stand for the call at its destination."""

    group: str | None = None
    trunk: str | None = None
    spill: str | None = None
    pani: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Answered:
    elsewhere: bool = False
    """The caller reached the target by itself, as a REFER asked, so there is nobody to join."""


@dataclass(frozen=True)
class Released:
    cause: int


@dataclass(frozen=True)
class Flashed:
    pass


@dataclass(frozen=True)
class Hooked:
    """A party who is held has hung up, or picked up again."""

    off_hook: bool


@dataclass(frozen=True)
class Dialled:
    digit: str


@dataclass(frozen=True)
class Changed:
    """The leg has a new port, new text, or a new way of taking keys."""


@dataclass(frozen=True)
class Moved:
    """The caller sent a newer location."""

    caller: Caller


@dataclass(frozen=True)
class Referred:
    """The party asks for the call to be transferred. `report` takes a SIP status, and may be called again."""

    target: str
    report: Callable[[int], None]


LegEvent = (
    Presented | Progress | Answered | Released | Flashed | Hooked | Dialled | Changed | Moved | Referred
)


@dataclass(frozen=True)
class Psap:
    name: str
    number: str | None


@dataclass(frozen=True, kw_only=True)
class Control:
    """What a PSAP that holds its callers has asked for."""

    ringing: float
    """Seconds for which a call goes on ringing there once its caller has left."""
    hook_status: bool
    ringback: str | None
    """The code."""
    psap: Psap


class Leg(ABC):
    """One party's connection. `Released` is its last event, and none follows `release`."""

    control: Control | None = None
    """For a called party that has called-party hold."""
    remote = False
    """An outside bridge joins its party to the caller, and goes on doing so when the gateway has left."""

    def __init__(self, name: str, port: Port | None = None) -> None:
        self.name = name
        self.port = port
        """The party's audio. The call decides what it hears, from the first `Progress` with audio."""
        self.text: Carrier | None = None
        """Its real-time text or its messages, if it is a kind of leg that can have any."""
        self.listener: Callable[[LegEvent], None] = lambda event: None
        self.released = False

    def progress(self, progress: Progress) -> None:  # noqa: B027
        """Tells the party that offered the call how it is going."""

    def answer(self) -> None:  # noqa: B027
        """Tells the party that offered the call that it is answered."""

    def hold(self, on: bool) -> None:  # noqa: B027
        """While on, a kind of leg that can outlast its party's hang-up reports `Hooked` for `Released`."""

    def ring_back(self) -> bool:
        """Has the far switch ring a held party, or howl at one who is off-hook. False if it cannot."""
        return False

    def read_keys(self, on: bool) -> None:  # noqa: B027
        """Asks for the party's keys as `Dialled`, from a kind of leg that does not always report them."""

    @property
    def takes_keys(self) -> bool:
        """Whether the party wants keys by `press`, and not as tones."""
        return False

    def press(self, key: str) -> None:  # noqa: B027
        pass

    def release(self, cause: int = Cause.NORMAL) -> None:
        if not self.released:
            self.released = True
            self._clear(cause)

    def refuse(self, cause: int) -> None:
        """`release`, where the gateway itself has nowhere to put the call, as against a far end's verdict."""
        self.release(cause)

    def refer(self, target: str, setup: "Setup") -> "Leg":
        """Asks the party to call a SIP URI itself. The attempt is a leg with no port.

        A party that will not do it releases that leg with `FACILITY_REJECTED`.
        """
        return Failed(target, Cause.FACILITY_REJECTED)

    @abstractmethod
    def _clear(self, cause: int) -> None:
        """Ends the connection from our side."""

    def _report(self, event: LegEvent) -> None:
        """Events arrive on a later turn of the loop, so that a listener is never re-entered."""
        asyncio.get_running_loop().call_soon(self._deliver, event)

    def _deliver(self, event: LegEvent) -> None:
        if not self.released:
            self.released = isinstance(event, Released)
            self.listener(event)


class Failed(Leg):
    """A leg that could not be started."""

    def __init__(self, name: str, cause: int) -> None:
        super().__init__(name)
        self._report(Released(cause))

    def _clear(self, cause: int) -> None:
        pass


class Conference(Protocol):
    """A bridge outside the gateway, which a call came through or can be moved to."""

    @property
    def available(self) -> bool: ...
    def add(self, target: str, setup: "Setup") -> Leg:
        """Has the bridge call a SIP URI. It fails as `Leg.refer` does."""


@dataclass(frozen=True)
class Directed:
    """A destination that was chosen before the call arrived. Routing still finds the call's zone."""

    destination: Destination
    rule: str
    """How the record explains the choice."""


@dataclass(frozen=True, kw_only=True)
class Offer:
    """An emergency call that has arrived on a leg."""

    call: str
    """From `new_call_id`, so that the leg can publish its signalling before the call exists."""
    leg: Leg
    caller: Caller
    called: str | None = None
    """An entry of `routing.numbers`, or None for a call to be selectively routed."""
    directed: Directed | None = None
    source: str | None = None
    """The name of the `[sources]` entry whose defaults apply."""
    sip_call_id: str | None = None
    hops_left: int = 20
    conference: Conference | None = None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What an outgoing leg tells its far end."""

    call: str
    caller: Caller
    route: Route
    hops_left: int
    referred_by: str | None = None
    """The party that asked for a transfer."""
    pani: str | None = None
    """The key that the call has been given here, if any."""
    started: float = field(default_factory=time.time)
    latest: Callable[[], Caller] | None = None
    """The caller as known now, who may have moved while a leg waited for a trunk."""
    called_back_by: Psap | None = None
    """Set where the call is not from the caller but to the caller (RFC 7090)."""
    service: str | None = None
    """For a transfer, the URN of the service that was asked for."""
    eido: str | None = None
    """For a transfer to SIP, the URL of the incident's data."""

    @property
    def listing(self) -> Listing:
        return Listing(self.call, self.latest() if self.latest else self.caller, self.route, self.started)


def new_call_id() -> str:
    return secrets.token_hex(8)
