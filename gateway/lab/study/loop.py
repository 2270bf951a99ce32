"""An event loop whose clock is a pump. While it has nothing to do, it runs frames back to back."""

import asyncio
import math
import selectors
from typing import Any

from keypulse.gateway.lab.virtual import FRAME
from keypulse.gateway.sides.spans.switchboard import Switchboard


class _PumpSelector(selectors.SelectSelector):
    def __init__(self, board: Switchboard) -> None:
        super().__init__()
        self.frames = 0
        self.has_work = False
        self._board = board

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("nothing is left to happen, and the wait has not ended")
        step, dispatch = self._board.pump.step, self._board.dispatch
        self.has_work = False
        for _ in range(math.ceil(timeout / FRAME)):
            self.frames += 1
            step()
            dispatch()
            if self.has_work:
                break
        return []


class PumpLoop(asyncio.SelectorEventLoop):
    """It does no I/O, and its timers fall on frames."""

    def __init__(self, board: Switchboard) -> None:
        self._clock = _PumpSelector(board)
        super().__init__(self._clock)

    def time(self) -> float:
        return self._clock.frames * FRAME

    def call_soon(self, *args: Any, **kwargs: Any) -> asyncio.Handle:  # type: ignore[override]
        self._clock.has_work = True
        return super().call_soon(*args, **kwargs)

    def call_at(self, *args: Any, **kwargs: Any) -> asyncio.TimerHandle:  # type: ignore[override]
        self._clock.has_work = True
        return super().call_at(*args, **kwargs)
