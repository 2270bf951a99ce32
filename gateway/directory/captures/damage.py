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
_HEADER = re.compile(rb"[\w.!%*+`'~-]++[ \t]*+:[^\n]*+(?:\n[ \t]++[^\s-][^\n]*+)*+\n?")
_OPEN_URI = re.compile(rb"<[^<>\s]*+\s*+\Z")
_CLOSING = re.compile(rb"</([\w:.-]++)")
_EMPTY = re.compile(rb"<[^<>]*+(?<=/)>|<!--[^<>]*+>")
_NUMBERS = re.compile(rb"[\s\d.+-]*+")


def read(sighting: Sighting) -> Message | None:
    """Without the header or the part of the body that was cut, and with a warning that says so."""
    data = sighting.data
    if in_head := bool(sighting.cut) and _stops_in_head(sighting):
        # The last header that looks whole may have been cut, or folded onto the next line.
        data = data[: _last_header(data).start]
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
    if not sighting.written:
        return not BLANK_LINE.search(head)
    if sighting.bare:
        return not head.endswith(b"\n") or (not body.strip() and _ends_in_uri(head))
    return _lacks_body(head, body)


def _last_header(data: bytes) -> slice:
    """Before the first line that is none, such as a log's next. One whose URI is not closed is the last."""
    start = end = data.find(b"\n", len(data) - len(data.lstrip())) + 1
    while not _OPEN_URI.search(data, start, end) and (found := _HEADER.match(data, end)):
        start, end = found.span()
    return slice(start, end)


def _ends_in_uri(head: bytes) -> bool:
    return _OPEN_URI.search(head[_last_header(head)]) is not None


def _lacks_body(head: bytes, body: bytes) -> bool:
    """After half a header a log may put a blank line of its own, and other lines before that and after."""
    if any(form.match(body) for form in (_SDP, _DELIMITER, _ROOT)):
        return False
    return not body.strip() or _stated_length(head) is None or bool(head[_last_header(head).stop :].strip())


def split_value(data: bytes) -> int:
    """Where an XML value has a line break in it that the stated length does not bear out, or 0."""
    head, body = _halves(data)
    text = body.rstrip().replace(b"\r", b"")
    lengths = len(body.rstrip()), len(text), len(text) + text.count(b"\n")
    if (stated := _stated_length(head)) is None or any(0 <= stated - each <= 2 for each in lengths):
        return 0
    start = 0
    for closing in _CLOSING.finditer(body):
        if (opening := body.rfind(b"<" + closing[1], start, closing.start())) >= 0:
            value = _EMPTY.sub(b"", body[opening : closing.start()].partition(b">")[2])
            if _is_split(value) and not (closing[1].endswith(b"posList") and _NUMBERS.fullmatch(value)):
                return len(head) + opening
        start = closing.end()
    return 0


def _is_split(value: bytes) -> bool:
    """A value on a line of its own between its tags is only laid out so."""
    first, *rest = (line.strip() for line in value.split(b"\n"))
    return bool(rest) and (bool(first) or sum(map(bool, rest)) > 1)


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
    if not (stated := _stated_length(head)):
        return not body.strip() and _ends_in_uri(head)
    return not body.strip() or (_end(head, body) == 0 and len(body.rstrip()) + 2 < stated)


def lacks_end(data: bytes) -> bool:
    """For what a program logged. Its length is no guide, since a log changes line ends and hides numbers."""
    head, body = _halves(data)
    if _lacks_body(head, body):
        return _stated_length(head) != 0 or _ends_in_uri(head)
    return _end(head, body) == 0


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
