"""Finds a call's zone and destination."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from keypulse.gateway.base.destination import Destination
from keypulse.gateway.directory.routing.digits import dialled_form
from keypulse.gateway.directory.routing.keys import by_exchange
from keypulse.gateway.directory.routing.numbers import NumberTable
from keypulse.gateway.directory.routing.problems import SHOWN, Problems
from keypulse.gateway.directory.routing.route import Agency, Route, Sector
from keypulse.gateway.directory.routing.settings import RoutingSettings, SourceDefaults, Zone
from keypulse.gateway.directory.routing.streets import StreetGuide
from keypulse.gateway.directory.routing.towers import read_towers, served_point
from keypulse.sip.caller import Caller, Location, Origin, Service
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import Standing, located, split, standing

if TYPE_CHECKING:
    from keypulse.gateway.directory.routing.boundaries import Boundaries

log = logging.getLogger(__name__)

_NO_SOURCE = SourceDefaults()
_NO_ZONE = Zone()
_MOBILE = (Origin.FIX, Origin.CELL)
"""Only a phone that moves is located in these ways."""

# Each rule's name and the ESN it gives, if any. A rule is evaluated only when those before it have failed.
_Rules = Iterator[tuple[str, str | None]]


@dataclass(frozen=True, eq=False)
class Router:
    """The routing data at one moment. To reload, build another."""

    settings: RoutingSettings
    _numbers: NumberTable
    _streets: StreetGuide
    _sectors: Mapping[str, Sector]
    _boundaries: "Boundaries | None"
    _warnings: tuple[str, ...]

    @classmethod
    def load(cls, settings: RoutingSettings) -> Self:
        """Reads every data file. Blocks, and raises UserError with a line for each bad row."""
        files, problems = settings.files, Problems()
        numbers = NumberTable(files.numbers, settings.known_esn, problems)
        streets = StreetGuide(files.streets, settings.known_esn, problems)
        sectors = read_towers(files.towers, problems)
        boundaries = None
        if files.boundaries:
            from keypulse.gateway.directory.routing.boundaries import Boundaries  # Only now is GEOS needed.

            boundaries = Boundaries(files.boundaries, settings.known_esn, problems)
        problems.raise_any()
        for warning in problems.warnings[:SHOWN]:
            log.warning("%s", warning)
        return cls(settings, numbers, streets, sectors, boundaries, tuple(problems.warnings))

    def route(
        self, caller: Caller, *, called: str | None = None, source: SourceDefaults | None = None
    ) -> Route:
        """Always gives a route. A `called` number that is listed picks the destination, and nothing else."""
        settings, source = self.settings, source or _NO_SOURCE
        # In wireline compatibility mode the routing digits come in the caller's number's place.
        sector = self.sector(caller.key or caller.callback or "")
        service = caller.service or (Service.WIRELESS if sector else source.service)
        warnings: list[str] = []
        rule, esn = self._place(caller, service, sector, warnings)
        destination = None
        if esn is None:
            rule, esn, destination = self._default(source, warnings)
        zone = settings.zones.get(esn or "", _NO_ZONE)
        if called and (listed := self.listed(called)):
            rule, destination = f"called number {listed}", settings.numbers[listed]
        return Route(
            destination=destination or zone.destination_for(service) or settings.default,
            rule=rule,
            esco=source.esco or settings.esco,
            esn=esn,
            flashing=zone.flashing,
            agencies={kind: Agency(each.name, each.destination) for kind, each in zone.agencies.items()},
            sector=sector,
            warnings=tuple(warnings),
        )

    def number(self, dialled: str) -> Destination | None:
        """Where a call taker's transfer to this number goes."""
        numbers, digits = self.settings.numbers, dialled_form(dialled)
        if digits in numbers:
            return numbers[digits]
        local = [
            to for entry, to in numbers.items() if entry[3:] == digits and re.fullmatch(r"[0-9]{10}", entry)
        ]
        if len(local) == 1:
            return local[0]
        return self.settings.outside_line(digits) if re.fullmatch(r"([0-9]{3})?[0-9]{7}", digits) else None

    def listed(self, user: str) -> str | None:
        """The entry in `routing.numbers` that this number or SIP user name spells."""
        entry = dialled_form(user)
        return entry if entry in self.settings.numbers else None

    def first_listed(self, users: Iterable[str]) -> str | None:
        return next(filter(None, map(self.listed, users)), None)

    def sector(self, esrd: str) -> Sector | None:
        return self._sectors.get(esrd)

    def is_key(self, number: str, wireless: bool) -> bool:
        """A `KeyTest`. A number table may mix fixed lines with keys, and no fixed line is wireless."""
        in_table = self._numbers.find(number) if wireless else self._numbers.has_key(number)
        return bool(by_exchange(number) or self.sector(number) or in_table) and not self.listed(number)

    def boundaries(self) -> dict[str, Any]:
        """A GeoJSON FeatureCollection, with `esn` and `name` on each feature. Slow for a large map."""
        zones = self.settings.zones
        features = [
            {"type": "Feature", "properties": {"esn": esn, "name": zones[esn].name}, "geometry": geometry}
            for esn, geometry in (self._boundaries.outlines() if self._boundaries else ())
        ]
        return {"type": "FeatureCollection", "features": features}

    def summary(self) -> str:
        counts = {
            ("zone", "zones"): len(self.settings.zones),
            ("number or range", "numbers and ranges"): len(self._numbers),
            ("boundary", "boundaries"): len(self._boundaries or ()),
            ("street range", "street ranges"): len(self._streets),
            ("cell sector", "cell sectors"): len(self._sectors),
            ("warning", "warnings"): len(self._warnings),
        }
        loaded = ", ".join(f"{count:,} {noun[count > 1]}" for noun, count in counts.items() if count)
        return f"{loaded or 'no zones'}; default {self.settings.default}"

    def _place(
        self, caller: Caller, service: Service | None, sector: Sector | None, warnings: list[str]
    ) -> tuple[str, str | None]:
        try:
            return next(
                (rule for rule in self._rules(caller, service, sector, warnings) if rule[1]), ("", None)
            )
        except Exception:
            log.exception("routing failed, so the call takes the default route")
            warnings.append("routing failed; the log has the cause")
            return "", None

    def _rules(
        self, caller: Caller, service: Service | None, sector: Sector | None, warnings: list[str]
    ) -> _Rules:
        """A fixed line is where its number's record says. Any other phone's number says least about it."""
        key, number = caller.key or "", caller.callback or ""
        places = [(standing(place), place) for place in (located(caller), caller.fallback) if place]
        mobile = any(origin_of(place) in _MOBILE for _, place in places)
        fixed = service is Service.WIRELINE or (service is None and not key and not mobile)

        def by_places(*standings: Standing) -> _Rules:
            for place in (place for rank, place in places if rank in standings):
                yield from self._by_location(place, warnings)

        yield f"key {key}", self._numbers.find(key)
        if fixed or (sector and sector.esrd == number):
            yield f"number {number}", self._numbers.find(number)
        yield from by_places(Standing.CALLER, Standing.HOST)
        # A cell's location is only the tower's, and the face says more than that.
        if sector:
            yield from self._by_sector(sector)
        yield from by_places(Standing.CELL)
        yield f"number {number}", self._numbers.find(number)
        for digits in (key,) if service is Service.WIRELESS else (key, number):
            yield f"NPA-NXX {digits[:3]}-{digits[3:6]}", self.settings.npa_nxx.get(digits[:6])
        yield from ((f"default {rule}", esn) for rule, esn in by_places(Standing.DEFAULT))

    def _by_location(self, location: Location, warnings: list[str]) -> _Rules:
        position, address = split(location)
        has_street = bool(self._streets and (location.civic.get("RD") or location.civic.get("A6")))
        by_address = self._streets.find(location.civic) if has_street else None
        if self._boundaries and position:
            esn = self._zone_at(position.lat or 0, position.lon or 0)
            current = address and origin_of(address) is not Origin.EARLIER
            if esn and current and by_address not in (None, esn) and self._could_be_in(position, by_address):
                warnings.append(
                    f"the position's circle of {position.uncertainty_m:.0f} m spans zones, "
                    f"so the address decided, and not its centre in ESN {esn}"
                )
                yield "address", by_address
            yield "position", esn
            warnings.append("the position is outside every boundary")
        if has_street:
            yield "address", by_address
            warnings.append("the address does not match one street range")

    def _could_be_in(self, position: Location, esn: str | None) -> bool:
        radius = position.uncertainty_m or 0
        if not (self._boundaries and esn and 0 < radius < math.inf):
            return False
        return self._boundaries.reaches(position.lat or 0, position.lon or 0, radius, esn)

    def _by_sector(self, sector: Sector) -> _Rules:
        yield f"sector {sector.esrd}", self._zone_at(*served_point(sector))
        yield f"tower {sector.tower}", self._zone_at(sector.lat, sector.lon)

    def _zone_at(self, lat: float, lon: float) -> str | None:
        return self._boundaries.find(lat, lon) if self._boundaries and math.isfinite(lat + lon) else None

    def _default(
        self, source: SourceDefaults, warnings: list[str]
    ) -> tuple[str, str | None, Destination | None]:
        """The rule, the ESN, and the destination unless the ESN's zone is to choose it."""
        settings = self.settings
        if source.esn in settings.zones:
            return "source default", source.esn, source.default
        if source.esn:
            warnings.append(f"the source's ESN {source.esn} has no zone")
        return (
            "source default" if source.default else "default",
            settings.esn,
            source.default or settings.default,
        )
