"""Posts JSON to one URL, in order, from a bounded queue. Whoever adds to it never waits."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Self

import aiohttp

from keypulse.gateway.base.events import Condition, EventStream, Json
from keypulse.gateway.watch.alarms.settings import LONGEST_PAUSE, OutboxSettings

log = logging.getLogger(__name__)

CLOSING_TIME = 2.0
TRIES_IF_REFUSED = 3
UNAVAILABLE = frozenset({408, 429, 502, 503, 504})
"""Statuses that say nothing about the message, so that it is kept as if there had been no answer."""


class Outbox:
    """While posts fail, the condition `NAME_failed` is active."""

    def __init__(self, name: str, settings: OutboxSettings, events: EventStream) -> None:
        self.name = name
        self.condition = f"{name}_failed"
        self.sent = self.dropped = 0
        self._settings = settings
        self._events = events
        self._queue: deque[Json] = deque()
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._emptied.set()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def put(self, message: Json) -> None:
        if len(self._queue) == self._settings.queue:
            self._queue.popleft()
            self.dropped += 1
        self._queue.append(message)
        self._emptied.clear()
        self._filled.set()

    @asynccontextmanager
    async def posting(self) -> AsyncIterator[Self]:
        settings = self._settings
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=settings.tls()),
            headers={"Authorization": f"Bearer {settings.token.value}"} if settings.token else None,
            timeout=aiohttp.ClientTimeout(total=settings.timeout),
        ) as session:
            task = asyncio.create_task(self._keep_posting(session))
            try:
                yield self
            finally:
                try:
                    await asyncio.wait_for(self._emptied.wait(), CLOSING_TIME)
                except TimeoutError:
                    log.warning("%s: stopped with %d messages unsent", self.name, self.waiting + 1)
                finally:
                    task.cancel()
                    await asyncio.wait([task])

    async def _keep_posting(self, session: aiohttp.ClientSession) -> None:
        while await self._filled.wait():
            while self._queue:
                await self._deliver(session, self._queue.popleft())
            self._filled.clear()
            self._emptied.set()

    async def _deliver(self, session: aiohttp.ClientSession, message: Json) -> None:
        refusals, pause = 0, self._settings.retry
        while True:
            status, answer = await self._post(session, message)
            if status and 200 <= status < 300:
                self.sent += 1
                self._show("")
                return
            self._show(f"posts to {self._settings.url.origin()} fail: {answer}")
            refusals += status is not None and status not in UNAVAILABLE
            if refusals == TRIES_IF_REFUSED:
                self.dropped += 1
                return
            await asyncio.sleep(pause)
            pause = min(pause * 2, LONGEST_PAUSE)

    async def _post(self, session: aiohttp.ClientSession, message: Json) -> tuple[int | None, str]:
        try:
            async with session.post(self._settings.url, json=message, allow_redirects=False) as response:
                return response.status, f"status {response.status}"
        except aiohttp.ClientConnectorError as error:
            return None, str(error)
        except (aiohttp.ClientError, OSError):
            # These errors quote the URL, whose path may be a secret.
            return None, "no answer"

    def _show(self, fault: str) -> None:
        host = self._settings.url.host or ""
        self._events.publish(
            Condition(name=self.condition, subject=host, active=bool(fault), text=fault, severity="minor")
        )
