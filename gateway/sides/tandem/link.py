"""The M3UA link's sockets: connects or listens, over TCP or SCTP, and keeps trying."""

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from typing import Any

from keypulse.gateway.base.settings import Address, Endpoint, UserError
from keypulse.gateway.sides.tandem.asp import Asp, Availability, Complaint, Deliver, Transmit
from keypulse.gateway.sides.tandem.m3ua import HEADER, Kind
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.sip.addresses import family

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 8
MOST_READ = 2048
"""Bytes in one turn of the loop. Every eight can be a message that must be answered."""
# From <linux/sctp.h>, which the socket module lacks: a sctp_sndrcvinfo's stream and payload protocol.
SCTP_SNDRCV, SCTP_NODELAY = 1, 3
SNDRCVINFO = struct.Struct("=H6x4s20x")
M3UA_PAYLOAD = (3).to_bytes(4)


class Connection:
    def __init__(self, sock: socket.socket, asp: Asp) -> None:
        self.sock = sock
        self.asp = asp
        self.worked = False
        self._sctp = sock.proto == socket.IPPROTO_SCTP
        sock.setsockopt(sock.proto, SCTP_NODELAY if self._sctp else socket.TCP_NODELAY, 1)
        self.ends = self._ends()

    def _ends(self) -> tuple[str, str]:
        try:
            peer, local = (
                Address(str(_unmapped(host)), port)
                for host, port, *_ in (self.sock.getpeername(), self.sock.getsockname())
            )
        except OSError:
            return "", ""  # The peer has already gone.
        return str(Endpoint("sctp" if self._sctp else "tcp", peer)), str(local)

    def write(self, frame: bytes) -> None:
        """Nothing is queued here: a peer that lets the kernel's buffer fill with signalling is gone."""
        # RFC 4666, 1.4.7: DATA never goes on stream 0, and the rest does.
        stream = int(HEADER.unpack_from(frame)[1] == Kind.DATA)
        control = [(socket.IPPROTO_SCTP, SCTP_SNDRCV, SNDRCVINFO.pack(stream, M3UA_PAYLOAD))]
        with contextlib.suppress(OSError):
            if self.sock.sendmsg([frame], control if self._sctp else []) == len(frame):
                return
        self.shut(socket.SHUT_RDWR)

    def shut(self, how: int) -> None:
        with contextlib.suppress(OSError):
            self.sock.shutdown(how)


