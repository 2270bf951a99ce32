"""An RTP stream as its sender meant it: in order, each packet once, and each at its place in time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from keypulse.gateway.directory.captures.rtp import Stream
from keypulse.sip.rtp.events import KeyReader
from keypulse.sip.rtp.packet import Packet

EVENTS = "TELEPHONE-EVENT"

_DROPOUT, _MISORDER = 3000, 100
"""A greater step in the sequence is a fresh start (RFC 3550 appendix A.1)."""
_LATEST = 1
"""Seconds by which a packet can be overtaken."""
_DRIFT = 3
"""Where a timestamp and the capture's clock disagree by more seconds, the clock is believed."""
_TAGS = (4, 10, 16)
"""The lengths of SRTP's authentication tags."""


class Placed(NamedTuple):
    time: float
    """By the capture's clock at the stream's start, and by its timestamps from there."""
    packet: Packet
    encoding: str
    """Its name in upper case, or the payload type where nothing names it."""
    rate: int
    channels: int
    lost: int
    """Packets, just before it."""


@dataclass(frozen=True)
class Playout:
    stream: Stream
    packets: list[Placed]

    @classmethod
    def of(cls, stream: Stream) -> "Playout":
        return cls(stream, list(_placed(stream)))

    @property
    def is_encrypted(self) -> bool:
        """With no SDP to say so, G.711 shows it by being longer than its timestamps allow."""
        excess = Counter(
            len(one.packet.payload) - (other.packet.timestamp - one.packet.timestamp)
            for one, other in pairwise(self.packets)
            if one.encoding == other.encoding and one.encoding in ("PCMU", "PCMA") and not other.lost
        )
        return self.stream.secure or any(usual in _TAGS for usual, _ in excess.most_common(1))

    def presses(self) -> list[tuple[float, str]]:
        """Its telephone events, each with its time."""
        reader = KeyReader()
        events = () if self.is_encrypted else (each for each in self.packets if each.encoding == EVENTS)
        return [(each.time, key) for each in events for key in reader.read(each.packet)]


def _placed(stream: Stream) -> Iterator[Placed]:
    """Events keep time apart from audio, since a long press repeats one timestamp."""
    latest: dict[bool, tuple[float, Placed]] = {}
    numbered = sorted(_numbered(stream).items())
    for index, (number, (arrival, packet)) in enumerate(numbered):
        lost = number - numbered[index - 1][0] - 1 if index else 0
        placed = Placed(arrival, packet, *_format(stream, packet), lost)
        if before := latest.get(placed.encoding == EVENTS):
            step = ((packet.timestamp - before[1].packet.timestamp + 2**31) % 2**32 - 2**31) / placed.rate
            waited = arrival - before[0]
            step = step if step >= 0 and abs(step - waited) <= _DRIFT else max(waited, 0)
            placed = placed._replace(time=before[1].time + step)
        latest[placed.encoding == EVENTS] = arrival, placed
        yield placed


def _numbered(stream: Stream) -> dict[int, tuple[float, Packet]]:
    """By a sequence number that neither wraps nor starts again."""
    numbered: dict[int, tuple[float, Packet]] = {}
    highest, (when, newest) = 0, stream.arrivals[0]
    for arrival, packet in stream.arrivals:
        step = (packet.sequence - newest.sequence + 2**15) % 2**16 - 2**15
        if not -_MISORDER < step < _DROPOUT or (step <= 0 and arrival - when > _LATEST):
            step = 1
        numbered.setdefault(highest + step, (arrival, packet))
        if step > 0:
            highest, when, newest = highest + step, arrival, packet
    return numbered


def _format(stream: Stream, packet: Packet) -> tuple[str, int, int]:
    named = stream.encoding(packet.payload_type)
    if not named:
        is_event = packet.payload_type >= 96 and len(packet.payload) == 4
        return EVENTS if is_event else f"payload type {packet.payload_type}", 8000, 1
    name, rate, channels, *_ = [*named.upper().split("/"), "", ""]
    return name, _count(rate) or 8000, _count(channels) or 1


def _count(text: str) -> int:
    return int(text) if text.isdigit() and len(text) < 7 else 0
