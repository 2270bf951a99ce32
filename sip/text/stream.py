"""One call's text on the network: its pair of ports, its timers, and whose packets it believes."""

import asyncio
import contextlib
import random
import socket
import time
from collections.abc import Callable, Iterable

import pylibsrtp

from keypulse.sip.addresses import is_unspecified, numeric
from keypulse.sip.rtp.crypto import tag_bytes, without_mki
from keypulse.sip.rtp.ports import bind_pair
from keypulse.sip.sdp import Text
from keypulse.sip.text import rtp, t140
from keypulse.sip.text.receiver import Receiver
from keypulse.sip.text.sender import BACKLOG, Formats, Sender
from keypulse.sip.text.srtp import Key

LARGEST_PACKET = 1500
PACKETS_A_SECOND = 100
CHARACTERS_A_SECOND = 300
REPORT_INTERVAL = 5.0

_BATCH = 16
_MOST_BLOCKS = 8
_MOST_PARTING_PACKETS = 5


class Stream:
    def __init__(self, deliver: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self.sender = Sender()
        self.port = 0
        """Of RTP, once it is bound. RTCP has the next."""
        self.heard_at = -float("inf")
        """The loop's time at the last packet from the far end."""
        self.reported = False
        """The far end has sent RTCP, so it does not fall silent just because nobody types."""
        self._deliver = deliver
        self._warn = warn
        self._loop = asyncio.get_running_loop()
        self._receiver = Receiver()
        self._sockets: list[socket.socket] = []
        self._far: Text | None = None
        self._latched: tuple[str, int] | None = None
        self._nat: str | None = None
        self._vouched = True
        self._redundant: dict[int, bool] = {}
        self._our_key: Key | None = None
        self._inbound: pylibsrtp.Session | None = None
        self._outbound: pylibsrtp.Session | None = None
        self._packets = _Allowance(PACKETS_A_SECOND, PACKETS_A_SECOND)
        self._characters = _Allowance(CHARACTERS_A_SECOND, BACKLOG)
        self._report_at = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def bind(self, host: str, ports: tuple[int, int]) -> None:
        """Raises OSError. What arrives before `start` waits in the socket, for text may outrun its SDP."""
        if not self._sockets or self._sockets[0].getsockname()[0] != host:
            pair = bind_pair(host, ports)
            self._unbind()
            self._sockets, self.port = pair, pair[0].getsockname()[1]

    def start(
        self,
        far: Text,
        ours: Iterable[Formats],
        our_key: Key | None,
        signalling_host: str,
        trusted: bool = True,
    ) -> None:
        """Starts, or follows a change. Without both keys the text is in the clear.

        A far end that is not `trusted` is sent nothing at a third host until it has spoken from there.
        """
        before, self._far = self._far, far
        if not before or (before.address, before.port) != (far.address, far.port):
            self._latched = None
        self._nat = None if (address := numeric(far.address)) and address.is_global else signalling_host
        self._vouched = trusted or far.address == signalling_host
        self._redundant = {
            number: number == each.red for each in ours for number in (each.t140, each.red) if number
        }
        if far.key and our_key:
            if not far.key.same(before.key if before else None) or not self._inbound:
                self._inbound = far.key.session(inbound=True)
            if not our_key.same(self._our_key):
                self._outbound, self._our_key = our_key.session(inbound=False), our_key
        self._loop.add_reader(self._sockets[0], self._read)
        self._loop.add_reader(self._sockets[1], self._read_report)
        self._arm()

    def stop(self) -> None:
        """Takes in what has arrived, and keeps the ports and whatever is unsent."""
        if self._far:
            self._read(PACKETS_A_SECOND)
            self._show(self._receiver.flush())
            for sock in self._sockets:
                self._loop.remove_reader(sock)
            self._far = None
            self._arm()

    def close(self) -> None:
        """The last words go at once, since nobody will wait for them."""
        for _ in range(_MOST_PARTING_PACKETS):
            if self._far and self._may_send and not self.sender.idle:
                self._transmit(self._far)
        self._unbind()

    def send(self, text: str) -> None:
        self.sender.type(text)
        if self.sender.dropped:
            self._warn(f"over {BACKLOG:,} characters waited to be sent, and the rest were dropped")
        self._arm()

    @property
    def _may_send(self) -> bool:
        return bool(self._far and self._far.receives and (self._vouched or self._latched))

    def _unbind(self) -> None:
        self.stop()
        while self._sockets:
            self._sockets.pop().close()

    def _arm(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._far:
            due = min(self._receiver.deadline, self._report_at)
            self._timer = self._loop.call_at(min(due, self.sender.due) if self._may_send else due, self._tick)

    def _tick(self) -> None:
        assert self._far
        now = self._loop.time()
        if self._may_send and self.sender.due <= now:
            self._transmit(self._far)
        if self._report_at <= now:
            self._report(self._far, now)
        text = self._receiver.expire(now)
        self._arm()
        self._show(text)

    def _transmit(self, far: Text) -> None:
        data = bytes(self.sender.packet(far.formats, self._loop.time()))
        data = self._outbound.protect(data) if self._outbound else data
        with contextlib.suppress(OSError):
            self._sockets[0].sendto(data, self._latched or (far.address, far.port))

    def _report(self, far: Text, now: float) -> None:
        self._report_at = now + REPORT_INTERVAL * random.uniform(0.5, 1.5)
        sender = self.sender
        data = rtp.sender_report(
            sender.source, time.time(), sender.timestamp(now), sender.packets, sender.octets
        )
        data = self._outbound.protect_rtcp(data) if self._outbound else data
        vouched = self._vouched or self._latched == (far.address, far.port)
        if far.rtcp and vouched and not (is_unspecified(far.address) or (far.key and far.key.clear_reports)):
            with contextlib.suppress(OSError):
                self._sockets[1].sendto(data, (far.address, far.rtcp))

    def _read(self, most: int = _BATCH) -> None:
        text = ""
        with contextlib.suppress(OSError):
            for _ in range(most):
                data, source = self._sockets[0].recvfrom(LARGEST_PACKET + 1)
                text += self._accept(data, source[:2])
        self._arm()
        self._show(text)

    def _read_report(self) -> None:
        """Only that one came matters."""
        with contextlib.suppress(OSError):
            _, (host, *_) = self._sockets[1].recvfrom(1)
            if self._far and host in (self._far.address, self._nat):
                self.heard_at, self.reported = self._loop.time(), True

    def _accept(self, data: bytes, source: tuple[str, int]) -> str:
        far, now = self._far, self._loop.time()
        assert far
        negotiated = source == (far.address, far.port)
        if not negotiated and not self._may_be_peer(far, source):
            self._warn(f"text was ignored that did not come from {far.address}:{far.port}, as negotiated")
            return ""
        if len(data) > LARGEST_PACKET or not self._packets.take(1, now):
            self._warn(f"text over {LARGEST_PACKET:,} bytes a packet or {PACKETS_A_SECOND} packets a second")
            return ""
        if negotiated or self._latched:
            self.heard_at = now
        if far.key and far.key.mki:
            data = without_mki(data, far.key.mki, tag_bytes(far.key.suite))
        try:
            packet = rtp.Packet.parse(self._inbound.unprotect(data) if self._inbound else data)
            redundant = self._redundant[packet.payload_type]
            blocks = rtp.unpack_redundant(packet.payload) if redundant else [packet.payload]
        except (ValueError, KeyError, pylibsrtp.Error):
            # Keep-alives come in many such forms (RFC 6263). If it was text, its place will be marked.
            return ""
        self._latched, self.heard_at = source, now
        return self._receiver.receive(packet.source, packet.sequence, blocks[-_MOST_BLOCKS:], now)

    def _may_be_peer(self, far: Text, source: tuple[str, int]) -> bool:
        """Behind a NAT the SDP names a private address, and the text comes from where the signalling does."""
        if self._latched:
            return source == self._latched
        return source[0] == self._nat != far.address

    def _show(self, text: str) -> None:
        if self._receiver.gaps:
            self._warn("some text was lost on its way here; a mark stands in its place")
        if (allowed := self._characters.take(len(text), self._loop.time())) < len(text):
            self._warn(f"text came at over {CHARACTERS_A_SECOND} characters a second, and some was dropped")
            text = text[:allowed] + t140.LOST
        if text:
            self._deliver(text)


class _Allowance:
    """A token bucket."""

    def __init__(self, rate: float, most: int) -> None:
        self._rate, self._most = rate, most
        self._left, self._at = float(most), 0.0

    def take(self, wanted: int, now: float) -> int:
        self._left, self._at = min(self._left + (now - self._at) * self._rate, self._most), now
        granted = min(wanted, int(self._left))
        self._left -= granted
        return granted
