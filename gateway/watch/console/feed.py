"""`/api/events`: the event stream, and the gateway's status, over a WebSocket."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from aiohttp import web

from keypulse.gateway.base.events import Event, EventStream, Json

MAX_VIEWERS = 32
MAX_BACKLOG = 4 * 2**20
"""Characters waiting for one viewer. Beyond this it is cut off, and starts afresh when it connects again."""

_LOOK_EVERY = 0.2
_LOOKS_PER_HEARTBEAT = 10

Parts = Mapping[str, Callable[[], object]]


class _Viewer:
    def __init__(self, cut_off: Callable[[], None]) -> None:
        self.cut_off = cut_off
        self._queue: asyncio.Queue[str] = asyncio.Queue()
        self._backlog = 0

    def offer(self, text: str) -> None:
        self._backlog += len(text)
        if self._backlog > MAX_BACKLOG:
            self.cut_off()
        else:
            self._queue.put_nowait(text)

    async def send(self, socket: web.WebSocketResponse) -> None:
        with suppress(ConnectionError):
            while True:
                text = await self._queue.get()
                await socket.send_str(text)
                self._backlog -= len(text)


class Feed:
    """Publishing only appends to each viewer's queue, so no call ever waits for a browser.

    A viewer's first message is a `status` with every part. Events keep the `evented` parts up to date. The
    `polled` ones come in another `status` when they change, and an empty `status` is the heartbeat.
    """

    def __init__(self, events: EventStream, *, evented: Parts, polled: Parts) -> None:
        self._evented = evented
        self._polled = polled
        self._viewers: set[_Viewer] = set()
        self._shown: Json = {}
        self._unsubscribe = events.subscribe(self._relay)
        self._polling: asyncio.Task[None] | None = None

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} viewers are connected already")
        socket = web.WebSocketResponse(heartbeat=20, compress=False, max_msg_size=1024)
        await socket.prepare(request)
        viewer = _Viewer(request.transport.abort if request.transport else lambda: None)
        self._join(viewer)
        sending = asyncio.create_task(viewer.send(socket))
        try:
            async for _ in socket:
                pass
        finally:
            sending.cancel()
            self._leave(viewer)
        return socket

    def close(self) -> None:
        self._unsubscribe()
        for viewer in self._viewers:
            viewer.cut_off()

    def _join(self, viewer: _Viewer) -> None:
        self._look()
        viewer.offer(_status(self._shown | {name: read() for name, read in self._evented.items()}))
        self._viewers.add(viewer)
        self._polling = self._polling or asyncio.create_task(self._poll())

    def _leave(self, viewer: _Viewer) -> None:
        self._viewers.remove(viewer)
        if self._polling and not self._viewers:
            self._polling.cancel()
            self._polling = None

    def _relay(self, event: Event) -> None:
        if self._viewers:
            self._broadcast(json.dumps(event.to_json(), default=str))

    def _broadcast(self, text: str) -> None:
        for viewer in self._viewers:
            viewer.offer(text)

    async def _poll(self) -> None:
        while True:
            for _ in range(_LOOKS_PER_HEARTBEAT):
                await asyncio.sleep(_LOOK_EVERY)
                self._look()
            self._broadcast(_status({}))

    def _look(self) -> None:
        before, self._shown = self._shown, {name: read() for name, read in self._polled.items()}
        if changed := {name: part for name, part in self._shown.items() if before.get(name, ...) != part}:
            self._broadcast(_status(changed))


def _status(parts: Json) -> str:
    return json.dumps({"kind": "status", "time": time.time(), **parts}, default=str)
