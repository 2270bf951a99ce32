"""Says whether one input is a finding: it raises an exception, or it costs too much."""

import logging
import math
import signal
import time
import traceback
from collections.abc import Callable
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

MOST = 10
"""How many ordinary inputs one input may cost."""
REPEATS = 7
ENDLESS = 30
"""Seconds of CPU after which an input is taken never to finish."""


class Meter:
    """Adds up the CPU time of its `with` blocks. A target's own set-up and checks stay outside them."""

    def __init__(self, clock=time.thread_time):
        self.seconds = 0.0
        self._clock = clock

    def __enter__(self):
        self.seconds -= self._clock()

    def __exit__(self, *_):
        self.seconds += self._clock()


class Target(NamedTuple):
    run: Callable[[bytes, Meter], object]
    seeds: Callable[[], list[bytes]]
    longest: int
    """The most bytes that the gateway takes at once."""
    most: float = MOST


class Verdict(NamedTuple):
    cost: float
    """In ordinary inputs."""
    finding: str | None = None
    """The same for every input with the same fault."""
    detail: str = ""


class EndlessError(BaseException):
    """Not an `Exception`, so that the code that is stuck does not catch it."""


class Judge:
    def __init__(self, run, ordinary, clock=time.thread_time, most=MOST):
        """`ordinary` takes a meter, and does the work that `run` is compared with."""
        self._run, self._ordinary, self._clock, self._most = run, ordinary, clock, most
        self.unit = min(self._seconds(ordinary) for _ in range(REPEATS))

    def examine(self, data):
        try:
            cost = self._cost(data)
        except (Exception, EndlessError) as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            name = f"{type(error).__name__}-{Path(where.filename).stem}-{where.lineno}"
            return Verdict(0, name, "".join(traceback.format_exception(error)))
        if cost > self._most:
            return Verdict(cost, "cost", f"{len(data):,} bytes cost {cost:.0f} times an ordinary input")
        return Verdict(cost)

    def _cost(self, data):
        """Noise only adds, so the least time is the true one. The two take turns, to meet the same noise."""
        least = unit = math.inf
        for _ in range(REPEATS):
            least = min(least, self._seconds(lambda meter: self._run(data, meter)))
            if least <= self._most * self.unit:
                return least / self.unit
            unit = min(unit, *(self._seconds(self._ordinary) for _ in range(3)))
        return least / unit

    def _seconds(self, work):
        with watched():
            work(meter := Meter(self._clock))
        return meter.seconds


class _Reraise(logging.Handler):
    def emit(self, record):
        if record.exc_info:
            raise record.exc_info[1]


_RERAISE = _Reraise()


def _give_up(*_):
    raise EndlessError


@contextmanager
def watched():
    """Ends a run that never would, and brings out any exception that the gateway logs and survives."""
    log = logging.getLogger("keypulse")
    log.addHandler(_RERAISE)
    before = signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, ENDLESS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
        log.removeHandler(_RERAISE)
