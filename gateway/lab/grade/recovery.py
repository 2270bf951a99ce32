"""The wink, and the rest that a trunk needs before it winks again (ATIS-0100034).

Equipment that has winked rings its call takers if no digits come within 4 s, and it may not have seen a short
release. So a seizure that tests a rest waits only a little longer than a wink has ever taken.
"""

from collections.abc import Awaitable, Callable
from statistics import median_low

from keypulse.dsp.events import Detect
from keypulse.gateway.lab.grade.figures import Figures, Past
from keypulse.gateway.lab.grade.probe import RESTS, Probe, TrunkError
from keypulse.gateway.lab.grade.search import last_that_works

STEP = 10
SPARE = 100
"""Milliseconds beyond the recovery, after which a seizure must get its wink."""
_LATE = 30
_LEEWAY = 200


async def time_winks(probe: Probe, *, may_ring: bool) -> None:
    figures = probe.figures
    probe.port.detect(Detect.NOTHING if may_ring else Detect.PROGRESS)
    await probe.whole(probe.take)
    summarise(figures)
    probe.wink_wait = max(
        probe.timers.wink_wait, min(probe.wink_wait, 2 * (figures.wink_delay_ms or 0) / 1000)
    )
    try:
        figures.recovery_ms = await _Search(probe, Past.WINK).run(_guard(probe), STEP)
    finally:
        probe.port.detect(Detect.NOTHING)
        summarise(figures)


async def time_recovery_after_calls(probe: Probe, call: Callable[[], Awaitable[object]]) -> None:
    """`call` makes one of a seizure that has had its wink. It looks no lower than the recovery after that."""
    least = probe.figures.recovery_ms or STEP
    probe.figures.recovery_after_call_ms = await _Search(probe, Past.CALL, call).run(least, least)


def summarise(figures: Figures) -> None:
    winks = [each for each in figures.rested() if each.wink_ms]
    if winks:
        figures.wink_delay_ms = median_low(each.delay_ms or 0 for each in winks)
        figures.wink_ms = median_low(each.wink_ms or 0 for each in winks)


def _guard(probe: Probe) -> int:
    return max(STEP, int(round(probe.timers.guard * 1000, 3) // STEP * STEP))


class _Search:
    def __init__(self, probe: Probe, past: Past, use: Callable[[], Awaitable[object]] | None = None) -> None:
        self._probe, self._past, self._use = probe, past, use
        self._usual = probe.figures.wink_delay_ms or 0
        self._slowest = max(each.delay_ms or 0 for each in probe.figures.rested())
        self._delays: dict[int, int] = {}
        """The quickest wink after each rest."""

    async def run(self, first: int, least: int) -> int:
        good, failed = await self._bracket(first)
        if self._past is Past.WINK:
            # The time that this takes is made good by a rest that is known to be enough.
            await self._probe.whole(self._probe.see_out_second_wink)
            await self._winks_after(good)
        rest = STEP * await last_that_works(
            lambda steps: self._winks_after(steps * STEP),
            good // STEP,
            least // STEP,
            failed=[each // STEP for each in failed],
            repeats=self._repeats,
        )
        recovery = rest + await self._lateness(rest)
        if rest < recovery and await self._is_only_late(rest):
            self._probe.figures.winks_late.append(self._past)
        self._probe.rest_ms = max(recovery + 2 * SPARE, 700)
        return recovery

    @property
    def _wait(self) -> float:
        return min(self._probe.wink_wait, (self._slowest + _LEEWAY) / 1000)

    def _repeats(self) -> int:
        """More, once a seizure has been missed after a rest that was enough for another."""
        missed = (each.rest_ms for each in self._probe.figures.seizures if each.delay_ms is None)
        return 6 if max(missed, default=0) >= min(self._delays) else 2

    async def _bracket(self, first: int) -> tuple[int, list[int]]:
        rests = [first, *(rest for rest in RESTS if rest > first)]
        for index, rest in enumerate(rests):
            self._probe.rest_ms = max(self._probe.rest_ms, rest)
            if await self._winks_after(rest):
                return rest, rests[:index]
        raise TrunkError(f"no wink even after {rests[-1] // 1000} s of rest")

    async def _winks_after(self, rest: int) -> bool:
        return await self._delay_after(rest) is not None

    async def _lateness(self, rest: int) -> int:
        """Some equipment notes a seizure that comes too soon, and winks once it has recovered."""
        delay = self._delays[rest]
        if delay <= min(self._usual, *self._delays.values()) + _LATE:
            return 0
        long = self._probe.rest_ms = max(self._probe.rest_ms, rest + delay)
        usual = [each for _ in range(3) if (each := await self._delay_after(long)) is not None]
        await self._winks_after(rest)
        delay = self._delays[rest]
        return delay - median_low(usual) if usual and delay > max(usual) + _LATE else 0

    async def _is_only_late(self, rest: int) -> bool:
        """Whether a seizure at the guard's end would get its wink while the gateway still waited."""
        guard, wait = _guard(self._probe), self._probe.timers.wink_wait
        return guard < rest + self._delays[rest] and await self._delay_after(guard, wait) is not None

    async def _delay_after(self, rest: int, wait: float | None = None) -> int | None:
        probe = self._probe

        async def trial() -> int | None:
            if probe.past is not self._past:
                self._slowest = max(self._slowest, (await probe.take()).delay_ms or 0)
                if self._use:
                    await self._use()
            return (await probe.seize(rest, wait or self._wait)).delay_ms

        if (delay := await probe.whole(trial)) is not None:
            self._delays[rest] = min(delay, self._delays.get(rest, delay))
            if self._past is Past.WINK:
                probe.rest_ms = min(probe.rest_ms, max(rest + delay, 700))
        return delay
