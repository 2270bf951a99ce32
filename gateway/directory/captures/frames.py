"""The frames of a pcap or pcapng file.

dpkt's own readers know one interface and one section, and do not say how long a frame was on the wire.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from keypulse.gateway.directory.captures.source import Source

Frame = tuple[float | None, int, bytes, str]
"""Its time, its link type, its bytes, and why some are missing if they are."""

_PCAP = {
    struct.pack(f"{order}I", magic): (order, tick, extra)
    for order in "<>"
    for magic, tick, extra in [(0xA1B2C3D4, 1e-6, 0), (0xA1B23C4D, 1e-9, 0), (0xA1B2CD34, 1e-6, 8)]
}
"""By its first bytes: the byte order, the unit of time, and the padding of a frame's header."""
_SECTION = b"\n\r\r\n"
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14
_LARGEST = 1 << 24
_MOST_INTERFACES = 1 << 16
_FILE_ENDS = "the file ends in the middle of a packet"


class _DamagedError(Exception):
    """Nothing says where the next frame starts."""


@dataclass
class _Interface:
    link: int
    tick: float = 1e-6
    offset: int = 0


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP or (head[:4] == _SECTION and head[8:12] in _ORDERS)


def frames(source: Source) -> Iterator[Frame]:
    try:
        yield from (_pcap if source.head[:4] in _PCAP else _pcapng)(source.stream)
    except EOFError:
        source.faults.setdefault("file", f"it is cut short: {_FILE_ENDS}")
    except (_DamagedError, struct.error, LookupError):
        source.faults.setdefault(
            "file", "it is damaged, and was read only up to the damage; was it copied as text?"
        )


def _snapped(kept: int) -> str:
    return f"the capture kept only {kept} bytes of a packet (its snap length)"


def _exactly(stream: BinaryIO, count: int) -> bytes:
    if len(data := stream.read(count)) < count:
        raise EOFError
    return data


def _pcap(stream: BinaryIO) -> Iterator[Frame]:
    start = _exactly(stream, 24)
    order, tick, extra = _PCAP[start[:4]]
    link = struct.unpack_from(f"{order}I", start, 20)[0] & 0xFFFF
    header = struct.Struct(f"{order}IIII{extra}x")
    read, unpack, size = stream.read, header.unpack, header.size
    while len(head := read(size)) == size:
        seconds, ticks, kept, length = unpack(head)
        if kept > _LARGEST or not length:
            raise _DamagedError
        if len(data := read(kept)) < kept:
            yield seconds + ticks * tick, link, data, _FILE_ENDS
            raise EOFError
        yield seconds + ticks * tick, link, data, _snapped(kept) if kept < length else ""
    if head:
        raise EOFError


def _pcapng(stream: BinaryIO) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    for order, kind, body in _blocks(stream):
        if kind in (_PACKET, _OLD_PACKET) and len(body) > 20:
            layout = "IIIII" if kind == _PACKET else "H2xIIII"
            number, high, low, kept, length = struct.unpack_from(order + layout, body)
            interface, data = interfaces[number], body[20 : 20 + kept]
            cause = _FILE_ENDS if len(data) < kept else _snapped(kept) if kept < length else ""
            yield interface.offset + (high << 32 | low) * interface.tick, interface.link, data, cause
        elif kind == _SIMPLE_PACKET and len(body) > 4:
            (length,) = struct.unpack_from(f"{order}I", body)
            data = body[4:-4][:length]
            yield None, interfaces[0].link, data, _snapped(len(data)) if len(data) < length else ""
        elif kind == _INTERFACE and len(body) >= 12 and len(interfaces) < _MOST_INTERFACES:
            interfaces.append(_interface(order, body))
        elif kind == int.from_bytes(_SECTION):
            interfaces.clear()


def _blocks(stream: BinaryIO) -> Iterator[tuple[str, int, bytes]]:
    """Each one's byte order, its type, and what follows its length. The last may be incomplete."""
    order = "<"
    while len(head := stream.read(8)) == 8:
        mark = _exactly(stream, 4) if head.startswith(_SECTION) else b""
        order = _ORDERS[mark] if mark else order
        kind, length = struct.unpack(f"{order}II", head)
        if not 12 + len(mark) <= length <= _LARGEST:
            raise _DamagedError
        body = mark + stream.read(length - 8 - len(mark))
        whole = len(body) == length - 8
        if whole and not body.endswith(head[4:]):
            raise _DamagedError
        yield order, kind, body
        if not whole:
            raise EOFError
    if head:
        raise EOFError


def _interface(order: str, body: bytes) -> _Interface:
    interface, at = _Interface(struct.unpack_from(f"{order}H", body)[0]), 8
    while at + 12 <= len(body):
        code, length = struct.unpack_from(f"{order}HH", body, at)
        if code == _RESOLUTION:
            interface.tick = (0.5 if body[at + 4] & 0x80 else 0.1) ** (body[at + 4] & 0x7F)
        elif code == _OFFSET:
            (interface.offset,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + length + -length % 4
    return interface
