"""The process in which atheris runs.

Instrumentation slows Python far more than it slows C, and so would falsify a cost. This process only
nominates inputs. Its parent, which is not instrumented, judges them.
"""

import contextlib
import gc
import os
import random
import sys
import types

from tests.fuzz.judge import MOST, EndlessError, Meter, watched

SWELLING, CLIMBING = 0.01, 0.01
"""The shares of mutations that fill the size limit, and that start from the costliest input so far."""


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


def fuzz(target, unit, judge, options, log):
    """Never returns. `judge` is a pipe that answers an input with its cost."""
    import atheris

    for stream in sys.stdout, sys.stderr:
        os.dup2(log.fileno(), stream.fileno())
    costliest = (0.0, b"")

    def run(data):
        nonlocal costliest
        with contextlib.suppress(Exception, EndlessError), watched():
            target.run(data, meter := Meter())
            if meter.seconds <= min(MOST, costliest[0]) * unit:
                return
        judge.send_bytes(data)
        costliest = max(costliest, (judge.recv(), data))

    def mutate(data, longest, seed):
        chance = random.Random(seed)
        if chance.random() < CLIMBING:
            data = costliest[1][:longest]
        return swell(data, longest, chance) if chance.random() < SWELLING else atheris.Mutate(data, longest)

    for function in _functions():
        atheris.instrument_func(function)
    atheris.Setup(["fuzz", *options], run, custom_mutator=mutate)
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
