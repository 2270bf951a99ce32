"""Reads any file that can hold a call. Its content says what kind it is, never its name."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.captures import damage, logs, sipp
from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.captures.frames import is_capture
from keypulse.gateway.directory.captures.ledger import Ledger
from keypulse.gateway.directory.captures.packet import Sighting, begins_message
from keypulse.gateway.directory.captures.source import Progress, Source, name_of, open_source
from keypulse.gateway.directory.captures.streams import Streams
from keypulse.sip.content.text import clean, narrow

log = logging.getLogger(__name__)

MOST_LISTED = 20

_IN_PIECES = "it was exported as TCP segments with no sequence numbers"
_MESSAGE = re.compile(rb" SIP/2\.0\.?\r*\n")
_LARGEST_DOCUMENT = 16 << 20
_OTHER_CAPTURES = {b"snoop\0": "snoop", b"GMBU": "Network Monitor", b"XCP\0": "Sniffer", b"\x7fver": "Peek"}


def read_calls(
    saved: Path | bytes, progress: Progress | None = None, name: str = ""
) -> Iterator[CapturedCall | bytes]:
    """Each call once, or else the XML document that the file is. Logs what could not be read.

    Raises UserError, which is all that comes of a file with neither.
    """
    with open_source(saved, progress, name) as source:
        if _is_document(source.head):
            yield narrow(_whole(source)).rstrip(b"\x1a").lstrip()
            return
        ledger, found = Ledger(source.faults), False
        for call in ledger.calls(sightings(source)):
            found = True
            yield call
    if not found:
        raise UserError(_why_no_call(source, ledger.messages))
    report_faults(source)


def report_faults(source: Source) -> None:
    for fault in faults_of(source, but="https"):
        log.warning("%s: %s", source.name, fault)


def sightings(source: Source) -> Iterator[Sighting]:
    for mark, kind in _OTHER_CAPTURES.items():
        if source.head.startswith(mark):
            raise UserError(f"{source.name}: is a {kind} capture; convert it: editcap FILE out.pcapng")
    if is_capture(source.head):
        return _captured(source)
    return sipp.sightings(_whole(source)) if sipp.is_scenario(source.head) else logs.sightings(source)


def pick(calls: Iterable[CapturedCall | bytes], call_id: str, name: str) -> list[CapturedCall]:
    """The calls with this Call-ID, or with the only one that begins so. Raises UserError."""
    exact: list[CapturedCall] = []
    alike: list[CapturedCall] = []
    others: list[CapturedCall] = []
    for call in calls:
        if isinstance(call, bytes):
            raise UserError(f"{name}: is a document, which has no Call-ID")
        found = exact if call.call_id == call_id else alike if call.call_id.startswith(call_id) else others
        if len(found) <= MOST_LISTED:
            found.append(call)
    if exact or len({call.call_id for call in alike}) == 1:
        return exact or alike
    if alike:
        raise UserError(f"{name}: several Call-IDs begin with {clean(call_id)!r}:{listed(alike)}")
    those = f"it has:{listed(others)}" if others else "it has no call"
    raise UserError(f"{name}: no Call-ID begins with {clean(call_id)!r}; {those}")


def choose(
    saved: Path | bytes, call_id: str | None, progress: Progress | None = None, name: str = ""
) -> Iterable[CapturedCall | bytes]:
    """As `read_calls`, or with a Call-ID as `pick`."""
    calls = read_calls(saved, progress, name)
    return pick(calls, call_id, name or name_of(saved)) if call_id else calls


def only(calls: Iterable[CapturedCall | bytes], name: str, purpose: str) -> CapturedCall | bytes:
    """Raises UserError, which asks for a choice, if there are several."""
    first, *more = islice(calls, MOST_LISTED + 1)
    if more:
        raise UserError(
            f"{name}: has several calls; pick one {purpose} with --call-id:{listed([first, *more])}"
        )
    return first


def listed(items: Iterable[object]) -> str:
    lines = [f"\n  {each}" for each in islice(items, MOST_LISTED + 1)]
    return "".join(lines[:MOST_LISTED]) + ("\n  and more" if lines[MOST_LISTED:] else "")


def _captured(source: Source) -> Iterator[Sighting]:
    from keypulse.gateway.directory.captures.dissector import packets  # dpkt is slow to import

    streams = Streams(source.faults)
    for packet in packets(source):
        if packet.sequence is not None:
            yield from streams.add(packet)
        elif begins_message(packet.payload):
            in_pieces = packet.transport == "tcp" and damage.is_unfinished(packet.payload)
            yield Sighting.of(packet, packet.payload, packet.cut or (_IN_PIECES if in_pieces else ""))
    yield from streams.close()


def _is_document(head: bytes) -> bool:
    """Asterisk's log begins with a bracket too, as does any that was copied from the middle of a body."""
    text = narrow(head).lstrip()
    is_log = text.startswith(b"<--") or _MESSAGE.search(text)
    return text.startswith(b"<") and not is_log and not sipp.is_scenario(head)


def _whole(source: Source) -> bytes:
    if len(data := source.stream.read(_LARGEST_DOCUMENT + 1)) > _LARGEST_DOCUMENT:
        raise UserError(f"{source.name}: is XML of over {_LARGEST_DOCUMENT >> 20} MB, which is no call's")
    return data


def faults_of(source: Source, but: str = "") -> list[str]:
    """One connection is example enough of TLS, and one on SIP's port is the best."""
    tls = [kind for kind in ("sips", "tls", "https") if kind in source.faults]
    left_out = {but, *tls[1:], "cut" if "message" in source.faults else ""}
    return list(dict.fromkeys(fault for kind, fault in source.faults.items() if kind not in left_out))


def _why_no_call(source: Source, messages: int) -> str:
    if messages:
        finding = f"has no INVITE that begins a call, in {messages} SIP message{'s' * (messages > 1)}"
    elif is_capture(source.head) or source.faults:
        finding = "has no call: no SIP could be read in it"
    elif sipp.is_scenario(source.head):
        finding = "is a SIPp scenario that sends no INVITE"
    elif not source.head:
        finding = "is empty"
    else:
        finding = "is neither a SIP INVITE nor an XML document, nor a capture or a log with a call in it"
    return "\n  ".join([f"{source.name}: {finding}", *faults_of(source)])
