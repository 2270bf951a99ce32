"""A call in the ALI database, and its form in the journal."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from functools import cache
from typing import Protocol

from pydantic import TypeAdapter

from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.sameness import is_same_caller


class Journal(Protocol):
    """Keeps entries across a restart. Neither method may wait for a disk."""

    def save_binding(self, call: str, text: str | None) -> None:
        """None forgets the call."""

    def bindings(self) -> Mapping[str, str]:
        """What was saved when the gateway last ran, by call."""


@dataclass(eq=False)
class Entry:
    listing: Listing
    bound: float
    numbers: dict[str, int | None] = field(default_factory=dict)
    """Each number that finds the call, whether or not it was sent, with the call's trunk at the time."""
    keys: dict[str, str] = field(default_factory=dict)
    """The numbers that came from our pools, each with its group."""
    released: float | None = None
    bids: int = 0
    deliveries: list[Delivery] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    """Those that have been shown this caller, and could have meant no other."""
    given_up: list[str] = field(default_factory=list)
    """Its keys that have gone to another call before their hold was over."""
    lost: bool = False
    """The journal missed changes, so its numbers may since have stood for someone else."""

    @property
    def live(self) -> bool:
        return self.released is None

    def is_like(self, other: "Entry") -> bool:
        """Whether a screen about one is true of the other."""
        callers = self.listing.caller, other.listing.caller
        return self is other or is_same_caller(*callers, both_live=self.live and other.live)

    def dump(self) -> str:
        return json.dumps(self, default=lambda part: vars(part) if is_dataclass(part) else dict(part))

    @staticmethod
    def load(text: str) -> "Entry":
        """Raises `ValueError` if the text is not an entry."""
        entry = _adapter().validate_python(json.loads(text))
        # Release 0.1.0 kept only each number's trunk.
        entry.deliveries = entry.deliveries or [
            Delivery(entry.keys.get(number), trunk, [number], entry.bound)
            for number, trunk in entry.numbers.items()
        ]
        for delivery in entry.deliveries:
            # A delivery is saved at its seizure, and its spill may have followed.
            delivery.stage = "sent" if delivery.stage == "seized" else delivery.stage
        return entry


@cache
def _adapter() -> TypeAdapter[Entry]:
    """Made late, since most starts have no entry to load."""
    return TypeAdapter(Entry)


def meant(entries: Sequence[Entry], number: str, trunk: int | None) -> Entry | None:
    """Of the calls on one number, oldest first, the one that a trunk alone picks. None among callers."""
    likely = [entry for entry in entries if trunk is not None and entry.numbers[number] == trunk] or entries
    return likely[-1] if all(entry.is_like(likely[-1]) for entry in likely) else None
