"""The PSAP's end of one trunk group, which keeps each call until a step asks for it."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from keypulse.gateway.lab.ani import Ani
from keypulse.gateway.lab.position import Phase, Position
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.trunks.formats import is_failure_form


@dataclass
class Arrival:
    """One call on a position. It keeps its last state when the position goes on to another."""

    position: Position
    ani: Ani
    phase: Phase = Phase.RINGING
    screen: str | None = None
    heard: str = ""
    """What its TTY shows."""
    answered_at: int = 0
    """In line time."""
    on_answer: Callable[[], None] = lambda: None

    @property
    def number(self) -> str:
        """The one to bid with."""
        return min(self.ani.pani or self.ani.number, self.ani.number, key=is_failure_form)


class Desk:
    def __init__(self, positions: Sequence[Position]) -> None:
        self.waiting: deque[Arrival] = deque()
        self._calls: dict[Position, Arrival] = {}
        self._settings = PsapSettings(answer=False, audio="silence")
        self.seat(positions)

    def seat(self, positions: Sequence[Position]) -> None:
        """In place of any that it had, whose calls are over."""
        for call in self._calls.values():
            call.phase = Phase.IDLE
        self._calls.clear()
        self.positions = positions
        self.configure({})

    def configure(self, behaviour: Mapping[str, Any]) -> None:
        self._settings = self._settings.model_copy(update=behaviour)
        for position in self.positions:
            position.configure(self._settings)

    def follow(self, position: Position) -> None:
        call = self._calls.get(position)
        if not call and position.phase is Phase.RINGING and position.ani:
            self._calls[position] = call = Arrival(position, position.ani)
            self.waiting.append(call)
        if not call:
            return
        before, call.phase, call.screen = call.phase, position.phase, position.screen or call.screen
        call.heard = position.heard
        if position.phase is Phase.IDLE:
            del self._calls[position]
        elif (before, call.phase) == (Phase.RINGING, Phase.TALKING):
            call.answered_at = position.line.port.now
            call.on_answer()

    def describe(self) -> str:
        busy = [f"{each.line.name} is {each.phase}" for each in self.positions if each.phase != Phase.IDLE]
        return f"no new call; {', '.join(busy) or 'every trunk is idle'}"
