"""The SIP messages in text: one saved message, several, or a log with other lines between them."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from keypulse.gateway.base.files import encoding_of
from keypulse.gateway.directory.captures import damage
from keypulse.gateway.directory.captures.banners import read_banner
from keypulse.gateway.directory.captures.packet import START, TOO_LARGE, Sighting
from keypulse.gateway.directory.captures.source import Source
from keypulse.sip.message import MAX_MESSAGE

_START = re.compile(rf"(?:{START})(?=\.?\s*$)", re.IGNORECASE | re.ASCII)
_VERSION = re.compile(r"SIP/2\.0(?!/)", re.IGNORECASE)
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_PROMPT = re.compile(r"^(?:\r*[\w.-]{1,64}\*CLI> ?\r*)+")
_HEADER = re.compile(r"[\w.-]+[ \t]*:")
_ENCLOSING = re.compile(r"content-type\s*:\s*message/", re.IGNORECASE)
_FLATTENED = re.compile(r"SIP/2\.0\.\.[A-Za-z-]+:")
_LONGEST_PREFIX = 200

_STOPS = "the text stops in the middle of it"
_DOTS = "ngrep wrote a dot for each byte that is not ASCII, so a name or a street may be misspelt"


@dataclass
class _Entry:
    """A message, and whatever follows it before the next."""

    banner: Sighting
    prefix: re.Pattern[str] | None
    """What stood before its first line, such as an indent or a time, and may stand before each."""
    lines: list[str] = field(default_factory=list)
    size: int = 0

    def add(self, line: str) -> None:
        if self.size > MAX_MESSAGE:
            return
        if self.prefix and (found := self.prefix.match(line)):
            line = line[found.end() :]
        self.lines.append(line)
        self.size += len(line)

    def encloses(self) -> bool:
        """Whether a message that starts here is a part of this one's body."""
        return not self.lines[-1].strip() and any(map(_ENCLOSING.match, self.lines[-5:]))

    def sighting(self, *, alone: bool) -> Sighting:
        """`alone` is for a file that holds nothing else, all of which is then the message."""
        lines = _single_spaced(self.lines)
        # ngrep writes a dot for each carriage return.
        if dotted := all(line.rstrip().endswith(".") for line in lines[:2]):
            lines = [re.sub(r"\.? *\r*\n", "\r\n", line) for line in lines]
        data = "".join(lines).encode(errors="surrogateescape")
        data = data if alone else damage.without_trailer(data)
        stops = damage.is_unfinished(data) if self.banner.bare else damage.lacks_end(data)
        cut = TOO_LARGE if len(data) > MAX_MESSAGE else _STOPS if stops else ""
        warnings = (_DOTS,) if dotted and re.search(rb"[A-Za-z>]\.\.[A-Za-z<]", data) else ()
        return replace(self.banner, data=data[:MAX_MESSAGE], cut=cut, warnings=warnings)


def _single_spaced(lines: list[str]) -> list[str]:
    """A terminal or a web page may have taken each CRLF for two line ends."""
    return lines[::2] if len(lines) > 2 and not lines[1].strip() and _HEADER.match(lines[2]) else lines


def sightings(source: Source) -> Iterator[Sighting]:
    blank = banner = Sighting(b"", written=True)
    entry, alone = None, True
    for line in _lines(source):
        start = _START.search(line) if _VERSION.search(line) else None
        if start and (start.start() > _LONGEST_PREFIX or (entry and entry.encloses())):
            start = None
        told = None if entry and _HEADER.match(line) and not line[0].isdigit() else read_banner(line)
        if entry and (start or told):
            yield entry.sighting(alone=False)
            # tcpdump gives the first line twice: in its summary, and then in the packet.
            banner, entry, alone = entry.banner if len(entry.lines) == 1 else blank, None, False
        banner = told or banner
        if start:
            entry, line = _begin(banner, line, start), line[start.start() :]
        if entry:
            entry.add(line)
        elif line.strip():
            alone = False
            if _FLATTENED.search(line):
                source.faults["ngrep"] = "its line ends were written as dots; run ngrep with -W byline"
    if entry:
        yield entry.sighting(alone=alone)


def _begin(banner: Sighting, line: str, start: re.Match[str]) -> _Entry:
    before = line[: start.start()]
    words, gap = before.rstrip(), len(before) - len(before.rstrip())
    shape = re.sub(r"\d+", r"\\d+", re.escape(words)) + rf"[^\S\r\n]{{0,{gap}}}"
    return _Entry(banner, re.compile(shape) if before else None)


def _lines(source: Source) -> Iterator[str]:
    """With their ends, and with bytes that are not UTF-8 as surrogates, so that a body stays as it was."""
    encoding = encoding_of(source.head)
    errors = "surrogateescape" if encoding.startswith("utf-8") else "ignore"
    newline = "\n" if "\n" in source.head.decode(encoding, "ignore") else None
    text = io.TextIOWrapper(source.stream, encoding, errors, newline)
    for line in iter(partial(text.readline, MAX_MESSAGE + 1), ""):
        line = _COLOUR.sub("", line) if "\x1b" in line else line
        yield _PROMPT.sub("", line) if "*CLI>" in line else line
