"""Tells a flood, in which a call that nothing can take is refused before it is read in full."""

import asyncio
from collections import deque


class Flood:
    """It is on while `rate` calls or more have been busy within the last second. With 0 it never is."""

    def __init__(self, rate: int) -> None:
        self._busy_at: deque[float] = deque(maxlen=rate)

    @property
    def on(self) -> bool:
        times = self._busy_at
        return bool(times) and len(times) == times.maxlen and asyncio.get_running_loop().time() - times[0] < 1

    def note_busy(self) -> None:
        self._busy_at.append(asyncio.get_running_loop().time())
