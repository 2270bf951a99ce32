"""The street guide: ranges of house numbers and single addresses, each with its ESN or its place."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from keypulse.gateway.directory.routing.blocks import Block, prefix_of, state_of
from keypulse.gateway.directory.routing.spelling import house_number
from keypulse.gateway.directory.routing.street_columns import COLUMNS
from keypulse.gateway.directory.routing.street_names import StreetName, street_name, town_name
from keypulse.gateway.directory.routing.street_rows import StreetRows
from keypulse.gateway.directory.tables.problems import Problems
from keypulse.gateway.directory.tables.reader import read_tables
from keypulse.gateway.directory.tables.settings import DataFile

if TYPE_CHECKING:
    from keypulse.gateway.directory.routing.boundaries import Boundaries

__all__ = ["COLUMNS", "StreetGuide", "by_points"]

_TOWN_ELEMENTS = ("A3", "PCN", "A4", "A5", "A2")
_MODIFIERS = ("PRM", "POM", "RDSEC", "RDBR", "RDSUBBR")
# As NENA's CLDXF orders a street's name, and with each modifier on the other side of its direction.
_ORDERS = [
    (*before, "STP", "STPS", "RD", "STS", *after, "RDSEC", "RDBR", "RDSUBBR")
    for before in (("PRM", "PRD"), ("PRD", "PRM"))
    for after in (("POD", "POM"), ("POM", "POD"))
]


class StreetGuide:
    def __init__(
        self,
        paths: Sequence[Path | DataFile],
        known_esn: Callable[[str], str],
        problems: Problems,
        boundaries: "Boundaries | None" = None,
    ) -> None:
        self.ranges: list[Block] = []
        self.points: list[Block] = []
        kinds = StreetRows(known_esn, mapped=bool(boundaries and boundaries.has_psaps)).kinds
        for reading, row, blocks in read_tables(paths, kinds, problems):
            for block in blocks:
                block.reading, block.row = reading, row
                (self.points if block.is_point else self.ranges).append(block)
                if block.open_ended:
                    problems.tally(reading, row, "has a range with one end, which holds only that house")
                if not (block.esn or (block.shape and boundaries)):
                    problems.tally(
                        reading, row, "gives no zone, as it has no ESN and no place on a map of zones"
                    )
        self.ranges = _after_deletions(self.ranges, problems)
        self._by_name: dict[tuple[str, str, int | None], list[Block]] = defaultdict(list)
        """By house prefix, street and, for a point, house."""
        for block in chain(self.ranges, self.points):
            for name in {street.name for street in block.road.streets}:
                self._by_name[block.road.house_prefix, name, block.low if block.is_point else None].append(
                    block
                )
        _leave_out_conflicts(self.ranges, problems)

    def __len__(self) -> int:
        return len(self.ranges) + len(self.points)

    def find(self, civic: Mapping[str, str]) -> str | None:
        """The address's ESN. An address with parts missing has one only if all that it could be agree."""
        blocks = self.match(civic)[1]
        for chosen in by_points(blocks), [block for block in blocks if not block.is_point]:
            if len(esns := {block.esn for block in chosen}) == 1 and None not in esns:
                return esns.pop()
        return None

    def match(self, civic: Mapping[str, str]) -> tuple[int | None, list[Block]]:
        """The address's house, and every block that it could be in."""
        prefix = prefix_of(civic.get("HNP", "")) if "HNO" in civic else ""
        try:
            house = house_number({"HNO": civic["HNO"]} if prefix else civic)
        except ValueError:
            return None, []
        # RFC 4119 put the street in A6; RFC 5139 moved it to RD.
        parts = {**civic, "RD": civic.get("RD") or civic.get("A6", "")}
        orders = _ORDERS if any(map(civic.get, _MODIFIERS)) else _ORDERS[:1]
        for street in dict.fromkeys(
            street_name(" ".join(filter(None, map(parts.get, each)))) for each in orders
        ):
            named = [b for at in {house, None} for b in self._by_name.get((prefix, street.name, at), ())]
            if blocks := _holding(named, street, house, civic):
                return house, blocks
        return house, []


def by_points(blocks: list[Block]) -> list[Block]:
    """A point says more than the ranges of its own street, and nothing of another street's."""
    streets = {block.road.streets[0] for block in blocks if block.is_point}
    return [block for block in blocks if block.is_point or streets.isdisjoint(block.road.streets)]


def _holding(
    named: list[Block], street: StreetName, house: int | None, civic: Mapping[str, str]
) -> list[Block]:
    # A modifier makes it another street, so a row may not leave out what could be one.
    fits = street.is_short_for if any(map(civic.get, _MODIFIERS)) else street.could_be
    if state := state_of(civic.get("A1", "")):
        named = [block for block in named if block.road.state in ("", state)]
    for blocks in _by_town(named, [town_name(civic[each]) for each in _TOWN_ELEMENTS if civic.get(each)]):
        exact = [block for block in blocks if street in block.road.streets]
        alike = exact or [block for block in blocks if any(map(fits, block.road.streets))]
        if found := [block for block in alike if block.holds(house)]:
            return found
    return []


def _by_town(blocks: list[Block], towns: list[str]) -> Iterator[list[Block]]:
    if not towns:
        yield blocks
    for town in towns:
        yield [block for block in blocks if block.road.towns[0] == town]
        yield [block for block in blocks if town in block.road.towns[1:]]
    yield [block for block in blocks if not block.road.towns[0]]


def _after_deletions(blocks: list[Block], problems: Problems) -> list[Block]:
    """An MSAG's update deletes a range by repeating it."""
    if not any(block.deletes for block in blocks):
        return blocks
    kept: dict[object, list[Block]] = defaultdict(list)
    for block in blocks:
        key = block.road.identity, block.low, block.high, block.sides, block.esn
        if not block.deletes:
            kept[key].append(block)
        elif not kept.pop(key, None) and block.reading:
            problems.tally(block.reading, block.row, "deletes a range that is not there; is a file missing?")
    return list(chain.from_iterable(kept.values()))


def _leave_out_conflicts(blocks: list[Block], problems: Problems) -> None:
    """They stay in the guide with no zone, so that their houses do not fall to a vaguer row."""
    stretches: dict[object, list[Block]] = defaultdict(list)
    for block in (block for block in blocks if block.esn):
        stretches[block.road.identity].append(block)
    pairs = dict.fromkeys(
        pair for stretch in stretches.values() for side in (0, 1) for pair in _overlaps(stretch, side)
    )
    for block, other in pairs:
        problems.conflict(
            f"{block.place}: {block}, with ESN {block.esn}, "
            f"overlaps {other}, with ESN {other.esn} ({other.place})",
            block.shape,
        )
    for block in chain.from_iterable(pairs):
        block.esn = block.shape = None


def _overlaps(blocks: Iterable[Block], side: int) -> Iterator[tuple[Block, Block]]:
    """Pairs of different ESNs that share a house. Every block that does is in at least one."""
    open_: dict[str | None, list[Block]] = {}
    for block in sorted((block for block in blocks if side in block.sides), key=lambda b: (b.low, b.high)):
        if (first := block.low + (block.low + side) % 2) > block.high:
            continue
        for esn in [esn for esn in open_ if esn != block.esn]:
            if others := [other for other in open_.pop(esn) if other.high >= first]:
                yield from ((block, other) for other in others)
                open_[esn] = [max(others, key=lambda other: other.high)]
        open_.setdefault(block.esn, []).append(block)
