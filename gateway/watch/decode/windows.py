"""Each measured time, level and frequency, beside the window that it should be in."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise

from keypulse.dsp.analysis import Tone
from keypulse.dsp.events import SAMPLE_RATE, Detect, samples
from keypulse.dsp.limits import DESIGNS
from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.decode.channel import Channel


@dataclass(frozen=True)
class Window:
    low: float
    high: float | None
    unit: str
    source: str

    def __str__(self) -> str:
        span = f"{self.low:g} or more" if self.high is None else f"{self.low:g} to {self.high:g}"
        return f"{span} {self.unit}"


_NENA, _BELL, _ATIS, _DEFAULT = "NENA 03-002", "Bell R1", "ATIS-0100034", "default"

WINDOWS = {
    "wink delay": Window(0, 4000, "ms", _NENA),
    "wink": Window(200, 300, "ms", _NENA),
    "spill delay": Window(0, 6000, "ms", _NENA),
    "KP": Window(115, 125, "ms", _NENA),
    "MF digit": Window(53, 65, "ms", _NENA),
    "ST": Window(55, 65, "ms", _NENA),
    "MF gap": Window(55, 65, "ms", _NENA),
    "MF level": Window(-8, -6, "dBm0", _BELL),
    "MF frequency": Window(-1.5, 1.5, "%", _BELL),
    "flash": Window(300, 1000, "ms", _ATIS),
    "DTMF key": Window(40, None, "ms", _DEFAULT),
    "DTMF gap": Window(40, None, "ms", _DEFAULT),
    "DTMF level": Window(-25, 0, "dBm0", _DEFAULT),
    "DTMF frequency": Window(-1.5, 1.5, "%", _DEFAULT),
}
_DECIMALS = {"ms": None, "dBm0": 1, "%": 2}
_DISCONNECT = samples(1.2)


@dataclass(frozen=True)
class Measurement:
    what: str
    """A name in `WINDOWS`."""
    measured: float
    channel: str
    at: int
    """The sample at which its tone or pulse starts. A gap belongs to the tone after it."""
    symbol: str = ""

    @property
    def window(self) -> Window:
        return WINDOWS[self.what]

    @property
    def ok(self) -> bool:
        window = self.window
        return self.measured >= window.low and (window.high is None or self.measured <= window.high)

    def to_json(self) -> Json:
        return {**asdict(self), "at": self.at / SAMPLE_RATE, **asdict(self.window), "ok": self.ok}


def measure(channels: Sequence[Channel]) -> list[Measurement]:
    """In order of time. Winks are measured only between two channels that both have hook states."""
    found = list(_supervision(channels))
    for channel in channels:
        for spill in channel.sequences(Detect.MF) + channel.sequences(Detect.DTMF):
            for before, tone in zip([None, *spill], spill, strict=False):
                found += _tone(channel, before, tone)
    return sorted(found, key=lambda measurement: measurement.at)


def summarise(measurements: Sequence[Measurement]) -> list[Json]:
    """A row for each window in use: the `least` and `most` measured, and how many were `outside`."""
    rows = []
    for what, window in WINDOWS.items():
        if alike := [each for each in measurements if each.what == what]:
            values, outside = [each.measured for each in alike], sum(not each.ok for each in alike)
            counts = {"count": len(alike), "outside": outside, "ok": not outside}
            rows.append({"what": what, "least": min(values), "most": max(values), **asdict(window), **counts})
    return rows


def _measurement(what: str, value: float, channel: Channel, at: int, symbol: str = "") -> Measurement:
    """Rounds to what a recording can show, so that a tone on a window's very edge is inside it."""
    unit = WINDOWS[what].unit
    measured = round(value * 1000 / SAMPLE_RATE if unit == "ms" else value, _DECIMALS[unit])
    return Measurement(what, measured + 0, channel.name, at, symbol)  # adding 0 turns -0.0 into 0.0


def _tone(channel: Channel, before: Tone | None, tone: Tone) -> list[Measurement]:
    kind, nominal = tone.detector.name, DESIGNS[tone.detector].signals[tone.symbol]
    length = "MF digit" if tone.symbol.isdigit() else tone.symbol[:2]
    values: list[tuple[str, float]] = [(f"{kind} gap", tone.start - before.end)] if before else []
    values.append((length if tone.detector is Detect.MF else "DTMF key", tone.length))
    values += [(f"{kind} level", level) for level in tone.levels]
    values += [
        (f"{kind} frequency", 100 * (f / n - 1)) for f, n in zip(tone.frequencies, nominal, strict=True)
    ]
    return [_measurement(what, value, channel, tone.start, tone.symbol) for what, value in values]


def _supervision(channels: Sequence[Channel]) -> Iterator[Measurement]:
    ends = sorted((channel for channel in channels if channel.hooks), key=_first_off_hook)
    winker = ends[1] if len(ends) == 2 and not ends[1].hooks[0][1] else None
    if winker:
        yield from _start_of_call(ends[0], winker)
    for channel in ends:
        # The on-hook between wink and answer is no flash.
        for (start, off_hook), (end, _) in pairwise(channel.hooks[3 if channel is winker else 1 :]):
            if not off_hook and end - start < _DISCONNECT:
                yield _measurement("flash", end - start, channel, start)


def _start_of_call(seizer: Channel, winker: Channel) -> Iterator[Measurement]:
    edges = [at for at, _ in winker.hooks[1:3]]
    if edges:
        seized = int(_first_off_hook(seizer))
        yield _measurement("wink delay", edges[0] - seized, winker, seized)
    if len(edges) == 2:
        yield _measurement("wink", edges[1] - edges[0], winker, edges[0])
        for spill in seizer.sequences(Detect.MF)[:1]:
            yield _measurement("spill delay", spill[0].start - edges[1], seizer, spill[0].start)


def _first_off_hook(channel: Channel) -> float:
    return next((at for at, off_hook in channel.hooks if off_hook), float("inf"))
