"""An event loop whose clock jumps to the next timer, so that hours of calls take moments."""

import asyncio
import selectors
from collections.abc import Coroutine
from typing import Any, TypeVar

from keypulse.gateway.sides.spans.switchboard import Switchboard

T = TypeVar("T")

FRAME = 0.01


class _JumpingSelector(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("nothing is left to happen, and the wait has not ended")
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """It does no I/O."""

    def __init__(self) -> None:
        self._clock = _JumpingSelector()
        super().__init__(self._clock)

    def time(self) -> float:
        return self._clock.now


def run_virtually(main: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main)


async def clock(board: Switchboard) -> None:
    """Steps a pump that was not started, by the loop's clock, until cancelled."""
    while True:
        await asyncio.sleep(FRAME)
        board.pump.step()
        board.dispatch()
