"""The supervision of one incoming MF trunk. It does no I/O, and its time is the span's count of samples.

Each method takes a time and returns what follows from it. Call `tick` when line time reaches `deadline`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto

from keypulse.dsp.events import samples
from keypulse.gateway.sides.endoffice.formats import FORMATS, Symbols
from keypulse.gateway.sides.endoffice.settings import OfficeSettings

LONGEST_FIELD = 20
"""Symbols. A sender that never stops still gets its call."""
GAP = "gap"
"""Stands in a field where symbols may be missing, so that the field is not read."""


class State(StrEnum):
    IDLE = auto()
    SEIZED = auto()
    COLLECTING = auto()
    OFFERED = auto()
    ANSWERED = auto()
    HELD = auto()
    """The caller is on-hook, and we stay off-hook so that the office keeps the line."""
    REFUSED = auto()
    """The caller hears busy or reorder."""
    CLEARING = auto()
    """We are on-hook and the office is not."""
    STUCK = auto()
    DOWN = auto()


class Supervision(StrEnum):
    """What the two ends say with their hooks, as a ladder names it."""

    SEIZE = "seize"
    DISCONNECT = "disconnect"
    LOST = "span alarm"
    WINK = "wink"
    ANI_REQUEST = "ANI request"
    ANSWER = "answer"
    RELEASE = "release"
    ON_HOOK = "on-hook"
    OFF_HOOK = "off-hook"
    RINGBACK = "ringback"


@dataclass(frozen=True)
class Heard:
    field: Symbols


@dataclass(frozen=True)
class Collected:
    """Either field may be empty or garbled."""

    first: Symbols
    second: Symbols


Outputs = list[Supervision | Heard | Collected]


class IncomingMachine:
    def __init__(self, settings: OfficeSettings) -> None:
        self.state = State.IDLE
        self.far_off_hook = False
        self._timers = settings.timers
        self._can_hold, self._holding = settings.hold, False
        self._held_from = State.ANSWERED
        self._requests_ani = FORMATS[settings.format].requests_ani
        self._acknowledges = settings.acknowledge and not self._requests_ani
        self._state_ends: int | None = None
        self._disconnect_at: int | None = None
        self._first: Symbols | None = None
        self._field: Symbols = ()

    @property
    def deadline(self) -> int | None:
        return min((at for at in (self._state_ends, self._disconnect_at) if at is not None), default=None)

    def far_hook(self, now: int, off_hook: bool) -> Outputs:
        outputs = self.tick(now)
        if off_hook != self.far_off_hook:
            self.far_off_hook = off_hook
            if self.state in (State.IDLE, State.SEIZED):
                self._rest(now)
            elif self.state is State.HELD:
                outputs += [Supervision.OFF_HOOK, *self._enter(self._held_from)]
            elif self.state is not State.DOWN:
                self._disconnect_at = None if off_hook else now + samples(self._timers.disconnect)
        return outputs

    def tone(self, now: int, symbol: str) -> Outputs:
        outputs = self.tick(now)
        if self.state is State.COLLECTING and symbol == "KP" and self._field[:1] == ("KP",):
            outputs += self._end_field(now)  # Its ST was lost.
        if self.state is not State.COLLECTING:
            return outputs
        # What comes before a KP is noise.
        self._field = ("KP",) if symbol == "KP" else (*self._field, symbol)
        if symbol.startswith("ST") or len(self._field) >= LONGEST_FIELD:
            return outputs + self._end_field(now)
        return outputs + self._enter(State.COLLECTING, now, self._timers.next_digit)

    def frames_lost(self, now: int) -> Outputs:
        """The start of one field and the end of the next could otherwise pass for a number."""
        outputs = self.tick(now)
        if self._field and self._field[-1] != GAP:
            self._field = (*self._field, GAP)
        return outputs

    def answer(self) -> Outputs:
        if self.state is State.HELD and self._held_from is State.OFFERED:
            self._held_from = State.ANSWERED
            return [Supervision.ANSWER]
        return [Supervision.ANSWER, *self._enter(State.ANSWERED)] if self.state is State.OFFERED else []

    def hold(self, on: bool) -> None:
        self._holding = on and self._can_hold

    def ring_back(self) -> Outputs:
        return [Supervision.RINGBACK] if self._is_held or self.state is State.HELD else []

    def release(self, now: int) -> Outputs:
        if self.state is State.HELD:
            return [Supervision.RELEASE, *self._enter(State.IDLE)]
        if self.state is State.OFFERED:
            return self._enter(State.REFUSED, now, self._timers.refusal)
        return self._clear(now) if self.state is State.ANSWERED else []

    def alarm(self, now: int, active: bool) -> Outputs:
        if not active:
            return self._rest(now) if self.state is State.DOWN else []
        outputs = self._end(Supervision.LOST)
        return outputs + self._enter(State.DOWN)

    def tick(self, now: int) -> Outputs:
        outputs: Outputs = []
        while (at := self.deadline) is not None and at <= now:
            if at == self._disconnect_at and self._is_held:
                self._disconnect_at, self._held_from = None, self.state
                outputs += [Supervision.ON_HOOK, *self._enter(State.HELD)]
            elif at == self._disconnect_at:
                outputs += self._end(Supervision.DISCONNECT) + self._rest(at)
            else:
                outputs += _ON_DEADLINE[self.state](self, at)
        return outputs

    @property
    def _is_held(self) -> bool:
        """An office holds a line while we are off-hook, which on CAMA is from the request for the ANI."""
        off_hook = self.state is State.ANSWERED or (self.state is State.OFFERED and self._requests_ani)
        return self._holding and off_hook

    def _enter(self, state: State, now: int = 0, seconds: float | None = None) -> Outputs:
        self.state, self._state_ends = state, None if seconds is None else now + samples(seconds)
        return []

    def _rest(self, now: int) -> Outputs:
        if self.far_off_hook:
            return self._enter(State.SEIZED, now, self._timers.wink_delay)
        return self._enter(State.IDLE)

    def _wink(self, now: int) -> Outputs:
        self._first, self._field, self._holding = None, (), False
        self._enter(State.COLLECTING, now, self._timers.wink + self._timers.first_digit)
        return [Supervision.SEIZE, Supervision.WINK]

    def _end_field(self, now: int) -> Outputs:
        field, self._field = self._field, ()
        heard: Outputs = [Heard(field)] if field else []
        # CAMA's ANI is worth asking for even if no address came. In Feature Group D nothing will follow.
        if self._first is None and (field or self._requests_ani):
            self._first = field
            self._enter(State.COLLECTING, now, self._timers.first_digit)
            return [*heard, Supervision.ANI_REQUEST] if self._requests_ani else heard
        self._enter(State.OFFERED)
        collected = Collected(self._first or (), field)
        return [*heard, Supervision.WINK, collected] if self._acknowledges else [*heard, collected]

    def _clear(self, now: int) -> Outputs:
        return [Supervision.RELEASE, *self._enter(State.CLEARING, now, self._timers.stuck)]

    def _end(self, why: Supervision) -> Outputs:
        self._disconnect_at = None
        if self.state in (State.IDLE, State.SEIZED, State.DOWN):
            return []
        return [why] if self.state in (State.CLEARING, State.STUCK) else [why, Supervision.RELEASE]


_ON_DEADLINE: dict[State, Callable[[IncomingMachine, int], Outputs]] = {
    State.SEIZED: IncomingMachine._wink,
    State.COLLECTING: IncomingMachine._end_field,
    State.REFUSED: IncomingMachine._clear,
    State.CLEARING: lambda machine, _: machine._enter(State.STUCK),
}
