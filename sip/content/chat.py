"""The words in an instant message, whether SIP or MSRP brought it."""

import html
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from keypulse.sip.body import PIDF, SDP, Part, read_parts, write_parts
from keypulse.sip.content.alerts import CAP, read_alert
from keypulse.sip.content.text import clean, clean_warnings, decode
from keypulse.sip.message import Message

CPIM = "message/cpim"
ACCEPTED = ("text/plain", "text/html", CPIM, "multipart/mixed", PIDF, CAP)
MOST_WRAPPERS = 2

_STATUS = ("application/im-iscomposing+xml", "message/imdn+xml")
"""Typing indications (RFC 3994) and receipts (RFC 5438)."""
_DATA = re.compile(r"application/(pidf\+xml|emergencycalldata\..*|resource-lists\+xml)")
_MOST_CPIM_HEAD = 4096
_BLANK_LINE = re.compile(rb"(?:\A|\n)\r?\n")
_MIME_HEADER = re.compile(rb"^(content-[a-z-]{1,30})[ \t]*+:([^\r\n]{0,300})", re.IGNORECASE | re.MULTILINE)
_HIDDEN = re.compile(r"<(head|style|script)\b.*?(?:</\1\s*+>|\Z)", re.IGNORECASE | re.DOTALL)
_BREAK = re.compile(r"<(?:br|/p|/div|/li|/tr)\b[^<>]*+>", re.IGNORECASE)
_TAG = re.compile(r"<[/!?a-z][^<>]*+>", re.IGNORECASE)
_NEW_LINE = re.compile("\r\n?|[\x0b\x0c\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ufeff]")
"""With the backspace, since one message may not erase another."""


@dataclass(frozen=True)
class Said:
    text: str = ""
    """Plain lines. Beside any words, it names each part that could not be read."""
    unreadable: tuple[str, ...] = ()
    """The types of those parts."""
    warnings: tuple[str, ...] = ()
    alert: bool = False
    """It is a device's alert, and nobody may be there to read a reply (RFC 8876)."""
    status_only: bool = False
    """It is a typing indication or a receipt, which a phone sends of its own accord."""

    @property
    def attached(self) -> str:
        """What stands for the parts that could not be read."""
        return f"(attachment not shown: {', '.join(self.unreadable)})" if self.unreadable else ""


def read_chat(message: Message) -> Said:
    warnings: list[str] = []
    parts = list(_leaves(message, warnings))
    kinds = list(dict.fromkeys(part.content_type for part in parts if not _DATA.fullmatch(part.content_type)))
    alert = any(_READERS.get(part.content_type) is read_alert for part in parts)
    pieces = (_plain(reader(part, warnings)) for part in parts if (reader := _READERS.get(part.content_type)))
    # A multipart/alternative says the same thing twice.
    words = "\n".join(dict.fromkeys(filter(None, pieces)))
    unreadable = tuple(clean(kind, 40) for kind in kinds if kind not in (*_READERS, *_STATUS))[:4]
    status_only = bool(kinds) and not alert and set(kinds) <= set(_STATUS)
    said = Said(words, unreadable, clean_warnings(warnings), alert, status_only)
    return replace(said, text=f"{words} {said.attached}".rstrip()) if words else said


def without_words(message: Message) -> Message:
    """A MESSAGE with only its location and data, for a record that may not keep what was said."""
    if message.method != "MESSAGE" or not message.body:
        return message
    parts, kept = read_parts(message)[0], message.copy()
    data = [
        part for part in parts if _DATA.fullmatch(part.content_type) and part.content_type not in _READERS
    ]
    write_parts(kept, data)
    return kept


def _leaves(message: Message, warnings: list[str], depth: int = 0) -> Iterator[Part]:
    """Only the first wrapper in a body is opened, so that one message cannot draw many budgets."""
    parts, found = read_parts(message)
    warnings += (each for each in found if "SDP" not in each)
    opened = depth >= MOST_WRAPPERS
    for part in parts:
        if part.content_type == CPIM and not opened:
            opened = True
            yield from _leaves(_unwrapped(part.content, message.spent), warnings, depth + 1)
        elif part.content_type != SDP:
            yield part


def _unwrapped(content: bytes, spent: int) -> Message:
    """CPIM has its own headers and then the content's (RFC 3862). Some senders run the two together."""
    headers = list[tuple[bytes, bytes]]()
    for _ in range(2):
        if headers or not (blank := _BLANK_LINE.search(content, 0, _MOST_CPIM_HEAD)):
            break
        headers, content = _MIME_HEADER.findall(content[: blank.start()]), content[blank.end() :]
    named = [(name.decode(), value.decode(errors="replace").strip()) for name, value in headers]
    return Message(headers=named, body=content, spent=spent)


def _read_plain(part: Part, warnings: list[str]) -> str:
    """Text in most scripts has no zero bytes by which UTF-16 could be told, so that label is believed."""
    charset = (part.charset or "").lower()
    marked = part.content.startswith((b"\xff\xfe", b"\xfe\xff"))
    if charset in ("utf-16", "utf-16be", "utf-16le", "ucs-2") and not marked:
        return part.content.decode("utf-16le" if charset.endswith("le") else "utf-16be", "replace")
    return decode(part.content, part.charset, warnings)


def _read_html(part: Part, warnings: list[str]) -> str:
    source = " ".join(_HIDDEN.sub("", _read_plain(part, warnings)).split())
    # Python refuses a character reference with thousands of digits.
    return html.unescape(re.sub(r"&#\d{9,}", "\ufffd", _TAG.sub("", _BREAK.sub("\n", source))))


def _plain(text: str) -> str:
    lines = _CONTROL.sub("", _NEW_LINE.sub("\n", text)).replace("\t", " ").split("\n")
    return "\n".join(filter(None, map(str.strip, lines)))


_READERS: dict[str, Callable[[Part, list[str]], str]] = {
    "text/plain": _read_plain,
    "text/html": _read_html,
    CAP.lower(): read_alert,
    "application/cap+xml": read_alert,
    "application/common-alerting-protocol+xml": read_alert,
}
