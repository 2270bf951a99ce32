"""The gateway's end of one ALI link: a TCP port or a serial line, and whether the PSAP is heard on it."""

import asyncio
import ipaddress
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from keypulse.gateway.base.events import Condition, EventStream, Signal
from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.base.settings import Address, Endpoint
from keypulse.gateway.directory.ali.protocol import ACK, NAK, Bid, Frame, Garbled, Request, RequestReader
from keypulse.gateway.directory.ali.settings import AliSettings, Dialect, Link, SerialPort
from keypulse.gateway.directory.ali.streams import open_link

log = logging.getLogger(__name__)

_LATE = 1.25
_MAX_OPEN_BIDS = 32
_REOPEN_S = 1.0
_FAREWELL_S = 1.0


class Listener:
    def __init__(
        self,
        link: Link,
        settings: AliSettings,
        events: EventStream,
        answer: Callable[[Bid], Awaitable[Frame]],
        clock: Callable[[], float],
        dialect: Dialect | None = None,
        requests: Callable[[Dialect], RequestReader] = RequestReader,
    ) -> None:
        self.link = link
        self.dialect = dialect or settings
        self._requests = requests
        self.up: bool | None = None
        """None until the PSAP has been heard, or has been silent for too long."""
        self._settings = settings
        self._events = events
        self._answer = answer
        self._clock = clock
        self._heard = clock()
        self._refused = ""
        self._stopping = False
        self._server: asyncio.Server | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._writers: dict[asyncio.StreamWriter, float] = {}

    async def start(self) -> None:
        self._heard = self._clock()
        if isinstance(self.link, SerialPort):
            tried = asyncio.Event()
            self._own(asyncio.create_task(self._keep_open(tried)))
            await tried.wait()
            return
        host, port = self.link.address.host, self.link.address.port
        try:
            self._server = await asyncio.start_server(self._accept, host, port)
        except OSError as error:
            raise cannot_listen("ali.listen", self.link, error) from None
        self.link = Endpoint("tcp", Address(host, self._server.sockets[0].getsockname()[1]))

    async def stop(self) -> None:
        self._stopping = True
        if self._server:
            self._server.close()
        writers = list(self._writers)
        farewell = Frame(self.dialect.type_going_down, 0, "ALI GOING OUT OF SERVICE").encode(self.dialect)
        for writer in writers:
            _send(writer, farewell)
            writer.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await asyncio.gather(*(writer.wait_closed() for writer in writers), return_exceptions=True)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def check(self) -> None:
        limit = self.dialect.heartbeat_s * _LATE
        if limit and self._clock() - self._heard > limit:
            self._report(False, f"no bid or heartbeat has come for {limit:g} s")

    def _report(self, up: bool, text: str) -> None:
        was_down, self.up = self.up is False, up
        if up == was_down:
            self._events.publish(
                Condition(name="ali_link_down", subject=str(self.link), active=not up, text=text)
            )

    def _own(self, task: asyncio.Task[None]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _keep_open(self, tried: asyncio.Event) -> None:
        """A USB adapter comes and goes, and calls must not wait for it."""
        while True:
            try:
                reader, writer = await open_link(self.link)
            except OSError as error:
                self._report(False, f"cannot be opened: {error}")
                tried.set()
            else:
                self._writers[writer] = self._clock()
                tried.set()
                await self._serve(reader, writer)
                if self._stopping:
                    return
                self._report(False, "the port has gone")
            await asyncio.sleep(_REOPEN_S)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")
        if self._stopping or not peer or not self._allows(peer[0]):
            writer.transport.abort()
            return
        if len(self._writers) >= self._settings.max_connections:
            quietest = min(self._writers, key=self._writers.__getitem__)
            del self._writers[quietest]
            quietest.transport.abort()
        # Until it says something valid, a connection is the first to make room.
        self._writers[writer] = float("-inf")
        self._own(asyncio.create_task(self._serve(reader, writer)))

    def _allows(self, host: str) -> bool:
        address, allow = ipaddress.ip_address(host), self._settings.allow
        if any(address in network for network in allow) if allow else address.is_loopback:
            return True
        if host != self._refused:
            self._refused = host
            log.warning("%s: refused %s, which is not in ali.allow", self.link, host)
        return False

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            async with asyncio.TaskGroup() as bids:
                await self._read(reader, writer, bids)
        except* OSError as errors:
            log.debug("%s: %s", self.link, errors.exceptions[0])
        except* Exception:
            log.exception("%s: a bid could not be answered", self.link)
        finally:
            self._writers.pop(writer, None)
            writer.close()

    async def _read(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, bids: asyncio.TaskGroup
    ) -> None:
        """Bids are answered side by side, so that a steered one does not hold up other positions."""
        requests, room = self._requests(self.dialect), asyncio.Semaphore(_MAX_OPEN_BIDS)

        async def answer(bid: Bid) -> None:
            _send(writer, (await self._answer(bid)).encode(self.dialect))
            room.release()

        while data := await reader.read(1024):
            for request in requests.feed(data):
                self._acknowledge(request, writer)
                if isinstance(request, Bid):
                    await room.acquire()
                    bids.create_task(answer(request))
                # Lets a ready answer follow its own ACK, and keeps a flood from starving the calls.
                await asyncio.sleep(0)
                await writer.drain()
            await asyncio.sleep(0)

    def _acknowledge(self, request: Request, writer: asyncio.StreamWriter) -> None:
        if isinstance(request, Garbled):
            label = f"NAK: {request.reason}"
            self._events.publish(
                Signal(protocol="ali", party="ali", inbound=False, label=label, raw=request.text)
            )
            _send(writer, NAK)
            return
        self._heard = self._clock()
        if writer in self._writers:
            self._writers[writer] = self._heard
        self._report(True, "the PSAP is heard again")
        _send(writer, ACK)


def _send(writer: asyncio.StreamWriter, text: str) -> None:
    if not writer.is_closing():
        writer.write(text.encode())
