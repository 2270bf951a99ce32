"""The SIP messages in text: one saved message, several, or a log with other lines between them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from keypulse.gateway.directory.captures import damage, follow, ngrep
from keypulse.gateway.directory.captures.banners import read_banner, stamp_in
from keypulse.gateway.directory.captures.lines import is_binary, opening, read_lines, why_unreadable
from keypulse.gateway.directory.captures.packet import START, TOO_LARGE, Sighting
from keypulse.gateway.directory.captures.source import Source
from keypulse.sip.message import MAX_MESSAGE

_START = re.compile(rf"(?:{START})(?=\.?\s*$)", re.IGNORECASE | re.ASCII)
_VERSION = re.compile(r"SIP/2\.0(?!/)", re.IGNORECASE)
_HEADER = re.compile(r"[A-Za-z][\w.-]*[ \t]*:")
_ENCLOSING = re.compile(r"content-type\s*:\s*message/", re.IGNORECASE)
_LONGEST_PREFIX = 200
_MOST_LINES = 200
_NO_BANNER = Sighting(b"", written=True)
_STOPS = "the text stops in the middle of it"
_BROKEN = "the text has another line or a gap in the middle of it"
_SPLIT = "a value in its body runs over several lines, and Content-Length is wrong; one may not belong there"
_MISSPELT = (
    "the text seems to have a dot for each byte that is not ASCII, so a name or a street may be misspelt"
)
_DOTS = re.compile(
    rb"(?:>|\n(?:from|f|p-\w++-identity|remote-party-id) *:)[^<>;\n]*?(?:[a-z]\.\.|\.\.[a-z])", re.IGNORECASE
)
_GAP = re.compile(rb"\[\d+ bytes missing in capture file\]")
_ELISION = re.compile(rb"(?im)^[ \t]*+[\[(<]?(?:\.{3,}+|\xe2\x80\xa6|snip)[\])>]?[ \r]*+$")
_ELIDED = "a line of dots or `snip` stands for some that were left out, so what follows may be another call's"
_BINARY = "it is binary, of no known kind; unpack it, or if it is a capture: editcap FILE out.pcapng"


@dataclass
class _Entry:
    """A message, and whatever follows it before the next."""

    banner: Sighting
    prefix: re.Pattern[str] | None
    """What stood before its first line, such as an indent or a time, and may stand before each."""
    lines: list[str] = field(default_factory=list)
    seams: list[int] = field(default_factory=list)
    """The lines at which ngrep began a further packet from the same sender."""
    size: int = 0

    def add(self, line: str) -> None:
        if self.size > MAX_MESSAGE:
            return
        if line.strip() and self.lines and not any(map(str.strip, self.lines[1:3])):
            self._settle_prefix(line)
        if self.prefix and (found := self.prefix.match(line)):
            line = line[found.end() :]
        self.lines.append(line)
        self.size += len(line)

    def _settle_prefix(self, header: str) -> None:
        """The first header shows what stands before each line. journalctl has an indent there."""
        if not (self.prefix and self.prefix.match(header)):
            indent = len(header) - len(header.lstrip())
            self.prefix = re.compile(rf"[^\S\r\n]{{0,{indent}}}") if indent else None

    def encloses(self) -> bool:
        """Whether a message that starts here is a part of this one's body."""
        return not self.lines[-1].strip() and any(map(_ENCLOSING.match, self.lines[-5:]))

    def has_header(self, line: str) -> bool:
        """A header may quote a status line, as `Reason` and `Warning` do."""
        return _HEADER.match(line) is not None and all(map(str.strip, self.lines[:_MOST_LINES]))

    def goes_on_under(self, banner: Sighting) -> bool:
        """A fragment's heading has no port."""
        senders = self.banner.source, self.banner.source.rpartition(":")[0].strip("[]")
        return ngrep.is_dotted(self.lines) and banner.source in senders and self.size <= MAX_MESSAGE

    def sighting(self, *, alone: bool) -> Sighting:
        """`alone` is for a file that holds nothing else, all of which is then the message."""
        text = "".join(_single_spaced(self.lines))
        if ngrep.is_dotted(self.lines):
            text = ngrep.message(["".join(self.lines[a:b]) for a, b in pairwise([0, *self.seams, None])])
        data, bare = text.encode(errors="surrogateescape"), self.banner.bare
        data = data if alone and bare else damage.without_trailer(data)
        warnings = [_MISSPELT] * bool(data.isascii() and _DOTS.search(data))
        warnings += [_ELIDED] * bool(_ELISION.search(data))
        split = damage.split_value(data)
        warnings += [_SPLIT] * bool(split and bare)
        gap = _GAP.search(data)
        if broken := gap.start() if gap else 0 if bare else split:
            data = data[:broken]
        stops = damage.is_unfinished(data) if bare else damage.lacks_end(data)
        cut = TOO_LARGE if len(data) > MAX_MESSAGE else _BROKEN if broken else _STOPS if stops else ""
        return replace(self.banner, data=data[:MAX_MESSAGE], cut=cut, warnings=tuple(warnings))


def sightings(source: Source) -> Iterator[Sighting]:
    if is_binary(opening(source)):
        source.faults["binary"] = _BINARY
        return
    banner, entry, alone = _NO_BANNER, None, True
    for line in follow.as_log(_readable(source)):
        start = _find_start(line, entry)
        told = None if entry and _HEADER.match(line) and not start else read_banner(line)
        banner = told or banner
        if entry and told and not start and entry.goes_on_under(told):
            entry.seams.append(len(entry.lines))
            continue
        if entry and (start or told):
            yield entry.sighting(alone=False)
            # tcpdump gives the first line twice: in its summary, and then in the packet.
            banner = entry.banner if len(entry.lines) == 1 and not told else banner
            entry, alone = None, False
        if start:
            entry, banner, line = _begin(banner, line[: start.start()]), _NO_BANNER, line[start.start() :]
        if entry:
            entry.add(line)
        elif line.strip():
            alone = False
    if entry:
        yield entry.sighting(alone=alone)


def _readable(source: Source) -> Iterator[str]:
    for line in read_lines(source):
        if fault := why_unreadable(line):
            source.faults[fault] = fault
        if "bytes missing in capture file]" in line:
            source.faults["segment"] = "it lacks a TCP segment of the stream that was followed"
        if "SIP/2.0" in line and is_binary(line):
            source.faults["binary"] = "it has binary data among its messages, so some may be missed or spoilt"
        if not fault or _HEADER.match(line):
            yield line


def _find_start(line: str, entry: _Entry | None) -> re.Match[str] | None:
    start = _START.search(line[: _LONGEST_PREFIX + 4200]) if _VERSION.search(line) else None
    if not start or start.start() > _LONGEST_PREFIX:
        return None
    return None if entry and (entry.encloses() or entry.has_header(line)) else start


def _begin(banner: Sighting, before: str) -> _Entry:
    words, gap = before.rstrip(), len(before) - len(before.rstrip())
    shape = re.sub(r"\d+", r"\\d+", re.escape(words)) + rf"[^\S\r\n]{{0,{gap}}}"
    if re.search(r"\d", words):
        banner = replace(banner, stamp=banner.stamp or stamp_in(words), logged=True)
    return _Entry(banner, re.compile(shape) if before else None)


def _single_spaced(lines: list[str]) -> list[str]:
    """A terminal or a web page may have taken each CRLF for two line ends."""
    return lines[::2] if len(lines) > 2 and not lines[1].strip() and _HEADER.match(lines[2]) else lines
