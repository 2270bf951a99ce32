"""The RTP streams of one call as the channels of a recording, with what stood in the way of reading each."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import soxr
from numpy.typing import NDArray

from keypulse.dsp import g711
from keypulse.dsp.events import SAMPLE_RATE
from keypulse.gateway.base.events import Json
from keypulse.gateway.directory.captures.packet import spell
from keypulse.gateway.directory.captures.playout import EVENTS, Placed, Playout
from keypulse.gateway.directory.captures.rtp import Stream
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.sip.content.text import clean

LONGEST = 4 * 3600
"""Seconds, of all the channels of a call together."""

_DECODERS: dict[str, Callable[[bytes], NDArray[np.int16]]] = {
    "PCMU": lambda data: g711.decode(np.frombuffer(bytearray(data), np.uint8)),
    "PCMA": lambda data: g711.decode_alaw(np.frombuffer(bytearray(data), np.uint8)),
    "L16": lambda data: np.frombuffer(data[: len(data) // 2 * 2], ">i2").astype(np.int16),
}
_NOT_AUDIO = (EVENTS, "CN")
_RATES = range(4000, 192_001)
_MOST_LOSSES = 5


@dataclass(frozen=True)
class Heard:
    playout: Playout
    name: str
    channel: Channel | None
    """None if nothing in it could be read."""
    warnings: list[str]

    @property
    def encodings(self) -> list[str]:
        return list(dict.fromkeys(clean(each.encoding, 40) for each in self.playout.packets))

    @property
    def lost(self) -> int:
        return sum(each.lost for each in self.playout.packets)

    def to_json(self) -> Json:
        stream = self.playout.stream
        return {
            "name": self.name,
            "source": spell(stream.source),
            "destination": spell(stream.destination),
            "ssrc": stream.ssrc,
            "encodings": self.encodings,
            "packets": len(self.playout.packets),
            "lost": self.lost,
            "read": self.channel is not None,
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        counts = f"{len(self.playout.packets)} packets, {self.lost} lost"
        return f"{self.name}  {self.playout.stream}  {', '.join(self.encodings)}  {counts}"


def hear(streams: Sequence[Stream]) -> list[Heard]:
    """Time counts from the first packet of any."""
    playouts = list(map(Playout.of, streams))
    start = min(each.packets[0].time for each in playouts)
    names = _names(streams)
    return [
        _heard(each, name, start, LONGEST / len(streams)) for each, name in zip(playouts, names, strict=True)
    ]


def _names(streams: Sequence[Stream]) -> list[str]:
    sides = [{True: "caller", False: "callee", None: "stream"}[each.is_callers] for each in streams]
    counts = Counter(sides)
    return [
        side + (str(sides[: n + 1].count(side)) if counts[side] > 1 else "") for n, side in enumerate(sides)
    ]


def _heard(playout: Playout, name: str, start: float, longest: float) -> Heard:
    if playout.is_encrypted:
        return Heard(playout, name, None, ["it is SRTP, which is encrypted"])
    kept = [each for each in playout.packets if each.time - start < longest]
    warnings = list(_faults(playout, start))
    if len(kept) < len(playout.packets):
        warnings.append(f"only the first {longest:.0f} s were read; pick one stream with --ssrc")
    audio = list(filter(_is_readable, kept))
    keys = [(_sample(time - start), key) for time, key in playout.presses()]
    if not (audio or keys):
        return Heard(playout, name, None, warnings or ["it has no audio"])
    return Heard(playout, name, replace(Channel.read(name, _laid_out(audio, start)), keys=keys), warnings)


def _is_readable(placed: Placed) -> bool:
    return placed.encoding in _DECODERS and placed.rate in _RATES


def _faults(playout: Playout, start: float) -> Iterator[str]:
    unread = (
        each.encoding for each in playout.packets if not (_is_readable(each) or each.encoding in _NOT_AUDIO)
    )
    for encoding in dict.fromkeys(unread):
        yield f"its {clean(encoding, 40)} audio cannot be read; only PCMU, PCMA and L16 can"
    if playout.stream.cut:
        yield f"some of its audio is missing: {playout.stream.cut}"
    if losses := [f"{each.time - start:.2f}" for each in playout.packets if each.lost]:
        times = ", ".join(losses[:_MOST_LOSSES]) + " s" + " and later" * (len(losses) > _MOST_LOSSES)
        yield f"packets are missing before {times}; a tone there may be lost, short, or read as two"


def _laid_out(packets: Sequence[Placed], start: float) -> NDArray[np.int16]:
    """What was lost, or was not sent for being silence, is silent."""
    pieces = []
    for (encoding, rate, channels), group in groupby(packets, lambda p: (p.encoding, p.rate, p.channels)):
        run = list(group)
        decoded = [
            (each.time - run[0].time, _DECODERS[encoding](each.packet.payload)[::channels]) for each in run
        ]
        at_our_rate = decoded if rate == SAMPLE_RATE else _resampled(decoded, rate)
        pieces += [(run[0].time - start + at, pcm) for at, pcm in at_our_rate]
    return _joined(pieces)


_Piece = tuple[float, NDArray[np.int16]]


def _resampled(pieces: Sequence[_Piece], rate: int) -> Iterator[_Piece]:
    """Each stretch with no gap is resampled as one, or every packet's edge would click."""
    first = 0
    for index, (at, pcm) in enumerate(pieces, 1):
        if index == len(pieces) or abs(pieces[index][0] - at - len(pcm) / rate) > 1 / rate:
            whole = np.concatenate([each for _, each in pieces[first:index]])
            yield pieces[first][0], soxr.resample(whole, rate, SAMPLE_RATE)
            first = index


def _joined(pieces: Sequence[_Piece]) -> NDArray[np.int16]:
    places = [_sample(at) for at, _ in pieces]
    ends = (place + len(pcm) for place, (_, pcm) in zip(places, pieces, strict=True))
    joined = np.zeros(max(ends, default=1), np.int16)
    for place, (_, pcm) in zip(places, pieces, strict=True):
        joined[place : place + len(pcm)] = pcm
    return joined


def _sample(seconds: float) -> int:
    return max(round(seconds * SAMPLE_RATE), 0)
