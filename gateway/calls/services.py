"""What the calls of one gateway share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic

from typing_extensions import TypeVar

from keypulse.dsp.pump import Port
from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.line import Line
from keypulse.gateway.calls.legs import Leg, Setup
from keypulse.gateway.calls.references import Locator, References
from keypulse.gateway.calls.settings import CallsConfig
from keypulse.gateway.calls.tap import Tap
from keypulse.gateway.calls.text import Text, VoiceOnly
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.lost.client import Finder
from keypulse.gateway.directory.routing.router import Router
from keypulse.sip.caller import Caller

__all__ = ["Locator", "Services"]

Config_co = TypeVar("Config_co", bound=CallsConfig, default=CallsConfig, covariant=True)


@dataclass(kw_only=True)
class Services(Generic[Config_co]):
    """A side that reads more of the configuration says so, as in `Services[SipConfig]`."""

    config: Config_co
    events: EventStream
    ali: AliDatabase
    router: Router
    """Replaced when the routing data is reloaded."""
    dial: Callable[[Destination, Setup], Leg]
    """Starts an outgoing leg. A failure is reported as `Released`, never raised."""
    carry_text: Callable[[str, Leg], Text] = field(default=lambda call, caller: VoiceOnly())
    """Takes a new call's id and its caller's leg."""
    lines: dict[Port, Line] = field(default_factory=dict)
    """The line of each port that a leg may have."""
    treated: set[str] = field(default_factory=set)
    """The calls that are hearing the treatment tone."""
    locators: Sequence[Locator] = ()
    find_service: Finder | None = None
    """Asks the ECRF of `routing.lost`."""
    references: Callable[[str], References] | None = None
    """Takes a new call's id. Its locator goes before `locators`."""
    share: Callable[[Setup, ToSip], str | None] = field(default=lambda setup, destination: None)
    """The URL at which a transfer's destination can fetch the incident's data, if there is one."""
    tap: Callable[[str, Callable[[], Caller]], Tap] = field(default=lambda call, caller: Tap())
    """Takes a new call's id, and a way to its caller as known at the time."""
