"""One place in a conversation. Its text waits here, however often the leg that fills it changes."""

import asyncio
import math
import sys
from collections import Counter
from collections.abc import Callable

from keypulse.dsp.baudot import spell
from keypulse.dsp.terminal import BACKLOG
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.sides.spans.teletype import Teletype
from keypulse.gateway.sides.text.turns import Turns
from keypulse.sip.text.carrier import Carrier

MOST_WAITING = BACKLOG - 1000
"""Characters of Baudot past which a message is refused. The rest is room for names and remarks."""


class Seat:
    def __init__(
        self, on_text: Callable[["Seat", str], None], on_change: Callable[[], None], *, yields: bool = False
    ) -> None:
        self.name = ""
        """What the others see before its turns."""
        self.leg: Leg | None = None
        self.channel: Carrier | None = None
        self.line: Line | None = None
        """The leg's audio, once its party can read."""
        self.ready = False
        """Its party is on the call, and not just being rung."""
        self.asked = False
        """The leg has been offered real-time text."""
        self.outlet: Carrier | Teletype | None = None
        self.overflowed = False
        self.on_channel: Callable[[Carrier], None] = lambda channel: None
        """Is given each new `channel`, to listen to whatever else it has to say."""
        self._on_text = on_text
        self._on_change = on_change
        self._greeted = False
        self._trailing = sys.maxsize
        """How many of the last characters queued are the gateway's own, and no party's."""
        self._yields = yields
        self._backlog = ""
        self._turns = Turns()
        self._timer = Timer()

    @property
    def unsent(self) -> str:
        return self.outlet.unsent if self.outlet else self._backlog

    @property
    def unread(self) -> int:
        """How much of what the other parties typed has yet to reach this one."""
        return max(len(self.unsent) - self._trailing, 0) + len(self._turns.waiting)

    @property
    def busy(self) -> bool:
        """Text is on its way to the party."""
        if not self.outlet:
            return False
        sending = self.outlet.busy if isinstance(self.outlet, Teletype) else bool(self.outlet.unsent)
        return sending or self._turns.deadline < math.inf

    def has_room(self, message: str) -> bool:
        return fits(self.unsent + self._turns.waiting + message)

    def fill(self, leg: Leg | None) -> None:
        """A leg has new text when its party moves to another connection."""
        channel = leg.text if leg else None
        if leg is self.leg and channel is self.channel:
            return
        self.use(None)
        if self.channel:
            self.channel.unlisten()
        self._greeted &= leg is self.leg
        self.leg, self.channel, self.asked = leg, channel, False
        if self.channel:
            self.channel.on_text, self.channel.on_change = self._heard, self._on_change
            self.on_channel(self.channel)

    def use(self, way: Carrier | Line | None, greeting: str = "") -> bool:
        """Sends from now on by the leg's own text, by Baudot on a line, or not at all. True if that is new.

        Each leg's Baudot opens with `greeting`.
        """
        if way is (self.outlet.line if isinstance(self.outlet, Teletype) else self.outlet):
            return False
        waiting, self._backlog = self.unsent, ""
        if isinstance(self.outlet, Teletype):
            self.outlet.close()
        elif self.outlet:
            self.outlet.take_back()
        self.outlet = Teletype(way, self._heard, yields=self._yields) if isinstance(way, Line) else way
        if isinstance(way, Line) and not self._greeted:
            self._greeted, waiting = True, greeting + waiting
        self._send(waiting)
        return True

    def show(self, typist: str, text: str, ending: str = "") -> None:
        shown = self._turns.add(typist, text + ending, asyncio.get_running_loop().time())
        self._take_turn(shown)
        if ending and shown.endswith(text + ending):
            self._trailing = len(ending)

    def inherit(self, other: "Seat") -> None:
        """Takes a copy of what the other has not read."""
        if other.unread:
            self.queue(other.unsent + other._turns.waiting)

    def remark(self, words: str) -> None:
        """The gateway's own, on a line to themselves. They do not pile up."""
        if f"({words})".upper() not in self.unsent.upper():
            self._trailing += len(line := f"\n({words})\n")
            self._send(line)

    def queue(self, text: str) -> None:
        if text:
            self._trailing = 0
            self._send(text)

    def close(self) -> None:
        """A leg's own text keeps what waits, and sends what it can as the leg is released."""
        self._timer.cancel()
        if self.outlet is self.channel:
            self.outlet = None
        self.fill(None)

    def _send(self, text: str) -> None:
        if isinstance(self.outlet, Teletype):
            self.outlet.type(text)
            self.overflowed |= self.outlet.dropped > 0
        elif self.outlet:
            self.outlet.send(text)
        else:
            self.overflowed |= len(self._backlog + text) > BACKLOG
            self._backlog = (self._backlog + text)[:BACKLOG]

    def _heard(self, text: str) -> None:
        self._on_text(self, text)

    def _take_turn(self, text: str) -> None:
        self.queue(text)
        self._timer.cancel()
        if (due := self._turns.deadline) < math.inf:
            wait = due - asyncio.get_running_loop().time()
            self._timer.start(wait, lambda: self._take_turn(self._turns.advance(due)))


def fits(text: str) -> bool:
    """An emoji is a dozen characters once it is spelled, so it is counted so from the start."""
    widths = ((len(spell(each)) or 1) * count for each, count in Counter(text[: MOST_WAITING + 1]).items())
    return sum(widths) <= MOST_WAITING
