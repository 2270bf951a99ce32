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

_ROW, _SHORTEST_ROW = samples(6), samples(1)
_MOST_ROWS = 12
_LOWEST_HZ, _HIGHEST_HZ, _STEP_HZ = 200, 2000, 20
_FAINTEST, _STRONGEST = -45, -8  # dBm0

# Pixels.
_WIDTH, _LEFT, _PLOT = 960, 64, 876
_HEADING, _HOOK, _LABELS, _SPECTRUM, _AXIS, _FOOT = 24, 26, 30, 90, 30, 22

_STYLE = """
.signal { --paper: #fff; --panel: #f1f4f7; --ink: #1b2530; --faint: #566371; --rule: #c9d1d9;
  --trace: #0b4f9e; --bad: #b3261e; font: 11px ui-monospace, Menlo, Consolas, monospace }
@media (prefers-color-scheme: dark) { .signal { --paper: #14191f; --panel: #1d242c; --ink: #e4e9ee;
  --faint: #9aa7b4; --rule: #3a4550; --trace: #86c3ff; --bad: #ff9d92 } }
.signal text { fill: var(--ink) }
.signal .paper { fill: var(--paper) }
.signal .panel { fill: var(--panel) }
.signal .trace { fill: var(--trace) }
.signal .faint { fill: var(--faint); font-size: 10px }
.signal .bad { fill: var(--bad) }
.signal .name { font: 600 12px system-ui, sans-serif }
.signal .rule { stroke: var(--rule); fill: none }
.signal .hook { stroke: var(--ink); stroke-width: 1.5; fill: none }
"""


@dataclass(frozen=True)
class _Stretch:
    """The samples that one row shows."""

    start: int
    length: int

    @property
    def end(self) -> int:
        return self.start + self.length

    def holds(self, at: int) -> bool:
        return self.start <= at < self.end

    def x(self, at: float) -> float:
        return round(_LEFT + _PLOT * min(1, max(0, (at - self.start) / self.length)), 1)


def picture(channels: Sequence[Channel]) -> str:
    measurements = measure(channels)
    stretches = _stretches(channels)
    parts, top = [], 0
    for stretch in stretches[:_MOST_ROWS]:
        for channel in channels:
            own = [each for each in measurements if each.channel == channel.name and stretch.holds(each.at)]
            parts += [f'<g transform="translate(0 {top})">', *_lanes(channel, own, stretch), "</g>"]
            top += _HEADING + _HOOK * bool(channel.hooks) + _LABELS + _SPECTRUM
        parts += _axis(stretch, top)
        top += _AXIS
    parts.append(_text(_LEFT, top + 8, _legend(measurements, stretches), "faint", "start"))
    found = "; ".join(
        f"{c.name}: {' '.join(filter(None, [c.mf, c.dtmf, c.text])) or 'no digits'}" for c in channels
    )
    size = f'width="{_WIDTH}" height="{top + _FOOT}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="signal" {size} viewBox="0 0 {_WIDTH} {top + _FOOT}" '
        f'role="img" aria-label="{escape(found)}"><style>{_STYLE}</style><rect class="paper" {size}/>\n'
        + "\n".join(parts)
        + "</svg>\n"
    )


