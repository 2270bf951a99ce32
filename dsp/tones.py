"""The tones of a trunk, as µ-law ready for `Port.play`.

Each usual signal is synthesised once and kept, so making a spill is one copy.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711, synthesis
from keypulse.dsp.events import samples

MF = {
    "1": (700, 900),
    "2": (700, 1100),
    "3": (900, 1100),
    "4": (700, 1300),
    "5": (900, 1300),
    "6": (1100, 1300),
    "7": (700, 1500),
    "8": (900, 1500),
    "9": (1100, 1500),
    "0": (1300, 1500),
    "KP": (1100, 1700),
    "ST": (1500, 1700),
    "STP": (900, 1700),
    "ST2P": (1300, 1700),
    "ST3P": (700, 1700),
}
DTMF = dict(zip("123A456B789C*0#D", product((697, 770, 852, 941), (1209, 1336, 1477, 1633)), strict=True))
PROGRESS = {"dial": (350, 440), "ringing": (440, 480), "busy": (480, 620)}

PROGRESS_LEVELS = {"dial": -13.0, "ringing": -19.0, "busy": -24.0}
"""dBm0 of each frequency, in the precise tone plan."""

_DTMF_LEVEL = -10.0
# Tone, seconds on, seconds off. Each on-time holds a whole number of cycles.
_CADENCES = {
    "dial": ("dial", 1.0, 0.0),
    "ringing": ("ringing", 2.0, 4.0),
    "busy": ("busy", 0.5, 0.5),
    "reorder": ("busy", 0.25, 0.25),
    "low": ("busy", 1.0, 0.0),
}


@dataclass(frozen=True)
class MfTiming:
    """Seconds, and dBm0 of each frequency. The defaults are the middle of NENA 03-002's windows."""

    kp: float = 0.120
    digit: float = 0.060
    st: float = 0.060
    gap: float = 0.060
    level: float = -7.0

    def length(self, symbol: str) -> float:
        return self.digit if symbol.isdigit() else self.kp if symbol == "KP" else self.st


def mf(symbols: Sequence[str], timing: MfTiming = MfTiming()) -> NDArray[np.uint8]:
    """Digits, KP, ST, STP, ST2P and ST3P, with gaps between them and none after the last."""
    return _join(symbols, *_mf_signals(timing))


def impaired_mf(
    symbols: Sequence[str], timing: MfTiming = MfTiming(), *, twist: float = 0, offset: float = 0
) -> NDArray[np.uint8]:
    """As `mf`, but synthesised afresh, and high by the share `offset`.

    The higher frequency is the stronger by `twist` dB, and the stronger has the timing's level.
    """
    peaks = [g711.amplitude(timing.level - max(each, 0)) for each in (twist, -twist)]
    pairs: list[Sequence[float]] = [MF[symbol] for symbol in symbols]
    return synthesis.chords(pairs, peaks, list(map(timing.length, symbols)), gap=timing.gap, offset=offset)


def dtmf(keys: str, on: float = 0.08, off: float = 0.08) -> NDArray[np.uint8]:
    """Each keypress followed by its pause, so that those played one at a time stay apart."""
    return _join(keys, _dtmf_signals(on, off), b"")


def keypresses(keys: str) -> NDArray[np.uint8]:
    """For a person to hear, and so longer than a machine needs."""
    return dtmf(keys, 0.12, 0.08)


def progress(name: str) -> NDArray[np.uint8]:
    """One cadence of `dial`, `ringing`, `busy`, `reorder` or `low`, which loops without a click."""
    return _join([name], _progress_signals(), b"")


def sine(frequency: float, seconds: float, level: float = -13.0) -> NDArray[np.uint8]:
    return _chord([frequency], seconds, level)


def chord(frequencies: Sequence[float], levels: Sequence[float], seconds: float) -> NDArray[np.uint8]:
    """Sines, each at its own dBm0."""
    return synthesis.chords([frequencies], [g711.amplitude(level) for level in levels], [seconds])


def _join(names: Iterable[str], signals: dict[str, bytes], gap: bytes) -> NDArray[np.uint8]:
    try:
        return np.frombuffer(bytearray(gap).join(map(signals.__getitem__, names)), np.uint8)
    except KeyError as unknown:
        raise ValueError(f"{unknown} is not one of {' '.join(signals)}") from None


@lru_cache(maxsize=32)
def _mf_signals(timing: MfTiming) -> tuple[dict[str, bytes], bytes]:
    signals = {name: _chord(pair, timing.length(name), timing.level).tobytes() for name, pair in MF.items()}
    return signals, _silence(timing.gap)


@lru_cache(maxsize=8)
def _dtmf_signals(on: float, off: float) -> dict[str, bytes]:
    return {symbol: _chord(pair, on, _DTMF_LEVEL).tobytes() + _silence(off) for symbol, pair in DTMF.items()}


@lru_cache(maxsize=1)
def _progress_signals() -> dict[str, bytes]:
    return {
        name: _chord(PROGRESS[tone], on, PROGRESS_LEVELS[tone]).tobytes() + _silence(off)
        for name, (tone, on, off) in _CADENCES.items()
    }


def _chord(frequencies: Sequence[float], seconds: float, level: float) -> NDArray[np.uint8]:
    return chord(frequencies, [level] * len(frequencies), seconds)


def _silence(seconds: float) -> bytes:
    return b"\xff" * samples(seconds)
