"""A TTY on a line. While it is open, the far end's Baudot becomes text and is kept from its listeners."""

import math
from collections.abc import Callable

from keypulse.dsp.events import GapChanged, HookChanged, PortEvent, TtyBusy, TtyEvent, TtySent, samples
from keypulse.dsp.terminal import Step, Terminal
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.timer import Timer

BACK_OFF = 1.0
"""Seconds."""

_TAIL = samples(0.4)
"""From a burst's last stop bits to the end of its tone."""


class Teletype:
    """Two machines that collide would do so again, so after a collision the one that `yields` backs off."""

    def __init__(self, line: Line, on_text: Callable[[str], None], *, yields: bool = False) -> None:
        self.line = line
        self._on_text = on_text
        self._terminal = Terminal()
        self._yields = yields
        self._held = self._on_hook = self._collided = False
        self._back_off = Timer()
        self._sending_until = 0.0
        line.port.set_tty(False)
        line.port.set_tty(True)
        line.on_tty = self._on_line

    @property
    def unsent(self) -> str:
        return self._terminal.unsent

    @property
    def busy(self) -> bool:
        return self.line.port.now < self._sending_until or bool(self._terminal.unsent)

    @property
    def dropped(self) -> int:
        return self._terminal.dropped

    def type(self, text: str) -> None:
        self._do(self._terminal.type(text))

    def hold(self, held: bool) -> None:
        self._held = held
        self._pace()

    def close(self) -> None:
        self._back_off.cancel()
        if self._has_line:
            self.line.on_tty = None
            self.line.port.set_tty(False)

    @property
    def _has_line(self) -> bool:
        """A call hears late that its leg has gone, and by then another may have the line."""
        return self.line.on_tty == self._on_line

    def _on_line(self, event: PortEvent) -> None:
        if isinstance(event, HookChanged):
            # Nobody reads during a flash, or in the second that it takes to tell one from a hang-up.
            self._on_hook = not event.off_hook
            self._pace()
        elif isinstance(event, GapChanged):
            self._pace()
        elif isinstance(event, TtyEvent):
            if isinstance(event, TtySent):
                self._sending_until = event.at + _TAIL
            if isinstance(event, TtyBusy) and self._collided and not event.busy:
                self._back_off.start(BACK_OFF, self._end_back_off)
            step = self._terminal.handle(event)
            if step.text and self._yields and event.at < self._sending_until:
                self._collided = True
                self._pace()
            self._do(step)

    def _end_back_off(self) -> None:
        self._collided = False
        self._pace()

    def _pace(self) -> None:
        if self._held or self._on_hook or self._collided or self.line.in_gap:
            self._terminal.pause()
        else:
            self._do(self._terminal.resume())

    def _do(self, step: Step) -> None:
        if step.codes and self._has_line:
            self._sending_until = math.inf
            self.line.port.send_tty(step.codes)
        if step.text:
            self._on_text(step.text)
