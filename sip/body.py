"""Message bodies as a flat list of parts, however the sender nested or mangled them."""

import re
import secrets
from collections.abc import Sequence
from functools import lru_cache

from keypulse.sip.budget import WORK, Budget, document, session
from keypulse.sip.frozen import replace
from keypulse.sip.message import MAX_MESSAGE, Message, write_headers
from keypulse.sip.mime import DESCRIBING, MAX_DEPTH, MAX_PARTS, SDP, Part, Unpacker

__all__ = ["MAX_DEPTH", "MAX_PARTS", "PIDF", "SDP", "SESSION", "Part", "read_parts", "write_parts"]

PIDF = "application/pidf+xml"

_PART_WORK = 250
"""A part that is not well-formed is parsed twice, however short it is."""
_MOST_BYTES = MAX_MESSAGE - 16 * 1024
"""Of all parts once decoded, so that a transfer can pass them on in a message of its own."""
SESSION = re.compile(rb"^[ \t]*+v=0[ \t\r]*+\n(?:\s*+[a-z]=[^\n]*+)++\n?", re.MULTILINE)
"""A run of lines that looks like a session description, whatever surrounds it."""


def read_parts(message: Message) -> tuple[list[Part], list[str]]:
    """The leaves of the body in order, decoded and cut to the message's budget, and warnings.

    An SDP part has plain CRLF lines.
    """
    if not message.body:
        return [], []
    parts, warnings = _read(tuple(map(message.get, DESCRIBING)), message.body, WORK - message.spent)
    return list(parts), list(dict.fromkeys(warnings))


def sdp_of(message: Message) -> bytes:
    """Its first session description, or nothing."""
    return next((part.content for part in read_parts(message)[0] if part.content_type == SDP), b"")


def write_parts(message: Message, parts: Sequence[Part]) -> None:
    """Makes these the message's body: bare if there is one part with no id, else multipart/mixed."""
    message.remove("Content-Type", "Content-ID", "Content-Encoding", "Content-Transfer-Encoding")
    if not parts:
        message.body = b""
    elif len(parts) == 1 and not parts[0].content_id:
        message.headers += _headers(parts[0])
        message.body = parts[0].content
    else:
        # Linphone 5.1 finds no parts unless the boundary begins with dashes, and then answers with no SDP.
        boundary = f"----{secrets.token_hex(12)}"
        delimiter = f"--{boundary}".encode()
        message.set("Content-Type", f"multipart/mixed;boundary={boundary}")
        pieces = (delimiter + b"\r\n" + write_headers(_headers(p)) + p.content + b"\r\n" for p in parts)
        message.body = b"".join(pieces) + delimiter + b"--\r\n"


def _headers(part: Part) -> list[tuple[str, str]]:
    headers = [("Content-Type", part.content_type + (f";charset={part.charset}" if part.charset else ""))]
    if part.content_id:
        headers.append(("Content-ID", f"<{part.content_id}>"))
    if part.disposition:
        headers.append(("Content-Disposition", part.disposition))
    elif part.content_type != SDP and part.content_id:
        # Without this, a receiver that does not know the type refuses the call (RFC 5621 section 8.1).
        headers.append(("Content-Disposition", "by-reference;handling=optional"))
    return headers


@lru_cache(maxsize=1)
def _read(described: tuple[str, ...], body: bytes, work: int) -> tuple[list[Part], list[str]]:
    """The edge asks for the SDP, and then the gateway for the caller. No message keeps the answer alive."""
    budget, warnings = Budget(work), list[str]()
    unpacker = Unpacker(budget.half(), warnings)
    entity = Message(headers=list(zip(DESCRIBING, described, strict=True)), body=body)
    content = unpacker.decode(entity)
    parts = unpacker.split(entity, content)
    if not any(part.content_type == SDP for part in parts) and (found := _find_session(content)):
        warnings.append("the SDP was found by its look, not by its label")
        bare = found.strip()
        parts = [*(part for part in parts if part.content.strip() != bare), Part(SDP, found)]
    lost = unpacker.skipped and not any(map(_is_location, parts)) and budget.spend(document.EXCERPT_WORK)
    if lost and (found := document.excerpt(content, Budget(budget.left // 4))):
        warnings.append("a location was found by its look, among the parts that were ignored")
        parts.insert(0, Part(PIDF, found))
    return _afforded(parts, budget, warnings), warnings


def _find_session(content: bytes) -> bytes:
    at = content.find(b"v=0")
    found = SESSION.search(content, content.rfind(b"\n", 0, at) + 1) if at >= 0 else None
    return found[0] if found else b""


def _is_location(part: Part) -> bool:
    return document.narrow(part.content).startswith(b"<") and document.locates(part.content)


def _afforded(parts: list[Part], budget: Budget, warnings: list[str]) -> list[Part]:
    """The SDP is paid for first, then locations, then the rest. Among each the cheapest goes first."""
    kept, media, room = {}, budget.half(session.SDP_WORK * 3 // 2), _MOST_BYTES
    ranked = [
        (0, session.cost(part.content), at)
        if part.content_type == SDP
        else (1 if _is_location(part) else 2, document.cost(part.content) + _PART_WORK, at)
        for at, part in enumerate(parts)
    ]
    for rank, cost, at in sorted(ranked):
        content = parts[at].content
        if rank == 0:
            content = _afforded_session(content, cost, media, warnings)
        elif len(content) > room or not budget.spend(cost):
            content = _afforded_location(content, budget, warnings) if rank == 1 else b""
        if content:
            kept[at] = replace(parts[at], content=content)
            room -= len(content)
        else:
            warnings.append("the body is too costly to read whole, so its largest parts were ignored")
    return [kept[at] for at in sorted(kept)]


def _afforded_session(sdp: bytes, cost: int, budget: Budget, warnings: list[str]) -> bytes:
    if cost <= session.SDP_WORK:
        return _tidy(sdp) if budget.spend(cost) else b""
    if not budget.spend(session.SDP_WORK):
        return b""
    warnings.append("the SDP is too long to read whole, so only the lines that matter were taken from it")
    return session.excerpt(sdp)


def _afforded_location(content: bytes, budget: Budget, warnings: list[str]) -> bytes:
    found = document.excerpt(content, budget.half()) if budget.spend(document.EXCERPT_WORK) else b""
    if found:
        warnings.append(
            "a location document is too large to read whole, so only its places were taken from it"
        )
    return found


def _tidy(sdp: bytes) -> bytes:
    return b"".join(line.lstrip() + b"\r\n" for line in sdp.splitlines() if line.strip())
