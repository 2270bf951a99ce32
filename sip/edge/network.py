"""The edge's sockets: listening, connecting, their limits, and the addresses we give out."""

import asyncio
import contextlib
import errno
import functools
import ipaddress
import logging
import os
import socket
import ssl
import time
from collections.abc import Callable, Coroutine
from dataclasses import replace

from keypulse.sip import tls
from keypulse.sip.addresses import family, is_loopback, numeric
from keypulse.sip.dialog import Peer, Transport
from keypulse.sip.edge.flows import Connection, Datagrams, Flow, Reader, Receiver, UdpSocket, read_any
from keypulse.sip.edge.locate import Locator, resolve
from keypulse.sip.settings import AgentSettings

__all__ = ["Network", "explain", "resolve", "source_address"]

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_BACKLOG = 1024
_WILDCARDS = ("0.0.0.0", "::")


class Network:
    def __init__(
        self,
        settings: AgentSettings,
        receive: Receiver,
        unreachable: Callable[[Peer], None] = lambda peer: None,
        read: Reader = read_any,
        on_failed_handshake: Callable[[Peer, str], None] = lambda peer, reason: None,
        trusted: Callable[[Peer], bool] = lambda peer: False,
    ) -> None:
        self.settings = settings
        self.trusted = trusted
        """Whether the addresses in a peer's messages may be followed."""
        self.locator = Locator(settings.nameservers)
        self.addresses: list[tuple[Transport, str, int]] = []
        self._receive = receive
        self._on_unreachable = unreachable
        self._watchers: dict[Peer, set[Callable[[], None]]] = {}
        self._read = read
        self._on_failed_handshake = on_failed_handshake
        self._udp: list[UdpSocket] = []
        self._listeners: list[socket.socket] = []
        self._connections: set[Connection] = set()
        self._dialled: dict[tuple[Peer, str], Connection] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def listen(self) -> None:
        for transport, sock in _bind_all(self.settings):
            host, port = sock.getsockname()[:2]
            self.addresses.append((transport, host, port))
            if transport == "udp":
                self._udp.append(UdpSocket(sock, self._receive, self._unreachable, self._read))
            else:
                self._listeners.append(sock)
                self.spawn(self._accept(transport, sock))
        self.spawn(self._sweep())

    async def close(self) -> None:
        self._watchers.clear()
        for connection in self._connections:
            connection.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        while self._listeners:
            self._listeners.pop().close()
        while self._udp:
            self._udp.pop().close()

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Runs `work` until it ends or the network closes."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def watch(self, peer: Peer, on_error: Callable[[], None]) -> None:
        """Until `unwatch`, tells of each ICMP error from the peer, and each connection to it that ends."""
        self._watchers.setdefault(replace(peer, names=()), set()).add(on_error)

    def unwatch(self, peer: Peer, on_error: Callable[[], None]) -> None:
        if on_error in (watchers := self._watchers.get(key := replace(peer, names=()), set())):
            watchers.remove(on_error)
            if not watchers:
                del self._watchers[key]

    def reaches(self, host: str) -> bool:
        """Whether a listener faces that address. One on loopback faces nothing beyond it."""
        address = numeric(host)
        if not address or address.is_multicast or address.is_unspecified:
            return False
        ours = (bound for _, bound, _ in self.addresses if family(bound) == family(host))
        return any(is_loopback(bound) <= address.is_loopback for bound in ours)

    def flow_to(self, peer: Peer, name: str = "") -> Flow:
        """A flow to an IP address, which may still be opening. TLS verifies the far end as `name`."""
        if peer.transport == "udp":
            usable = [udp for udp in self._udp if (":" in udp.address[0]) == (":" in peer.host)]
            best = (source_address(peer.host), *_WILDCARDS)
            if usable:
                return Datagrams(min(usable, key=lambda udp: udp.address[0] not in best), peer)
        key = (Peer("tls" if peer.transport == "tls" else "tcp", peer.host, peer.port), name or peer.host)
        if key not in self._dialled or self._dialled[key].closed:
            connection = self._dialled[key] = Connection(key[0], self._receive, key[1], self._read)
            connection.opening = self.spawn(self._connect(connection))
            self._register(connection)
        return self._dialled[key]

    def contact(self, flow: Flow) -> tuple[Transport, str, int]:
        """Where the peer of `flow` can reach us."""
        transport, host, port = flow.peer.transport, _local_host(flow), flow.local[1]
        if isinstance(flow, Connection) and flow.name:
            # Nothing listens on the port that we connected from.
            usable = [each for each in self.addresses if each[0] == transport or transport != "tls"]
            ranked = sorted(
                usable, key=lambda each: (each[1] not in (host, *_WILDCARDS), each[0] != transport)
            )
            if ranked:
                transport, bound, port = ranked[0]
                host = host if bound in _WILDCARDS else bound
        return transport, self.advertised(host), port

    def advertised(self, host: str) -> str:
        return host if ":" in host else self.settings.advertised_address or host

    def rtp_address(self, flow: Flow, remote: str | None) -> str:
        """Ours, in the IP version of `remote`. Empty if this host has no route in that version.

        For an offer of our own the version is the signalling's, unless only the other has an address set.
        """
        local, settings = _local_host(flow), self.settings
        chosen = {socket.AF_INET: settings.rtp_address, socket.AF_INET6: settings.rtp_ipv6_address}
        if remote is None:
            return chosen[family(local)] or settings.rtp_address or local
        if address := chosen[family(remote)] or (local if family(local) == family(remote) else None):
            return address
        if is_loopback(flow.peer.host):
            return _route_to("::1" if ":" in remote else "127.0.0.1")
        # The route to an address reserved for documentation is the default route.
        return _route_to({"0.0.0.0": "192.0.2.1", "::": "2001:db8::1"}.get(remote, remote))

    def _unreachable(self, peer: Peer) -> None:
        self._on_unreachable(peer)
        key = replace(peer, names=())
        for on_error in list(self._watchers.get(key, ())):
            if on_error in self._watchers.get(key, ()):
                on_error()

    @functools.cached_property
    def _tls_client(self) -> ssl.SSLContext:
        return self.settings.tls_client or tls.client_context()

    async def _accept(self, transport: Transport, listener: socket.socket) -> None:
        """Unlike asyncio's own server, counts a connection against the limit during its TLS handshake too."""
        while True:
            try:
                sock, address = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                log.warning("a SIP connection could not be accepted: %s", error.strerror)
                await asyncio.sleep(1)
                continue
            connection = Connection(Peer(transport, *address[:2]), self._receive, read=self._read)
            connection.opening = self.spawn(self._greet(connection, sock))
            # This lets the task take charge of the socket, and the rest of the loop have its turn.
            await asyncio.sleep(0)
            self._register(connection)

    async def _greet(self, connection: Connection, sock: socket.socket) -> None:
        context = self.settings.tls_server if connection.peer.transport == "tls" else None
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: connection, sock, ssl=context
                )
        except OSError as error:
            connection.close()
            if context:
                self._on_failed_handshake(connection.peer, explain(error))

    async def _connect(self, connection: Connection) -> None:
        peer, secure = connection.peer, connection.peer.transport == "tls"
        bound = [host for _, host, _ in self.addresses if _reaches(host, peer.host)]
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection,
                    peer.host,
                    peer.port,
                    local_addr=(bound[0], 0) if bound and source_address(peer.host) not in bound else None,
                    ssl=self._tls_client if secure else None,
                    server_hostname=connection.name if secure else None,
                )
        except OSError as error:
            connection.close(explain(error))
            self._unreachable(peer)

    def _register(self, connection: Connection) -> None:
        connection.on_lost = self._unreachable
        self._connections.add(connection)
        if len(self._connections) > self.settings.limits.connections:
            spare = [each for each in self._connections if not each.calls or each.closed]
            self._drop(min(spare, key=lambda each: (not each.closed, each.active_at), default=connection))

    def _drop(self, connection: Connection) -> None:
        connection.close()
        self._connections.discard(connection)

    async def _sweep(self) -> None:
        idle = self.settings.limits.idle_seconds
        while True:
            await asyncio.sleep(min(idle / 4, 5))
            for connection in list(self._connections):
                silent = time.monotonic() - connection.active_at
                if (silent > idle and not connection.calls) or (connection.closed and silent > 1):
                    self._drop(connection)
            self._dialled = {key: each for key, each in self._dialled.items() if not each.closed}


