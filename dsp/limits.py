"""What each detector accepts. Times are seconds, and levels dBm0 of each frequency."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import tones
from keypulse.dsp.events import Detect


@dataclass(frozen=True, kw_only=True)
class Limits:
    purity: float
    """The least share of all the power that is in the two frequencies."""
    shortest: float
    twist: tuple[float, float]
    """The most dB by which the lower frequency may be the stronger, and the higher."""
    offset: float = 0
    """How far off a frequency may be: this share of it, plus `hertz`."""
    hertz: float = 0
    steadiness: float = 0
    """The least correlation of each frequency from one frame to the next."""


@dataclass(frozen=True, kw_only=True)
class Design:
    signals: Mapping[str, tuple[int, int]]
    floor: float
    pause: float
    """The silence that ends a tone. A shorter break is bridged."""
    clean: Limits
    noisy: Limits | None = None
    """Two harmonics of a vowel can pass for a tone in noise, so an impure tone must be nearly perfect."""
    longer: Mapping[str, float] = field(default_factory=dict)
    """Signals that must last longer than the others."""
    split: int | None = None
    """A signal has one frequency from each side of this."""
    window: Callable[[int], NDArray[np.floating]] = np.hamming


DESIGNS = {
    Detect.MF: Design(
        signals=tones.MF,
        floor=-31.5,
        pause=0.02,
        longer={"KP": 0.045},
        clean=Limits(purity=0.9, shortest=0.02, twist=(8.5, 8.5), offset=0.02, hertz=15, steadiness=0.85),
        noisy=Limits(purity=0.55, shortest=0.045, twist=(4, 4), offset=0.005, hertz=3, steadiness=0.96),
    ),
    Detect.DTMF: Design(
        signals=tones.DTMF,
        floor=-42.5,
        pause=0.03,
        split=1000,
        clean=Limits(purity=0.9, shortest=0.03, twist=(9.5, 6), offset=0.023, hertz=2, steadiness=0.85),
        noisy=Limits(purity=0.6, shortest=0.036, twist=(5, 4), offset=0.005, hertz=3, steadiness=0.96),
    ),
    Detect.PROGRESS: Design(
        signals=tones.PROGRESS,
        floor=-40,
        pause=0.06,
        window=np.ones,
        clean=Limits(purity=0.7, shortest=0.15, twist=(6, 6)),
    ),
}
