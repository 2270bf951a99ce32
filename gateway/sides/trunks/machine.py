"""The supervision of one outgoing MF trunk. It does no I/O, and its time is the span's count of samples.

Each method takes a time and returns what follows from it: commands for the line, and reports for the
trunk's user. Whoever drives the machine calls `tick` when line time reaches `deadline`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto

from keypulse.dsp.events import samples
from keypulse.gateway.sides.trunks.timers import Timers


class State(StrEnum):
    IDLE = auto()
    SEIZED = auto()
    WINKING = auto()
    SPILLING = auto()
    RINGING = auto()
    ANSWERING = auto()
    """The far end is off-hook, not yet for long enough to be an answer."""
    ANSWERED = auto()
    ON_HOOK = auto()
    """The call taker is on-hook: a line hit, a flash or a disconnect."""
    GUARD = auto()
    CLEARING = auto()
    """We are on-hook and the far end is not."""
    STUCK = auto()
    DOWN = auto()


AT_REST = frozenset({State.IDLE, State.GUARD, State.CLEARING, State.STUCK, State.DOWN})
_SETTING_UP = (State.SEIZED, State.WINKING, State.SPILLING)
_UNANSWERED = (State.RINGING, State.ANSWERING)


@dataclass(frozen=True)
class SetHook:
    off_hook: bool
    hold: int = 0


class Kind(StrEnum):
    WINK = "wink"
    NO_WINK = "no wink"
    SPILLED = "spilled"
    ANSWER = "answer"
    HIT = "line hit"
    FLASH = "flash"
    DISCONNECT = "disconnect"
    LOST = "span alarm"


@dataclass(frozen=True)
class Report:
    kind: Kind
    length: int = 0
    """Samples: of a wink, a hit or a flash."""


Outputs = list[SetHook | Report]


class LineMachine:
    def __init__(self, timers: Timers) -> None:
        self.timers = timers
        self.state = State.IDLE
        self.deadline: int | None = None
        self.far_off_hook = False
        self.quiet_since: int | None = None
        """When both ends were last on-hook after a call."""
        self.wink_failed = False
        """Its latest seizure got no wink."""
        self._guard = samples(timers.guard)
        self._seized_at = self._spilled_at = 0
        self._gap_at = -1
        self._far_changed_at = 0

    def seize(self, now: int) -> Outputs:
        if self.state is not State.IDLE:
            raise RuntimeError(f"a trunk cannot be seized while {self.state}")
        self._seized_at, self.wink_failed = now, False
        return [SetHook(True), *self._await_wink()]

    def release(self, now: int) -> Outputs:
        return [] if self.state in AT_REST else self._go_on_hook(now)

    def far_hook(self, now: int, off_hook: bool) -> Outputs:
        outputs = self.tick(now)
        if off_hook != self.far_off_hook:
            length, self._far_changed_at = now - self._far_changed_at, now
            self.far_off_hook = off_hook
            if handler := _ON_FAR_HOOK.get(self.state):
                outputs += handler(self, now, length)
        return outputs

    def spilled(self, now: int) -> Outputs:
        if self.state is not State.SPILLING:
            return []
        self._spilled_at = now
        return [Report(Kind.SPILLED), *self._ring(now)]

    def frames_lost(self, now: int, since: int) -> Outputs:
        """Time stands still in a gap, so it costs only what was on its way: a wink, a spill or a guard."""
        outputs, self._gap_at = self.tick(now), now
        if self.state in _SETTING_UP or (self.state in _UNANSWERED and self._spilled_at > since):
            return [*outputs, Report(Kind.LOST), *self._go_on_hook(now)]
        rested = self.state in (State.IDLE, State.GUARD)
        if rested and self.quiet_since is not None and self.quiet_since + self._next_guard > since:
            self._rest(now)
        return outputs

    def alarm(self, now: int, active: bool) -> Outputs:
        if not active:
            return self._rest(now) if self.state is State.DOWN else []
        outputs = [] if self.state in AT_REST else [Report(Kind.LOST), *self._go_on_hook(now)]
        return outputs + self._enter(State.DOWN)

    def tick(self, now: int) -> Outputs:
        outputs: Outputs = []
        while self.deadline is not None and self.deadline <= now:
            outputs += _ON_DEADLINE[self.state](self, self.deadline)
        return outputs

    def set_guard(self, now: int, guard: int) -> Outputs:
        """Changes the guard, that of a trunk already at rest included."""
        self._guard = guard
        if self.state in (State.IDLE, State.GUARD) and self.quiet_since is not None:
            self._rest(self.quiet_since)
        return self.tick(now)

    def _enter(self, state: State, deadline: int | None = None) -> Outputs:
        self.state, self.deadline = state, deadline
        return []

    def _await_wink(self) -> Outputs:
        return self._enter(State.SEIZED, self._seized_at + samples(self.timers.wink_wait))

    def _begin_wink(self, now: int, _: int) -> Outputs:
        return self._enter(State.WINKING, now + samples(self.timers.wink_max))

    def _end_wink(self, _: int, length: int) -> Outputs:
        if length < samples(self.timers.wink_min):
            return [Report(Kind.HIT, length), *self._await_wink()]
        return [Report(Kind.WINK, length), *self._enter(State.SPILLING)]

    def _fail_wink(self, now: int) -> Outputs:
        # The longest guard follows, so that a second failure cannot be the PSAP's slow recovery.
        self.wink_failed = True
        return [Report(Kind.NO_WINK), *self._go_on_hook(max(now, self._far_changed_at))]

    def _ring(self, now: int, _: int = 0) -> Outputs:
        if self.far_off_hook:
            return self._enter(State.ANSWERING, now + samples(self.timers.answer_min))
        return self._enter(State.RINGING)

    def _answer(self, _: int) -> Outputs:
        return [Report(Kind.ANSWER), *self._enter(State.ANSWERED)]

    def _begin_break(self, now: int, _: int) -> Outputs:
        return self._enter(State.ON_HOOK, now + samples(self.timers.disconnect))

    def _end_break(self, now: int, length: int) -> Outputs:
        # Nobody knows how long a break was that a gap began, ended or divided.
        measured = now - length > self._gap_at
        is_flash = measured and samples(self.timers.flash_min) <= length <= samples(self.timers.flash_max)
        return [Report(Kind.FLASH if is_flash else Kind.HIT, length), *self._enter(State.ANSWERED)]

    def _disconnect(self, now: int) -> Outputs:
        return [Report(Kind.DISCONNECT), *self._go_on_hook(now)]

    def _go_on_hook(self, now: int) -> Outputs:
        # The pump holds the guard too, so that it is whole on the wire however late this command is.
        return [SetHook(False, hold=self._next_guard), *self._rest(now)]

    def _rest(self, now: int, _: int = 0) -> Outputs:
        if self.far_off_hook:
            return self._enter(State.CLEARING, now + samples(self.timers.stuck))
        self.quiet_since = now
        return self._enter(State.GUARD, now + self._next_guard)

    @property
    def _next_guard(self) -> int:
        return samples(self.timers.longest_guard) if self.wink_failed else self._guard


# A hook change in a state that is not listed is remembered, and has no other effect.
_ON_FAR_HOOK: dict[State, Callable[[LineMachine, int, int], Outputs]] = {
    State.IDLE: LineMachine._rest,
    State.SEIZED: LineMachine._begin_wink,
    State.WINKING: LineMachine._end_wink,
    State.RINGING: LineMachine._ring,
    State.ANSWERING: LineMachine._ring,
    State.ANSWERED: LineMachine._begin_break,
    State.ON_HOOK: LineMachine._end_break,
    State.GUARD: LineMachine._rest,
    State.CLEARING: LineMachine._rest,
    State.STUCK: LineMachine._rest,
}

_ON_DEADLINE: dict[State, Callable[[LineMachine, int], Outputs]] = {
    State.SEIZED: LineMachine._fail_wink,
    State.WINKING: LineMachine._fail_wink,
    State.ANSWERING: LineMachine._answer,
    State.ON_HOOK: LineMachine._disconnect,
    State.GUARD: lambda machine, _: machine._enter(State.IDLE),
    State.CLEARING: lambda machine, _: machine._enter(State.STUCK),
}
