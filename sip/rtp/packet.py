"""RTP packets (RFC 3550)."""

import struct
from dataclasses import dataclass

VERSION = 0x80

_HEADER = struct.Struct("!BBHII")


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
        return _HEADER.pack(VERSION, kind, self.sequence, self.timestamp, self.source) + self.payload

    @classmethod
    def parse(cls, data: bytes) -> "Packet":
        """Raises ValueError if it is not RTP."""
        if len(data) < _HEADER.size or data[0] & 0xC0 != VERSION:
            raise ValueError("not RTP version 2")
        flags, kind, sequence, timestamp, source = _HEADER.unpack_from(data)
        start = _HEADER.size + 4 * (flags & 0x0F)
        if flags & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        end = len(data) - (data[-1] if flags & 0x20 else 0)
        if start > end:
            raise ValueError("its header and padding are longer than the packet")
        return cls(kind & 0x7F, sequence, timestamp, source, data[start:end], bool(kind >> 7))
