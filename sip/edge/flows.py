"""A flow is a way to send to one peer: a UDP socket with an address, or a connection."""

import asyncio
import contextlib
import socket
import struct
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

from keypulse.sip.dialog import Peer
from keypulse.sip.message import Framer, HeadReader, Message, Ping, SipError, parse, read_head
from keypulse.sip.tls import certificate_names

_BATCH = 16
"""Small datagrams in one turn of the loop. A larger one counts for one more in each `_SMALL` bytes."""
_SMALL = 64
_PIECE = 4096
"""Bytes of a stream in one turn of the loop."""
# One INVITE can draw a dozen errors, and they wait in the same buffer as the next INVITE.
_ERROR_BATCH = 16 * _BATCH
_STALE = 4.0
"""Seconds. By then a sender that still cares has sent a newer copy (RFC 3261's T2)."""
_SO_TIMESTAMP, _TIMEVAL = 29, struct.Struct("ll")
_MOST_UNSENT = 1 << 20
_RECVERR = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}

Receiver = Callable[[Message | SipError, "Flow"], None]
Reader = Callable[[bytes, Peer], Message]
"""Reads a head, as closely as its sender deserves."""


def read_any(head: bytes, peer: Peer) -> Message:
    return read_head(head)


class UdpSocket:
    """Unlike asyncio's own, it queues nothing, and says which address an ICMP error was about."""

    def __init__(
        self,
        sock: socket.socket,
        receive: Receiver,
        unreachable: Callable[[Peer], None],
        read: Reader = read_any,
    ) -> None:
        self.address: tuple[str, int] = sock.getsockname()[:2]
        self._socket = sock
        self._receive = receive
        self._unreachable = unreachable
        self._read_head = read
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        sock.setsockopt(*_RECVERR[sock.family], 1)
        asyncio.get_running_loop().add_reader(sock, self._read)

    def send(self, data: bytes, peer: Peer) -> None:
        # The first try may only collect the error that an earlier datagram left behind.
        for _ in range(2):
            with contextlib.suppress(OSError):
                self._socket.sendto(data, (peer.host, peer.port))
                return

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        """Past a batch it skips what is stale, or a backlog would have it serve only those who left."""
        count = 0
        for data, source, arrived in self._datagrams():
            stale = time.time() - arrived > _STALE
            if stale and count >= _BATCH:
                continue
            if data.strip(b"\r\n\0"):
                self._take(data, Peer("udp", *source[:2]))
            count += 1 + len(data) // _SMALL
            if count >= _BATCH and not stale:
                break
        with contextlib.suppress(OSError):
            for _ in range(_ERROR_BATCH):
                target = self._socket.recvmsg(0, 0, socket.MSG_ERRQUEUE)[3]
                self._unreachable(Peer("udp", *(target or ("", 0))[:2]))

    def _take(self, data: bytes, peer: Peer) -> None:
        self._receive(_parse(data, lambda head: self._read_head(head, peer)), Datagrams(self, peer))

    def _datagrams(self) -> Iterator[tuple[bytes, Any, float]]:
        """Those that wait, each with its source and its time of arrival."""
        errors = 0
        while errors <= _ERROR_BATCH:
            try:
                data, notes, _, source = self._socket.recvmsg(65535, socket.CMSG_SPACE(_TIMEVAL.size))
            except BlockingIOError:
                return
            except OSError:
                # The error of a datagram that we sent. Stopping here would let vanished callers deafen us.
                errors += 1
            else:
                seconds, microseconds = _TIMEVAL.unpack(notes[0][2])
                yield data, source, seconds + microseconds / 1e6


@dataclass(frozen=True)
class Datagrams:
    socket: UdpSocket
    peer: Peer
    also: Peer | None = None
    """Gets a copy."""

    @property
    def local(self) -> tuple[str, int]:
        return self.socket.address

    def send(self, data: bytes) -> None:
        for peer in filter(None, (self.peer, self.also)):
            self.socket.send(data, peer)

    def toward(self, port: int) -> "Datagrams":
        return Datagrams(self.socket, replace(self.peer, port=port))


class Connection(asyncio.Protocol):
    """TCP or TLS. What is sent while it is still being opened waits."""

    def __init__(self, peer: Peer, receive: Receiver, name: str = "", read: Reader = read_any) -> None:
        self.peer = peer
        self.local = ("", 0)
        self.name = name
        """The host that was dialled, if we opened this connection."""
        self.calls: set[str] = set()
        self.active_at = time.monotonic()
        self.closed = False
        self.error = ""
        self.settled = asyncio.Event()
        """Set once it is open, or has failed to open."""
        self.on_lost: Callable[[Peer], None] = lambda peer: None
        self.opening: asyncio.Task[None] | None = None
        self._receive = receive
        self._framer = Framer(lambda head: read(head, self.peer))
        self._transport: asyncio.Transport | None = None
        self._waiting = bytearray()
        self._unread = bytearray()

    def send(self, data: bytes) -> None:
        if self.closed:
            return
        if self._transport is None:
            self._waiting += data
        elif not self._transport.is_closing():
            self._transport.write(data)
        unsent = self._transport.get_write_buffer_size() if self._transport else len(self._waiting)
        if unsent > _MOST_UNSENT:
            self.close()

    def close(self, error: str = "") -> None:
        self.closed, self.error = True, error
        self.settled.set()
        if self._transport:
            self._transport.abort()
        elif self.opening:
            self.opening.cancel()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        address: Any = transport.get_extra_info("peername")
        if self.closed or not address:
            self.close()
            return
        names = certificate_names(transport.get_extra_info("peercert"))
        self.peer = Peer(self.peer.transport, address[0], address[1], names)
        self.local = transport.get_extra_info("sockname")[:2]
        self.send(bytes(self._waiting))
        self._waiting.clear()
        self.settled.set()

    def data_received(self, data: bytes) -> None:
        idle = not self._unread
        self._unread += data
        if idle:
            self._read_piece()

    def connection_lost(self, error: Exception | None) -> None:
        if not self.closed:
            self._take(bytes(self._unread))
        self._unread.clear()
        self.closed = True
        self.on_lost(self.peer)

    def _read_piece(self) -> None:
        """One read can hold a hundred INVITEs, and the rest of the loop must not wait for them all."""
        assert self._transport
        piece = bytes(self._unread[:_PIECE])
        del self._unread[:_PIECE]
        if self._unread:
            self._transport.pause_reading()
            asyncio.get_running_loop().call_soon(self._read_piece)
        elif not self._transport.is_closing():
            self._transport.resume_reading()
        self._take(piece)

    def _take(self, data: bytes) -> None:
        for item in self._framer.feed(data):
            self.active_at = time.monotonic()
            if isinstance(item, Ping):
                self.send(b"\r\n")
                continue
            self._receive(item, self)
            if isinstance(item, SipError):
                self._finish()

    def _finish(self) -> None:
        """Ends our side. Closing while the peer still sends would reset it before it reads the refusal."""
        assert self._transport
        if self._transport.can_write_eof():
            with contextlib.suppress(OSError):
                self._transport.write_eof()
        self.closed = True


Flow = Datagrams | Connection


def _parse(data: bytes, read: HeadReader) -> Message | SipError:
    try:
        return parse(data, read)
    except SipError as error:
        return error
