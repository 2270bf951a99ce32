"""The street guide (MSAG): ranges of house numbers, each with its ESN."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from keypulse.gateway.directory.routing.problems import Problems
from keypulse.gateway.directory.routing.sheet import Column, read_rows
from keypulse.gateway.directory.routing.spelling import house_number, in_ascii
from keypulse.gateway.directory.routing.street_names import StreetName, street_name, town_name

COLUMNS = (
    Column("prefix", "dir predir prd prefixdirectional predirectional", required=False),
    Column("street", "streetname rd"),
    Column("suffix", "type streettype streetsuffix sts", required=False),
    Column("postdir", "pod postdirectional", required=False),
    Column("low", "from lowrange lownumber"),
    Column("high", "to highrange highnumber"),
    Column("side", "parity oddeven oe oeb", required=False),
    Column("community", "town city msagcommunity communityname", required=False),
    Column("state", "st province", required=False),
    Column("esn"),
    Column("premodifier", "prm premod stpremod", required=False),
    Column("postmodifier", "pom postmod stposmod", required=False),
)

# The remainders, on division by two, of the house numbers that a side has.
_SIDES = {"": (0, 1), "b": (0, 1), "both": (0, 1), "e": (0,), "even": (0,), "o": (1,), "odd": (1,)}
_TOWN_ELEMENTS = ("A3", "PCN", "A4", "A5", "A2")
_MODIFIERS = ("PRM", "POM", "RDSEC", "RDBR", "RDSUBBR")
# As NENA's CLDXF orders a street's name, and with each modifier on the other side of its direction.
_ORDERS = [
    (*before, "STP", "STPS", "RD", "STS", *after, "RDSEC", "RDBR", "RDSUBBR")
    for before in (("PRM", "PRD"), ("PRD", "PRM"))
    for after in (("POD", "POM"), ("POM", "POD"))
]


class _Block(NamedTuple):
    low: int
    high: int
    sides: tuple[int, ...]
    street: StreetName
    town: str
    state: str
    esn: str

    def holds(self, house: int | None) -> bool:
        return house is None or (self.low <= house <= self.high and house % 2 in self.sides)


class StreetGuide:
    def __init__(self, paths: Sequence[Path], known_esn: Callable[[str], str], problems: Problems) -> None:
        self._blocks: dict[str, list[_Block]] = defaultdict(list)
        places: dict[_Block, str] = {}
        for path in paths:
            for line, block in read_rows(path, COLUMNS, partial(_block, known_esn), problems):
                places[block] = f"{path}: line {line}"
                self._blocks[block.street.name].append(block)
        self._count = len(places)
        for blocks in self._blocks.values():
            for block, other in _overlaps(blocks).items():
                problems.error(
                    f"{places[block]}: {block.low} to {block.high} overlaps a range with ESN {other.esn} "
                    f"({places[other]}); correct one"
                )

    def __len__(self) -> int:
        return self._count

    def find(self, civic: Mapping[str, str]) -> str | None:
        """The address's ESN. An address with parts missing has one only if all that it could be agree."""
        try:
            house = house_number(civic)
        except ValueError:
            return None
        # RFC 4119 put the street in A6; RFC 5139 moved it to RD.
        parts = {**civic, "RD": civic.get("RD") or civic.get("A6", "")}
        spellings = dict.fromkeys(" ".join(filter(None, map(parts.get, order))) for order in _ORDERS)
        return next(filter(None, (self._find(street_name(each), house, civic) for each in spellings)), None)

    def _find(self, street: StreetName, house: int | None, civic: Mapping[str, str]) -> str | None:
        # A modifier makes it another street, so a row may not leave out what could be one.
        fits = street.is_short_for if any(map(civic.get, _MODIFIERS)) else street.could_be
        state = _state(civic.get("A1", ""))
        named = [b for b in self._blocks.get(street.name, ()) if not state or b.state in ("", state)]
        towns = [town_name(civic[element]) for element in _TOWN_ELEMENTS if civic.get(element)]
        for blocks in ([b for b in named if b.town == town] for town in [*towns, ""]) if towns else [named]:
            exact = [block for block in blocks if block.street == street]
            alike = exact or [block for block in blocks if fits(block.street)]
            if esns := {block.esn for block in alike if block.holds(house)}:
                return esns.pop() if len(esns) == 1 else None
        return None


def _block(known_esn: Callable[[str], str], *cells: str) -> _Block:
    prefix, name, suffix, postdir, low, high, side, town, state, esn, before, after = cells
    if not street_name(name).name:
        raise ValueError("the street has no name")
    if side.casefold() not in _SIDES:
        raise ValueError(f"{side!r} is not a side; write odd, even or both")
    if _house(low) > _house(high):
        raise ValueError(f"the range {low} to {high} ends before it starts; put the lower number first")
    street = street_name(f"{before} {prefix} {name} {suffix} {postdir} {after}")
    sides = _SIDES[side.casefold()]
    return _Block(_house(low), _house(high), sides, street, town_name(town), _state(state), known_esn(esn))


def _house(text: str) -> int:
    whole = re.fullmatch(r"([0-9]{1,3}(?:[,.'\s][0-9]{3})+|[0-9]{1,9})(?:[.,]00?)?", in_ascii(text))
    if not whole:
        raise ValueError(f"{text!r} is not a house number; write digits only")
    return int(re.sub(r"\D", "", whole[1]))


def _state(text: str) -> str:
    """The two-letter code. A state spelt any other way is not compared."""
    code = re.sub(r"\W", "", in_ascii(text)).upper()
    return code if len(code) == 2 else ""


def _overlaps(blocks: list[_Block]) -> dict[_Block, _Block]:
    """Each block that shares a house with an earlier one of another ESN."""
    clashes = {}
    furthest: dict[object, _Block] = {}
    for block in sorted(blocks):
        for side in block.sides:
            stretch = block.street, block.town, block.state, side
            other = furthest.setdefault(stretch, block)
            first_house = block.low + (block.low + side) % 2
            if other.esn != block.esn and first_house <= min(block.high, other.high):
                clashes[block] = other
            if block.high > other.high:
                furthest[stretch] = block
    return clashes
