"""The process in which atheris runs.

Instrumentation slows Python far more than it slows C, and so would falsify a cost. This process only
nominates inputs. Its parent, which is not instrumented, judges them.
"""

import gc
import os
import random
import sys
import time
import types

from tests.fuzz.judge import EndlessError, Meter, watched

SWELLING, CLIMBING = 0.5, 0.3
"""The shares of large mutations that fill the size limit, and that start from the costliest input."""


def swell(data, longest, chance):
    """Repeats a piece until the input is as long as it may be. Small steps would never get there."""
    start = chance.randrange(len(data) + 1)
    end = start + chance.choice([1, 2, 3, 4, 8, chance.randint(1, 64)])
    if chance.random() < 0.5:
        opener, closer = chance.choice([(b"\n", b"\n"), (b">", b">"), (b";", b";"), (b",", b",")])
        start = data.rfind(opener, 0, start) + 1
        end = data.find(closer, end) + 1 or len(data)
    piece = data[start:end] or b"\0"
    room = (longest - len(data)) // chance.choice([1, 1, 4, 16])
    return data[:start] + piece * (room // len(piece)) + data[start:]


class Search:
    """Large inputs show cost and small ones find exceptions sooner, so each kind gets half of the time."""

    def __init__(self, target, unit, judge, mutate):
        """`judge` is a pipe that answers an input with its cost."""
        self._target, self._unit, self._judge, self._mutate = target, unit, judge, mutate
        self._seeds = target.seeds()
        self._small = 2 * max(map(len, self._seeds))
        self._costliest = (0.0, b"")
        self._owed = 0.0
        """Seconds by which small inputs have had more time than large ones."""

    def run(self, data):
        start = time.monotonic()
        if self._stands_out(data):
            self._judge.send_bytes(data)
            self._costliest = max(self._costliest, (self._judge.recv(), data))
        self._owed += (time.monotonic() - start) * (1 if len(data) <= self._small else -1)

    def mutate(self, data, longest, seed):
        chance = random.Random(seed)
        if self._owed < 0:
            data = data if len(data) <= self._small else chance.choice(self._seeds)
        elif chance.random() < SWELLING:
            return swell(data, longest, chance)
        elif chance.random() < CLIMBING:
            data = self._costliest[1]
        return self._mutate(data[:longest], longest)

    def _stands_out(self, data):
        try:
            with watched():
                self._target.run(data, meter := Meter())
        except (Exception, EndlessError):
            return True
        return meter.seconds > min(self._target.most, self._costliest[0]) * self._unit


def fuzz(target, unit, judge, options, log):
    """Never returns."""
    import atheris

    for stream in sys.stdout, sys.stderr:
        os.dup2(log.fileno(), stream.fileno())
    # Looked up late, since `Fuzz` replaces it.
    search = Search(target, unit, judge, lambda data, longest: atheris.Mutate(data, longest))
    for function in _functions():
        atheris.instrument_func(function)
    atheris.Setup(["fuzz", *options], search.run, custom_mutator=search.mutate)
    atheris.Fuzz()


def _functions():
    """The project's own. They are already imported, so `instrument_imports` would miss them."""
    return [
        each
        for each in gc.get_objects()
        if isinstance(each, types.FunctionType)
        and each.__globals__.get("__name__", "").startswith("keypulse.")
        and "<locals>" not in each.__qualname__
    ]
