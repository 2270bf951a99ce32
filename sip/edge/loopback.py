"""A test call, in which we are the mirror of RFC 6849.

With media loopback the audio takes a real call's path through a worker, and the dialog's user sends it
back. With packet loopback nothing is decoded, so the edge returns the packets and the worker stays silent.
"""

import asyncio
import contextlib
import secrets
import socket
import time
from dataclasses import replace

from keypulse.sip import sdp
from keypulse.sip.dialog import Peer
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.incoming import Incoming
from keypulse.sip.edge.relay import Edge
from keypulse.sip.message import Message
from keypulse.sip.rtp.packet import Packet
from keypulse.sip.rtp.ports import bind_pair

_MEDIA, _PACKETS = "rtp-media-loopback", "rtp-pkt-loopback"
_DIRECT, _ENCAPSULATED = "rtploopback/8000", "encaprtp/8000"
_MOST_PACKETS = 6000
_RTCP = range(72, 77)


def kind_of(offer: sdp.Description | None) -> str | None:
    """The first kind of loopback offered that we can give. Returned packets would not be encrypted."""
    if not offer or not any(each.startswith("loopback-source") for each in offer.audio.attributes):
        return None
    able = (_MEDIA,) if offer.keyed else (_MEDIA, _PACKETS)
    return next((kind for kind in " ".join(offer.audio.values("loopback")).split() if kind in able), None)


class Mirroring(Incoming):
    def __init__(self, edge: Edge, invite: Message, flow: Flow, offer: sdp.Description | None) -> None:
        self._kind = kind_of(offer)
        self._reflector: _Reflector | None = None
        if offer and self._kind == _PACKETS:
            local = edge.network.rtp_address(flow, offer.address)
            self._reflector = _Reflector(bind_pair(local, edge.network.settings.rtp_ports), flow.peer.host)
        super().__init__(edge, invite, flow, offer)
        self.loopback = self._kind

    def _finish(self) -> None:
        if self._reflector:
            self._reflector.close()
        super()._finish()

    def _inward(
        self, message: Message, remote: sdp.Description | None, cseq: str = "", source: Peer | None = None
    ) -> str:
        if remote and self._reflector:
            self._reflector.aim(remote)
            # With no address, the worker sends not even reports.
            nowhere = "::" if ":" in remote.address else "0.0.0.0"
            remote = replace(remote, address=nowhere, lines=[*self._reflector.lines, "a=inactive"])
        return super()._inward(message, remote, cseq, source)

    def _outward(self, inner: Message, outer: Message) -> Message:
        if inner.body:
            lines = self._reflector.lines if self._reflector else inner.body.decode().splitlines()
            inner.body = "\r\n".join([*lines, f"a=loopback:{self._kind}", "a=loopback-mirror"]).encode()
        return super()._outward(inner, outer)


class _Reflector:
    """Returns each RTP packet under a header of its own (RFC 6849 section 7)."""

    def __init__(self, pair: list[socket.socket], signalling_host: str) -> None:
        sock, unused = pair
        unused.close()
        self.lines: list[str] = []
        """Our side of the stream, in SDP."""
        self._port: int = sock.getsockname()[1]
        self._socket = sock
        self._signalling_host = signalling_host
        self._target = ("", 0)
        self._payload_type: int | None = None
        self._encapsulates = False
        self._source, self._sequence = secrets.randbits(32), secrets.randbits(15)
        self._budget = _MOST_PACKETS
        asyncio.get_running_loop().add_reader(sock, self._read)

    def aim(self, remote: sdp.Description) -> None:
        """A source that names no loopback format, as before the RFC, gets its own payload types back."""
        _, port, profile, *formats = remote.lines[0].split()
        self._target = (remote.address, int(port))
        maps = [line for line in remote.lines if line.startswith("a=rtpmap")]
        self._payload_type, name = _loopback_format(remote)
        self._encapsulates = name == _ENCAPSULATED
        if name:
            formats.append(str(self._payload_type))
            maps.append(f"a=rtpmap:{self._payload_type} {name}")
        self.lines = [f"m=audio {self._port} {profile} {' '.join(formats)}", *maps]

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()

    def _read(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            data, sender = self._socket.recvfrom(2048)
            packet = Packet.parse(data)
            # Behind a NAT, the packets come from the signalling's address and not the description's.
            target = {self._signalling_host: sender[:2], self._target[0]: self._target}.get(sender[0])
            if target and packet.payload_type not in _RTCP:
                self._socket.sendto(bytes(self._reflection(packet)), target)
        self._budget -= 1
        if not self._budget:
            self.close()

    def _reflection(self, packet: Packet) -> Packet:
        self._sequence += 1
        now = int(time.monotonic() * 8000) % 2**32
        own = replace(packet, sequence=self._sequence, source=self._source)
        if self._payload_type is None:
            return own
        own = replace(own, payload_type=self._payload_type, timestamp=now)
        # An unfragmented packet is marked with the same two bits that say RTP version 2.
        return (
            replace(own, payload=now.to_bytes(4) + bytes(packet), marker=False) if self._encapsulates else own
        )


def _loopback_format(remote: sdp.Description) -> tuple[int | None, str]:
    maps = (value.lower().partition(" ") for value in remote.audio.values("rtpmap"))
    names = {number: name.strip() for number, _, name in maps}
    offered = (number for number in remote.audio.words[3:] if number in map(str, range(96, 128)))
    found = ((int(each), names[each]) for each in offered if names.get(each) in (_DIRECT, _ENCAPSULATED))
    return next(found, (None, ""))
