"""What can be believed of a message whose end is missing. Half a number or an address is a wrong one."""

import re

from keypulse.gateway.directory.captures.packet import BLANK_LINE, LENGTH, Sighting
from keypulse.sip.content import read_file
from keypulse.sip.headers import read_params
from keypulse.sip.message import Message, SipError, parse

_BOUNDARY = re.compile(rb"""boundary\s*=\s*(?:"([^"\n]+)"|([^\s;]+))""", re.IGNORECASE)
_DELIMITER = re.compile(rb"\s*+--(\S+)")
_ROOT = re.compile(rb"\s*+(?:<\?.*?\?>\s*+|<!.*?>\s*+)*+<([^\s/>]+)", re.DOTALL)
_SDP = re.compile(rb"(?:\s*+[a-z]=[^\n]*+\n?)++")


def read(sighting: Sighting) -> Message | None:
    """Without the header or the part of the body that was cut, and with a warning that says so."""
    data = sighting.data
    if in_head := bool(sighting.cut) and _stops_in_head(sighting):
        # The last line that looks whole may have been folded onto the next.
        data = data[: max((found.start() for found in re.finditer(rb"\n(?=\S)", data)), default=0)]
    try:
        message = read_file(data) if sighting.written or sighting.cut else parse(data)
    except SipError:
        return None
    if not isinstance(message, Message):
        return None
    message.warnings[:0] = sighting.warnings
    if sighting.cut:
        message.body = _whole_parts(message)
        message.set("Content-Length", str(len(message.body)))
        lost = "its last headers and its body are" if in_head else "the end of its body is"
        message.warnings.insert(0, f"the {message.method} is cut short, and {lost} left out: {sighting.cut}")
    return message


def _stops_in_head(sighting: Sighting) -> bool:
    head, body = _halves(sighting.data)
    if sighting.bare:
        return not head.endswith(b"\n")
    # A log may put a blank line of its own after half a header.
    return not body.strip() if sighting.written else not BLANK_LINE.search(head)


def without_trailer(data: bytes) -> bytes:
    """Up to where the body's own form says that it ends. In a log, other lines follow it."""
    head, body = _halves(data)
    if _stated_length(head) == 0 and not re.search(rb"(?i)\n(?:content-type|c) *:", head):
        return head
    if found := _SDP.match(body):
        return head + found[0]
    return head + body[: _end(head, body) or None]


def is_unfinished(data: bytes) -> bool:
    """For text that may have been typed, with a wrong length or none, and no blank line after its headers."""
    head, body = _halves(data)
    last_line = head.rpartition(b"\n")[2]
    if not (stated := _stated_length(head)):
        return last_line.count(b"<") > last_line.count(b">")
    return not body.strip() or (_end(head, body) == 0 and len(body.rstrip()) + 2 < stated)


def lacks_end(data: bytes) -> bool:
    """For what a program logged. Its length is no guide, since a log changes line ends and hides numbers."""
    head, body = _halves(data)
    return _end(head, body) == 0 if body.strip() else _stated_length(head) != 0


def _stated_length(head: bytes) -> int | None:
    return int(found[1]) if (found := LENGTH.search(head)) else None


def _halves(data: bytes) -> tuple[bytes, bytes]:
    blank = BLANK_LINE.search(data)
    return (data[: blank.end()], data[blank.end() :]) if blank else (data, b"")


def _end(head: bytes, body: bytes) -> int | None:
    """Of a multipart body or an XML document: 0 if it has none. None for any other body."""
    if found := _BOUNDARY.search(head) or _DELIMITER.match(body):
        closing = re.escape(b"--" + found[found.lastindex or 1] + b"--")
    elif found := _ROOT.match(body):
        closing = re.escape(b"</" + found[1]) + rb"\s*+>"
    else:
        return None
    closed = re.search(closing + rb"(?:\r?\n)?", body)
    return closed.end() if closed else 0


def _whole_parts(message: Message) -> bytes:
    body = message.body
    if not (boundary := read_params(message.get("Content-Type"))[1].get("boundary")):
        return body[: _end(b"", body) or 0]
    delimiter = b"--" + boundary.strip('"').encode(errors="surrogateescape")
    whole, found, last = body.partition(delimiter + b"--")
    if not found:
        whole, _, last = body.rpartition(delimiter)
        headers, content = _halves(last)
        if end := _end(b"", content):
            whole += delimiter + headers + content[:end].rstrip() + b"\r\n"
    return whole + delimiter + b"--\r\n" if delimiter in whole else b""
