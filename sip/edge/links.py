"""The connections of one MSRP session: its own listening port, and whatever it accepts or opens."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Coroutine

from keypulse.sip import tls
from keypulse.sip.addresses import is_loopback
from keypulse.sip.dialog import Peer
from keypulse.sip.edge.network import Network, explain
from keypulse.sip.headers import Uri
from keypulse.sip.msrp.frames import Frame, Framer, FramingError
from keypulse.sip.msrp.streams import Address
from keypulse.sip.rtp.ports import listen

MOST_LINKS = 4
FRAMES_A_SECOND, BYTES_A_SECOND = 100, 256 * 1024
"""After a second's worth, a faster sender is made to wait."""

_CONNECT_SECONDS = 10
_BATCH = 4096
_MOST_UNSENT = 256 * 1024


class Link:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.task = asyncio.current_task()
        secure = writer.get_extra_info("ssl_object")
        self.peer = Peer("tls" if secure else "tcp", *(writer.get_extra_info("peername") or ("", 0))[:2])
        self.local: tuple[str, int] = (writer.get_extra_info("sockname") or ("", 0))[:2]
        self._reader, self._writer = reader, writer

    def send(self, frame: Frame) -> None:
        if self._writer.transport.get_write_buffer_size() > _MOST_UNSENT:
            self.close()
        elif not self._writer.is_closing():
            self._writer.write(bytes(frame))

    async def frames(self) -> AsyncIterator[Frame]:
        framer, loop, due = Framer(), asyncio.get_running_loop(), 0.0
        while data := await self._reader.read(_BATCH):
            due = max(due, loop.time() - 1) + len(data) / BYTES_A_SECOND
            for frame in framer.feed(data):
                due += 1 / FRAMES_A_SECOND
                yield frame
                await asyncio.sleep(due - loop.time())
            await asyncio.sleep(due - loop.time())

    def close(self) -> None:
        """A far end that does not read is not waited for."""
        transport = self._writer.transport
        if not transport.is_closing():
            (transport.abort if transport.get_write_buffer_size() else transport.close)()


class Links:
    """`on_end` is told of each link that ends, with the reason if that was its framing."""

    def __init__(
        self, network: Network, on_frame: Callable[[Link, Frame], None], on_end: Callable[[Link, str], None]
    ) -> None:
        self.secure = False
        """Whether those that are accepted from now on have TLS."""
        self.bound: Link | None = None
        """The one that carries the session. Strangers cannot push it out."""
        self._network = network
        self._on_frame = on_frame
        self._on_end = on_end
        self._accepting: asyncio.Task[None] | None = None
        self._tasks: list[asyncio.Task[None]] = []

    def listen(self, host: str) -> int:
        """Returns the port. Raises OSError."""
        listener = listen(host, self._network.settings.rtp_ports)
        self._accepting = self._network.spawn(self._accept(listener))
        self._accepting.add_done_callback(lambda _: listener.close())
        return int(listener.getsockname()[1])

    def dial(self, hop: Address, neighbour: str, then: Callable[[Link | str], None]) -> asyncio.Task[None]:
        """`then` gets the link, or why there is none. Only a neighbour on loopback may name loopback."""
        return self._start(self._dial(hop, neighbour, then))

    def drop(self) -> None:
        """Closes every connection, and goes on listening."""
        self.bound = None
        while self._tasks:
            self._tasks.pop().cancel()

    def close(self) -> None:
        self.drop()
        if self._accepting:
            self._accepting.cancel()

    def _start(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        self._tasks = [each for each in self._tasks if not each.done()]
        if len(self._tasks) >= MOST_LINKS:
            oldest = next(each for each in self._tasks if not (self.bound and each is self.bound.task))
            self._tasks.remove(oldest)
            oldest.cancel()
        self._tasks.append(self._network.spawn(work))
        return self._tasks[-1]

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            try:
                sock, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:
                await asyncio.sleep(1)
            else:
                self._start(self._greet(sock))
                await asyncio.sleep(1 / FRAMES_A_SECOND)

    async def _greet(self, sock: socket.socket) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        context = self._network.settings.tls_server if self.secure else None
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_CONNECT_SECONDS):
                transport, protocol = await loop.connect_accepted_socket(
                    lambda: asyncio.StreamReaderProtocol(reader), sock, ssl=context
                )
            await self._read(Link(reader, asyncio.StreamWriter(transport, protocol, reader, loop)))

    async def _dial(self, hop: Address, neighbour: str, then: Callable[[Link | str], None]) -> None:
        network, why = self._network, "it has no address that may be called"
        context = (network.settings.tls_client or tls.system_context()) if hop.secure else None
        for way in await network.locator.find(Uri(host=hop.host, port=hop.port, params={"transport": "tcp"})):
            if network.reaches(host := way.peer.host) and is_loopback(host) <= is_loopback(neighbour):
                try:
                    link = await _connect(host, hop, context)
                except OSError as error:
                    why = explain(error)
                else:
                    then(link)
                    return await self._read(link)
        return then(why)

    async def _read(self, link: Link) -> None:
        fault = ""
        try:
            async for frame in link.frames():
                self._on_frame(link, frame)
        except FramingError as error:
            fault = str(error)
        except OSError:
            pass
        finally:
            link.close()
            self._on_end(link, fault)


async def _connect(host: str, hop: Address, context: ssl.SSLContext | None) -> Link:
    async with asyncio.timeout(_CONNECT_SECONDS):
        name = hop.host if context else None
        return Link(*await asyncio.open_connection(host, hop.port, ssl=context, server_hostname=name))
