"""What the ALI database knows about one call."""

from dataclasses import dataclass

from keypulse.gateway.directory.routing.route import Route
from keypulse.sip.caller import Caller


@dataclass(frozen=True)
class Listing:
    """All that a screen is drawn from."""

    call: str
    """The call's id. Empty in a static sector record."""
    caller: Caller
    route: Route
    time: float
