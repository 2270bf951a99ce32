"""What the map says of a place: its zone, its PSAP and its agencies."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from urllib.parse import unquote

from keypulse.gateway.base.destination import Destination, ToSip, parse_destination
from keypulse.gateway.directory.routing.blocks import Block
from keypulse.gateway.directory.routing.boundaries import Boundaries, Provider
from keypulse.gateway.directory.routing.digits import dialled_form
from keypulse.gateway.directory.routing.route import Agency, Zoning
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.gateway.directory.routing.shapes import houses_on
from keypulse.gateway.directory.tables.problems import Problems

_MOST_PLACED = 64
"""Blocks. An address that could be in more is not looked for on the map, so that a call stays cheap."""


class Atlas:
    def __init__(self, settings: RoutingSettings, problems: Problems) -> None:
        self._settings = settings
        self.boundaries = Boundaries(settings.files.boundaries, settings.known_esn, problems)
        self._reached: dict[Provider, Destination | None] = {}
        for role, layer in self.boundaries.services.items():
            for provider in dict.fromkeys(provider for provider, _ in layer.areas):
                self._reached[provider] = self._destination(provider)
                if not self._reached[provider]:
                    problems.warnings.append(
                        f"routing.files.boundaries: no call can go to {provider.name!r} ({role}), whose "
                        f"ServiceURI is {provider.uri!r}; give it a sip: URI, or list it in routing.numbers"
                    )
        self._esns = {provider: provider.esn or self._zone_of(provider) for provider in self._reached}

    def providers(self) -> Iterator[tuple[Provider, Destination | None]]:
        yield from self._reached.items()

    def psap_named(self, destination: Destination) -> str | None:
        """The name on the PSAP polygons that lead there, if they agree."""
        psaps = self.boundaries.services.get("psap")
        names = (
            {each.name for each, _ in psaps.areas if self._reached[each] == destination} if psaps else set()
        )
        return names.pop() if len(names) == 1 else None

    def at(self, lat: float, lon: float) -> Zoning:
        if not math.isfinite(lat + lon):
            return Zoning()
        found = {
            role: each for role, layer in self.boundaries.services.items() if (each := layer.find(lat, lon))
        }
        psap = found.pop("psap", None)
        return Zoning(
            self.boundaries.find(lat, lon) or (self._esns[psap] if psap else None),
            self._reached[psap] if psap else None,
            {role: Agency(str(each), self._reached[each]) for role, each in found.items()},
        )

    def of_blocks(self, blocks: Sequence[Block], house: int | None) -> list[Zoning]:
        """A block's own ESN is taken before that of the polygon in which it lies."""
        needed = self.boundaries.services or not all(block.esn for block in blocks)
        if not needed or len(blocks) > _MOST_PLACED:
            return [Zoning(block.esn) for block in blocks]
        drawn = [block for block in blocks if block.shape]
        points = dict(
            zip(drawn, houses_on(drawn, [each.share(house) for each in drawn]).tolist(), strict=True)
        )
        return [(self.at(*points[each]) if each in points else Zoning()).under(each.esn) for each in blocks]

    def _destination(self, provider: Provider) -> Destination | None:
        """An ESInet's URI for a legacy PSAP is this gateway's own, so it goes where a call to it would."""
        settings = self._settings
        address = re.fullmatch(r"(?i)(sips?|tel):([^@;]*).*", provider.uri)
        user = dialled_form(unquote(address[2] if address else provider.uri))
        if user in settings.numbers:
            return settings.numbers[user]
        if address and address[1].lower() != "tel":
            with suppress(ValueError):
                return parse_destination(address[1].lower() + provider.uri[address.end(1) :])
        numbers = (
            number for number in (user, dialled_form(provider.number)) if re.fullmatch(r"[0-9]{10}", number)
        )
        return next(filter(None, map(settings.number, numbers)), None)

    def _zone_of(self, provider: Provider) -> str | None:
        """The one zone whose calls go to this very URI, unless polygons of its own say where it is."""
        zones = [esn for esn, zone in self._settings.zones.items() if zone.destination == ToSip(provider.uri)]
        return zones[0] if len(zones) == 1 and zones[0] not in self.boundaries.labels else None