class Link(ABC):
    """Carries DATA messages to the peer and back."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.on_change: Callable[[bool, str], None] = lambda up, why: None
        self.on_isup: Callable[[bytes, bytes], None] = lambda isup, frame: None

    @property
    def ends(self) -> tuple[str, str]:
        """The `peer` and `local` of a `Signal`, for the connection that carries the traffic."""
        return "", ""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def send(self, frame: bytes) -> None:
        """Only while the link is up."""


class SocketLink(Link):
    """Of the connections that a listener holds, the one that last became active carries the traffic."""

    def __init__(self, name: str, settings: TandemSettings) -> None:
        super().__init__(settings.m3ua.address)
        self._name = name
        self._settings = settings
        self._active: Connection | None = None
        self._connections: list[Connection] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._listener: socket.socket | None = None
        self._stopping = False
        self._complaint = ""

    @property
    def ends(self) -> tuple[str, str]:
        return self._active.ends if self._active else super().ends

    def start(self) -> None:
        self._stopping = False
        if not self._settings.listens:
            open_socket(self._name, self._settings, self._settings.bind).close()
            self._spawn(self._keep_connecting())
            return
        self._listener = open_socket(self._name, self._settings, self.address)
        self.address = Address(*self._listener.getsockname()[:2])
        self._spawn(self._accept(self._listener))

    async def stop(self) -> None:
        """Lets the peer read what has been sent, and close its end, before closing ours."""
        self._stopping = True
        for connection in self._connections:
            connection.shut(socket.SHUT_WR)
        if self._active:
            await asyncio.wait(self._tasks, timeout=self._settings.timers.ack, return_when="FIRST_COMPLETED")
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        # A task that was cancelled before it began has not closed its socket.
        for sock in filter(None, [self._listener, *(connection.sock for connection in self._connections)]):
            sock.close()
        self._connections.clear()

    def send(self, frame: bytes) -> None:
        assert self._active
        self._active.write(frame)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _keep_connecting(self) -> None:
        timers = self._settings.timers
        wait = timers.reconnect
        while True:
            if await self._connect():
                wait = timers.reconnect
            if self._stopping:
                return
            await asyncio.sleep(wait)
            wait = min(wait * 2, timers.reconnect_max)

    async def _connect(self) -> bool:
        """Returns when the connection has ended, and says whether it ever carried traffic."""
        try:
            with open_socket(self._name, self._settings, self._settings.bind) as sock:
                async with asyncio.timeout(self._settings.timers.heartbeat):
                    await asyncio.get_running_loop().sock_connect(
                        sock, (self.address.host, self.address.port)
                    )
                connection = self._add(sock)
                await self._serve(connection)
                return connection.worked
        except (OSError, UserError) as error:
            self._complain(f"cannot connect to {self._settings.m3ua}: {_reason(error)}")
            return False

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            try:
                sock, (host, *_) = await asyncio.get_running_loop().sock_accept(listener)
                self._admit(sock, host)
            except OSError as error:
                self._complain(f"cannot accept a connection: {_reason(error)}")
                await asyncio.sleep(self._settings.timers.reconnect)

    def _admit(self, sock: socket.socket, host: str) -> None:
        address, allow = _unmapped(host), self._settings.allow
        if not (any(address in network for network in allow) if allow else address.is_loopback):
            sock.close()
            self._complain(f"refused a connection from {address}, which is not in allow")
            return
        # The oldest idle connection makes room, so that idle ones cannot keep the real peer out.
        for idle in [c for c in self._connections if c is not self._active][: 1 - MOST_CONNECTIONS]:
            idle.shut(socket.SHUT_RDWR)
        self._spawn(self._serve(self._add(sock)))

    def _add(self, sock: socket.socket) -> Connection:
        self._connections.append(Connection(sock, Asp(self._settings, asyncio.get_running_loop().time())))
        return self._connections[-1]

    async def _serve(self, connection: Connection) -> None:
        why = "the connection has ended"
        try:
            while self._act(connection) and await self._read(connection):
                pass
        except OSError as error:
            why = f"{why}: {_reason(error)}"
        except Exception:
            # A fault of ours costs this connection, and the next one starts clean.
            log.exception("tandem %s: the link failed", self._name)
        finally:
            self._connections.remove(connection)
            connection.sock.close()
            self._lose(connection, why)

    async def _read(self, connection: Connection) -> bool:
        """Feeds the ASP the next bytes or its deadline. False at the end of the stream."""
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        # Waiting apart from reading, since a timeout that cancels `sock_recv` can lose what it had read.
        loop.add_reader(connection.sock, readable.set)
        timer = loop.call_at(connection.asp.deadline, readable.set)
        try:
            await readable.wait()
        finally:
            timer.cancel()
            loop.remove_reader(connection.sock)
        with contextlib.suppress(BlockingIOError):
            if not (data := connection.sock.recv(MOST_READ)):
                return False
            connection.asp.receive(data, loop.time())
        connection.asp.tick(loop.time())
        return True

    def _act(self, connection: Connection) -> bool:
        for action in connection.asp.take():
            match action:
                case Transmit(frame) if not self._stopping:
                    connection.write(frame)
                case Deliver(isup, frame) if connection is self._active and not self._stopping:
                    self.on_isup(isup, frame)
                case Availability(True) if not self._stopping:
                    self._adopt(connection)
                case Availability(False, why):
                    self._lose(connection, why)
                case Complaint(text, fatal=True):
                    self._lose(connection, text)
                    self._complain(text)
                    return False
                case Complaint(text):
                    self._complain(text)
        return True

    def _adopt(self, connection: Connection) -> None:
        if replaced := self._active:
            self._lose(replaced, "the peer has connected again")
            replaced.shut(socket.SHUT_RDWR)
        self._active, self._complaint, connection.worked = connection, "", True
        self.on_change(True, "")

    def _lose(self, connection: Connection, why: str) -> None:
        if connection is self._active:
            self._active = None
            self.on_change(False, why)

    def _complain(self, text: str) -> None:
        if text != self._complaint and not self._stopping:
            self._complaint = text
            log.warning("tandem %s: %s", self._name, text)
            if not self._active:
                self.on_change(False, text)


def _unmapped(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(host)
    return getattr(address, "ipv4_mapped", None) or address


def _reason(error: Exception) -> str:
    return (
        os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error) or "no answer"
    )


def open_socket(name: str, settings: TandemSettings, local: Address | None) -> socket.socket:
    """Bound to `local`, and listening if the link does. Raises UserError."""
    endpoint = settings.m3ua
    sctp = endpoint.scheme.startswith("sctp")
    try:
        sock = socket.socket(
            family(endpoint.address.host),
            socket.SOCK_STREAM,
            socket.IPPROTO_SCTP if sctp else socket.IPPROTO_TCP,
        )
    except OSError as error:
        fix = "; load SCTP with `modprobe sctp`, or use tcp: or tcp-listen:" if sctp else ""
        raise UserError(
            f"tandems.{name}.m3ua: this kernel cannot open {endpoint} ({error.strerror}){fix}"
        ) from None
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if local:
            sock.bind((local.host, local.port))
        if settings.listens:
            sock.listen()
    except OSError as error:
        sock.close()
        key = "m3ua" if settings.listens else "bind"
        raise UserError(
            f"tandems.{name}.{key}: cannot use {local} ({error.strerror}); choose another address"
        ) from None
    return sock
