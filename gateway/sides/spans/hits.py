"""Takes line hits out of a trunk's received hook state, before any machine sees it.

A change counts once the line has spent `hit` longer in the new state than in the old, and is then dated from
its first edge. So a pulse keeps its length through chatter at its edges, and through a hit inside it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from keypulse.dsp.events import HookChanged, PortEvent, Woke, samples
from keypulse.gateway.base.line import Line

HIT = 0.06
HitField = Annotated[
    float, Field(ge=0.01, le=0.3, description="A shorter change of the far end's hook is a line hit")
]


@dataclass(frozen=True)
class LineHit:
    at: int
    length: int


class HitFilter:
    """Does no I/O. Its time is the span's count of samples, and `tick` is due at `deadline`."""

    def __init__(self, hit: int) -> None:
        self._hit = hit
        self._settled = self._raw = False
        self._began: int | None = None
        """The first edge of what is either a change or a hit."""
        self._edge_at = 0
        self._lead = self._most = 0
        """Time in the new state, less time in the old: at the last edge, and at its greatest."""

    @property
    def deadline(self) -> int | None:
        if self._began is None:
            return None
        if self._raw != self._settled:
            return self._edge_at + self._hit - self._lead
        return self._edge_at + max(self._lead, self._hit * 2 // 3)

    def known_until(self, now: int) -> int:
        """No change to come is dated before this. Endless chatter holds time back only so far."""
        return now if self._began is None else max(self._began, now - 2 * self._hit)

    def edge(self, now: int, off_hook: bool) -> list[HookChanged | LineHit]:
        found = self.tick(now)
        if off_hook != self._raw:
            if self._began is None:
                self._began, self._lead, self._most = now, 0, 0
            else:
                elapsed = now - self._edge_at
                self._lead = max(0, self._lead + (elapsed if self._raw != self._settled else -elapsed))
                self._most = max(self._most, self._lead)
            self._raw, self._edge_at = off_hook, now
        return found

    def tick(self, now: int) -> list[HookChanged | LineHit]:
        if (deadline := self.deadline) is None or deadline > now:
            return []
        at, self._began = self.known_until(deadline), None
        if self._raw == self._settled:
            return [LineHit(at, self._most)]
        self._settled = self._raw
        return [HookChanged(at, self._settled)]


class SteadyLine:
    """Stands between a port and all who listen to its line, and takes over its `wake_at`.

    No timer runs out while a change that began before it is still in doubt.
    """

    def __init__(self, line: Line, hit: float, on_hit: Callable[[int], None] = lambda length: None) -> None:
        self.edge_at = 0
        """The line's latest edge, whatever came of it."""
        self._line = line
        self._filter = HitFilter(samples(hit))
        self._on_hit = on_hit
        self._wake: int | None = None
        line.port.debounce(False)
        line.sift = self._on_port

    def wake_at(self, at: int | None) -> None:
        self._wake = at
        deadline = self._filter.deadline
        self._line.port.wake_at(at if deadline is None else deadline)

    def _on_port(self, event: PortEvent) -> None:
        match event:
            case HookChanged(at, off_hook):
                self._advance(at, self._filter.edge(at, off_hook))
                self.edge_at = at
            case Woke(at):
                self._advance(at, self._filter.tick(at))
            case _:
                self._line.hand_on(event)

    def _advance(self, now: int, events: list[HookChanged | LineHit]) -> None:
        for event in events:
            self._on_hit(event.length) if isinstance(event, LineHit) else self._line.hand_on(event)
        if self._wake is not None and self._wake <= (known := self._filter.known_until(now)):
            self._wake = None
            self._line.hand_on(Woke(known))
        self.wake_at(self._wake)
