"""RTP packets (RFC 3550), and the payload that repeats earlier blocks (RFC 2198)."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

_HEADER = struct.Struct("!BBHII")
_VERSION = 0x80
_MOST_OFFSET = 2**14 - 1
_SENDER_REPORT, _DESCRIPTION = 200, 202
_CNAME = 1
_NTP_EPOCH = 2_208_988_800


@dataclass(frozen=True)
class Packet:
    payload_type: int
    sequence: int
    timestamp: int
    source: int
    payload: bytes
    marker: bool = False

    def __bytes__(self) -> bytes:
        kind = self.marker << 7 | self.payload_type
        return _HEADER.pack(_VERSION, kind, self.sequence, self.timestamp, self.source) + self.payload

    @classmethod
    def parse(cls, data: bytes) -> "Packet":
        """Raises ValueError if it is not RTP."""
        if len(data) < _HEADER.size or data[0] & 0xC0 != _VERSION:
            raise ValueError("not RTP version 2")
        flags, kind, sequence, timestamp, source = _HEADER.unpack_from(data)
        start = _HEADER.size + 4 * (flags & 0x0F)
        if flags & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        end = len(data) - (data[-1] if flags & 0x20 else 0)
        if start > end:
            raise ValueError("its header and padding are longer than the packet")
        return cls(kind & 0x7F, sequence, timestamp, source, data[start:end], bool(kind >> 7))


def pack_redundant(payload_type: int, earlier: Sequence[tuple[int, bytes]], primary: bytes) -> bytes:
    """`earlier` has the age in milliseconds and the data of each block to repeat, oldest first."""
    headers = (
        bytes([0x80 | payload_type]) + (min(age, _MOST_OFFSET) << 10 | len(block)).to_bytes(3)
        for age, block in earlier
    )
    return b"".join([*headers, bytes([payload_type]), *(block for _, block in earlier), primary])


def unpack_redundant(payload: bytes) -> list[bytes]:
    """The blocks, oldest first. Raises ValueError if they do not fit."""
    lengths: list[int] = []
    while (at := 4 * len(lengths)) < len(payload) and payload[at] & 0x80:
        lengths.append(int.from_bytes(payload[at + 2 : at + 4]) & 0x3FF)
    at += 1
    if at + sum(lengths) > len(payload):
        raise ValueError("its blocks are longer than the packet")
    blocks = []
    for length in lengths:
        blocks.append(payload[at : at + length])
        at += length
    return [*blocks, payload[at:]]


def sender_report(source: int, wall_time: float, timestamp: int, packets: int, octets: int) -> bytes:
    """The least that makes a compound RTCP packet: a sender report, and a name (RFC 3550 section 6.1)."""
    ntp = int((wall_time + _NTP_EPOCH) * 2**32) % 2**64
    name = f"{source:08x}".encode()
    report = struct.pack("!BBHIQIII", _VERSION, _SENDER_REPORT, 6, source, ntp, timestamp, packets, octets)
    return report + struct.pack("!BBHIBB8s2x", _VERSION | 1, _DESCRIPTION, 4, source, _CNAME, len(name), name)
