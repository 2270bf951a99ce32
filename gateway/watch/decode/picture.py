"""A recording as one self-contained SVG: hook states, spectrogram and labelled tones.

A long recording wraps like a score, so that the labels always have room, and stretches in which nothing
was found are left out. The spectrogram is a mask over a flat colour, so it follows the light or dark theme.
"""

import base64
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp.analysis import Tone, spectrogram
from keypulse.dsp.events import SAMPLE_RATE, Detect, samples
from keypulse.gateway.watch.decode.channel import CHARACTER, Channel
from keypulse.gateway.watch.decode.windows import Measurement, measure

_SHORTEST_ROW, _MOST_DRAWN = samples(1), samples(72)
_LOWEST_HZ, _HIGHEST_HZ, _STEP_HZ = 200, 2000, 20
_FAINTEST, _STRONGEST = -45, -8  # dBm0

# Pixels.
_LEFT, _RIGHT, _LETTER = 64, 20, 6.7
_HEADING, _HOOK, _LABELS, _SPECTRUM, _AXIS, _LINE = 24, 26, 34, 90, 30, 14

_STYLE = """
.signal { --paper: #fff; --panel: #f1f4f7; --ink: #1b2530; --faint: #566371; --rule: #c9d1d9;
  --trace: #0b4f9e; --bad: #b3261e; font: 11px ui-monospace, Menlo, Consolas, monospace;
  max-width: 100%; height: auto }
@media (prefers-color-scheme: dark) { .signal { --paper: #14191f; --panel: #1d242c; --ink: #e4e9ee;
  --faint: #9aa7b4; --rule: #3a4550; --trace: #86c3ff; --bad: #ff9d92 } }
.signal text { fill: var(--ink) }
.signal .paper { fill: var(--paper) }
.signal .panel { fill: var(--panel) }
.signal .trace { fill: var(--trace) }
.signal .faint { fill: var(--faint); font-size: 10px }
.signal .bad { fill: var(--bad) }
.signal .name { font: 600 12px system-ui, sans-serif }
.signal .lane { font: 600 10px system-ui, sans-serif }
.signal .rule { stroke: var(--rule); fill: none }
.signal .hook { stroke: var(--ink); stroke-width: 1.5; fill: none }
"""


@dataclass(frozen=True)
class _Layout:
    width: int
    row: int
    """The most samples in a row. Both layouts give an MF digit room for its label."""


_WIDE, _NARROW = _Layout(960, samples(6)), _Layout(372, samples(2))


@dataclass(frozen=True)
class _Stretch:
    """The samples that one row shows."""

    start: int
    length: int
    plot: int
    """Pixels."""

    @property
    def end(self) -> int:
        return self.start + self.length

    def holds(self, at: int) -> bool:
        return self.start <= at < self.end

    def x(self, at: float) -> float:
        return round(_LEFT + self.plot * min(1, max(0, (at - self.start) / self.length)), 1)

    def fitted(self, left: float, text: str) -> float:
        """Where a label starts, so that it stays over the plot."""
        return round(max(_LEFT, min(left, _LEFT + self.plot + _RIGHT - 2 - len(text) * _LETTER)), 1)


def picture(channels: Sequence[Channel], *, narrow: bool = False) -> str:
    """`narrow` is for a phone: the same scale, in shorter rows."""
    layout = _NARROW if narrow else _WIDE
    measurements = measure(channels)
    stretches = _stretches(channels, layout)
    drawn = stretches[: _MOST_DRAWN // layout.row]
    parts, top = [], 0
    for stretch in drawn:
        for channel in channels:
            own = [each for each in measurements if each.channel == channel.name and stretch.holds(each.at)]
            parts += [f'<g transform="translate(0 {top})">', *_lanes(channel, own, stretch), "</g>"]
            top += _HEADING + _HOOK * bool(channel.hooks) + _LABELS + _SPECTRUM
        parts += _axis(stretch, top)
        top += _AXIS
    for note in _legend(measurements, stretches, drawn):
        parts.append(_text(_LEFT, top + 4, note, "faint", "start"))
        top += _LINE
    found = "; ".join(
        f"{c.name}: {' '.join(filter(None, [c.mf, c.dtmf, c.text])) or 'no digits'}" for c in channels
    )
    size = f'width="{layout.width}" height="{top}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="signal" {size} viewBox="0 0 {layout.width} {top}" '
        f'role="img" aria-label="{escape(found)}"><style>{_STYLE}</style><rect class="paper" {size}/>\n'
        + "\n".join(parts)
        + "</svg>\n"
    )


