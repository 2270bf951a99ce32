"""One call's audio on the network: its sockets, whose packets it believes, and the keys among them."""

import contextlib
import socket
import time
from collections.abc import Callable

from keypulse.dsp.transport import Transport
from keypulse.sip.addresses import family
from keypulse.sip.rtp.events import KeyReader
from keypulse.sip.rtp.latch import Address, Latch, Rank, Remote
from keypulse.sip.rtp.packet import Packet
from keypulse.sip.rtp.ports import bind_pair
from keypulse.sip.workers.protocol import Aim, Ignored, Keypress, Line

_VOICE = 0xB8
"""Expedited forwarding, in the byte that DiffServ marks."""
_MARKS = {
    socket.AF_INET: (socket.IPPROTO_IP, socket.IP_TOS),
    socket.AF_INET6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS),
}
_PERSISTENT = 2.0
"""Seconds for which a source is refused before that is reported. Audio often outruns its description."""
_KEYS_A_SECOND = 32


class Stream:
    def __init__(
        self, key: str, transport: Transport, ports: tuple[int, int], report: Callable[[Line], None]
    ) -> None:
        self.transport = transport
        self.port = 0
        """The one to put in descriptions."""
        self._key = key
        self._ports = ports
        self._report = report
        self._sockets: dict[socket.AddressFamily, list[socket.socket]] = {}
        self._latch = Latch()
        self._keys = KeyReader()
        self._key_count = (0, 0)
        """A second, and the keys in it."""
        self._refusing_since: float | None = None
        self._complained = False
        transport.listener = self

    def bind(self, address: str) -> None:
        """Raises OSError. A pair of the other IP version stays open."""
        self.port = self._pair(address)[0].getsockname()[1]

    def aim(self, aim: Aim) -> None:
        self._pair(aim.local)
        self._latch.aim(Remote(*aim.remote), time.monotonic())
        self._refusing_since = None
        self.transport.expect(aim.events, aim.tag, aim.mki)
        self._follow()

    def close(self) -> None:
        while self._sockets:
            for sock in self._sockets.popitem()[1]:
                sock.close()
        self.transport.reset()

    def admits(self, source: Address, ssrc: int, now: float) -> bool:
        last = self.transport
        if self._latch.admits(source, same_ssrc=ssrc == last.ssrc, heard_at=last.heard_at, now=now):
            return True
        if self._latch.remote.port and self._latch.rank(source) is not Rank.FORMER:
            self._refuse(source, now)
        return False

    def on_source(self, source: Address) -> None:
        self._latch.source = source
        self._follow()

    def on_event(self, packet: bytes) -> None:
        with contextlib.suppress(ValueError):
            for key in self._keys.read(Packet.parse(packet)):
                second, (then, count) = int(time.monotonic()), self._key_count
                self._key_count = (second, count + 1 if second == then else 1)
                if self._key_count[1] <= _KEYS_A_SECOND:
                    self._report(Keypress(self._key, key))

    def _refuse(self, source: Address, now: float) -> None:
        self._refusing_since = self._refusing_since or now
        if now - self._refusing_since >= _PERSISTENT and not self._complained:
            self._complained = True
            self._report(Ignored(self._key, *source))

    def _follow(self) -> None:
        latch = self._latch
        self.transport.follow(latch.source, latch.targets, latch.reports_to, latch.translated)

    def _pair(self, address: str) -> list[socket.socket]:
        version = family(address)
        if version not in self._sockets:
            pair = self._sockets[version] = bind_pair(address, self._ports)
            for sock in pair:
                sock.setsockopt(*_MARKS[version], _VOICE)
            self.transport.use(*pair)
        return self._sockets[version]
