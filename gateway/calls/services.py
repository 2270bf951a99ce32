"""What the calls of one gateway share."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from keypulse.dsp.pump import Port
from keypulse.gateway.ali.database import AliDatabase
from keypulse.gateway.calls.legs import Leg, Setup
from keypulse.gateway.config import Config
from keypulse.gateway.destination import Destination
from keypulse.gateway.events import EventStream
from keypulse.gateway.routing.router import Router
from keypulse.gateway.spans.line import Line
from keypulse.sip.caller import Caller


@dataclass(frozen=True)
class Locator:
    """One way to fetch a location that a call only points to. A failure is a warning on the caller."""

    applies: Callable[[Caller], bool]
    fetch: Callable[[Caller], Awaitable[Caller]]


@dataclass(kw_only=True)
class Services:
    config: Config
    events: EventStream
    ali: AliDatabase
    router: Router
    """Replaced when the routing data is reloaded."""
    dial: Callable[[Destination, Setup], Leg]
    """Starts an outgoing leg. A failure is reported as `Released`, never raised."""
    lines: dict[Port, Line] = field(default_factory=dict)
    """The line of each port that a leg may have."""
    treated: set[str] = field(default_factory=set)
    """The calls that are hearing the treatment tone."""
    locators: Sequence[Locator] = ()
    steered: dict[str, Destination] = field(default_factory=dict)
    """Where the console's own test calls go, by SIP Call-ID."""
