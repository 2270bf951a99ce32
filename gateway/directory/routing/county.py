"""All of a county's data, as its files were at one moment."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from keypulse.gateway.directory.routing.blocks import Block
from keypulse.gateway.directory.routing.numbers import NumberTable
from keypulse.gateway.directory.routing.route import Agency, Zoning
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.gateway.directory.routing.streets import StreetGuide, by_points
from keypulse.gateway.directory.routing.subscribers import Subscribers
from keypulse.gateway.directory.routing.towers import read_towers
from keypulse.gateway.directory.tables.problems import Problems
from keypulse.gateway.directory.tables.settings import DataFile

if TYPE_CHECKING:
    from keypulse.gateway.directory.routing.atlas import Atlas


class County:
    """Blocks while it reads every file. What is wrong with them is in `problems`, and nothing is raised."""

    def __init__(self, settings: RoutingSettings, subscribers: Sequence[Path | DataFile] = ()) -> None:
        files, known_esn = settings.files, settings.known_esn
        self.settings = settings
        self.loaded = time.time()
        self.problems = problems = Problems(settings.leave_out_conflicts)
        self.numbers = NumberTable(files.numbers, known_esn, problems)
        self.atlas = _atlas(settings, problems)
        self.boundaries = self.atlas.boundaries if self.atlas else None
        self.streets = StreetGuide(files.streets, known_esn, problems, self.boundaries)
        self.sectors = read_towers(files.towers, problems, known_esn, self.boundaries)
        mapped = self.boundaries and self.boundaries.has_psaps
        self.subscribers = Subscribers(subscribers, None if mapped else settings.zones, problems)

    def at(self, lat: float, lon: float) -> Zoning:
        return self.atlas.at(lat, lon) if self.atlas else Zoning()

    def of_address(self, civic: Mapping[str, str]) -> Zoning:
        """An address point with no ESN takes its range's, unless the two have different PSAPs."""
        house, blocks = self.streets.match(civic)
        ranges = [block for block in blocks if not block.is_point]
        zoning = self._agreed(by_points(blocks), house)
        if zoning.esn or len(ranges) == len(blocks):
            return zoning
        by_range = self._agreed(ranges, house)
        return zoning.under(by_range.esn) if zoning.psap == by_range.psap else zoning or by_range

    def _agreed(self, blocks: list[Block], house: int | None) -> Zoning:
        """As much as is true of every one."""
        found = self.atlas.of_blocks(blocks, house) if self.atlas else [Zoning(each.esn) for each in blocks]
        if len({each.psap for each in found}) != 1:
            esns = {each.esn for each in found}
            zone = self.settings.zones.get(esns.pop() or "") if len(esns) == 1 else None
            return Zoning(found[0].esn) if zone else Zoning()
        first = found[0]
        esn = first.esn if all(each.esn == first.esn for each in found) else None
        shared = {
            kind: it
            for kind, it in first.agencies.items()
            if all(each.agencies.get(kind) == it for each in found)
        }
        return Zoning(esn, first.psap, shared)

    def labels(self, esn: str | None) -> Mapping[str, str]:
        return self.boundaries.labels.get(esn or "", {}) if self.boundaries else {}

    def agencies(self, zoning: Zoning) -> dict[str, Agency]:
        """The configuration's, then the service boundaries', then the names on the zone's own polygons."""
        named = {kind: Agency(name) for kind, name in self.labels(zoning.esn).items() if kind != "name"}
        zone = self.settings.zones.get(zoning.esn or "")
        configured = (
            {kind: Agency(it.name, it.destination) for kind, it in zone.agencies.items()} if zone else {}
        )
        return {**named, **zoning.agencies, **configured}


def _atlas(settings: RoutingSettings, problems: Problems) -> "Atlas | None":
    if not settings.files.boundaries:
        return None
    from keypulse.gateway.directory.routing.atlas import Atlas  # Only now is GEOS needed.

    return Atlas(settings, problems)
