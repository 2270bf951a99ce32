"""Keeps Python's garbage collector from holding up calls.

A full collection stops the loop for about a microsecond an object. So what was made at the start is left out
of it, and garbage may pile up only in proportion to what is alive: collections are brief while few calls are
up, and rare while many are. Once none is up, nobody waits, and memory is given back.
"""

import asyncio
import gc
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from keypulse.sip import heap

_YOUNG, _MIDDLE = 700, 3
"""Objects between two collections of the youngest, and those collections between two of the next."""
_ROUND = _YOUNG * (_MIDDLE + 2)
"""Objects from one chance of a full collection to the next."""
_FEW = 10_000
"""Live objects that take only some milliseconds."""
_CALM = 3
"""Seconds with no call. The edge has let go of the last one by then."""


@asynccontextmanager
async def paced(is_idle: Callable[[], bool]) -> AsyncIterator[None]:
    """For a process that does nothing but run a gateway."""
    usual = gc.get_threshold()

    def pace(phase: str, details: dict[str, int]) -> None:
        if (phase, details["generation"]) == ("stop", 2):
            gc.set_threshold(_YOUNG, _MIDDLE, max(0, len(gc.get_objects()) - _FEW) // _ROUND)

    gc.freeze()
    gc.set_threshold(_YOUNG, _MIDDLE, 0)
    gc.callbacks.append(pace)
    tidying = asyncio.create_task(_tidy_when(is_idle))
    try:
        yield
    finally:
        tidying.cancel()
        gc.callbacks.remove(pace)
        gc.set_threshold(*usual)
        gc.unfreeze()


async def _tidy_when(is_idle: Callable[[], bool]) -> None:
    calm = _CALM
    while True:
        await asyncio.sleep(1)
        calm = calm + 1 if is_idle() else 0
        if calm == _CALM:
            gc.collect()
            heap.trim()
