"""Whether two calls with one number are one caller's."""

import math

from keypulse.sip.caller import Caller, Location, Service
from keypulse.sip.content.ranking import standing

SAME_PLACE_M = 25
_METRES_PER_DEGREE = 111_320


def is_same_caller(one: Caller, other: Caller, *, both_live: bool) -> bool:
    """Whether a screen about one is true of the other. A PBX's phones share a number, and not a place."""
    if not one.callback or one.callback != other.callback:
        return False
    mobile = one.service is other.service is Service.WIRELESS and not one.callback.startswith("911")
    alike = (one.name, one.other_number, one.languages) == (other.name, other.other_number, other.languages)
    return (mobile and not both_live) or (alike and _agree(one.location, other.location))


def _agree(one: Location | None, other: Location | None) -> bool:
    if one is None or other is None:
        return one is other
    if (one.civic, one.host_text, standing(one)) != (other.civic, other.host_text, standing(other)):
        return False
    if one.lat is None or one.lon is None or other.lat is None or other.lon is None:
        return one.lat == other.lat
    north, east = one.lat - other.lat, (one.lon - other.lon) * math.cos(math.radians(one.lat))
    return math.hypot(north, east) * _METRES_PER_DEGREE <= SAME_PLACE_M
