"""Spills that are made worse in one way at a time, and how much of each a receiver has to bear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import tones

NENA, BELL = "NENA 03-002 2.1.1", "Bell R1"


@dataclass(frozen=True)
class Keying:
    level: float = -7
    """dBm0 of the stronger frequency."""
    twist: float = 0
    """dB by which the higher frequency is the stronger."""
    offset: float = 0
    """Per cent by which both are high."""
    kp: float = 120
    digit: float = 60
    gap: float = 60
    """Milliseconds. ST lasts as long as a digit."""

    def audio(self, symbols: Sequence[str]) -> NDArray[np.uint8]:
        kp, digit, gap = self.kp / 1000, self.digit / 1000, self.gap / 1000
        timing = tones.MfTiming(kp=kp, digit=digit, st=digit, gap=gap, level=self.level)
        return tones.impaired_mf(symbols, timing, twist=self.twist, offset=self.offset / 100)


REMEDIES = {
    "louder": Keying(level=-3),
    "quieter": Keying(level=-14),
    "slower": Keying(kp=160, digit=90, gap=90),
}
"""For equipment that reads no spill as the gateway sends it."""


@dataclass(frozen=True, kw_only=True)
class Margin:
    title: str
    unit: str
    field: str
    """Of `Keying`."""
    step: float
    """Its sign is the way in which a spill gets worse."""
    limit: float
    must: float
    """The worst that a sender may send."""
    source: str
    should: float | None = None
    """The worst that a receiver is built for, by Bell R1."""

    def covers(self, value: float, needed: float) -> bool:
        return (value - needed) * self.step >= 0


# Two frequencies that are each above -3 dBm0 do not fit into µ-law.
MARGINS = {
    "weakest_dbm0": Margin(
        title="weakest", unit="dBm0", field="level", step=-0.5, limit=-40, must=-8, should=-22, source=BELL
    ),
    "strongest_dbm0": Margin(
        title="strongest", unit="dBm0", field="level", step=0.5, limit=-3, must=-6, should=-3, source=BELL
    ),
    "twist_down_db": Margin(
        title="twist down", unit="dB", field="twist", step=-0.5, limit=-15, must=-2, should=-6, source=BELL
    ),
    "twist_up_db": Margin(
        title="twist up", unit="dB", field="twist", step=0.5, limit=15, must=2, should=6, source=BELL
    ),
    "flat_percent": Margin(
        title="flat", unit="%", field="offset", step=-0.1, limit=-6, must=-1.5, source=BELL
    ),
    "sharp_percent": Margin(
        title="sharp", unit="%", field="offset", step=0.1, limit=6, must=1.5, source=BELL
    ),
    "kp_ms": Margin(title="KP", unit="ms", field="kp", step=-1, limit=10, must=115, should=55, source=NENA),
    "digit_ms": Margin(
        title="digit", unit="ms", field="digit", step=-1, limit=10, must=53, should=30, source=NENA
    ),
    "gap_ms": Margin(title="gap", unit="ms", field="gap", step=-1, limit=5, must=55, source=NENA),
}
