"""The three tables that hold addresses: MSAG ranges, road centerlines and address points."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from keypulse.gateway.directory.routing.blocks import Block, Road, prefix_of, state_of
from keypulse.gateway.directory.routing.digits import parse_esn
from keypulse.gateway.directory.routing.spelling import whole_number
from keypulse.gateway.directory.routing.street_columns import (
    CENTERLINE,
    COLUMNS,
    LEFT,
    LEGACY_NAME,
    MSAG,
    NAME,
    PER_SIDE,
    POINT,
)
from keypulse.gateway.directory.routing.street_names import street_name, town_name
from keypulse.gateway.directory.tables.kinds import Kind, UnusableError

_SIDES = {"": (0, 1), "b": (0, 1), "both": (0, 1), "e": (0,), "even": (0,), "o": (1,), "odd": (1,)}
_NO_TOWN = ("", "UNINCORPORATED", "UNINC", "NONE")
_NAMES = len(NAME) + len(LEGACY_NAME)
_NAME_AT = (
    [column.name for column in NAME].index("street"),
    [column.name for column in LEGACY_NAME].index("LSt_Name"),
)


class StreetRows:
    """With `mapped`, a row that has geometry needs no zone for its ESN, since the map gives it a PSAP."""

    def __init__(self, known_esn: Callable[[str], str], mapped: bool) -> None:
        self._known_esn = lru_cache(maxsize=4096)(known_esn)
        self._drawn_esn = lru_cache(maxsize=4096)(parse_esn if mapped else known_esn)
        self.kinds: Sequence[Kind[list[Block]]] = [
            Kind("street ranges", COLUMNS, self._range, layout=MSAG, traps=[PER_SIDE], unless=LEFT[0].others),
            Kind("road centerlines", CENTERLINE, self._centerline, "lines"),
            Kind("address points", POINT, self._point, "points"),
        ]

    def _range(self, *cells: str) -> list[Block]:
        low, high, side, town, state, esn, function = cells[len(NAME) :]
        if not (road := _road(cells[: len(NAME)], state, "", town)):
            raise ValueError("the street has no name")
        if _house(low) > _house(high):
            raise ValueError(f"the range {low} to {high} ends before it starts; put the lower number first")
        deletes = function.upper() in ("D", "DELETE")
        zone = parse_esn(esn) if deletes else self._known_esn(esn)
        return [Block(road, _house(low), _house(high), _sides(side), zone, deletes=deletes)]

    def _centerline(self, shape: bytes | None, *cells: str) -> list[Block]:
        both_town, both_state, both_esn = cells[_NAMES + 2 * len(LEFT) :]
        blocks = []
        for hand, at in (1, _NAMES), (-1, _NAMES + len(LEFT)):
            first, last, parity, town, state, esn, prefix, *towns = cells[at : at + len(LEFT)]
            first, last = ("" if end == "-1" else end for end in (first, last))  # Some GISs' empty number.
            ends = _house(first or last or "0"), _house(last or first or "0")
            if parity.upper() == "Z" or not any(ends):
                continue
            if not (road := _road(cells[:_NAMES], state or both_state, prefix, town or both_town, *towns)):
                raise UnusableError("left out, as it has houses but no street name")
            sides = _sides(parity) if parity else tuple({end % 2 for end in ends if end})
            block = Block(road, min(ends), max(ends), sides, self._esn(esn or both_esn, shape), shape, hand)
            block.descends, block.open_ended = ends[0] > ends[1], not (first and last)
            blocks.append(block)
        return blocks

    def _point(self, shape: bytes | None, *cells: str) -> list[Block]:
        number, town, state, esn, prefix, *towns = cells[_NAMES:]
        road = _road(cells[:_NAMES], state, prefix, town, *towns)
        if not road or (house := whole_number(re.sub(r"[ -]?[A-Za-z]$| 1/2$", "", number))) is None:
            raise UnusableError("left out, as it has no street name or no plain house number")
        return [Block(road, house, house, _SIDES[""], self._esn(esn, shape), shape, is_point=True)]

    def _esn(self, text: str, shape: bytes | None) -> str | None:
        """An integer field has no empty value in a shapefile."""
        return None if text in ("", "0") else (self._drawn_esn if shape else self._known_esn)(text)


@lru_cache(maxsize=16_384)
def _road(names: tuple[str, ...], state: str, prefix: str, *towns: str) -> Road | None:
    """`names` has the parts of its own name, then any of its MSAG's. None if both are empty."""
    both = zip((names[: len(NAME)], names[len(NAME) :]), _NAME_AT, strict=True)
    spellings = [" ".join(filter(None, parts)) for parts, at in both if parts and street_name(parts[at]).name]
    if not spellings:
        return None
    named = dict.fromkeys(map(town_name, towns))
    # Among the names of a place, these say only that it has none of that kind.
    real = [name for name in named if name not in _NO_TOWN] or [next(iter(named))]
    streets = tuple(dict.fromkeys(map(street_name, spellings)))
    return Road(spellings[0], streets, tuple(real), state_of(state), prefix_of(prefix))


def _sides(text: str) -> tuple[int, ...]:
    if text.casefold() not in _SIDES:
        raise ValueError(f"{text!r} is not a side; write odd, even or both")
    return _SIDES[text.casefold()]


def _house(text: str) -> int:
    if (house := whole_number(text)) is None:
        raise ValueError(f"{text!r} is not a house number; write digits only")
    return house
