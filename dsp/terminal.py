"""A half-duplex TTY terminal, free of I/O: text and a port's TTY events in, codes and text out.

It gives the modem one character at a time, so that it can yield the line at once. It listens even while it
sends, and tells the far end from its own echo by the codes. A TTY is deaf while it sends, so a word that the
far end has typed over is sent again whole.
"""

import re
import sys
from collections import deque
from dataclasses import dataclass

from keypulse.dsp import baudot
from keypulse.dsp.events import TtyBusy, TtyEvent, TtyHeard, TtySent, samples

BACKLOG = 10_000
"""The most characters that wait to be sent: half an hour of line time."""

_CODE = samples(0.176)
_ECHO = samples(0.35)
"""The longest round trip in which a code that comes back is taken for our own."""
_OVERLAP = samples(0.35)
"""How long before its first code is heard the far end may have begun to send."""
_MOST_REPEATS = 3
"""Of one message. A late echo looks like an interruption, and must not keep a word going round."""
_LONGEST_WORD = 32
_NOT_YET = sys.maxsize
_ESCAPES = re.compile(r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b[ -~]|\x98[^\x9c]*\x9c")
"""T.140's controls for colour, interruption and extensions."""


@dataclass(frozen=True, slots=True)
class Step:
    codes: bytes = b""
    """For `Port.send_tty`."""
    text: str = ""
    """From the far end: capitals, figures, `\\b` and `\\n`."""


class Terminal:
    def __init__(self, *, paused: bool = False) -> None:
        self.dropped = 0
        """Characters refused because the backlog was full."""
        self._paused = paused
        self._encoder, self._decoder = baudot.Encoder(), baudot.Decoder()
        self._waiting: deque[str] = deque()
        self._widths: deque[int] = deque(maxlen=BACKLOG)  # how many characters stand for each one typed
        self._after_return = False
        self._sending = False
        self._sent: deque[tuple[str, int]] = deque(maxlen=_LONGEST_WORD)  # with when each ended
        self._echoes: deque[tuple[int, int]] = deque()  # codes that may come back, and by when
        self._dismissed: TtyHeard | None = None
        self._far_end_busy = False
        self._repeats = 0

    @property
    def unsent(self) -> str:
        return "".join(self._waiting)

    def type(self, text: str) -> Step:
        if not self._waiting and not self._sending:
            self._repeats = 0
        for character in _ESCAPES.sub("", text):
            if character == "\b":
                self._erase()
            elif not (character == "\n" and self._after_return):
                self._queue(baudot.spell(character.replace("\r", "\n")))
            self._after_return = character == "\r"
        return self._next()

    def pause(self) -> None:
        """Keeps text back, as before answer or while the call taker dials."""
        self._paused = True

    def resume(self) -> Step:
        self._paused = False
        return self._next()

    def handle(self, event: TtyEvent) -> Step:
        match event:
            case TtyHeard():
                return Step(text=self._hear(event))
            case TtySent(at):
                self._finish(at)
            case TtyBusy(at, busy):
                may_be_echo = any(at <= due for _, due in self._echoes)
                self._far_end_busy = busy and not may_be_echo
        return self._next()

    def _queue(self, spelled: str) -> None:
        if len(self._waiting) + len(spelled) > BACKLOG:
            self.dropped += 1
            self._widths.append(0)
        elif spelled:
            self._waiting.extend(spelled)
            self._widths.append(len(spelled))

    def _erase(self) -> None:
        for _ in range(self._widths.pop() if self._widths else 0):
            if self._waiting and self._waiting[-1] != "\b":
                self._waiting.pop()
            else:
                self._waiting.append("\b")

    def _next(self) -> Step:
        if self._sending:
            return Step()
        if self._paused or self._far_end_busy or not self._waiting:
            self._encoder = baudot.Encoder()  # every burst opens with a shift
            return Step()
        character = self._waiting.popleft()
        self._sent.append((character, _NOT_YET))
        codes = self._encoder.encode(character)
        self._echoes.extend((code, _NOT_YET) for code in codes)
        self._sending = True
        return Step(codes=codes)

    def _finish(self, at: int) -> None:
        self._sending = False
        self._sent = deque(((character, min(end, at)) for character, end in self._sent), _LONGEST_WORD)
        self._echoes = deque((code, min(due, at + _ECHO)) for code, due in self._echoes if due >= at)

    def _hear(self, heard: TtyHeard) -> str:
        dismissed, self._dismissed = self._dismissed, None
        if self._is_echo(heard):
            self._dismissed = heard
            return ""
        # Two ends that start together both open with a shift, and the far end's then passes for an echo.
        if dismissed and dismissed.code in (baudot.FIGS, baudot.LTRS) and heard.at - dismissed.at < 2 * _CODE:
            self._decoder.decode(dismissed.code)
        self._yield_line(since=heard.at - _OVERLAP - (_CODE if dismissed else 0))
        return self._decoder.decode(heard.code)

    def _is_echo(self, heard: TtyHeard) -> bool:
        for index, (code, due) in enumerate(self._echoes):
            if code == heard.code and heard.at <= due:
                self._echoes = deque(list(self._echoes)[index + 1 :])
                return True
        return False

    def _yield_line(self, since: int) -> None:
        sent = "".join(character for character, _ in self._sent)
        intact = sum(end < since for _, end in self._sent)
        if intact < len(sent) and self._repeats < _MOST_REPEATS:
            self._repeats += 1
            word = max(sent.rfind(" ", 0, intact), sent.rfind("\n", 0, intact)) + 1
            self._waiting.extendleft(reversed(" " + baudot.apply_backspaces(sent[word:]).lstrip(" ")))
        self._sent.clear()
        self._echoes.clear()
        self._encoder = baudot.Encoder()
        self._far_end_busy = True
