"""The latest of what a call's parties have said and typed. Each recorder reads it at its own pace."""

from dataclasses import dataclass, field

from keypulse.dsp.events import SAMPLE_RATE, samples
from keypulse.sip.text.sender import BACKLOG

KEPT = 30.0
"""Seconds of audio."""


@dataclass
class Track:
    """One side of a call. Places in it are counted from the start, in samples or characters."""

    time: float
    """When its newest sample was spoken, by the wall clock."""
    start: int = 0
    end: int = 0
    typed: int = 0
    _audio: bytearray = field(default_factory=bytearray)
    _text: str = ""

    def add(self, ulaw: bytes, now: float) -> None:
        self._audio += ulaw
        self.end, self.time = self.end + len(ulaw), now
        if (excess := len(self._audio) - samples(KEPT)) > 0:
            del self._audio[:excess]
            self.start += excess

    def audio(self, at: int, count: int) -> bytes:
        return bytes(self._audio[at - self.start : at - self.start + count])

    def time_of(self, at: int) -> float:
        return self.time - (self.end - at) / SAMPLE_RATE

    def type(self, text: str) -> None:
        self._text, self.typed = (self._text + text)[-BACKLOG:], self.typed + len(text)

    def text(self, at: int) -> str:
        return self._text[max(len(self._text) - (self.typed - at), 0) :]
