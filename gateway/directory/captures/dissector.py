"""Takes frames down to their UDP, TCP and SCTP packets, through tags, tunnels and fragments."""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import dpkt

from keypulse.gateway.directory.captures import exports
from keypulse.gateway.directory.captures.fragments import LOST, Datagram, Fragments
from keypulse.gateway.directory.captures.frames import frames
from keypulse.gateway.directory.captures.packet import Packet, begins_message
from keypulse.gateway.directory.captures.source import Source

_ETHERNET, _RAW, _EXPORTED_PDU = 1, 101, 252
_LINKS = {
    _ETHERNET: (14, 12),
    113: (16, 14),  # Linux cooked
    276: (20, 0),  # Linux cooked, version 2
    **dict.fromkeys([0, 108], (4, None)),  # BSD's loopback
    **dict.fromkeys([12, 14, _RAW, 228, 229], (0, None)),
}
"""The length of each link type's header, and where in it the EtherType is."""
_BY_DISSECTOR = {b"ip": _RAW, b"ipv6": _RAW, b"eth": _ETHERNET, b"eth_withoutfcs": _ETHERNET}

_IPV4, _IPV6, _PPPOE, _MPLS, _BRIDGED = b"\x08\x00", b"\x86\xdd", b"\x88\x64", b"\x88\x47", b"\x65\x58"
_VLANS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00", b"\x92\x00")
_ERSPAN_2, _ERSPAN_3 = b"\x88\xbe", b"\x22\xeb"
_VXLAN_PORTS = (4789, 8472)
_IP_IN_IP = (dpkt.ip.IP_PROTO_IPIP, dpkt.ip.IP_PROTO_IP6)
_DEEPEST = 4
_PLAIN_UDP = struct.Struct("!B5xHxB2x4s4sHHH2xB")
"""IPv4 with no options, UDP, and the first byte of the payload."""
_MALFORMED = (dpkt.UnpackError, struct.error, IndexError)


def packets(source: Source, *, media: bool = False) -> Iterator[Packet]:
    """With `media`, also those that look like RTP. What cannot be read is added to the source's faults."""
    dissector = _Dissector(source.faults)
    for time, link, frame, cut in frames(source):
        at = _ip_offset(link, frame)
        # Most of a capture is RTP, which dpkt would take ten times as long to tell.
        if at is not None and len(frame) >= at + _PLAIN_UDP.size:
            version, fragment, protocol, src, dst, sport, dport, length, first = _PLAIN_UDP.unpack_from(
                frame, at
            )
            if version == 0x45 and protocol == 17 and not fragment & 0x3FFF and first & 0xC0 == 0x80:
                if media:
                    yield Packet(
                        time, "udp", (src, sport), (dst, dport), frame[at + 28 : at + 20 + length], cut
                    )
                continue
        with suppress(*_MALFORMED):
            yield from dissector.frame(time, link, frame, cut, 0)
    yield from dissector.close()


def _ip_offset(link: int, frame: bytes) -> int | None:
    at, type_at = _LINKS.get(link, (None, None))
    if at is None or type_at is None:
        return at
    kind = frame[type_at : type_at + 2]
    while kind in _VLANS:
        kind, at = frame[at + 2 : at + 4], at + 4
    if kind in (_IPV4, _IPV6):
        return at
    if kind == _MPLS:
        return next((end for end in range(at + 4, len(frame), 4) if frame[end - 2] & 1), None)
    return at + 8 if kind == _PPPOE else None


def _link_name(link: int) -> str:
    names = (name for name, number in vars(dpkt.pcap).items() if name.startswith("DLT_") and number == link)
    return " ".join([str(link), *(f"({name.removeprefix('DLT_')})" for name in names)])