def _stretches(channels: Sequence[Channel]) -> list[_Stretch]:
    moments = [at for channel in channels for at, _ in [*channel.hooks[1:], *channel.characters]]
    moments += [tone.start for channel in channels for tone in channel.tones]
    whole = max(_SHORTEST_ROW, *(len(channel.pcm) for channel in channels), *(at + 1 for at in moments))
    if whole <= _ROW:
        return [_Stretch(0, whole)]
    rows = sorted({at // _ROW for at in moments}) or range(-(-whole // _ROW))
    return [_Stretch(row * _ROW, _ROW) for row in rows]


def _legend(measurements: Sequence[Measurement], stretches: Sequence[_Stretch]) -> str:
    notes = [f"Shading is level, from {_FAINTEST} to {_STRONGEST} dBm0."]
    if not all(each.ok for each in measurements):
        notes.append("▲ marks what is outside its window.")
    if len(stretches) > _MOST_ROWS:
        notes.append(f"Signals after {stretches[_MOST_ROWS - 1].end // SAMPLE_RATE} s are not drawn.")
    return " ".join(notes)


def _lanes(channel: Channel, measurements: Sequence[Measurement], stretch: _Stretch) -> Iterator[str]:
    yield _text(_LEFT, _HEADING - 6, channel.name, "name", "start")
    top = _HEADING
    if channel.hooks:
        yield from _hook(channel, measurements, stretch, top)
        top += _HOOK
    top += _LABELS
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
    yield _text(_LEFT - 6, heights[True] + 3, "off-hook", "faint", "end")
    yield _text(_LEFT - 6, heights[False] + 3, "on-hook", "faint", "end")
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
            x = min(stretch.x(pulse.at), _WIDTH - 110)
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
    return (
        f"<g><title>{escape('; '.join(notes))}</title>"
        f'<rect class="{style}" x="{left}" y="{top - 4}" width="{right - left:.1f}" height="2"/>'
        + _text(middle, top - (18 if raised else 7), tone.symbol, "bad" if faults else "")
        + (_text(middle, top + _SPECTRUM - 3, "▲", "bad") if faults else "")
        + "</g>"
    )


def _spectrum(pcm: NDArray[np.int16], stretch: _Stretch, top: int) -> Iterator[str]:
    box = f'x="{_LEFT}" y="{top}" width="{_PLOT}" height="{_SPECTRUM}"'
    yield f'<rect class="panel" {box}/>'
    for hertz in (500, 1000, 1500):
        y = top + _SPECTRUM * (_HIGHEST_HZ - hertz) // (_HIGHEST_HZ - _LOWEST_HZ)
        yield _text(_LEFT - 6, y + 3, f"{hertz} Hz", "faint", "end")
        yield f'<path class="rule" d="M{_LEFT - 3} {y}h3"/>'
    if stretch.start >= len(pcm):
        return
    centres = stretch.start + (2 * np.arange(_PLOT) + 1) * stretch.length // (2 * _PLOT)
    levels = spectrogram(pcm, centres, _STEP_HZ)[_HIGHEST_HZ // _STEP_HZ : _LOWEST_HZ // _STEP_HZ - 1 : -1]
    shade = ((levels - _FAINTEST) / (_STRONGEST - _FAINTEST)).clip(0, 1)
    png = _png((np.round(shade**1.5 * 15) * 17).astype(np.uint8))
    name = f"spectrum-{top}-{zlib.crc32(png):x}"
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    yield f'<mask id="{name}"><image {box} preserveAspectRatio="none" href="{source}"/></mask>'
    yield f'<rect class="trace" {box} mask="url(#{name})"/>'


def _axis(stretch: _Stretch, top: int) -> Iterator[str]:
    step = samples(0.5 if stretch.length > samples(2) else 0.1)
    for at in range(stretch.start, stretch.end + 1, step):
        yield f'<path class="rule" d="M{stretch.x(at)} {top}v4"/>'
        yield _text(stretch.x(at), top + 15, f"{at / SAMPLE_RATE:g} s", "faint")


def _text(x: float, y: float, text: str, style: str = "", anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" class="{style}" text-anchor="{anchor}">{escape(text)}</text>'


def _png(greys: NDArray[np.uint8]) -> bytes:
    def chunk(content: bytes) -> bytes:
        return struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))

    header = struct.pack(">IIBBBBB", greys.shape[1], greys.shape[0], 8, 0, 0, 0, 0)
    rows = zlib.compress(np.pad(greys, ((0, 0), (1, 0))).tobytes())  # each opens with its filter type, 0
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + header) + chunk(b"IDAT" + rows) + chunk(b"IEND")