def source_address(host: str) -> str:
    """Our address on the route to `host`, or else loopback's."""
    return _route_to(host) or ("::1" if ":" in host else "127.0.0.1")


def _route_to(host: str) -> str:
    """Connecting a UDP socket sends nothing."""
    with contextlib.suppress(OSError), socket.socket(family(host), socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return str(probe.getsockname()[0])
    return ""


def explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {getattr(error, 'verify_message', error.reason)}"
    return os.strerror(error.errno) if error.errno else "no reply"


def _reaches(ours: str, theirs: str) -> bool:
    near, far = ipaddress.ip_address(ours), ipaddress.ip_address(theirs)
    return (near.version, near.is_loopback) == (far.version, far.is_loopback) and not near.is_unspecified


def _local_host(flow: Flow) -> str:
    return source_address(flow.peer.host) if flow.local[0] in ("", *_WILDCARDS) else flow.local[0]


def _bind_all(settings: AgentSettings) -> list[tuple[Transport, socket.socket]]:
    if settings.tls_server is None and any(transport == "tls" for transport, _, _ in settings.listen):
        raise ValueError("a tls listener needs a certificate")
    # A port that is free for UDP may be taken for TCP.
    for _ in range(20 if any(port == 0 for _, _, port in settings.listen) else 0):
        with contextlib.suppress(OSError):
            return _bind_once(settings)
    return _bind_once(settings)


def _bind_once(settings: AgentSettings) -> list[tuple[Transport, socket.socket]]:
    bound: list[tuple[Transport, socket.socket]] = []
    chosen: dict[tuple[str, bool], int] = {}
    with contextlib.ExitStack() as undo:
        for transport, host, port in settings.listen:
            try:
                kind = socket.SOCK_DGRAM if transport == "udp" else socket.SOCK_STREAM
                sock = undo.enter_context(socket.socket(family(host), kind))
                _bind(sock, host, port or chosen.get((host, transport == "tls"), 0))
            except OSError as error:
                reason = f"cannot listen for SIP on {transport}:{host}:{port}: {error.strerror}"
                raise OSError(error.errno or errno.EINVAL, reason) from None
            if not port:
                chosen[host, transport == "tls"] = sock.getsockname()[1]
            bound.append((transport, sock))
        undo.pop_all()
    return bound


def _bind(sock: socket.socket, host: str, port: int) -> None:
    stream = sock.type == socket.SOCK_STREAM
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, stream)
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
    sock.bind((host, port))
    if stream:
        # Accepted sockets inherit this. Without it a 200 waits behind the 100 for a delayed TCP ACK.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.listen(_BACKLOG)
    sock.setblocking(False)
