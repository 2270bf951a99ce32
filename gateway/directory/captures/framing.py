"""Finds SIP messages in one direction of a connection that may have holes, and may be joined anywhere."""

import re
from collections.abc import Iterator

from keypulse.gateway.directory.captures.packet import (
    BLANK_LINE,
    LENGTH,
    START,
    TOO_LARGE,
    Packet,
    Sighting,
    begins_message,
)
from keypulse.sip.message import MAX_MESSAGE

_START = re.compile(rf"(?:{START})\r?\n".encode())
_LONGEST_START = 4200
_BINARY = 2
"""The last opcode that carries data."""
_OPENING_FRAMES = (b"\x81", b"\x82", b"\x01", b"\x02")


class Messages:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._began: Packet | None = None
        """The packet in which the message at the buffer's start was found."""
        self._length: int | None = None
        self._searched = 0
        self.is_sip = False

    def __len__(self) -> int:
        return len(self._buffer)

    def feed(self, packet: Packet, data: bytes) -> Iterator[Sighting]:
        self._buffer += data
        while self._began or self._find_start(packet):
            self._length = self._length or self._measure()
            if self._length and self._length <= len(self._buffer):
                yield self._take(self._length, "")
            elif len(self._buffer) > MAX_MESSAGE:
                yield self._take(MAX_MESSAGE // 2, TOO_LARGE)
            else:
                return

    def interrupt(self, cause: str) -> Iterator[Sighting]:
        if not self._began and begins_message(bytes(self._buffer)):
            yield Sighting(bytes(self._buffer), cut=cause)
        elif self._began:
            yield self._take(len(self._buffer), cause)
        self._buffer.clear()

    def _find_start(self, packet: Packet) -> bool:
        found = _START.search(self._buffer) if b"SIP/2.0" in self._buffer else None
        if not found:
            del self._buffer[: max(self._buffer.rfind(b"\n") + 1, len(self._buffer) - _LONGEST_START)]
            return False
        del self._buffer[: found.start()]
        self._began, self.is_sip = packet._replace(payload=b""), True
        return True

    def _measure(self) -> int | None:
        blank = BLANK_LINE.search(self._buffer, max(self._searched - 2, 0))
        self._searched = len(self._buffer)
        if not blank:
            return None
        stated = LENGTH.search(self._buffer, 0, blank.end())
        return blank.end() + (int(stated[1]) if stated else 0)

    def _take(self, length: int, cut: str) -> Sighting:
        assert self._began
        sighting = Sighting.of(self._began, bytes(self._buffer[:length]), cut)
        del self._buffer[:length]
        self._began, self._length, self._searched = None, None, 0
        return sighting


class WebSocket:
    """RFC 7118 puts each message in a WebSocket message of its own."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._message = b""
        self._began: Packet | None = None
        self.is_sip = True

    def __len__(self) -> int:
        return len(self._buffer) + len(self._message)

    @staticmethod
    def begins(data: bytes) -> bool:
        """Going by a frame with SIP in it, since a capture seldom has the handshake."""
        return data.startswith(_OPENING_FRAMES) and begins_message(_frame(data[:256])[0])

    def feed(self, packet: Packet, data: bytes) -> Iterator[Sighting]:
        self._buffer += data
        while self._buffer:
            self._began = self._began or packet._replace(transport="ws", payload=b"")
            first, (_, end) = self._buffer[0], _frame(bytes(self._buffer[:14]))
            if end + len(self._message) > MAX_MESSAGE:
                yield from self.interrupt(TOO_LARGE)
            if end > len(self._buffer):
                return
            if first & 0x0F <= _BINARY:
                self._message += _frame(bytes(self._buffer[:end]))[0]
                yield from self._take("") if first & 0x80 else ()
            del self._buffer[:end]

    def interrupt(self, cause: str) -> Iterator[Sighting]:
        self._message += _frame(bytes(self._buffer))[0]
        self._buffer.clear()
        return self._take(cause)

    def _take(self, cut: str) -> Iterator[Sighting]:
        began, message, self._began, self._message = self._began, self._message, None, b""
        if began and begins_message(message):
            yield Sighting.of(began, message, cut)


def _frame(data: bytes) -> tuple[bytes, int]:
    """As much of a WebSocket frame's payload as there is, unmasked, and where the frame ends."""
    masked, length = divmod(data[1], 128) if len(data) > 1 else (0, 0)
    at = {126: 4, 127: 10}.get(length, 2)
    length = int.from_bytes(data[2:at]) if 2 < at <= len(data) else length
    start = at + 4 * masked
    payload = data[start : start + length]
    mask = (data[at:start] * (len(payload) // 4 + 1))[: len(payload)]
    return (int.from_bytes(payload) ^ int.from_bytes(mask)).to_bytes(len(payload)), start + length
