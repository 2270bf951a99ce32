"""SIP messages: reading them generously, writing them strictly, and finding them in a stream."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

from keypulse.sip.budget import fair_share
from keypulse.sip.budget.head import HEAD_WORK, READ, fit, shorten
from keypulse.sip.headers import split

MAX_MESSAGE = 256 * 1024
MAX_HEADERS = 1000

_LONGEST_START = 4096
_MOST_LINES = 2 * MAX_HEADERS
_UNREAD_WORK = HEAD_WORK // 8
"""For a header that only a site's configuration asks for."""
_GLANCE_WORK, _GLANCE_BYTES, _GLANCE_LINES = 2400, 16_000, 80
_GLANCED = READ | {"call-id"}

_COMPACT = {
    "a": "Accept-Contact",
    "b": "Referred-By",
    "c": "Content-Type",
    "d": "Request-Disposition",
    "e": "Content-Encoding",
    "f": "From",
    "i": "Call-ID",
    "j": "Reject-Contact",
    "k": "Supported",
    "l": "Content-Length",
    "m": "Contact",
    "o": "Event",
    "r": "Refer-To",
    "s": "Subject",
    "t": "To",
    "u": "Allow-Events",
    "v": "Via",
    "x": "Session-Expires",
    "y": "Identity",
}
_SPELLINGS = {
    each: (full.lower(), short) for short, full in _COMPACT.items() for each in (full.lower(), short)
}
_FULL = {short: full.lower() for short, full in _COMPACT.items()}
_TOKEN = re.compile(r"[\w.!%*+`'~-]+", re.ASCII)
_REQUEST = re.compile(rf"({_TOKEN.pattern})[ \t]+(\S+)[ \t]+SIP/(\d+\.\d+)", re.IGNORECASE | re.ASCII)
_RESPONSE = re.compile(r"SIP/2\.0[ \t]+([1-6]\d\d)(?:[ \t](.*))?", re.IGNORECASE | re.ASCII)
_BLANK_LINE = re.compile(rb"\n\r?\n")
_HEADER_LINE = re.compile(rf"\n({_TOKEN.pattern}+[ \t]*+:[^\n]*+)", re.ASCII)
_ADDRESSING = re.compile(
    rb"\n(?:via|from|to|call-id|cseq|content-length|[vftil])[ \t]*+:[^\n]*+(?:\n[ \t][^\n]*+)*+",
    re.IGNORECASE,
)
_BLANKED = bytes.maketrans(b"\r\0", b"  ")
_LINE_BREAKS = bytes.maketrans(b"\r\n\0", b"   ")


@dataclass
class Message:
    """A request, which has a `method`, or a response, which has a `status`.

    Bytes that are not UTF-8 are held as surrogates, so a forwarded header leaves as it came.
    """

    method: str = ""
    uri: str = ""
    status: int = 0
    reason: str = ""
    headers: list[tuple[str, str]] = field(default_factory=list)
    body: bytes = b""
    warnings: list[str] = field(default_factory=list, compare=False)
    spent: int = field(default=0, compare=False, repr=False)
    """What the head took of the message's budget. The rest is the body's."""
    _indexed: list[tuple[str, str]] = field(default_factory=list, init=False, compare=False, repr=False)
    _index: dict[str, list[str]] = field(default_factory=dict, init=False, compare=False, repr=False)

    def get(self, name: str, default: str = "") -> str:
        """The first line of this header, whole."""
        lines = self._lines(name)
        return lines[0] if lines else default

    def get_all(self, name: str) -> list[str]:
        return list(self._lines(name))

    def values(self, name: str) -> list[str]:
        """The items of a header that is a list, however they are spread over lines."""
        lines = self._lines(name)
        if lines and _spellings(name)[0] not in READ:
            lines = shorten(lines, _UNREAD_WORK)
        return [item for line in lines for item in split(line, ",")]

    def set(self, name: str, *values: str) -> None:
        """Replaces the header, where it stood, with a line for each value."""
        spellings, end = _spellings(name), len(self.headers)
        at = next((i for i, (other, _) in enumerate(self.headers) if other.lower() in spellings), end)
        self.remove(name)
        self.headers[at:at] = [(name, value) for value in values]

    def add(self, name: str, value: str, *, first: bool = False) -> None:
        self.headers.insert(0 if first else len(self.headers), (name, value))

    def remove(self, *names: str) -> None:
        spellings = {spelling for name in names for spelling in _spellings(name)}
        self.headers[:] = [header for header in self.headers if header[0].lower() not in spellings]

    def copy(self) -> "Message":
        return replace(self, headers=list(self.headers), warnings=list(self.warnings))

    def _lines(self, name: str) -> list[str]:
        """A message is asked for a header some hundred times, and may have a thousand."""
        if self._indexed != self.headers:
            self._indexed, self._index = list(self.headers), {}
            for other, value in self.headers:
                self._index.setdefault(_FULL.get(key := other.lower(), key), []).append(value)
        return self._index.get(_FULL.get(key := name.lower(), key), [])

    def __bytes__(self) -> bytes:
        start = f"{self.method} {self.uri} SIP/2.0" if self.method else f"SIP/2.0 {self.status} {self.reason}"
        length = _spellings("Content-Length")
        headers = [header for header in self.headers if header[0].lower() not in length]
        return (
            encode(start)
            + b"\r\n"
            + write_headers([*headers, ("Content-Length", str(len(self.body)))])
            + self.body
        )


