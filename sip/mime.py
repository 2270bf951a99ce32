"""Undoes a body's encodings and multiparts, for as long as its budget lasts."""

import base64
import quopri
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from keypulse.sip.budget import Budget, head
from keypulse.sip.headers import read_params, unquote
from keypulse.sip.message import MAX_MESSAGE, Message

SDP = "application/sdp"
MAX_DEPTH = 8
MAX_PARTS = 64
DESCRIBING = ("Content-Type", "Content-ID", "Content-Transfer-Encoding", "Content-Encoding")
"""The headers that say how to read a body."""

_MOST_HEADERS = 32
_MOST_DASHES = 512
"""Lines of one multipart that are looked at as possible delimiters."""
_HEADER_WORK = 120
_DELIMITER = re.compile(rb"^[ \t]*+--([!-~][ -~]{0,199}+)[ \t]*+\r?$", re.MULTILINE)
_PART_HEADER = re.compile(rb"[ \t]*+([A-Za-z][\w-]*+)[ \t]*+:([^\n]*+(?:\n[ \t]++[\w-]{2,}+=[^\n]*+)*+)\n?")
_BLANK_LINE = re.compile(rb"[ \t]*+\r?\n")
_HAS_HEADERS = re.compile(rb"\s*+content-[\w-]++:", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    content_type: str
    """Without parameters. `read_parts` gives it in lower case."""
    content: bytes
    content_id: str | None = None
    """Without angle brackets."""
    charset: str | None = None
    disposition: str | None = None
    """Written, and never read."""


def _inflate(content: bytes) -> bytes:
    return zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(content, MAX_MESSAGE)


# Each with the bytes that it reads for a unit of work.
_DECODERS: dict[str, tuple[Callable[[bytes], bytes], int]] = {
    "base64": (lambda content: base64.b64decode(content + b"=="), 128),
    "quoted-printable": (quopri.decodestring, 128),
    "gzip": (_inflate, 12),
    "deflate": (_inflate, 12),
}


class Unpacker:
    def __init__(self, budget: Budget, warnings: list[str]) -> None:
        self.skipped = False
        """Whether a limit has left some of the body unread."""
        self._budget = budget
        self._warnings = warnings
        self._entities = 0
        self._growth = 0

    def decode(self, entity: Message) -> bytes:
        content = entity.body
        for header in ("Content-Transfer-Encoding", "Content-Encoding"):
            if (name := entity.get(header).lower()) in _DECODERS:
                content = self._decode(content, name)
        return content

    def split(self, entity: Message, content: bytes, depth: int = 0) -> list[Part]:
        """The leaves in an entity's decoded content."""
        if not content or content.isspace():
            return []
        kind, params = read_params(entity.get("Content-Type"))
        kind = kind.lower()
        if kind.startswith("multipart/") or (kind in ("", SDP) and _DELIMITER.match(content.lstrip())):
            return self._split_multipart(content, unquote(params.get("boundary") or ""), depth)
        content_id = entity.get("Content-ID").strip("<> ") or None
        return [Part(kind or "text/plain", content, content_id, unquote(params.get("charset") or "") or None)]

    def _skip(self, warning: str = "the body is too costly to unpack whole, so some was ignored") -> None:
        self.skipped = True
        self._warnings.append(warning)

    def _decode(self, content: bytes, name: str) -> bytes:
        decoder, rate = _DECODERS[name]
        spent = decoder is _inflate and self._growth >= MAX_MESSAGE
        if spent or not self._budget.spend(len(content) // rate):
            self._skip()
            return b""
        try:
            decoded = decoder(content)
        except (ValueError, zlib.error):
            self._warnings.append(f"a body part is not valid {name}, so it was read as it stands")
            # A stream may fail only after it has given all it can.
            self._budget.spend(min(self._budget.left, 500))
            self._growth += MAX_MESSAGE // 4
            return content
        self._growth += max(len(decoded) - len(content), 0)
        if len(decoded) >= MAX_MESSAGE or self._growth > MAX_MESSAGE:
            self._skip("the body is too large once decompressed; the rest was ignored")
        return decoded if decoder is not _inflate or self._growth <= MAX_MESSAGE else b""

    def _split_multipart(self, content: bytes, declared: str, depth: int) -> list[Part]:
        if depth >= MAX_DEPTH:
            self._skip(f"body parts nested more than {MAX_DEPTH} deep were ignored")
            return []
        if not self._budget.spend(len(content) // 64):
            self._skip()
            return []
        pieces = list(self._pieces(content, declared.encode(errors="replace")))
        if len(pieces) > MAX_PARTS - self._entities:
            del pieces[MAX_PARTS - self._entities :]
            self._skip(f"body parts after the first {MAX_PARTS} were ignored")
        self._entities += len(pieces)
        # The smallest go first, so that junk is what the budget leaves out.
        leaves = {}
        for at in sorted(range(len(pieces)), key=lambda at: len(pieces[at])):
            entity = self._read_entity(pieces[at])
            leaves[at] = self.split(entity, self.decode(entity), depth + 1)
        return [leaf for at in sorted(leaves) for leaf in leaves[at]]

    def _pieces(self, content: bytes, declared: bytes) -> Iterator[bytes]:
        """What lies between delimiters. A preamble or an epilogue counts only if it has headers."""
        boundary = declared
        lines, end = self._delimiters(content, declared)
        if not any(line[1].rstrip() == declared for line in lines):
            self._warnings.append("the multipart boundary is not the one that Content-Type names")
            boundary = _likely_boundary(self._delimiters(content, b"")[0] if declared else lines)
            lines, end = self._delimiters(content, boundary)
        start, inside = 0, not boundary
        for line in lines:
            if (name := line[1].rstrip()) in (boundary, boundary + b"--"):
                piece = content[start : line.start()].removesuffix(b"\n").removesuffix(b"\r")
                if inside or piece.lstrip()[:8].lower() == b"content-":
                    yield piece
                start, inside = line.end() + 1, name == boundary
        if end < len(content):
            self._skip(f"body parts after the first {len(lines)} delimiters were ignored")
        elif inside or content[start:].lstrip()[:8].lower() == b"content-":
            yield content[start:]

    def _delimiters(self, content: bytes, boundary: bytes) -> tuple[list[re.Match[bytes]], int]:
        """The lines that begin as this boundary's do, and how far the search got."""
        lines, at = list[re.Match[bytes]](), 0
        for _ in range(_MOST_DASHES):
            if (found := content.find(b"--" + boundary, at)) < 0:
                return lines, len(content)
            if not self._budget.spend(2):
                break
            if line := _DELIMITER.match(content, content.rfind(b"\n", 0, found) + 1):
                lines.append(line)
            at = content.find(b"\n", found) + 1 or len(content)
        return lines, at

    def _read_entity(self, piece: bytes) -> Message:
        entity, at = Message(), 0
        if _HAS_HEADERS.match(piece):
            piece = piece.lstrip()
        while header := _PART_HEADER.match(piece, at):
            value = header[2][: 16 * _HEADER_WORK].decode(errors="replace")
            value = " ".join(head.shorten([value], _HEADER_WORK)[0].split())
            if len(entity.headers) >= _MOST_HEADERS or not self._budget.spend(head.cost(value)):
                self._skip()
                return Message()
            entity.add(header[1].decode(), value)
            at = header.end()
        if blank := _BLANK_LINE.match(piece, at):
            at = blank.end()
        elif entity.headers and at < len(piece):
            self._warnings.append("a body part has no blank line after its headers")
        entity.body = piece[at:]
        return entity


def _likely_boundary(lines: list[re.Match[bytes]]) -> bytes:
    """The first that comes again, or else the first of all."""
    counts = Counter(line[1].rstrip() for line in lines)
    repeated = (name for name, count in counts.items() if count > 1 or name + b"--" in counts)
    return next(repeated, next(iter(counts), b""))
