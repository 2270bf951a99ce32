"""What the ALI database knows about one call."""

from dataclasses import dataclass

from keypulse.gateway.directory.routing.route import Route
from keypulse.sip.caller import Caller

SECTOR_RECORD, MANUAL_QUERY, ANI_FAILURE = "SECTOR RECORD", "MANUAL QUERY", "ANI FAILURE"


@dataclass(frozen=True)
class Listing:
    """All that a screen is drawn from."""

    call: str
    """The call's id. Empty in a fixed record."""
    caller: Caller
    route: Route
    time: float
    heading: str = ""
    """Of a fixed record, if it is not a sector's."""
