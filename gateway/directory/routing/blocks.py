"""A run of houses on one street, or one house, as a row of the street guide gives it."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from keypulse.gateway.directory.routing.spelling import in_ascii
from keypulse.gateway.directory.routing.street_names import StreetName
from keypulse.gateway.directory.tables.problems import Reading


class Road(NamedTuple):
    """A street in a town. Its blocks share it."""

    spelled: str
    streets: tuple[StreetName, ...]
    towns: tuple[str, ...]
    """The first of each is its own, and the rest are other names for it."""
    state: str
    house_prefix: str

    @property
    def identity(self) -> object:
        return self.streets[0], self.towns[0], self.state, self.house_prefix


@dataclass(slots=True, eq=False)
class Block:
    road: Road
    low: int
    high: int
    sides: tuple[int, ...]
    """The remainders, on division by two, of its house numbers."""
    esn: str | None
    shape: bytes | None = None
    hand: int = 0
    """1 for the left of its line, and -1 for the right."""
    descends: bool = False
    is_point: bool = False
    deletes: bool = False
    open_ended: bool = False
    reading: Reading | None = None
    row: int = 0

    def holds(self, house: int | None) -> bool:
        return house is None or (self.low <= house <= self.high and house % 2 in self.sides)

    def share(self, house: int | None) -> float:
        """How far through the range it is, if the houses are evenly spaced."""
        return 0.5 if house is None else (house - self.low + 1) / (self.high - self.low + 2)

    @property
    def place(self) -> str:
        return self.reading.at(self.row) if self.reading else ""

    def __str__(self) -> str:
        houses = f"{self.low}" if self.low == self.high else f"{self.low} to {self.high}"
        return f"{self.road.house_prefix}{houses} {self.road.spelled}"


def state_of(text: str) -> str:
    """The two-letter code. A state spelt any other way is not compared."""
    code = re.sub(r"\W", "", in_ascii(text)).upper()
    return code if len(code) == 2 else ""


def prefix_of(text: str) -> str:
    return re.sub(r"\W", "", in_ascii(text)).upper() if text else ""