def _stretches(channels: Sequence[Channel], layout: _Layout) -> list[_Stretch]:
    moments = [at for channel in channels for at, _ in [*channel.hooks[1:], *channel.characters]]
    moments += [at for channel in channels for tone in channel.tones for at in (tone.start, tone.end - 1)]
    whole = max(_SHORTEST_ROW, *(len(channel.pcm) for channel in channels), *(at + 1 for at in moments))
    plot = layout.width - _LEFT - _RIGHT
    if whole <= layout.row:
        return [_Stretch(0, whole, plot)]
    # What is left out is decided by wide rows, so that both layouts show the same.
    kept = sorted({at // _WIDE.row for at in moments}) or range(-(-whole // _WIDE.row))
    starts = (at for row in kept for at in range(row * _WIDE.row, (row + 1) * _WIDE.row, layout.row))
    return [_Stretch(at, layout.row, plot) for at in starts if at < whole]


def _legend(
    measurements: Sequence[Measurement], stretches: Sequence[_Stretch], drawn: Sequence[_Stretch]
) -> Iterator[str]:
    yield f"Shading is level, from {_FAINTEST} to {_STRONGEST} dBm0."
    if not all(each.ok for each in measurements):
        yield "▲ marks what is outside its window."
    if drawn[-1].end > sum(each.length for each in drawn):
        yield "Stretches with no signal are left out."
    if len(stretches) > len(drawn):
        yield f"Signals after {drawn[-1].end // SAMPLE_RATE} s are not drawn."


def _lanes(channel: Channel, measurements: Sequence[Measurement], stretch: _Stretch) -> Iterator[str]:
    yield _text(_LEFT, _HEADING - 6, channel.name, "name", "start")
    top = _HEADING
    if channel.hooks:
        yield from _hook(channel, measurements, stretch, top)
        top += _HOOK
    top += _LABELS
    yield _lane("Tones", top - 7)
    yield from _spectrum(channel.pcm, stretch, top)
    for tone in channel.tones:
        if tone.start < stretch.end and tone.end > stretch.start:
            faults = [each for each in measurements if each.at == tone.start and not each.ok]
            yield _tone(tone, faults, stretch, top)
    for at, character in channel.characters:
        if stretch.holds(at):
            yield _text(stretch.x(at + CHARACTER / 2), top - 7, character.replace("\n", "↵"))


def _hook(
    channel: Channel, measurements: Sequence[Measurement], stretch: _Stretch, top: int
) -> Iterator[str]:
    heights = {True: top + 4, False: top + _HOOK - 6}
    yield _lane("Hook", top + 15)
    yield _text(_LEFT - 6, heights[True] + 3, "off", "faint", "end")
    yield _text(_LEFT - 6, heights[False] + 3, "on", "faint", "end")
    last = max(len(channel.pcm), channel.hooks[-1][0])
    points = [
        f"{stretch.x(start)},{heights[off_hook]} {stretch.x(end)},{heights[off_hook]}"
        for (start, off_hook), (end, _) in pairwise([*channel.hooks, (last, False)])
        if start < stretch.end and end >= stretch.start
    ]
    yield f'<polyline class="hook" points="{" ".join(points)}"/>'
    for pulse in measurements:
        if pulse.what in ("wink", "flash"):
            label = f"{'' if pulse.ok else '▲ '}{pulse.what} {pulse.measured:g} ms"
            x = stretch.fitted(stretch.x(pulse.at), label)
            yield _text(x, top + _HOOK + 6, label, "" if pulse.ok else "bad", "start")


def _tone(tone: Tone, faults: Sequence[Measurement], stretch: _Stretch, top: int) -> str:
    left, right = stretch.x(tone.start), stretch.x(tone.end)
    middle, style = round((left + right) / 2, 1), "bad" if faults else "trace"
    notes = [f"{tone.symbol}: {tone.length * 1000 / SAMPLE_RATE:.0f} ms"]
    notes += [
        f"{f:.0f} Hz at {level:.1f} dBm0" for f, level in zip(tone.frequencies, tone.levels, strict=True)
    ]
    notes += [f"{each.what} {each.measured:g} is outside {each.window}" for each in faults]
    # A name such as STP is wider than its tone, so it stands clear above the digits.
    raised = tone.detector is Detect.MF and len(tone.symbol) > 1
    half = len(tone.symbol) * _LETTER / 2
    centre = round(stretch.fitted(middle - half, tone.symbol) + half, 1)
    # A digit that two rows share is named once, or it would read as two.
    named = tone.detector not in (Detect.MF, Detect.DTMF) or stretch.holds((tone.start + tone.end) // 2)
    return (
        f"<g><title>{escape('; '.join(notes))}</title>"
        f'<rect class="{style}" x="{left}" y="{top - 4}" width="{right - left:.1f}" height="2"/>'
        + _text(centre, top - (18 if raised else 7), tone.symbol, "bad" if faults else "") * named
        + (_text(middle, top + _SPECTRUM - 3, "▲", "bad") if faults else "")
        + "</g>"
    )


def _spectrum(pcm: NDArray[np.int16], stretch: _Stretch, top: int) -> Iterator[str]:
    box = f'x="{_LEFT}" y="{top}" width="{stretch.plot}" height="{_SPECTRUM}"'
    yield _lane("Spectrum", top + 11)
    yield f'<rect class="panel" {box}/>'
    for hertz in (500, 1000, 1500):
        y = top + _SPECTRUM * (_HIGHEST_HZ - hertz) // (_HIGHEST_HZ - _LOWEST_HZ)
        yield _text(_LEFT - 6, y + 3, f"{hertz} Hz", "faint", "end")
        yield f'<path class="rule" d="M{_LEFT - 3} {y}h3"/>'
    if stretch.start >= len(pcm):
        return
    centres = stretch.start + (2 * np.arange(stretch.plot) + 1) * stretch.length // (2 * stretch.plot)
    levels = spectrogram(pcm, centres, _STEP_HZ)[_HIGHEST_HZ // _STEP_HZ : _LOWEST_HZ // _STEP_HZ - 1 : -1]
    shade = ((levels - _FAINTEST) / (_STRONGEST - _FAINTEST)).clip(0, 1)
    png = _png((np.round(shade**1.5 * 15) * 17).astype(np.uint8))
    name = f"spectrum-{top}-{zlib.crc32(png):x}"
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    yield f'<mask id="{name}"><image {box} preserveAspectRatio="none" href="{source}"/></mask>'
    yield f'<rect class="trace" {box} mask="url(#{name})"/>'


def _axis(stretch: _Stretch, top: int) -> Iterator[str]:
    step = samples(0.1 if samples(0.1) * stretch.plot / stretch.length > 40 else 0.5)
    for at in range(stretch.start, stretch.end + 1, step):
        yield f'<path class="rule" d="M{stretch.x(at)} {top}v4"/>'
        yield _text(stretch.x(at), top + 15, f"{at / SAMPLE_RATE:g} s", "faint")


def _lane(name: str, y: int) -> str:
    return _text(4, y, name, "lane", "start")


def _text(x: float, y: float, text: str, style: str = "", anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" class="{style}" text-anchor="{anchor}">{escape(text)}</text>'


def _png(greys: NDArray[np.uint8]) -> bytes:
    def chunk(content: bytes) -> bytes:
        return struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))

    header = struct.pack(">IIBBBBB", greys.shape[1], greys.shape[0], 8, 0, 0, 0, 0)
    rows = zlib.compress(np.pad(greys, ((0, 0), (1, 0))).tobytes())  # each opens with its filter type, 0
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + header) + chunk(b"IDAT" + rows) + chunk(b"IEND")
