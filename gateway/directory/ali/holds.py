"""The calls that have ended and still answer bids, and the timer that ends each one's hold."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator

MAX_KEYLESS = 10_000
"""Held calls that have no key of ours. Past this, the oldest is forgotten early."""

_LEAST_WAIT_S = 0.01


def steady_clock() -> Callable[[], float]:
    """The time of day at the event loop's pace, so that setting the system's clock cuts no hold short."""
    loop = running_loop()
    tick = loop.time if loop else time.monotonic
    offset = time.time() - tick()
    return lambda: tick() + offset


class Holds:
    """Calls `on_due` when a hold is over. With no event loop, `over` is still right whenever it is asked."""

    def __init__(self, hold_s: float, clock: Callable[[], float], on_due: Callable[[], None]) -> None:
        self._hold_s = hold_s
        self._clock = clock
        self._on_due = on_due
        # When each call's hold ends, soonest first.
        self._keyed: OrderedDict[str, float] = OrderedDict()
        self._keyless: OrderedDict[str, float] = OrderedDict()
        self._timer: asyncio.TimerHandle | None = None

    def start(self, call: str, since: float, *, keyed: bool) -> None:
        self.drop(call)
        (self._keyed if keyed else self._keyless)[call] = since + self._hold_s
        self._wait()

    def drop(self, call: str) -> None:
        self._keyed.pop(call, None)
        self._keyless.pop(call, None)

    def over(self) -> Iterator[str]:
        """Takes out each call whose hold has ended."""
        now = self._clock()
        for ends in (self._keyed, self._keyless):
            while ends and next(iter(ends.values())) <= now:
                yield ends.popitem(last=False)[0]
        while len(self._keyless) > MAX_KEYLESS:
            yield self._keyless.popitem(last=False)[0]

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _wait(self) -> None:
        soonest = [next(iter(ends.values())) for ends in (self._keyed, self._keyless) if ends]
        if soonest and not self._timer and (loop := running_loop()):
            self._timer = loop.call_later(max(min(soonest) - self._clock(), _LEAST_WAIT_S), self._ring)

    def _ring(self) -> None:
        self._timer = None
        self._on_due()
        self._wait()


def running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
