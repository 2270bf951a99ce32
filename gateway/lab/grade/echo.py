"""A line's echo, by sending noise and finding it again in what comes back."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711
from keypulse.dsp.events import SAMPLE_RATE, samples
from keypulse.gateway.lab.grade.probe import Probe, ms

LEVEL = -20.0
BAND = (300, 3400)
LATEST = 0.4
_LEAD, _NOISE, _TAIL = 0.2, 2.0, 0.7
_SPREAD = samples(0.004)
"""A hybrid smears its echo over about this much, either side of the peak."""
_CLEAR = 40.0
"""The peak's power over the mean. Noise alone reaches about 15."""
_TONAL = 6.0

Wave = NDArray[np.float64]


@dataclass(frozen=True)
class Reading:
    floor: float
    """dB down. A weaker echo would not have been found."""
    return_loss: float | None = None
    delay: int = 0
    """Samples."""


async def measure_echo(probe: Probe) -> None:
    lag = probe.span.audio_lag
    probe.port.record(len(probe_signal()))
    probe.port.play(probe_signal())
    await probe.pause(_LEAD + _NOISE + _TAIL + 0.1)
    sent, received = (g711.decode(tape).astype(np.float64) for tape in probe.port.recording())
    size = min(len(sent), len(received))
    reading, figures = find_echo(sent[:size], received[:size]), probe.figures
    figures.echo_floor_db = round(reading.floor)
    if reading.return_loss is not None:
        figures.echo_return_loss_db = round(reading.return_loss, 1) + 0.0
        figures.echo_delay_ms = ms(max(0, reading.delay - lag))


def find_echo(sent: Wave, received: Wave) -> Reading:
    """Ringing, or any other steady tone, is cut out of both before they are compared."""
    ramp = np.hanning(samples(_LEAD))
    half = len(ramp) // 2
    window = np.concatenate([ramp[:half], np.ones(len(sent) - len(ramp)), ramp[half:]])
    out, back = np.fft.rfft(sent), np.fft.rfft(received * window)
    kept = _is_in_band(len(sent))
    power = np.convolve(np.abs(back) ** 2, np.ones(64) / 64, "same")
    kept &= power <= _TONAL * np.median(power[kept])
    cross, own = (np.fft.irfft(each * out.conj() * kept, len(sent)) ** 2 for each in (back, out))
    # The median of a normal variable's square is 0.455 of its mean. No line is quieter than µ-law's step.
    noise = max(float(np.median(cross[: samples(LATEST)])) / 0.455, float(np.sum(sent**2)))
    peak = int(np.argmax(cross[: samples(LATEST)]))
    around = np.arange(-_SPREAD, _SPREAD + 1)
    floor = 10 * math.log10(own[0] / (_CLEAR * noise))
    echo = cross[peak + around].sum() - noise * len(around)
    if cross[peak] < _CLEAR * noise or echo <= 0:
        return Reading(floor)
    return Reading(floor, 10 * math.log10(own[around].sum() / echo), peak)


def _is_in_band(size: int) -> NDArray[np.bool_]:
    frequencies = np.fft.rfftfreq(size, 1 / SAMPLE_RATE)
    return np.asarray((frequencies >= BAND[0]) & (frequencies <= BAND[1]))


@cache
def probe_signal() -> NDArray[np.uint8]:
    size = samples(_NOISE)
    kept = _is_in_band(size)
    noise = np.fft.irfft(kept * np.exp(2j * np.pi * np.random.default_rng(0).random(len(kept))))
    noise *= g711.amplitude(LEVEL) / np.sqrt(2) / noise.std()
    return g711.encode(np.pad(noise, (samples(_LEAD), samples(_TAIL))).round().astype(np.int16))
