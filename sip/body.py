"""Message bodies as a flat list of parts, however the sender nested or mangled them."""

import base64
import quopri
import re
import secrets
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from keypulse.sip.headers import read_params, unquote
from keypulse.sip.message import MAX_MESSAGE, Message, write_headers

SDP = "application/sdp"
PIDF = "application/pidf+xml"
MAX_DEPTH = 8
MAX_PARTS = 64

_DELIMITER = re.compile(rb"^[ \t]*+--([!-~][ -~]{0,199}+)[ \t]*+\r?$", re.MULTILINE)
_PART_HEADER = re.compile(rb"[ \t]*+([A-Za-z][\w-]*+)[ \t]*+:([^\n]*+(?:\n[ \t]++[\w-]{2,}+=[^\n]*+)*+)\n?")
_BLANK_LINE = re.compile(rb"[ \t]*+\r?\n")
SESSION = re.compile(rb"^[ \t]*+v=0[ \t\r]*+\n(?:\s*+[a-z]=[^\n]*+)++\n?", re.MULTILINE)
"""A run of lines that looks like a session description, whatever surrounds it."""


@dataclass(frozen=True)
class Part:
    content_type: str
    """Without parameters. `read_parts` gives it in lower case."""
    content: bytes
    content_id: str | None = None
    """Without angle brackets."""
    charset: str | None = None


def read_parts(message: Message) -> tuple[list[Part], list[str]]:
    """The leaves of the body in order, decoded, and warnings. An SDP part has plain CRLF lines."""
    reader = _Reader()
    reader.read(message, 0)
    if not any(part.content_type == SDP for part in reader.parts) and (found := SESSION.search(message.body)):
        reader.warnings.append("the SDP was found by its look, not by its label")
        reader.parts = [part for part in reader.parts if part.content.strip() != found[0].strip()]
        reader.parts.append(Part(SDP, _tidy(found[0])))
    return reader.parts, list(dict.fromkeys(reader.warnings))


def write_parts(message: Message, parts: Sequence[Part]) -> None:
    """Makes these the message's body: bare if there is one part with no id, else multipart/mixed."""
    message.remove("Content-Type", "Content-ID", "Content-Encoding", "Content-Transfer-Encoding")
    if not parts:
        message.body = b""
    elif len(parts) == 1 and not parts[0].content_id:
        message.headers += _headers(parts[0])
        message.body = parts[0].content
    else:
        boundary = secrets.token_hex(12)
        delimiter = f"--{boundary}".encode()
        message.set("Content-Type", f"multipart/mixed;boundary={boundary}")
        pieces = (delimiter + b"\r\n" + write_headers(_headers(p)) + p.content + b"\r\n" for p in parts)
        message.body = b"".join(pieces) + delimiter + b"--\r\n"


def _headers(part: Part) -> list[tuple[str, str]]:
    headers = [("Content-Type", part.content_type + (f";charset={part.charset}" if part.charset else ""))]
    if part.content_id:
        headers.append(("Content-ID", f"<{part.content_id}>"))
    if part.content_type != SDP and part.content_id:
        # Without this, a receiver that does not know the type refuses the call (RFC 5621 section 8.1).
        headers.append(("Content-Disposition", "by-reference;handling=optional"))
    return headers


def _inflate(content: bytes) -> bytes:
    return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(content, MAX_MESSAGE)


_DECODERS: dict[str, Callable[[bytes], bytes]] = {
    "base64": lambda content: base64.b64decode(content + b"=="),
    "quoted-printable": quopri.decodestring,
    "gzip": _inflate,
    "deflate": _inflate,
}


class _Reader:
    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.warnings: list[str] = []
        self._entities = 0
        self._growth = 0

    def read(self, entity: Message, depth: int) -> None:
        content = self._decode(entity)
        if not content.strip():
            return
        kind, params = read_params(entity.get("Content-Type"))
        kind = kind.lower()
        if kind.startswith("multipart/") or (kind in ("", SDP) and _DELIMITER.match(content.lstrip())):
            self._read_multipart(content, unquote(params.get("boundary") or ""), depth)
            return
        content_id = entity.get("Content-ID").strip("<> ") or None
        charset = unquote(params.get("charset") or "") or None
        content = _tidy(content) if kind == SDP else content
        self.parts.append(Part(kind or "text/plain", content, content_id, charset))

    def _decode(self, entity: Message) -> bytes:
        content = entity.body
        for header in ("Content-Transfer-Encoding", "Content-Encoding"):
            name = entity.get(header).lower()
            try:
                content = _DECODERS.get(name, bytes)(content)
            except (ValueError, zlib.error):
                self.warnings.append(f"a body part is not valid {name}, so it was read as it stands")
        self._growth += max(len(content) - len(entity.body), 0)
        if self._growth > MAX_MESSAGE:
            self._entities = MAX_PARTS
            self.warnings.append("the body is too large once decompressed; the rest was ignored")
            return b""
        return content

    def _read_multipart(self, content: bytes, declared: str, depth: int) -> None:
        if depth >= MAX_DEPTH:
            self.warnings.append(f"body parts nested more than {MAX_DEPTH} deep were ignored")
            return
        lines = list(_DELIMITER.finditer(content))
        boundary = _choose_boundary(lines, declared.encode(errors="replace"))
        if boundary != declared.encode(errors="replace") or not boundary:
            self.warnings.append("the multipart boundary is not the one that Content-Type names")
        for piece in _pieces(content, lines, boundary):
            if self._entities >= MAX_PARTS:
                self.warnings.append(f"body parts after the first {MAX_PARTS} were ignored")
                return
            self._entities += 1
            self.read(self._read_entity(piece), depth + 1)

    def _read_entity(self, piece: bytes) -> Message:
        entity, at = Message(), 0
        if re.match(rb"\s*+content-[\w-]++:", piece, re.IGNORECASE):
            piece = piece.lstrip()
        while header := _PART_HEADER.match(piece, at):
            entity.add(header[1].decode(), " ".join(header[2].decode(errors="replace").split()))
            at = header.end()
        if blank := _BLANK_LINE.match(piece, at):
            at = blank.end()
        elif entity.headers and at < len(piece):
            self.warnings.append("a body part has no blank line after its headers")
        entity.body = piece[at:]
        return entity


def _choose_boundary(lines: list[re.Match[bytes]], declared: bytes) -> bytes:
    """The declared boundary if the body opens a part with it, else the first that looks like one."""
    counts = Counter(line[1].rstrip() for line in lines)
    if declared in counts:
        return declared
    repeated = (name for name, count in counts.items() if count > 1 or name + b"--" in counts)
    return next(repeated, next(iter(counts), b""))


def _pieces(content: bytes, lines: list[re.Match[bytes]], boundary: bytes) -> Iterator[bytes]:
    """What lies between delimiters. A preamble or an epilogue counts only if it has headers."""
    start, inside = 0, not boundary
    for line in lines:
        if (name := line[1].rstrip()) in (boundary, boundary + b"--"):
            piece = content[start : line.start()].removesuffix(b"\n").removesuffix(b"\r")
            if inside or piece.lstrip()[:8].lower() == b"content-":
                yield piece
            start, inside = line.end() + 1, name == boundary
    if inside or content[start:].lstrip()[:8].lower() == b"content-":
        yield content[start:]


def _tidy(sdp: bytes) -> bytes:
    return b"".join(line.lstrip() + b"\r\n" for line in sdp.splitlines() if line.strip())
