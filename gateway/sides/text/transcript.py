"""What a call's parties type, as events: each character as it comes, and each line for the record."""

import time
from dataclasses import dataclass, field

from keypulse.dsp.baudot import apply_backspaces
from keypulse.gateway.base.events import EventStream, Signal, Typed
from keypulse.gateway.base.timer import Timer

PAUSE = 3.0
"""Seconds without a character that end a line."""
LONGEST_LINE = 200
MOST_LINES = 500
"""Of one call, so that text cannot crowd the signalling out of its record."""


@dataclass
class _Line:
    began: float = field(default_factory=time.time)
    text: str = ""
    timer: Timer = field(default_factory=Timer)


class Transcript:
    def __init__(
        self, call: str | None, events: EventStream, *, keep_words: bool, most_lines: float = MOST_LINES
    ) -> None:
        self._call = call
        self._events = events
        self._keep_words = keep_words
        self._open: dict[str, _Line] = {}
        self._lines_left = most_lines

    def add(self, party: str, text: str) -> None:
        self._events.publish(Typed(call=self._call, party=party, text=text))
        for piece in text.splitlines(keepends=True):
            line = self._open.setdefault(party, _Line())
            line.text += piece
            line.timer.start(PAUSE, lambda: self._end_line(party))
            if piece.endswith("\n") or len(line.text) >= LONGEST_LINE:
                self._end_line(party)

    def close(self) -> None:
        for party in list(self._open):
            self._end_line(party)

    def _end_line(self, party: str) -> None:
        line = self._open.pop(party)
        line.timer.cancel()
        if (words := apply_backspaces(line.text).strip()) and self._lines_left:
            self._lines_left -= 1
            label = words if self._keep_words else f"{len(words)} character{'s' * (len(words) > 1)}"
            self._events.publish(
                Signal(
                    time=line.began, call=self._call, protocol="text", party=party, inbound=True, label=label
                )
            )
