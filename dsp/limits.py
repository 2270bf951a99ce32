"""What each detector accepts. Times are seconds, and levels dBm0 of each frequency."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf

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
    ripple: float = inf
    """The most standard deviation of the frames' power, as a share of its mean."""
    surround: float = inf
    """The most power just outside the tone, beyond the noise that is under it, as a share of the tone's."""


@dataclass(frozen=True, kw_only=True)
class Design:
    signals: Mapping[str, tuple[int, int]]
    floor: float
    pause: float
    """The silence that ends a tone. A shorter break is bridged."""
    limits: tuple[Limits, ...]
    """A tone must meet one of these. Two harmonics of a vowel can pass for an imperfect tone, so each
    forgives only some faults."""
    longer: Mapping[str, float] = field(default_factory=dict)
    """Signals that must last longer than the others."""
    split: int | None = None
    """A signal has one frequency from each side of this."""
    window: Callable[[int], NDArray[np.floating]] = np.hamming


_MF = Limits(purity=0.92, shortest=0.045, twist=(8.5, 8.5), offset=0.02, hertz=15, steadiness=0.8)
_DTMF = Limits(purity=0.9, shortest=0.03, twist=(9.5, 6), offset=0.023, hertz=2, steadiness=0.85)
_IN_NOISE = Limits(
    purity=0.6,
    shortest=0.045,
    twist=(4, 4),
    offset=0.003,
    hertz=3,
    steadiness=0.89,
    ripple=0.25,
    surround=0.2,
)
_UNDER_SPEECH = Limits(purity=0.55, shortest=0.05, twist=(2.5, 2.5), offset=0.002, hertz=2, steadiness=0.95)

DESIGNS = {
    Detect.MF: Design(
        signals=tones.MF,
        floor=-31.5,
        pause=0.02,
        longer={"KP": 0.045},
        limits=(
            replace(_MF, shortest=0.022, steadiness=0.7, ripple=0.25, surround=0.025),  # on a quiet line
            replace(_MF, purity=0.88, ripple=0.14, surround=0.06),  # in hiss
            replace(_MF, purity=0.97),  # with an echo, or hard up against other sound
            _IN_NOISE,
            _UNDER_SPEECH,
        ),
    ),
    Detect.DTMF: Design(
        signals=tones.DTMF,
        floor=-42.5,
        pause=0.03,
        split=1000,
        limits=(
            replace(_DTMF, ripple=0.2),
            replace(_DTMF, purity=0.96, shortest=0.036),
            replace(_IN_NOISE, shortest=0.036, twist=(5, 4)),
            replace(_UNDER_SPEECH, twist=(2, 2), steadiness=0.96),
        ),
    ),
    Detect.PROGRESS: Design(
        signals=tones.PROGRESS,
        floor=-40,
        pause=0.06,
        window=np.ones,
        limits=(Limits(purity=0.7, shortest=0.15, twist=(6, 6)),),
    ),
}
