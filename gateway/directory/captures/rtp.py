"""The RTP streams of a capture, each with its call if the capture has that too."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from keypulse.gateway.directory.captures.offers import Offer, Offers
from keypulse.gateway.directory.captures.packet import End, Packet, spell
from keypulse.gateway.directory.captures.recent import Recent
from keypulse.gateway.directory.captures.source import STDIN, Source
from keypulse.sip.codecs import STATIC
from keypulse.sip.rtp import packet as rtp

MOST_PACKETS = 400_000
"""Over two hours of one stream, which is as much as is held at once."""

_MOST_BYTES = 400 * MOST_PACKETS
_ON_PROBATION = 4 << 20
_PROOF = 3
"""Packets in sequence that show a stream to be RTP, where no SDP announces it."""
_RTCP = range(64, 96)
_STATIC = {int(kind): name for kind, name in STATIC.items()} | {
    4: "G723/8000",
    10: "L16/44100/2",
    11: "L16/44100",
    13: "CN/8000",
}

Arrival = tuple[float, rtp.Packet]


@dataclass
class Stream:
    source: End
    destination: End
    ssrc: int
    sender: Offer | None
    receiver: Offer | None
    arrivals: list[Arrival] = field(default_factory=list)
    cut: str = ""
    """Why some of its packets are incomplete, if they are."""

    @property
    def call_id(self) -> str | None:
        return offer.call_id if (offer := self.receiver or self.sender) else None

    @property
    def life(self) -> tuple[float, float] | None:
        return offer.life if (offer := self.receiver or self.sender) else None

    @property
    def is_callers(self) -> bool | None:
        if self.sender:
            return self.sender.is_callers
        return not self.receiver.is_callers if self.receiver else None

    @property
    def secure(self) -> bool:
        offers = [each for each in (self.sender, self.receiver) if each]
        return bool(offers) and all(each.secure for each in offers)

    def encoding(self, payload_type: int) -> str | None:
        """A payload type is numbered as its receiver asked."""
        tables = [*(each.encodings for each in (self.receiver, self.sender) if each), _STATIC]
        return next((table[payload_type] for table in tables if payload_type in table), None)

    def __str__(self) -> str:
        return f"{spell(self.source)} -> {spell(self.destination)}  SSRC {self.ssrc:#010x}"


class TooMuchError(Exception):
    def __init__(self, streams: list[Stream]) -> None:
        self.streams = streams
        """Those that had been found."""


def read_streams(source: Source, offers: Offers, call_id: str | None, ssrc: int | None) -> list[Stream]:
    """All, or those of one call or one SSRC, in order of their start. Raises TooMuchError."""
    streams: dict[object, Stream] = {}
    doubted = Recent[object, Stream](_ON_PROBATION)
    count = size = 0
    for packet, found in _candidates(source, offers, call_id, ssrc):
        try:
            parsed = rtp.Packet.parse(packet.payload)
        except ValueError:
            continue
        key = found.source, found.destination, found.ssrc, found.call_id, found.life
        stream = streams.get(key) or doubted.pop(key) or found
        stream.sender, stream.receiver = stream.sender or found.sender, stream.receiver or found.receiver
        stream.arrivals.append((packet.time or 0, parsed))
        stream.cut = stream.cut or packet.cut
        if key not in streams and not (stream.call_id or _is_proved(stream)):
            del stream.arrivals[: -4 * _PROOF]
            doubted.put(key, stream, sum(len(each.payload) + 256 for _, each in stream.arrivals))
            continue
        streams[key], count, size = stream, count + 1, size + len(packet.payload)
        if count > MOST_PACKETS or size > _MOST_BYTES:
            raise TooMuchError(list(streams.values()))
    return sorted(streams.values(), key=lambda stream: stream.arrivals[0][0])


@contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """A capture is read once for its SIP and again for its RTP, which a pipe does not allow."""
    if path != STDIN and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="keypulse-") as folder:
        copy = Path(folder, STDIN.name if path == STDIN else path.name)
        with copy.open("wb") as target, sys.stdin.buffer if path == STDIN else path.open("rb") as pipe:
            shutil.copyfileobj(pipe, target)
        yield copy


def _candidates(
    source: Source, offers: Offers, call_id: str | None, ssrc: int | None
) -> Iterator[tuple[Packet, Stream]]:
    from keypulse.gateway.directory.captures.dissector import packets  # dpkt is slow to import

    ends = offers.ends_of(call_id) if call_id else None
    for packet in packets(source, media=True):
        data = packet.payload
        if ends is not None and packet.source not in ends and packet.destination not in ends:
            continue
        if packet.transport != "udp" or len(data) < 12 or data[0] >> 6 != 2 or data[1] & 0x7F in _RTCP:
            continue
        if ssrc in (None, found := int.from_bytes(data[8:12])):
            sender, receiver = offers.of(packet.source, packet.destination, packet.time or 0, call_id)
            stream = Stream(packet.source, packet.destination, found, sender, receiver)
            if call_id in (None, stream.call_id):
                yield packet, stream


def _is_proved(stream: Stream) -> bool:
    numbers = {packet.sequence for _, packet in stream.arrivals}
    return any(all((first + n) % 65536 in numbers for n in range(_PROOF)) for first in numbers)