HeadReader = Callable[[bytes], Message]
"""`read_head`, or something that chooses between that and `glance`."""


class SipError(Exception):
    """Bytes that must be refused. `message` holds whatever could be read of them, to address the refusal."""

    def __init__(self, status: int, reason: str, message: Message | None = None) -> None:
        super().__init__(f"{status} {reason}")
        self.status = status
        self.reason = reason
        self.message = message or Message()


def parse(data: bytes, read: HeadReader | None = None) -> Message:
    """Reads a datagram or a file. Its end, not its Content-Length, says where the body stops."""
    content = data.lstrip(b"\r\n")
    blank = _find_blank_line(content, 0)
    head, body = (content[: blank.start()], content[blank.end() :]) if blank else (content, b"")
    message = (read or read_head)(head[:MAX_MESSAGE])
    if len(data) > MAX_MESSAGE:
        raise SipError(513, "Message Too Large", message)
    length = _content_length(message)
    if length is not None and length <= len(body) and not body[length:].strip(b"\r\n\t \0"):
        body = body[:length]
    elif stated := message.get("Content-Length"):
        message.warnings.append(f"Content-Length is {stated[:20]!a}, but the body has {len(body)} bytes")
    message.body = body
    return message


@dataclass(frozen=True)
class Ping:
    """A keep-alive, to be answered with one CRLF (RFC 5626 section 4.4.1)."""


class Framer:
    """Finds the messages in a TCP or TLS stream.

    After an error nothing says where the next message starts, so the error is the last thing that `feed`
    returns, and the connection should be closed.
    """

    def __init__(self, read: HeadReader | None = None) -> None:
        self._read = read or read_head
        self._buffer = bytearray()
        self._searched = 0
        self._line_ends = 0
        self._head: Message | None = None
        self._length = 0
        self._failed = False

    @property
    def partial(self) -> bool:
        """Whether a message has begun and not ended."""
        return self._head is not None or bool(self._buffer)

    def feed(self, data: bytes) -> list[Message | Ping | SipError]:
        if self._failed:
            return []
        self._buffer += data
        found: list[Message | Ping | SipError] = []
        try:
            while item := self._next():
                found.append(item)
        except SipError as error:
            self._failed = True
            self._buffer.clear()
            found.append(error)
        return found

    def _next(self) -> Message | Ping | None:
        if self._head is None and self._take_ping():
            return Ping()
        message = self._head = self._head or self._take_head()
        if message is None or len(self._buffer) < self._length:
            return None
        message.body = self._take(self._length)
        self._head = None
        return message

    def _take_ping(self) -> bool:
        """Drops the line ends between messages. A run of pings in one read counts as one."""
        if run := re.match(rb"[\r\n]+", self._buffer):
            self._line_ends += self._take(run.end()).count(b"\n")
        pings, self._line_ends = divmod(self._line_ends, 2)
        return pings > 0

    def _take_head(self) -> Message | None:
        blank = _find_blank_line(self._buffer, max(self._searched - 2, 0))
        if blank is None:
            self._searched = len(self._buffer)
            if self._searched > MAX_MESSAGE:
                raise SipError(513, "Message Too Large", self._read(self._take(MAX_MESSAGE)))
            return None
        size = blank.end()
        message = self._read(self._take(size)[:MAX_MESSAGE])
        self._searched = self._line_ends = 0
        length = _content_length(message) if message.get("Content-Length") else 0
        if length is None:
            raise SipError(400, "Bad Content-Length", message)
        if size + length > MAX_MESSAGE:
            raise SipError(513, "Message Too Large", message)
        self._length = length
        return message

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken


def encode(line: str) -> bytes:
    """One line of a head, which nothing in it can turn into two."""
    try:
        return line.encode(errors="surrogateescape").translate(_LINE_BREAKS)
    except UnicodeEncodeError:
        return line.encode(errors="replace").translate(_LINE_BREAKS)