class _Dissector:
    def __init__(self, faults: dict[str, str]) -> None:
        self._faults = faults
        self._fragments = Fragments()
        self._readers: dict[int, Callable[[Datagram, int], Iterator[Packet]]] = {
            dpkt.ip.IP_PROTO_UDP: self._udp,
            dpkt.ip.IP_PROTO_TCP: self._tcp,
            dpkt.ip.IP_PROTO_SCTP: self._sctp,
            dpkt.ip.IP_PROTO_GRE: self._gre,
        }

    def frame(self, time: float | None, link: int, frame: bytes, cut: str, depth: int) -> Iterator[Packet]:
        if depth > _DEEPEST:
            return
        if cut:
            self._faults.setdefault("cut", f"it is cut short: {cut}")
        if link == _EXPORTED_PDU:
            name, packet = exports.exported_pdu(time, frame, cut)
            inner = _BY_DISSECTOR.get(name)
            yield from self.frame(time, inner, packet.payload, cut, depth + 1) if inner else [packet]
        elif link not in _LINKS:
            self._faults.setdefault("link", f"its link type {_link_name(link)} is not one that can be read")
        elif (at := _ip_offset(link, frame)) is not None:
            for datagram in self._ip(time, frame[at:], cut):
                yield from self._carried(datagram, depth)

    def close(self) -> Iterator[Packet]:
        for datagram in self._fragments.close():
            yield from self._carried(datagram, 0)

    def _ip(self, time: float | None, data: bytes, cut: str) -> Iterator[Datagram]:
        if not (read := {4: _ipv4, 6: _ipv6}.get(data[0] >> 4)):
            return
        header, protocol, start, end, fragment = read(data)
        # A host that leaves segmenting to its network card captures packets with no length.
        end = end if end > start else len(data) + bool(cut)
        cut = "" if len(data) >= end else cut or "the capture has only part of a packet"
        datagram = Datagram(time, protocol, header.src, header.dst, data[start:end], end - start, cut)
        yield from self._fragments.add(datagram, *fragment) if any(fragment[1:]) else [datagram]

    def _carried(self, datagram: Datagram, depth: int) -> Iterator[Packet]:
        if datagram.cut == LOST and not datagram.data:
            self._faults["fragment"] = (
                "it lacks the first IP fragment of a packet, which may have been a call's"
            )
        elif datagram.protocol == dpkt.ip.IP_PROTO_ESP:
            self._faults["esp"] = "it holds IPsec, which is encrypted; capture inside the tunnel"
        with suppress(*_MALFORMED):
            if datagram.protocol in _IP_IN_IP:
                yield from self.frame(datagram.time, _RAW, datagram.data, datagram.cut, depth + 1)
            elif read := self._readers.get(datagram.protocol):
                yield from read(datagram, depth)

    def _udp(self, datagram: Datagram, depth: int) -> Iterator[Packet]:
        udp = dpkt.udp.UDP(datagram.data)
        packet = _packet(datagram, "udp", udp, udp.data)
        if udp.data.startswith(exports.HEP):
            yield exports.hep(packet)
        elif udp.dport in _VXLAN_PORTS and udp.data[0] == 0x08:
            yield from self.frame(datagram.time, _ETHERNET, udp.data[8:], datagram.cut, depth + 1)
        else:
            yield packet

    def _tcp(self, datagram: Datagram, depth: int) -> Iterator[Packet]:
        tcp = dpkt.tcp.TCP(datagram.data)
        opens, length = bool(tcp.flags & dpkt.tcp.TH_SYN), datagram.length - 4 * tcp.off
        if (opens or length > 0) and not tcp.flags & dpkt.tcp.TH_RST:
            packet = _packet(datagram, "tcp", tcp, tcp.data)
            yield packet._replace(sequence=tcp.seq + opens, length=length, opens=opens)

    def _sctp(self, datagram: Datagram, depth: int) -> Iterator[Packet]:
        sctp = dpkt.sctp.SCTP(datagram.data)
        for chunk in sctp.chunks:
            if chunk.type == dpkt.sctp.DATA and chunk.flags & 2 and begins_message(chunk.data[12:]):
                cut = datagram.cut if chunk.flags & 1 else "it is in SCTP fragments, which are not joined"
                yield _packet(datagram, "sctp", sctp, chunk.data[12:])._replace(cut=cut)

    def _gre(self, datagram: Datagram, depth: int) -> Iterator[Packet]:
        flags, kind = datagram.data[0], datagram.data[2:4]
        inner = datagram.data[4 + 4 * (flags & 0xB0).bit_count() :]
        if kind == _ERSPAN_2:
            # Type I has no sequence number, and no header of its own.
            inner = inner[8:] if flags & 0x10 else inner
        elif kind == _ERSPAN_3:
            inner = inner[20:] if inner[11] & 1 else inner[12:]
        link = _ETHERNET if kind in (_BRIDGED, _ERSPAN_2, _ERSPAN_3) else _RAW
        yield from self.frame(datagram.time, link, inner, datagram.cut, depth + 1)


def _packet(datagram: Datagram, transport: str, header: Any, payload: bytes) -> Packet:
    ends = (datagram.source, header.sport), (datagram.destination, header.dport)
    return Packet(datagram.time, transport, *ends, payload, datagram.cut)


_Layout = tuple[Any, int, int, int, tuple[int, int, bool]]
"""The header, the payload's protocol, start and end, and a fragment's identification, offset and "more"."""


def _ipv4(data: bytes) -> _Layout:
    """dpkt is given only the header, since it would read a first fragment as if it were whole."""
    ip = dpkt.ip.IP(data[:20])
    return ip, ip.p, 4 * ip.hl, ip.len, (ip.id, 8 * ip.offset, bool(ip.mf))


def _ipv6(data: bytes) -> _Layout:
    ip = dpkt.ip6.IP6()
    dpkt.Packet.unpack(ip, data[:40])
    protocol, at, fragment = ip.nxt, 40, (0, 0, False)
    while protocol in dpkt.ip6.EXT_HDRS and protocol != dpkt.ip.IP_PROTO_ESP and not any(fragment[1:]):
        extension = dpkt.ip6.EXT_HDRS_CLS[protocol](data[at:])
        if protocol == dpkt.ip.IP_PROTO_FRAGMENT:
            fragment = extension.id, 8 * extension.frag_off, bool(extension.m_flag)
        protocol, at = extension.nxt, at + extension.length
    return ip, protocol, at, 40 + ip.plen, fragment
