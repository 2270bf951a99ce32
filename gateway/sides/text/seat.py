"""One place in a conversation. Its text waits here, however often the leg that fills it changes."""

import asyncio
import math
from collections.abc import Callable

from keypulse.dsp.terminal import BACKLOG
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.sides.spans.teletype import Teletype
from keypulse.gateway.sides.text.turns import Turns
from keypulse.sip.text.channel import TextChannel


class Seat:
    def __init__(
        self, on_text: Callable[["Seat", str], None], on_change: Callable[[], None], *, yields: bool = False
    ) -> None:
        self.name = ""
        """What the others see before its turns."""
        self.leg: Leg | None = None
        self.channel: TextChannel | None = None
        self.line: Line | None = None
        """The leg's audio, once its party can read."""
        self.ready = False
        """Its party is on the call, and not just being rung."""
        self.asked = False
        """The leg has been offered real-time text."""
        self.outlet: TextChannel | Teletype | None = None
        self.overflowed = False
        self._on_text = on_text
        self._on_change = on_change
        self._yields = yields
        self._backlog = ""
        self._turns = Turns()
        self._timer = Timer()

    @property
    def unsent(self) -> str:
        return self.outlet.unsent if self.outlet else self._backlog

    @property
    def busy(self) -> bool:
        """Text is on its way to the party."""
        if not self.outlet:
            return False
        sending = self.outlet.busy if isinstance(self.outlet, Teletype) else bool(self.outlet.unsent)
        return sending or self._turns.deadline < math.inf

    def fill(self, leg: Leg | None) -> None:
        """A leg has new text when its party moves to another connection."""
        channel = leg.text if leg else None
        if leg is self.leg and channel is self.channel:
            return
        self.use(None)
        if self.channel:
            self.channel.on_text, self.channel.on_change = lambda text: None, lambda: None
        self.leg, self.channel, self.asked = leg, channel, False
        if self.channel:
            self.channel.on_text, self.channel.on_change = self._heard, self._on_change

    def use(self, way: TextChannel | Line | None) -> bool:
        """Sends from now on by real-time text, by Baudot on a line, or not at all. True if that is new."""
        if way is (self.outlet.line if isinstance(self.outlet, Teletype) else self.outlet):
            return False
        waiting, self._backlog = self.unsent, ""
        if isinstance(self.outlet, Teletype):
            self.outlet.close()
        elif self.outlet:
            self.outlet.take_back()
        self.outlet = Teletype(way, self._heard, yields=self._yields) if isinstance(way, Line) else way
        self.queue(waiting)
        return True

    def show(self, typist: str, text: str) -> None:
        self._take_turn(self._turns.add(typist, text, asyncio.get_running_loop().time()))

    def queue(self, text: str) -> None:
        if isinstance(self.outlet, Teletype):
            self.outlet.type(text)
            self.overflowed |= self.outlet.dropped > 0
        elif self.outlet:
            self.outlet.send(text)
        else:
            self.overflowed |= len(self._backlog + text) > BACKLOG
            self._backlog = (self._backlog + text)[:BACKLOG]

    def close(self) -> None:
        """A real-time stream keeps its text, and sends what it can as its leg is released."""
        self._timer.cancel()
        if self.outlet is self.channel:
            self.outlet = None
        self.fill(None)

    def _heard(self, text: str) -> None:
        self._on_text(self, text)

    def _take_turn(self, text: str) -> None:
        self.queue(text)
        self._timer.cancel()
        if (due := self._turns.deadline) < math.inf:
            wait = due - asyncio.get_running_loop().time()
            self._timer.start(wait, lambda: self._take_turn(self._turns.advance(due)))
