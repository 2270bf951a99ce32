"""The PSAP's side of an ALI link."""

import asyncio
from collections import deque
from contextlib import suppress

from keypulse.gateway.directory.ali.protocol import ACK, HEARTBEAT, NAK, Answer, Bid, Frame, ReplyReader
from keypulse.gateway.directory.ali.settings import Dialect, Link
from keypulse.gateway.directory.ali.streams import Streams, open_link

__all__ = ["AliClient", "AliError", "Answer"]


class AliError(Exception):
    """The ALI server could not be reached, or gave no answer."""


class AliClient:
    """Connects when it needs to, and sends one request at a time."""

    def __init__(self, endpoint: Link, dialect: Dialect | None = None, *, wait_s: float = 10) -> None:
        self._endpoint = endpoint
        self._dialect = dialect or Dialect()
        self._wait_s = wait_s
        self._turn = asyncio.Lock()
        self._connection: _Connection | None = None
        self._heartbeats: asyncio.Task[None] | None = None

    def start(self) -> None:
        """Keeps the link up with heartbeats from now on. The first bid does this too."""
        if not self._heartbeats and self._dialect.heartbeat_s:
            self._heartbeats = asyncio.create_task(self._beat())

    async def bid(self, number: str, position: int = 1, trunk: int = 1) -> Answer:
        """Raises `AliError`."""
        request = Bid(number, position, trunk).encode(self._dialect)
        self.start()
        frame = await self._ask(request, position % 10**self._dialect.position_digits)
        assert frame
        return Answer(frame.type != self._dialect.type_no_record, frame.text)

    async def close(self) -> None:
        if heartbeats := self._heartbeats:
            self._heartbeats = None
            heartbeats.cancel()
            await asyncio.wait([heartbeats])
        self._disconnect()

    async def _beat(self) -> None:
        while True:
            with suppress(AliError):
                await self._ask(HEARTBEAT, None)
            await asyncio.sleep(self._dialect.heartbeat_s / 2)

    async def _ask(self, request: str, position: int | None) -> Frame | None:
        try:
            async with asyncio.timeout(self._wait_s), self._turn:
                # Only using a connection shows that it has died, so one failure earns a second try.
                with suppress(OSError):
                    return await self._exchange(request, position)
                return await self._exchange(request, position)
        except TimeoutError:
            raise AliError(
                f"the ALI server at {self._endpoint} gave no answer in {self._wait_s:g} s"
            ) from None
        except OSError as error:
            raise AliError(f"the ALI server at {self._endpoint} cannot be used: {error}") from None

    async def _exchange(self, request: str, position: int | None) -> Frame | None:
        try:
            if not self._connection:
                self._connection = _Connection(await open_link(self._endpoint), self._dialect)
            return await self._connection.exchange(request, position)
        except BaseException:
            # An answer does not name its number, so a late one would pass for the next caller's screen.
            self._disconnect()
            raise

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.writer.transport.abort()
            self._connection = None


class _Connection:
    def __init__(self, streams: Streams, dialect: Dialect) -> None:
        self._reader, self.writer = streams
        self._dialect = dialect
        self._parser = ReplyReader(dialect)
        self._replies: deque[str | Frame] = deque()

    async def exchange(self, request: str, position: int | None) -> Frame | None:
        """The frame for `position`; or, for a heartbeat, None once it is acknowledged."""
        self.writer.write(request.encode())
        while await self._next() != ACK:
            pass
        broadcast = self._dialect.type_broadcast
        while position is not None:
            reply = await self._next()
            if isinstance(reply, Frame) and reply.position == position and reply.type != broadcast:
                return reply
        return None

    async def _next(self) -> str | Frame:
        while not self._replies:
            if not (data := await self._reader.read(4096)):
                raise ConnectionError("it closed the connection; check that it allows this address")
            self._replies += self._parser.feed(data)
        reply = self._replies.popleft()
        if reply == NAK:
            raise ConnectionError("it answered NAK; compare the check digit and the field widths")
        if isinstance(reply, Frame) and reply.type == self._dialect.type_going_down:
            raise ConnectionError("it is going out of service")
        return reply
