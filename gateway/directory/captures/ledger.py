"""Sorts messages by their call, and holds each call for as long as there is room."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from keypulse.gateway.directory.captures import damage
from keypulse.gateway.directory.captures.call import CapturedCall, Seen, calls_in
from keypulse.gateway.directory.captures.packet import BLANK_LINE, Sighting
from keypulse.gateway.directory.captures.recent import Recent
from keypulse.sip.content.text import clean

MOST_BYTES = 32 << 20
"""Some 4,000 calls. Past that the oldest is given out, with what has been seen of it."""

_MOST_MESSAGES = 200
_SIGHTING = 400
"""About the bytes that Python takes to hold one, besides its data."""
_CALL_ID = re.compile(rb"\n(?:call-id|i)[ \t]*+:\s*+(\S[^\r\n]*+)", re.IGNORECASE)
_ANSWERS = re.compile(rb"\ncseq[ \t]*+:\s*+\d+\s+(\w+)\s", re.IGNORECASE)
_HEADED = re.compile(rb"[^\n]*+\n[\w.-]++ *:")
_KEPT = (b"INVITE", b"CANCEL", b"BYE", b"UPDATE", b"INFO", b"ACK", b"PRACK")
_LOSSES = ("cut", "message", "segment", "fragment", "long")


@dataclass
class _Page:
    sightings: dict[bytes, Sighting] = field(default_factory=dict)
    """By their data, which a retransmission repeats."""
    size: int = 0

    def start(self) -> float:
        return min(each.time or 0 for each in self.sightings.values())


class Ledger:
    def __init__(self, faults: dict[str, str]) -> None:
        self._faults = faults
        self._pages = Recent[bytes, _Page](MOST_BYTES)
        self._overflowed = False
        self.messages = 0
        """Of any kind."""

    def calls(self, sightings: Iterable[Sighting]) -> Iterator[CapturedCall]:
        for sighting in sightings:
            for page in self._add(sighting):
                self._overflowed = True
                yield from self._read(page)
        for page in sorted(self._pages, key=_Page.start):
            yield from self._read(page)

    def _add(self, sighting: Sighting) -> list[_Page]:
        if not (key := self._key(sighting)):
            return []
        page = self._pages.get(key) or _Page()
        room = _MOST_MESSAGES * (2 if sighting.data.startswith(b"BYE") else 1)
        if sighting.data in page.sightings:
            return []
        if len(page.sightings) >= room:
            call_id = clean(key.decode(errors="replace"), 80)
            self._faults.setdefault(
                "long", f"only the first {_MOST_MESSAGES} messages of {call_id} were read"
            )
            return []
        page.sightings[sighting.data] = sighting
        page.size += len(sighting.data) + _SIGHTING
        return self._pages.put(key, page, page.size)

    def _key(self, sighting: Sighting) -> bytes | None:
        """None for a message that tells nothing of a call."""
        head = BLANK_LINE.split(sighting.data.lstrip(), 1)[0] + b"\n"
        method, answers, call_id = head.split()[0].upper(), _ANSWERS.search(head), _CALL_ID.search(head)
        if sighting.cut and not (call_id and call_id.end() < len(sighting.data.lstrip())):
            call_id = None
        if not call_id and method == b"INVITE" and sighting.bare and b":" in head.partition(b"\n")[2]:
            return sighting.data
        if sighting.cut and (not call_id or (method == b"SIP/2.0" and not answers)):
            self._note_unreadable(sighting)
        elif not call_id and method == b"INVITE" and _HEADED.match(head):
            self._faults["nameless"] = "it has an INVITE with no Call-ID, which is not shown"
        self.messages += bool(call_id)
        wanted = method in _KEPT or (method == b"SIP/2.0" and answers and answers[1].upper() == b"INVITE")
        return call_id[1].strip() if call_id and wanted else None

    def _note_unreadable(self, sighting: Sighting) -> None:
        if sighting.written and not _HEADED.match(sighting.data):
            return  # a log's mention of a message
        if sighting.data.lstrip().startswith(b"INVITE"):
            self._faults["message"] = (
                f"an INVITE is cut short before it says whose call it is: {sighting.cut}"
            )
        else:
            self._faults.setdefault("message", f"a SIP message is cut too short to read: {sighting.cut}")

    def _read(self, page: _Page) -> Iterator[CapturedCall]:
        seen = []
        for sighting in sorted(page.sightings.values(), key=lambda each: each.time or 0):
            message = damage.read(sighting)
            if message and (not sighting.cut or sighting.bare or (message.get("From") and message.get("To"))):
                seen.append(Seen(message, sighting))
            elif sighting.cut:
                self._note_unreadable(sighting)
            else:
                self._faults["malformed"] = "it has a SIP message that is too malformed to read"
        calls = list(calls_in(seen, any(kind in self._faults for kind in _LOSSES)))
        if seen and not calls and not self._overflowed:
            call_id = clean(seen[0].message.get("Call-ID"), 80)
            self._faults.setdefault(
                "late", f"it has part of a call, {call_id}, without the INVITE that began it"
            )
        return iter(calls)
