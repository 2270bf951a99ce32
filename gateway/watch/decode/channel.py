"""One direction of a recording, and the signals and text found in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import baudot, g711, modem
from keypulse.dsp.analysis import Tone, find_tones
from keypulse.dsp.events import Detect, samples
from keypulse.gateway.watch.decode.wav import Audio, linear

Hooks = Sequence[tuple[int, bool]]
"""The sample of each edge, and whether it goes off-hook. The first gives the state at the start."""

CHARACTER = samples(0.165)
"""The length of a TTY character."""

_AFTER_END = samples(0.2)
"""A pause this long after ST, or before KP, parts two spills. The halves of `emf20` are closer."""
_STALLED = samples(3)
"""A pause this long parts any two tones."""
_INFORMATION_DIGITS = re.compile(r"(?<=KP )(\d\d(?=\d{10} )|\d(?=\d{7} ))")


@dataclass(frozen=True)
class Channel:
    name: str
    pcm: NDArray[np.int16]
    hooks: Hooks
    tones: list[Tone]
    characters: list[tuple[int, str]]
    """TTY text with the sample at which each character starts, less what was backspaced over."""
    keys: Sequence[tuple[int, str]] = ()
    """Those that came beside the audio as RTP's telephone events, each with its sample."""

    @classmethod
    def read(cls, name: str, audio: Audio, hooks: Hooks = ()) -> Self:
        pcm = linear(audio)
        changes = [next(same) for _, same in groupby(hooks, key=lambda edge: edge[1])]
        return cls(name, pcm, changes, find_tones(pcm, ~Detect.NOTHING), _characters(pcm))

    @property
    def mf(self) -> str:
        """Such as `KP 40 9195550100 STP`, a line to a spill."""
        return "\n".join(map(spell, self.sequences(Detect.MF)))

    @property
    def dtmf(self) -> str:
        sounded = [(tones[0].start, spell(tones)) for tones in self.sequences(Detect.DTMF)]
        return "\n".join(number for _, number in sorted(sounded + self.events()))

    @property
    def text(self) -> str:
        return "".join(character for _, character in self.characters)

    def events(self) -> list[tuple[int, str]]:
        """Each number that was dialled in telephone events, and the sample at which it starts."""
        numbers: list[tuple[int, str]] = []
        for index, (at, key) in enumerate(self.keys):
            goes_on = index and at - self.keys[index - 1][0] <= _STALLED
            start, number = numbers.pop() if goes_on else (at, "")
            numbers.append((start, number + key))
        return numbers

    def sequences(self, detector: Detect) -> list[list[Tone]]:
        """Its spills, or its dialled numbers."""
        found: list[list[Tone]] = []
        for tone in self.tones:
            if tone.detector is not detector:
                continue
            if not found or _are_apart(found[-1][-1], tone):
                found.append([])
            found[-1].append(tone)
        return found


def spell(tones: Sequence[Tone]) -> str:
    words = "".join(tone.symbol if len(tone.symbol) == 1 else f" {tone.symbol} " for tone in tones).split()
    return _INFORMATION_DIGITS.sub(r"\g<0> ", " ".join(words))


def _are_apart(before: Tone, after: Tone) -> bool:
    boundary = before.symbol.startswith("ST") or after.symbol == "KP"
    return after.start - before.end > (_AFTER_END if boundary else _STALLED)


def _characters(pcm: NDArray[np.int16]) -> list[tuple[int, str]]:
    decoder = baudot.Decoder()
    shown: list[tuple[int, str]] = []
    for code, start in modem.demodulate(g711.encode(np.pad(pcm, (0, CHARACTER)))):
        # What the decoder erases and reads again keeps its place in time.
        places = [start]
        for character in decoder.decode(code):
            if character != "\b":
                shown.append((places.pop(), character))
            elif shown:
                places.append(shown.pop()[0])
    return shown
