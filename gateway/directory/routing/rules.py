"""The rules that place a call, in their order."""

import math
from collections.abc import Iterator

from keypulse.gateway.directory.routing.county import County
from keypulse.gateway.directory.routing.lines import lacks_record, line_of, needs_record, shell_of
from keypulse.gateway.directory.routing.route import NO_RECORD, Sector, Zoning
from keypulse.gateway.directory.routing.subscriber import Subscriber
from keypulse.gateway.directory.routing.towers import served_point
from keypulse.sip.caller import Caller, Location, Origin, Service
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import Standing, located, split, standing
from keypulse.sip.frozen import replace

_MOBILE = (Origin.FIX, Origin.CELL)
"""Only a phone that moves is located in these ways."""

# Each rule's name and what it gives. A rule is evaluated only when those before it have failed.
_Rules = Iterator[tuple[str, Zoning]]


class Placing:
    """One call's way through the rules. The caller's service is as its source has completed it."""

    def __init__(self, county: County, caller: Caller, sector: Sector | None) -> None:
        self.warnings: list[str] = []
        self._county, self._caller, self._sector = county, caller, sector
        self._places = [(standing(place), place) for place in (located(caller), caller.fallback) if place]

    def decide(self) -> tuple[str, Zoning]:
        """The agencies are those of the caller's own place, even where a number has chosen the PSAP."""
        rule, zoning = next((found for found in self._rules() if found[1]), ("", Zoning()))
        boundaries = self._county.boundaries
        if boundaries and boundaries.services and not zoning.agencies:
            own = Placing(self._county, self._caller, None)._by_places(Standing.CALLER, Standing.HOST)
            zoning = replace(zoning, agencies=next((each.agencies for _, each in own if each.agencies), {}))
        return rule, zoning

    def _rules(self) -> _Rules:
        """A fixed line is where its number's record says. Any other phone's number says least about it."""
        county, caller, sector = self._county, self._caller, self._sector
        key, number, service = caller.key or "", caller.callback or "", caller.service
        mobile = any(origin_of(place) in _MOBILE for _, place in self._places)
        fixed = service is Service.WIRELINE or (service is None and not key and not mobile)
        line, unplaced = line_of(caller, county.subscribers), needs_record(caller)
        if unplaced and lacks_record(caller, county.subscribers):
            self.warnings.append(NO_RECORD + number)

        yield f"key {key}", Zoning(county.numbers.find(key))
        if line and unplaced:
            yield self._by_record(line)
        if fixed or (sector and sector.esrd == number):
            yield f"number {number}", Zoning(county.numbers.find(number))
        yield from self._by_places(Standing.CALLER, Standing.HOST)
        # A cell's location is only the tower's, and the face says more than that.
        if sector:
            yield f"sector {sector.esrd}", county.at(*served_point(sector)).under(sector.esn)
            yield f"tower {sector.tower}", county.at(sector.lat, sector.lon)
        yield from self._by_places(Standing.CELL)
        if shell := shell_of(caller, county.subscribers):
            yield self._by_record(shell)
        yield f"number {number}", Zoning(county.numbers.find(number))
        if line and not (unplaced or mobile):
            yield self._by_record(line)
        for digits in (key,) if service is Service.WIRELESS else (key, number):
            yield f"NPA-NXX {digits[:3]}-{digits[3:6]}", Zoning(county.settings.npa_nxx.get(digits[:6]))
        yield from ((f"default {rule}", zoning) for rule, zoning in self._by_places(Standing.DEFAULT))

    def _by_record(self, record: Subscriber) -> tuple[str, Zoning]:
        if not (zoning := zoning_of(record, self._county)):
            self.warnings.append("the subscriber's record has no ESN, and its address is in no one zone")
        return f"subscriber {record.number}", zoning

    def _by_places(self, *standings: Standing) -> _Rules:
        for place in (place for rank, place in self._places if rank in standings):
            yield from self._by_location(place)

    def _by_location(self, location: Location) -> _Rules:
        county, (position, address) = self._county, split(location)
        has_street = bool(county.streets and (location.civic.get("RD") or location.civic.get("A6")))
        by_address = county.of_address(location.civic) if has_street else Zoning()
        if county.boundaries and position:
            centre = county.at(position.lat or 0, position.lon or 0)
            esn = by_address.esn if address and origin_of(address) is not Origin.EARLIER else None
            if centre.esn and esn not in (None, centre.esn) and self._could_be_in(position, esn):
                self.warnings.append(
                    f"the position's circle of {position.uncertainty_m:.0f} m spans zones, "
                    f"so the address decided, and not its centre in ESN {centre.esn}"
                )
                yield "address", by_address
            # PSAP polygons have no ESNs, and the roads in them do.
            agrees = not centre.esn and centre.psap and by_address == centre.under(esn)
            yield "position", by_address if agrees else centre
            if county.boundaries.routing:
                self.warnings.append("the position is outside every boundary")
        if has_street:
            yield "address", by_address
            self.warnings.append("the address does not match one street range")

    def _could_be_in(self, position: Location, esn: str | None) -> bool:
        radius, boundaries = position.uncertainty_m or 0, self._county.boundaries
        if not (boundaries and boundaries.zones and esn and 0 < radius < math.inf):
            return False
        return boundaries.reaches(position.lat or 0, position.lon or 0, radius, esn)


def zoning_of(record: Subscriber, county: County) -> Zoning:
    """By its own ESN, then by its address, then by its position."""
    location = record.location()
    found = county.of_address(location.civic) if "RD" in location.civic else Zoning()
    if not found and location.lat is not None and location.lon is not None:
        found = county.at(location.lat, location.lon)
    return found.under(record.esn)
