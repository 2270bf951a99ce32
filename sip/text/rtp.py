"""The payload that repeats earlier blocks (RFC 2198), and a sender's reports."""

import struct
from collections.abc import Sequence

from keypulse.sip.rtp.packet import VERSION, Packet

__all__ = ["Packet", "goodbye", "pack_redundant", "sender_report", "unpack_redundant"]

_MOST_OFFSET = 2**14 - 1
_SENDER_REPORT, _DESCRIPTION, _GOODBYE = 200, 202, 203
_CNAME = 1
_NTP_EPOCH = 2_208_988_800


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
    report = struct.pack("!BBHIQIII", VERSION, _SENDER_REPORT, 6, source, ntp, timestamp, packets, octets)
    return report + struct.pack("!BBHIBB8s2x", VERSION | 1, _DESCRIPTION, 4, source, _CNAME, len(name), name)


def goodbye(source: int) -> bytes:
    """Follows a stream's last report, in the same datagram (RFC 3550 section 6.6)."""
    return struct.pack("!BBHI", VERSION | 1, _GOODBYE, 1, source)