def write_headers(headers: list[tuple[str, str]]) -> bytes:
    """Header lines and the blank line that ends them."""
    return b"\r\n".join([*[encode(f"{name}: {value}") for name, value in headers], b"\r\n"])


def _spellings(name: str) -> tuple[str, ...]:
    name = name.lower()
    return _SPELLINGS.get(name) or (name,)


def _content_length(message: Message) -> int | None:
    stated = set(message.get_all("Content-Length"))
    return int(text) if len(stated) == 1 and re.fullmatch(r"[0-9]{1,20}", text := stated.pop()) else None


def _find_blank_line(data: bytes | bytearray, start: int) -> re.Match[bytes] | None:
    """Past any usual head it uses `find`, which a multitude of lines does not slow."""
    far = start + 4096
    if near := _BLANK_LINE.search(data, start, far + 2):
        return near
    crlf = data.find(b"\n\r\n", far)
    lf = data.find(b"\n\n", far, crlf + 1 if crlf >= 0 else len(data))
    return _BLANK_LINE.match(data, at) if (at := lf if lf >= 0 else crlf) >= 0 else None


def read_head(head: bytes) -> Message:
    """A start line and headers, within the head's part of the budget."""
    return _read_head(head, HEAD_WORK, READ)


def glance(head: bytes) -> Message:
    """Only what it takes to find a message's dialog or to refuse it, for a small part of the work."""
    front = head.split(b"\n", MAX_HEADERS + 1)
    if len(front) > MAX_HEADERS + 1:
        head = b"\n".join([*front[:-1], *front[-1].rsplit(b"\n", MAX_HEADERS // 10)[1:]])
    lines = _ADDRESSING.findall(head)
    del lines[_GLANCE_LINES:-8]
    share = fair_share(map(len, lines), _GLANCE_BYTES)
    head = b"".join([_ends(front[0], _LONGEST_START // 8), *(_ends(line, share) for line in lines)])
    return _read_head(head.replace(b"\n ", b" ").replace(b"\n\t", b" "), _GLANCE_WORK, _GLANCED)


def _ends(line: bytes, most: int) -> bytes:
    return line if len(line) <= most else line[: most // 2] + b"~" + line[-most // 2 :]


def _read_head(head: bytes, work: int, charged: frozenset[str]) -> Message:
    message = Message()
    start, *lines = _unfold(head, message)
    _read_headers(lines, message)
    count = len(message.headers)
    message.headers, message.spent, cut = fit(message.headers, work, charged)
    _read_start(start.strip(), message, work // 16)
    if cut:
        message.warnings.append(f"too long to read whole, and shortened: {', '.join(cut)}")
    if count > MAX_HEADERS:
        raise SipError(513, "Too Many Headers", message)
    return message


def _read_start(start: str, message: Message, work: int) -> None:
    if response := _RESPONSE.fullmatch(start):
        message.status, message.reason = int(response[1]), (response[2] or "").strip()[:_LONGEST_START]
    elif request := _REQUEST.fullmatch(start):
        message.method, message.uri = request[1].upper(), shorten([request[2]], work)[0]
        if message.uri != request[2]:
            message.warnings.append("too long to read whole, and shortened: the Request-URI")
        if request[3] != "2.0":
            raise SipError(505, "Version Not Supported", message)
    else:
        # It may have been an emergency call, whose refusal must be sent and counted.
        message.method = "INVITE" if start[:7].upper() == "INVITE " else ""
        raise SipError(400, "Bad Start Line", message)


def _unfold(head: bytes, message: Message) -> list[str]:
    """The start line, and a line for each header. Of a multitude of lines, Python sees only the headers."""
    crowded = head.count(b"\n") > _MOST_LINES
    if crowded:
        head = head.replace(b"\n ", b" ").replace(b"\n\t", b" ")
    text = head.translate(_BLANKED).decode(errors="surrogateescape")
    if crowded:
        message.warnings.append(f"the head has over {_MOST_LINES} lines, so only its headers were read")
        found = islice(_HEADER_LINE.finditer(text), MAX_HEADERS + 1)
        return [text.partition("\n")[0], *(line[1] for line in found)]
    start, *lines = text.split("\n")
    folded: list[list[str]] = []
    for line in lines:
        if folded and line.startswith((" ", "\t")):
            folded[-1].append(line.strip(" \t"))
        elif line.strip():
            folded.append([line.strip(" \t")])
    return [start, *map(" ".join, folded)]


def _read_headers(lines: list[str], message: Message) -> None:
    for line in lines:
        name, colon, value = line.partition(":")
        name = name.rstrip()
        if colon and _TOKEN.fullmatch(name):
            message.add(_COMPACT.get(name.lower(), name), value.strip(" \t"))
        elif not message.warnings:
            message.warnings.append(f"a line that is not a header was ignored: {name[:40]!a}")
