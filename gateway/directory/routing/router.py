"""Finds a call's zone and destination."""

import logging
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

from keypulse.gateway.base.destination import Destination
from keypulse.gateway.directory.routing.county import County
from keypulse.gateway.directory.routing.digits import dialled_form
from keypulse.gateway.directory.routing.keys import by_exchange
from keypulse.gateway.directory.routing.route import Route, Sector, Zoning
from keypulse.gateway.directory.routing.rules import Placing
from keypulse.gateway.directory.routing.settings import RoutingSettings, SourceDefaults, Zone
from keypulse.gateway.directory.tables.problems import SHOWN
from keypulse.gateway.directory.tables.settings import DataFile
from keypulse.sip.caller import Caller, Service
from keypulse.sip.frozen import replace

log = logging.getLogger(__name__)

_NO_SOURCE = SourceDefaults()
_NO_ZONE = Zone()


class Router:
    """The routing data at one moment. To reload, build another. Raises UserError for bad rows."""

    def __init__(self, county: County) -> None:
        county.problems.raise_any()
        self.county, self.settings = county, county.settings

    @classmethod
    def load(cls, settings: RoutingSettings, subscribers: Sequence[Path | DataFile] = ()) -> Self:
        """Blocks while it reads every data file, and logs the first warnings."""
        router = cls(County(settings, subscribers))
        for warning in router.county.problems.warnings[:SHOWN]:
            log.warning("%s", warning)
        return router

    def route(
        self, caller: Caller, *, called: str | None = None, source: SourceDefaults | None = None
    ) -> Route:
        """Always gives a route. A `called` number that is listed picks the destination, and nothing else."""
        settings, source = self.settings, source or _NO_SOURCE
        # In wireline compatibility mode the routing digits come in the caller's number's place.
        sector = self.sector(caller.key or caller.callback or "")
        service = caller.service or (Service.WIRELESS if sector else source.service)
        rule, zoning, warnings = self._place(replace(caller, service=service), sector)
        destination = None
        if not zoning:
            rule, esn, destination = self._default(source, warnings)
            zoning = zoning.under(esn)
        zone = settings.zones.get(zoning.esn or "", _NO_ZONE)
        if called and (listed := self.listed(called)):
            rule, destination = f"called number {listed}", settings.numbers[listed]
        destination = destination or zone.destination_for(service)
        mapped = not destination and zoning.psap not in (None, *settings.numbers.values())
        return Route(
            destination=destination or zoning.psap or settings.default,
            rule=rule,
            esco=source.esco or settings.esco,
            esn=zoning.esn,
            flashing=zone.flashing,
            agencies=self.county.agencies(zoning),
            sector=sector,
            warnings=tuple(warnings),
            fallback=settings.default if mapped else None,
        )

    def number(self, dialled: str) -> Destination | None:
        """Where a call taker's transfer to this number goes."""
        return self.settings.number(dialled)

    def listed(self, user: str) -> str | None:
        """The entry in `routing.numbers` that this number or SIP user name spells."""
        entry = dialled_form(user)
        return entry if entry in self.settings.numbers else None

    def first_listed(self, users: Iterable[str]) -> str | None:
        return next(filter(None, map(self.listed, users)), None)

    def sector(self, esrd: str) -> Sector | None:
        return self.county.sectors.get(esrd)

    def is_key(self, number: str, wireless: bool) -> bool:
        """A `KeyTest`. A number table may mix fixed lines with keys, and no fixed line is wireless."""
        table = self.county.numbers
        in_table = table.find(number) if wireless else table.has_key(number)
        return bool(by_exchange(number) or self.sector(number) or in_table) and not self.listed(number)

    def destinations(self) -> list[Destination]:
        """All that the settings and the map name."""
        mapped = self.county.atlas.providers() if self.county.atlas else ()
        return [to for _, to in (*self.settings.destinations(), *mapped) if to]

    @cached_property
    def answering_points(self) -> set[Destination]:
        """Wherever the settings or the map may send a call to 911."""
        zones = ((zone.destination, zone.wireless, zone.voip) for zone in self.settings.zones.values())
        mapped = self.county.atlas.providers() if self.county.atlas else ()
        return set(filter(None, [self.settings.default, *chain(*zones), *(to for _, to in mapped)]))

    def boundaries(self) -> dict[str, Any]:
        """A GeoJSON FeatureCollection, with `esn` and `name` on each feature. Slow for a large map."""
        features = [
            {"type": "Feature", "properties": self._properties(label), "geometry": geometry}
            for label, geometry in (self.county.boundaries.outlines() if self.county.boundaries else ())
        ]
        return {"type": "FeatureCollection", "features": features}

    def summary(self) -> str:
        county = self.county
        counts = {
            ("zone", "zones"): len(self.settings.zones),
            ("number or range", "numbers and ranges"): len(county.numbers),
            ("boundary", "boundaries"): len(county.boundaries or ()),
            ("street range", "street ranges"): len(county.streets.ranges),
            ("address point", "address points"): len(county.streets.points),
            ("cell sector", "cell sectors"): len(county.sectors),
            ("subscriber", "subscribers"): len(county.subscribers),
            ("warning", "warnings"): len(county.problems.warnings),
        }
        loaded = ", ".join(f"{count:,} {noun[count > 1]}" for noun, count in counts.items() if count)
        return f"{loaded or 'no zones'}; default {self.settings.default}"

    def _properties(self, label: object) -> dict[str, str]:
        """A PSAP's polygon has only a name."""
        if not isinstance(label, str):
            return {"esn": "", "name": str(label)}
        name = self.settings.zones.get(label, _NO_ZONE).name or self.county.labels(label).get("name", "")
        return {"esn": label, "name": name}

    def _place(self, caller: Caller, sector: Sector | None) -> tuple[str, Zoning, list[str]]:
        try:
            placing = Placing(self.county, caller, sector)
            return *placing.decide(), placing.warnings
        except Exception:
            log.exception("routing failed, so the call takes the default route")
            return "", Zoning(), ["routing failed; the log has the cause"]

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
