"""Trunks and callers with hook states and no audio, so that a call takes a few events and not thousands."""

import asyncio

from keypulse.dsp.events import SAMPLE_RATE, HookChanged, Played, Woke, samples
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Leg

SPILL_S = 1.5


class Wire:
    """Stands in for a pump's port, and winks as a PSAP does."""

    def __init__(self, name, on_spill):
        self.line = Line(name, self)
        self.winks = True
        self.seizures = 0
        self.seized = False
        self._on_spill = on_spill
        self._loop = asyncio.get_running_loop()
        self._wake, self._far, self._playing = Timer(), Timer(), Timer()

    @property
    def now(self):
        return samples(self._loop.time())

    def far_hook(self, off_hook):
        self.line.deliver(HookChanged(self.now, off_hook))

    def set_hook(self, off_hook, hold=0):
        self.seized = off_hook
        self.seizures += 1
        if not off_hook:
            self._far.start(0.1, lambda: self.far_hook(False))
        elif self.winks:
            self._far.start(0.1, self._wink)

    def play(self, audio, loop=False, mix=False):
        if not loop:
            self._playing.start(SPILL_S, self._spilled)

    def stop(self):
        self._playing.cancel()

    def wake_at(self, at):
        self._wake.cancel()
        if at is not None:
            self._wake.start((at - self.now) / SAMPLE_RATE, lambda: self.line.deliver(Woke(at)))

    def unplug(self):
        self.seized = False
        self.line.listener = lambda event: None
        for timer in (self._wake, self._far, self._playing):
            timer.cancel()

    def hear(self, *sources):
        pass

    detect = cancel_hooks = hear_keys = debounce = hear

    def _wink(self):
        self.far_hook(True)
        self._far.start(0.25, lambda: self.far_hook(False))

    def _spilled(self):
        self.line.deliver(Played(self.now))
        self._on_spill(self)


class Handset(Leg):
    def __init__(self):
        super().__init__("caller")

    def send(self, event):
        self._report(event)

    def _clear(self, cause):
        pass
