"""Names what a party hears, moment by moment: the others' voices, call-progress tones and DTMF."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from keypulse.dsp import g711, tones
from keypulse.dsp.events import SAMPLE_RATE, samples
from keypulse.gateway.lab.ear import AUDIBLE

VOICES = (1004, 560, 1950, *range(2200, 2550, 80), *range(2700, 3350, 80))
"""Hz. They keep clear of progress tones, DTMF, TTY, and the 2100 and 2600 Hz that equipment acts on."""
TONES = ("dial tone", "ringing", "busy", "reorder", "low tone")
DIGITS = "digits"
UNSURE = "busy or reorder"
"""A burst whose length is not known yet, or fits neither cadence."""

HOP = samples(0.025)
"""Samples from one moment to the next."""
STRETCH = 16
"""Moments for which an expectation must hold: longer than audio takes to cross the gateway."""
CONTEXT = 60
"""Moments before a stretch that tell whether it lies in a gap of busy tone."""

# Its Hann window has a null 40 Hz away, which parts the 440 Hz of dial tone from the 480 of busy.
_BLOCK = 2 * HOP
_ROWS, _COLUMNS = (sorted(set(each)) for each in zip(*tones.DTMF.values(), strict=True))
_SHORTEST = 3
"""Moments. The click of any sound's edge spreads over fewer."""
_BURSTS = {"reorder": range(8, 15), "busy": range(17, 26)}
_STEADY = 30
"""Moments. A longer burst of those frequencies is low tone."""

Track = NDArray[np.bool_]


def tracks(ulaw: NDArray[np.uint8], voices: Mapping[str, int]) -> dict[str, Track]:
    """For each sound, whether it is there at each moment."""
    frequencies = (*sorted({*voices.values(), *sum(tones.PROGRESS.values(), ())}), *_ROWS, *_COLUMNS)
    peaks = _peaks(ulaw, frequencies)
    audible = dict(zip(frequencies, (peaks > g711.amplitude(AUDIBLE)).T, strict=True))
    pairs = {name: audible[low] & audible[high] for name, (low, high) in tones.PROGRESS.items()}
    row, column = (np.any([audible[each] for each in group], axis=0) for group in (_ROWS, _COLUMNS))
    found = {name: audible[frequency] for name, frequency in voices.items()}
    found |= {"dial tone": pairs["dial"], "ringing": pairs["ringing"], DIGITS: row & column}
    return {name: _without_clicks(track) for name, track in found.items()} | _cadences(pairs["busy"])


def keys(ulaw: NDArray[np.uint8]) -> str:
    """The DTMF in it. A receiver would give up where a third party's voice sounds over a key."""
    rows, columns = (_peaks(ulaw, tuple(group)) for group in (_ROWS, _COLUMNS))
    down = np.minimum(rows.max(axis=1), columns.max(axis=1)) > g711.amplitude(AUDIBLE)
    pairs = [
        (_ROWS[rows[start:end].sum(axis=0).argmax()], _COLUMNS[columns[start:end].sum(axis=0).argmax()])
        for start, end in _runs(down)
    ]
    return "".join(map({pair: key for key, pair in tones.DTMF.items()}.__getitem__, pairs))


def holds(heard: Mapping[str, Track], wanted: set[str], judged: set[str]) -> bool:
    """Whether, for some stretch, the `wanted` sounds are there and the other `judged` ones are not."""
    if len(heard[DIGITS]) < STRETCH:
        return False
    shares = {name: sliding_window_view(heard[name], STRETCH).mean(axis=1) for name in judged}
    # A wanted sound may drop out for a moment, as it does when a packet is late.
    verdicts = [share >= 0.75 if name in wanted else share == 0 for name, share in shares.items()]
    return bool(np.all(verdicts, axis=0).any())


def _peaks(ulaw: NDArray[np.uint8], frequencies: tuple[int, ...]) -> NDArray[np.float32]:
    """Of each frequency, at each moment."""
    padded = np.pad(g711.decode(ulaw).astype(np.float32), (HOP, max(HOP - len(ulaw), 0)))
    return np.asarray(np.abs(sliding_window_view(padded, _BLOCK)[::HOP] @ _probes(frequencies)))


def _cadences(track: Track) -> dict[str, Track]:
    """Busy and reorder differ only in their cadence. Each burst stands for the gap after it too."""
    found = {name: np.zeros_like(track) for name in (*_BURSTS, "low tone", UNSURE)}
    for start, end in _runs(track):
        if end - start >= _STEADY:
            found["low tone"][start:end] = True
            continue
        whole = start > 0 and end < len(track)
        name = next((name for name, lengths in _BURSTS.items() if whole and end - start in lengths), UNSURE)
        found[name][start : end + (end - start if name != UNSURE else 0)] = True
    return found


def _without_clicks(track: Track) -> Track:
    kept = np.zeros_like(track)
    for start, end in _runs(track):
        kept[start:end] = True
    return kept


def _runs(track: Track) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(track, prepend=False, append=False)).reshape(-1, 2)
    return [(start, end) for start, end in edges.tolist() if end - start >= _SHORTEST]


@cache
def _probes(frequencies: tuple[int, ...]) -> NDArray[np.complex64]:
    window = np.hanning(_BLOCK)
    waves = np.exp(-2j * np.pi / SAMPLE_RATE * np.outer(np.arange(_BLOCK), frequencies))
    return np.asarray(waves * (2 * window / window.sum())[:, np.newaxis], np.complex64)
