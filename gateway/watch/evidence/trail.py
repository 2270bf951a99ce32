"""A call's events, searched by their labels."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from keypulse.gateway.base.events import Json


@dataclass(frozen=True)
class Finding:
    text: str
    event: int | None = None
    """The index, among the call's events, of the rung that shows it."""
    grave: bool = True
    """It cost the call, an attempt or a transfer, or the audio or the screen. Any other is a warning."""


@dataclass(frozen=True)
class Step:
    index: int
    event: Json
    match: re.Match[str]

    @property
    def party(self) -> str:
        return str(self.event["party"])

    @property
    def label(self) -> str:
        return self.match.string

    def since(self, earlier: "Step") -> float:
        return float(self.event["time"] - earlier.event["time"])


class Trail:
    def __init__(self, call: Json) -> None:
        self.call = call
        self.events: list[Json] = call.get("events") or []

    def find(
        self, label: str, *, after: int = -1, before: int | None = None, **fields: object
    ) -> Iterator[Step]:
        """The events between two indexes that have these fields, and whose whole label fits the pattern."""
        return self._among(range(len(self.events))[after + 1 : before], label, fields)

    def first(
        self, label: str, *, after: int = -1, before: int | None = None, **fields: object
    ) -> Step | None:
        return next(self.find(label, after=after, before=before, **fields), None)

    def last(
        self, label: str, *, after: int = -1, before: int | None = None, **fields: object
    ) -> Step | None:
        return next(self._among(reversed(range(len(self.events))[after + 1 : before]), label, fields), None)

    @property
    def is_whole(self) -> bool:
        """The call has ended and all its events were kept, so what is not among them did not happen."""
        ended = self.call.get("outcome") not in (None, "interrupted")
        return ended and not self.first("later events were not kept.*", kind="note")

    def _among(self, indexes: Iterable[int], label: str, fields: Json) -> Iterator[Step]:
        pattern, wanted = re.compile(label, re.DOTALL), fields.items()
        for index in indexes:
            event = self.events[index]
            if wanted <= event.items() and (match := pattern.fullmatch(event.get("label", ""))):
                yield Step(index, event, match)
