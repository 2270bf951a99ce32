"""Measurements on recordings: what a technician would read off a test set."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import detectors, g711
from keypulse.dsp.events import SAMPLE_RATE, Detect, samples
from keypulse.dsp.limits import DESIGNS

_SILENT = -120.0
_EDGE = {Detect.MF: samples(0.008), Detect.DTMF: samples(0.008), Detect.PROGRESS: samples(0.04)}
"""How far from the truth each detector may put an edge."""
_FIT = samples(0.1)
"""The most of a tone that is fitted at once, so that a slow drift does not matter."""
_NEARBY = samples(0.5)

Wave = NDArray[np.float64]


@dataclass(frozen=True)
class Tone:
    detector: Detect
    symbol: str
    start: int
    length: int
    frequencies: tuple[float, ...]
    """Hertz, lower first."""
    levels: tuple[float, ...]
    """dBm0 of each frequency."""

    @property
    def end(self) -> int:
        return self.start + self.length


def find_tones(pcm: NDArray[np.int16], detector: Detect) -> list[Tone]:
    """What the pump's detectors hear in 8 kHz audio, in order, each tone then measured closely."""
    ulaw = g711.encode(np.pad(pcm, (0, samples(0.2))))[np.newaxis]
    wave = pcm.astype(np.float64)
    found = [
        _measure(wave, kind, symbol, start, start + length)
        for kind in detector
        for _, symbol, start, length in detectors.scan(ulaw, kind)
    ]
    return _one_reading_each(sorted(found, key=lambda tone: tone.start))


def level_at(pcm: NDArray[np.int16], frequency: float) -> float:
    """The dBm0 within about 20 Hz of `frequency`, averaged over the audio.

    Power is summed over 100 ms blocks, so a lost frame or a jump in phase does not cancel the tone.
    """
    size = min(len(pcm), _FIT)
    if size < 3:
        return _SILENT
    window = np.hanning(size)
    probe = window * np.exp(-2j * np.pi * frequency / SAMPLE_RATE * np.arange(size))
    blocks = np.lib.stride_tricks.sliding_window_view(pcm, size)[:: size // 2]
    return _dbm0(2 * np.sqrt(np.mean(np.abs(blocks @ probe) ** 2)) / window.sum())


def spectrogram(pcm: NDArray[np.int16], centres: NDArray[np.intp], step: int) -> Wave:
    """dBm0 over the 20 ms around each of `centres`, a column to each, with a row every `step` hertz."""
    window = np.hanning(samples(0.02))
    times = centres[:, np.newaxis] + np.arange(len(window)) - len(window) // 2
    blocks = pcm.take(times, mode="clip") * ((times >= 0) & (times < len(pcm)))
    peaks = np.abs(np.fft.rfft(blocks * window, SAMPLE_RATE // step)) * 2 / window.sum()
    return np.asarray(20 * np.log10(np.maximum(peaks, 1e-3) / g711.amplitude(0)).T, np.float64)


def _one_reading_each(tones: list[Tone]) -> list[Tone]:
    """MF 7 is within the tolerance of DTMF 3. The tones nearby decide, or else the closer fit."""

    def likelihood(index: int) -> tuple[int, float]:
        tone = tones[index]
        nearby = [t for t in tones[max(0, index - 6) : index + 7] if abs(t.start - tone.start) < _NEARBY]
        error = np.abs(np.subtract(tone.frequencies, DESIGNS[tone.detector].signals[tone.symbol])).sum()
        return sum(other.detector is tone.detector for other in nearby), -error

    misread = {
        min(index, index + 1, key=likelihood)
        for index, (one, other) in enumerate(pairwise(tones))
        if one.detector | other.detector == Detect.MF | Detect.DTMF
        and other.start < one.start + one.length / 2
    }
    return [tone for index, tone in enumerate(tones) if index not in misread]


def _measure(wave: Wave, kind: Detect, symbol: str, start: int, end: int) -> Tone:
    edge = _EDGE[kind]
    first, last = max(start, 0) + edge // 2, min(end, len(wave)) - edge // 2
    head = np.arange(first, min(first + _FIT, last))
    frequencies = _tune(wave, head, np.array(DESIGNS[kind].signals[symbol], np.float64))
    start = first - _reach(wave, head, frequencies, np.arange(first - 1, max(first - 2 * edge, 0) - 1, -1))
    end = _end(wave, frequencies, first, last, step=2 * edge)
    weights = _fit(wave, head, frequencies)
    levels = tuple(_dbm0(peak) for peak in np.hypot(weights[:2], weights[2:]))
    return Tone(kind, symbol, start, end - start, tuple(frequencies.tolist()), levels)


def _end(wave: Wave, frequencies: Wave, first: int, known: int, step: int) -> int:
    """Follows a tone on from `known`. Dial tone is reported long before it ends."""
    while True:
        fitted = np.arange(max(first, known - _FIT), known)
        more = _reach(wave, fitted, frequencies, np.arange(known, min(known + step, len(wave))))
        known += more
        if more < step:
            return known


def _reach(wave: Wave, fitted: NDArray[np.intp], frequencies: Wave, beyond: NDArray[np.intp]) -> int:
    """How many of the samples `beyond` are better explained by the tone going on than by silence."""
    model = _basis(beyond, frequencies) @ _fit(wave, fitted, frequencies)
    gain = wave[beyond] ** 2 - (wave[beyond] - model) ** 2
    totals = np.concatenate([[0.0], np.cumsum(gain)])
    return len(beyond) - int(np.argmax(totals[::-1]))


def _tune(wave: Wave, times: NDArray[np.intp], nominal: Wave) -> Wave:
    """The spectral peaks near `nominal`, sharpened by Gauss-Newton steps on a fit of both sines."""
    reach = min(60.0, (nominal[1] - nominal[0]) / 3)
    spectrum = np.abs(np.fft.rfft(wave[times], SAMPLE_RATE))
    lows = (nominal - reach).astype(int)
    frequencies = np.array(
        [low + np.argmax(spectrum[low : low + int(2 * reach)]) for low in lows], np.float64
    )
    ramp = (2 * np.pi / SAMPLE_RATE * (times - times.mean()))[:, np.newaxis]
    for _ in range(3):
        basis, weights = _basis(times, frequencies), _fit(wave, times, frequencies)
        slopes = ramp * (basis[:, :2] * weights[2:] - basis[:, 2:] * weights[:2])
        frequencies += np.linalg.lstsq(np.hstack([basis, slopes]), wave[times], rcond=None)[0][4:].clip(-5, 5)
    return frequencies


def _basis(times: NDArray[np.intp], frequencies: Wave) -> Wave:
    phases = np.outer(times, frequencies) * (2 * np.pi / SAMPLE_RATE)
    return np.hstack([np.cos(phases), np.sin(phases)])


def _fit(wave: Wave, times: NDArray[np.intp], frequencies: Wave) -> Wave:
    return np.asarray(np.linalg.lstsq(_basis(times, frequencies), wave[times], rcond=None)[0], np.float64)


def _dbm0(peak: float) -> float:
    return max(_SILENT, float(20 * np.log10(max(peak, 1e-9) / g711.amplitude(0))))
