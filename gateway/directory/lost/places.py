"""The places at which to ask about a caller."""

from keypulse.gateway.directory.routing.route import Sector
from keypulse.gateway.directory.routing.towers import served_point
from keypulse.sip.caller import Caller, Location, Origin
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import Detail, Standing, detail, located, parts, standing

_WIDE_M = 200
"""The radius from which a position says less than a house's address."""


def places_of(caller: Caller, sector: Sector | None) -> list[Location]:
    """The best location as a point and as an address, the surer first. A default is not the caller's."""
    location = located(caller)
    best = standing(location)
    if sector and best < Standing.HOST:
        lat, lon = served_point(sector)
        return [Location(lat=lat, lon=lon)]
    usable = [
        part
        for part in parts(location)
        if standing(part) == best > Standing.DEFAULT and origin_of(part) is not Origin.EARLIER
    ]
    if len(usable) == 2 and (usable[0].uncertainty_m or 0) >= _WIDE_M and detail(usable[1]) is Detail.HOUSE:
        usable.reverse()
    return [
        Location(lat=part.lat, lon=part.lon, civic=part.civic)
        for part in usable
        if part.civic or part.lat is not None
    ]
