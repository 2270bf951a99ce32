"""Several typists on one screen. They take turns, and each turn after the first starts with a name."""

import math
from dataclasses import dataclass

from keypulse.dsp.terminal import BACKLOG

PAUSE = 3.0
"""Seconds without a character that end a turn, as a new line does."""
LONGEST_WAIT = 15.0
"""Seconds after which a typist who waits gets the screen anyway."""


@dataclass
class _Waiting:
    since: float
    text: str = ""


class Turns:
    def __init__(self) -> None:
        self._typist: str | None = None
        self._typed_at = 0.0
        self._line_ended = False
        self._erasable = math.inf
        self._waiting: dict[str, _Waiting] = {}

    @property
    def deadline(self) -> float:
        """When `advance` will give the screen to the next typist."""
        if not (first := next(iter(self._waiting.values()), None)):
            return math.inf
        return min(self._typed_at + (0 if self._line_ended else PAUSE), first.since + LONGEST_WAIT)

    @property
    def waiting(self) -> str:
        return "".join(each.text for each in self._waiting.values())

    def add(self, typist: str, text: str, now: float) -> str:
        """Returns what can be shown now."""
        self._typist = self._typist or typist
        if typist == self._typist:
            return self._show(text, now) + self.advance(now)
        waiting = self._waiting.setdefault(typist, _Waiting(now))
        waiting.text = (waiting.text + text)[:BACKLOG]
        return self.advance(now)

    def advance(self, now: float) -> str:
        shown = ""
        while self._waiting and self.deadline <= now:
            self._typist, self._erasable = next(iter(self._waiting)), 0
            shown += "\n" * (not self._line_ended) + f"{self._typist}: "
            shown += self._show(self._waiting.pop(self._typist).text, now)
        return shown

    def _show(self, text: str, now: float) -> str:
        """A backspace does not reach back into another's turn."""
        kept = []
        for character in text:
            if character != "\b" or self._erasable:
                self._erasable += -1 if character == "\b" else 1
                kept.append(character)
        self._typed_at, self._line_ended = now, text.endswith("\n")
        return "".join(kept)
