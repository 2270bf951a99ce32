"""Messages that a program exported with their addresses: Wireshark's exported PDUs, and HEP."""

import struct
from collections.abc import Iterator

from keypulse.gateway.directory.captures.packet import Packet

HEP = b"HEP3"

_PORT_TYPES = {1: "sctp", 2: "tcp", 3: "udp"}
_PROTOCOLS = {6: "tcp", 17: "udp", 132: "sctp"}


def exported_pdu(time: float | None, frame: bytes, cut: str) -> tuple[bytes, Packet]:
    """The name of its dissector, and itself. The tags are those of Wireshark's exported_pdu_tlvs.h."""
    tags, at, tag = {}, 0, None
    while tag != 0:
        tag, length = struct.unpack_from(">HH", frame, at)
        tags[tag], at = frame[at + 4 : at + 4 + length], at + 4 + length
    transport, *ports = (int.from_bytes(tags.get(tag, b"")[:4]) for tag in (24, 25, 26))
    source, destination = ((tags.get(20 + n) or tags.get(22 + n, b""), ports[n]) for n in (0, 1))
    packet = Packet(time, _PORT_TYPES.get(transport, ""), source, destination, frame[at:], cut)
    return tags.get(12, b"").rstrip(b"\0"), packet


def hep(carrier: Packet) -> Packet:
    """What a capture agent sent to its collector, with the addresses and the time that it gave."""
    chunks = dict(_chunks(carrier.payload))
    protocol, seconds, microseconds, *ports = (
        int.from_bytes(chunks.get(kind, b"")[:4]) for kind in (2, 9, 10, 7, 8)
    )
    source, destination = ((chunks.get(3 + n) or chunks.get(5 + n, b""), ports[n]) for n in (0, 1))
    time = seconds + microseconds / 1e6 if seconds else carrier.time
    return Packet(time, _PROTOCOLS.get(protocol, ""), source, destination, chunks.get(15, b""), carrier.cut)


def _chunks(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = len(HEP) + 2
    while at + 6 <= len(data):
        vendor, kind, length = struct.unpack_from(">HHH", data, at)
        if not vendor:
            yield kind, data[at + 6 : at + length]
        at += max(length, 6)
