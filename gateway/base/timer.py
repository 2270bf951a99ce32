"""A timer that has an owner: starting it again, or cancelling it, drops the pending call."""

import asyncio
import math
from collections.abc import Callable


class Timer:
    def __init__(self) -> None:
        self._handle: asyncio.TimerHandle | None = None
        self._counted = 0.0

    def start(self, seconds: float, action: Callable[[], object], *, beat: float = math.inf) -> None:
        """With a `beat` it counts in steps of that length, so a stall of the host uses up one at most."""
        self.cancel()
        self._counted = 0
        self._step(seconds, action, beat)

    @property
    def elapsed(self) -> float:
        """Seconds that it has counted, while it runs."""
        ahead = self._handle.when() - asyncio.get_running_loop().time() if self._handle else 0
        return self._counted - max(ahead, 0)

    def cancel(self) -> None:
        if self._handle:
            self._handle.cancel()
            self._handle = None

    def _step(self, left: float, action: Callable[[], object], beat: float) -> None:
        loop = asyncio.get_running_loop()
        self._counted += min(left, beat)
        if left <= beat:
            self._handle = loop.call_later(left, action)
        else:
            self._handle = loop.call_later(beat, self._step, left - beat, action, beat)
