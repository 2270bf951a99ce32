"""An event loop in a thread of its own, so that steps can be plain calls that block."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future
from contextlib import AsyncExitStack, suppress
from typing import Any, TypeVar

T = TypeVar("T")


class LoopThread:
    """`set_up` leaves what it opens on the stack, which lasts until `close`."""

    def __init__(self, set_up: Callable[[AsyncExitStack], Awaitable[None]]) -> None:
        self._set_up = set_up
        self._ready: Future[asyncio.AbstractEventLoop] = Future()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._main()), name="lab", daemon=True)
        self._thread.start()

    def run(self, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Raises what `set_up` raised, if it failed."""
        __tracebackhide__ = True
        loop = self._ready.result()
        running = asyncio.run_coroutine_threadsafe(work(), loop)
        try:
            return running.result()
        finally:
            running.cancel()

    def close(self) -> None:
        """From any thread. A step that is under way is cancelled."""
        if not self._ready.exception():
            with suppress(RuntimeError):
                self._ready.result().call_soon_threadsafe(self._closing.set)
        self._thread.join()

    async def _main(self) -> None:
        async with AsyncExitStack() as stack:
            try:
                await self._set_up(stack)
            except Exception as error:
                self._ready.set_exception(error)
                return
            self._ready.set_result(asyncio.get_running_loop())
            await self._closing.wait()
