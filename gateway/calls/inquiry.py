"""The ECRF's mapping for one service of one call, kept true while the caller moves and time passes."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Cause, Leg, Released
from keypulse.gateway.directory.lost.client import Found

SOONEST_RENEWAL = 5.0
"""Seconds, so that a mapping which expires at once is not asked for without pause."""


class Inquiry:
    """Nobody waits longer than `wait` for an answer, but a later one is still taken."""

    def __init__(
        self,
        find: Callable[[], Awaitable[Found | None]],
        wait: float,
        on_change: Callable[[], None],
        on_overdue: Callable[[], None],
    ) -> None:
        self.found: Found | None = None
        self.pending: asyncio.Future[None] | None = None
        """While an answer is worth waiting for."""
        self._find = find
        self._wait = wait
        self._on_change, self._on_overdue = on_change, on_overdue
        self._asking: asyncio.Task[None] | None = None
        self._fresh_until = -math.inf
        self._overdue, self._renewal = Timer(), Timer()

    def freshen(self) -> None:
        if not self._asking and asyncio.get_running_loop().time() >= self._fresh_until:
            self._ask()

    def start_again(self) -> None:
        """For a new place. Whoever is waiting waits no longer for that."""
        self.found = None
        self._ask()

    def close(self) -> None:
        self._stop()
        self._overdue.cancel()
        if self.pending:
            self.pending.cancel()

    def _ask(self) -> None:
        self._stop()
        self._fresh_until = -math.inf
        self._asking = asyncio.create_task(self._take_answer())
        if not self.pending:
            self.pending = asyncio.get_running_loop().create_future()
            self._overdue.start(self._wait, self._give_up)

    def _stop(self) -> None:
        self._renewal.cancel()
        if self._asking:
            self._asking.cancel()

    async def _take_answer(self) -> None:
        found = await self._find()
        self._asking = None
        if found and found.life > 0:
            self._fresh_until = asyncio.get_running_loop().time() + found.life
            if found.life < math.inf:
                self._renewal.start(max(found.life, SOONEST_RENEWAL), self._ask)
        self._settle(found)

    def _give_up(self) -> None:
        self._on_overdue()
        self._settle(None)

    def _settle(self, found: Found | None) -> None:
        self._overdue.cancel()
        pending, self.pending = self.pending, None
        if pending:
            pending.set_result(None)
        if found or self.found:
            self.found = found
            self._on_change()


class Waiting(Leg):
    """Stands for a party until it is known whom to call."""

    def __init__(self, name: str, known: asyncio.Future[None]) -> None:
        super().__init__(name)
        known.add_done_callback(lambda _: self._report(Released(Cause.NORMAL)))

    def _clear(self, cause: int) -> None:
        pass
