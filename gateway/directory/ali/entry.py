"""A call in the ALI database, its form in the journal, and which call a shared number means."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import Protocol

from pydantic import TypeAdapter

from keypulse.gateway.directory.ali.listing import Listing


class Journal(Protocol):
    """Keeps entries across a restart. Neither method may wait for a disk."""

    def save_binding(self, call: str, text: str | None) -> None:
        """None forgets the call."""

    def bindings(self) -> Mapping[str, str]:
        """What was saved when the gateway last ran, by call."""


@dataclass
class Entry:
    listing: Listing
    bound: float
    numbers: dict[str, int | None] = field(default_factory=dict)
    """Each number that finds the call, with the trunk that it went out on."""
    keys: dict[str, str] = field(default_factory=dict)
    """The numbers that came from our pools, each with its group."""
    released: float | None = None
    bids: int = 0

    @property
    def live(self) -> bool:
        return self.released is None

    def dump(self) -> str:
        return json.dumps(self, default=lambda part: vars(part) if is_dataclass(part) else dict(part))

    @staticmethod
    def load(text: str) -> "Entry":
        """Raises `ValueError` if the text is not an entry."""
        return _ADAPTER.validate_python(json.loads(text))


_ADAPTER = TypeAdapter(Entry)


def meant(entries: Sequence[Entry], number: str, trunk: int | None) -> Entry | None:
    """Of the calls on one number, oldest first, the one that a bid is about. None if it could be several."""
    live = [entry for entry in entries if entry.live]
    likely = live or entries
    on_trunk = [entry for entry in entries if trunk is not None and entry.numbers[number] == trunk]
    if all(entry.listing.caller.callback == number for entry in likely):
        # The phones of one PBX can share a callback and be streets apart.
        return ([entry for entry in on_trunk if entry.live] or likely)[-1]
    if live_on_trunk := [entry for entry in on_trunk if entry.live]:
        likely = live_on_trunk
    elif on_trunk and (not live or (on_trunk[-1].released or 0) > live[0].bound):
        # The two calls overlapped, so this call taker may still be asking after the one who hung up.
        return on_trunk[-1]
    callers = {entry.listing.caller.callback or entry.listing.call for entry in likely}
    return likely[-1] if len(callers) == 1 else None
