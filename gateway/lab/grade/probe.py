"""One trunk, worked step by step. Every wait is in line time, so a busy host changes no figure."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711
from keypulse.dsp.events import (
    SAMPLE_RATE,
    FramesLost,
    HookChanged,
    Played,
    PortEvent,
    ToneHeard,
    Woke,
    samples,
)
from keypulse.dsp.pump import Span
from keypulse.gateway.base.line import Line
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.grade.figures import Figures, Past, Seizure
from keypulse.gateway.sides.spans.hits import SteadyLine
from keypulse.gateway.sides.trunks.timers import Timers

T = TypeVar("T")

FRAME = samples(0.01)
RESTS = (2500, 5000, 10_000, 20_000, 30_000)
"""Milliseconds. The last is the longest guard that can be set."""
LONGEST_WINK = 3.0
SPAN_WAIT = 5.0
_SECOND_WINK = 0.5
_CUT_SHORT = samples(0.3)
"""A wink that our own release ended is no line hit."""
_MOST_GAPS = 5
_FIRST_TRIES = 3


class TrunkError(Exception):
    """Nothing more can be measured on this trunk."""


class _GapError(Exception):
    pass


def ms(count: float) -> int:
    return round(count * 1000 / SAMPLE_RATE)


class Probe:
    def __init__(self, line: Line, span: Span, timers: Timers, figures: Figures) -> None:
        self.port, self.span, self.timers, self.figures = line.port, span, timers, figures
        self.changes = Changes()
        self.rest_ms = max(ms(samples(timers.guard)), 700)
        """Before an ordinary seizure."""
        self.wink_wait = timers.wink_wait
        self.past = Past.NOTHING
        self.edges: list[HookChanged] = []
        """The far end's, since the seizure or its wink."""
        self.wink_ended = 0
        self._line = line
        self._far = HookChanged(0, off_hook=False)
        self._seized = self._woke = self._gap = self._played = False
        self._released = 0
        self._steady = SteadyLine(line, timers.shortest_signal, self._on_hit)
        line.listener = self._on_line
        self.port.cancel_echo(0)

    @property
    def far_off_hook(self) -> bool:
        return self._far.off_hook

    async def begin(self) -> None:
        """Waits for the span, and for an idle far end. A trunk that is off-hook may be carrying a call."""
        await self._wait(lambda: not self._line.alarm, self.port.now + samples(SPAN_WAIT))
        self._gap, self._released = False, self.port.now
        await self.whole(lambda: self.pause(0.5))
        await self.whole(lambda: self._clear(SPAN_WAIT))

    async def whole(self, trial: Callable[[], Awaitable[T]]) -> T:
        """Repeats a trial that lost frames, since what it saw may be the span's doing."""
        for _ in range(_MOST_GAPS):
            try:
                return await trial()
            except _GapError:
                self.release()
                await self.changes.until(lambda: not self._line.in_gap)
                self._gap, self.past, self._released = False, Past.NOTHING, self.port.now
        raise TrunkError("the span keeps losing frames")

    async def until(self, condition: Callable[[], object], deadline: int) -> bool:
        await self._wait(lambda: condition() or self._gap or self._line.alarm or self.figures.rang, deadline)
        if self.figures.rang:
            raise TrunkError("it was slow to see a release, and rang a call taker; --ring measures the rest")
        if self._line.alarm:
            raise TrunkError(f"span {self._line.span} is in {self._line.alarm} alarm")
        if self._gap:
            raise _GapError
        return bool(condition())

    async def within(self, seconds: float, condition: Callable[[], object]) -> bool:
        return await self.until(condition, self.port.now + samples(seconds))

    async def pause(self, seconds: float) -> None:
        await self.within(seconds, lambda: False)

    async def seize(self, rest_ms: int, wait: float) -> Seizure:
        """Ends any seizure, rests, and seizes again. It stays off-hook, to the wink's end or for `wait`."""
        await self._clear(self.timers.stuck)
        seized = self._rest_and_seize(samples(rest_ms / 1000))
        await self.until(lambda: self._pulse(seized), seized + samples(wait))
        if pulse := self._pulse(seized):
            await self.until(lambda: self._pulse(seized)[1:], pulse[0] + samples(LONGEST_WINK))
        pulse = self._pulse(seized)
        seizure = Seizure(
            after=self.past,
            rest_ms=rest_ms,
            waited_ms=ms(samples(wait)),
            delay_ms=ms(max(0, pulse[0] - seized)) if pulse else None,
            wink_ms=ms(pulse[1] - pulse[0]) if pulse[1:] else None,
        )
        self.figures.seizures.append(seizure)
        self.past = Past.WINK if pulse else Past.NOTHING
        if len(pulse) == 1:
            raise TrunkError(
                f"the far end answers, or goes off-hook for over {LONGEST_WINK:g} s in place of a wink"
            )
        if pulse:
            self._end_wink(pulse[1])
        if pulse and self.figures.second_wink:
            await self.see_out_second_wink()
        return seizure

    async def see_out_second_wink(self) -> None:
        """One could pass for an answer, or for the next seizure's wink."""
        if await self.within(_SECOND_WINK, lambda: self.edges) and await self.within(
            self.timers.wink_max, lambda: self.edges[1:]
        ):
            self.figures.second_wink = True
            self._end_wink(self.edges[1].at)

    async def take(self) -> Seizure:
        """A seizure that gets its wink, after ever longer rests if need be. What a call needed is kept."""
        slow = self.figures.slow_after_a_miss() if self.past is Past.NOTHING else None
        least = max([self.rest_ms, *(slow or ())])
        rests = [least, *(max(rest, least) for rest in RESTS)]
        has_winked = any(each.wink_ms for each in self.figures.seizures)
        follows_call = self.past is Past.CALL
        for rest in rests if has_winked else rests[:_FIRST_TRIES]:
            if (seizure := await self.seize(rest, self.wink_wait)).wink_ms:
                self.rest_ms = rest if follows_call else self.rest_ms
                return seizure
        still = "no more winks" if has_winked else "no wink"
        raise TrunkError(f"{still} within {self.wink_wait:g} s of a seizure")

    async def spill(self, ulaw: NDArray[np.uint8]) -> None:
        """Sends it as long after the wink as the gateway would, and returns at its end."""
        lead = max(0, self.wink_ended + samples(self.timers.spill_delay) - self.port.now)
        self._played = False
        self.port.play(np.concatenate([g711.encode(np.zeros(lead, np.int16)), ulaw]))
        await self.within(len(ulaw) / SAMPLE_RATE + SPAN_WAIT, lambda: self._played)

    def release(self) -> None:
        self.port.cancel_hooks()
        self.port.stop()
        self.port.record(0)
        self.port.set_hook(False)
        if self._seized:
            self._seized, self._released = False, self._wire_time

    async def leave(self) -> None:
        """Returns once the far end has had time to see the trunk on-hook."""
        self.release()
        await self._wait(lambda: self._line.alarm, self._wire_time + 20 * FRAME)

    @property
    def _wire_time(self) -> int:
        """When the far end's answer to a hook state that is set now could first be heard."""
        return self.port.now + self.span.hook_lag

    def _rest_and_seize(self, rest: int) -> int:
        """The pump times the rest, so it is exact on the wire."""
        now = self._wire_time
        quiet_since = now if self._seized else max(self._released, self._far.at)
        hold = max(FRAME, (quiet_since + rest - now) // FRAME * FRAME)
        self.port.stop()
        self.port.set_hook(False, hold=hold)
        self.port.set_hook(True)
        self._released = now if self._seized else self._released
        self._seized, self.edges = True, []
        return now + hold

    def _pulse(self, seized: int) -> list[int]:
        """The edges of the first off-hook since then."""
        edges = [edge for edge in self.edges if edge.at >= seized - 2 * FRAME]
        return [edge.at for edge in edges[0 if edges and edges[0].off_hook else 1 :][:2]]

    def _end_wink(self, at: int) -> None:
        self.wink_ended = at
        self.edges = [edge for edge in self.edges if edge.at > at]

    async def _clear(self, seconds: float) -> None:
        if self.far_off_hook:
            self.release()
            if not await self.within(seconds, lambda: not self.far_off_hook):
                raise TrunkError("the far end stays off-hook with no call")

    async def _wait(self, condition: Callable[[], object], deadline: int) -> None:
        self._woke = False
        self._steady.wake_at(deadline)
        await self.changes.until(lambda: self._woke or condition())

    def _on_hit(self, length: int) -> None:
        if not 0 <= self.port.now - self._released < _CUT_SHORT:
            self.figures.line_hits_ms.append(ms(length))

    def _on_line(self, event: PortEvent) -> None:
        match event:
            case HookChanged():
                self._far = event
                self.edges.append(event)
            case Woke():
                self._woke = True
            case Played():
                self._played = True
            case ToneHeard(symbol="ringing"):
                self.figures.rang = True
            case FramesLost():
                self._gap = True
        self.changes.notify()
