"""MSRP's requests and responses, and finding them in a stream (RFC 4975 sections 7 and 9)."""

import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field

from keypulse.sip.message import Message, encode, write_headers

LARGEST = 32 * 1024
"""Bytes of one message, in however many chunks."""
LONGEST_HEAD = 4096
MOST_HEADERS = 32

_START = re.compile(rb"MSRP ([A-Za-z0-9.+%=-]{1,64}) (?:([A-Z]{1,16})|(\d{3})(?: ([^\r\n]*+))?)\r\n")
_HEADER = re.compile(r"^([A-Za-z][\w.-]*+):([^\r\n]*+)", re.ASCII | re.MULTILINE)
_DASHES = b"-" * 7
_LONGEST_END = 128


class FramingError(Exception):
    """The stream is not MSRP, so nothing more can be found in it."""


@dataclass
class Frame(Message):
    """A request or a response. One with no Content-Type has no body."""

    id: str = field(default_factory=lambda: secrets.token_hex(12))
    """The transaction's. It ends the body, so no typist may be able to guess it."""
    flag: str = "$"
    """`$` ends a message, `+` says that more follows, and `#` gives it up."""
    too_large: bool = False
    """Its body is being thrown away."""

    def __bytes__(self) -> bytes:
        start = f"MSRP {self.id} {self.method or f'{self.status:03} {self.reason}'.strip()}"
        head = encode(start) + b"\r\n" + write_headers(self.headers)
        content = head + self.body + b"\r\n" if self.body or self.get("Content-Type") else head[:-2]
        return content + _DASHES + f"{self.id}{self.flag}\r\n".encode()


class Framer:
    """No byte is searched more than a few times, however finely the stream is cut."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._end = b""
        """How the end line of the frame under way begins."""
        self._searched = 0
        self._skipping = False

    def feed(self, data: bytes) -> Iterator[Frame]:
        """Raises FramingError. A frame that is too large comes at once, so that its sender can be stopped."""
        self._buffer += data
        while (self._end or self._begin()) and (at := self._find_end()) >= 0:
            stop = at + len(self._end)
            if not self._skipping:
                yield _read(bytes(self._buffer[:at]), chr(self._buffer[stop]))
            del self._buffer[: stop + 3]
            self._end, self._searched, self._skipping = b"", 0, False
        if not self._skipping and len(self._buffer) > LONGEST_HEAD + LARGEST + _LONGEST_END:
            self._skipping = True
            yield _read(bytes(self._buffer), "+")
        if self._skipping:
            del self._buffer[: self._searched]
            self._searched = 0

    def _begin(self) -> bool:
        # Blank lines are no part of MSRP, but are how SIP keeps a connection open.
        if self._buffer.startswith((b"\r", b"\n")):
            self._buffer = self._buffer.lstrip(b"\r\n")
        if start := _START.match(self._buffer, 0, _LONGEST_END * 2):
            self._end = b"\r\n" + _DASHES + start[1]
        elif b"\n" in self._buffer or len(self._buffer) > _LONGEST_END * 2:
            raise FramingError("it does not begin with an MSRP start line")
        return bool(start)

    def _find_end(self) -> int:
        ends = (
            self._buffer.find(self._end + flag, self._searched) for flag in (b"$\r\n", b"+\r\n", b"#\r\n")
        )
        if (at := min((each for each in ends if each >= 0), default=-1)) < 0:
            self._searched = max(len(self._buffer) - _LONGEST_END, 0)
        return at


def _read(content: bytes, flag: str) -> Frame:
    head, _, body = content.partition(b"\r\n\r\n")
    start = _START.match(head + b"\r\n")
    if not start or len(head) > LONGEST_HEAD or head.count(b"\n") > MOST_HEADERS:
        raise FramingError("its headers are too long")
    headers = _HEADER.findall(head[start.end() :].decode(errors="replace"))
    name, method, status, reason = (each.decode(errors="replace") for each in start.groups(b""))
    return Frame(
        method=method,
        status=int(status or 0),
        reason=reason,
        headers=[(header, value.strip()) for header, value in headers],
        body=body if len(body) <= LARGEST else b"",
        id=name,
        flag=flag,
        too_large=len(body) > LARGEST,
    )
