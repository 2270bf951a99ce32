"""One trunk of the simulated PSAP. It learns of a call only from the hook bit and the audio."""

import random
from collections.abc import Callable
from enum import StrEnum, auto

from keypulse.dsp import tones
from keypulse.dsp.baudot import apply_backspaces
from keypulse.dsp.events import AlarmChanged, Detect, HookChanged, PortEvent, ToneHeard, Woke, samples
from keypulse.gateway.base.line import Line
from keypulse.gateway.lab import ear, receiver
from keypulse.gateway.lab.ani import Ani, is_complete, read_spill
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.spans.teletype import Teletype

SPILL_WAIT = 6.0
"""Seconds from the wink until the call is taken as an ANI failure (03-002 section 2.1.1)."""
TTY_SCREEN = 10_000


class Phase(StrEnum):
    IDLE = auto()
    SEIZED = auto()
    COLLECTING = auto()
    TESTING = auto()
    RINGING = auto()
    TALKING = auto()
    HUNG_UP = auto()


class Position:
    def __init__(
        self, line: Line, number: int, settings: PsapSettings, changed: Callable[["Position"], None]
    ) -> None:
        self.line = line
        self.number = number
        """The trunk number that its ALI bids quote."""
        self.phase = Phase.IDLE
        self.ani: Ani | None = None
        """Of the present call, or the last."""
        self.screen: str | None = None
        self.heard = ""
        """What its TTY shows of the far end's text, in the present call or the last."""
        self.on_text: Callable[[str], None] = lambda text: None
        self.wants_answer = False
        """It has rung for `answer_after`."""
        self._changed = changed
        self._port = line.port
        self._symbols: list[str] = []
        self._tty: Teletype | None = None
        self._replied = False
        self._ready_at = 0
        self._step: tuple[int, Callable[[int], None]] | None = None
        self._disconnect_at: int | None = None
        self._hit_at: int | None = None
        self._chance = random.Random(f"{settings.seed} {line.name}")
        line.listener = self._on_line
        self.configure(settings)

    def configure(self, settings: PsapSettings) -> None:
        self.settings = settings
        self._plan_hit()
        self._arm()

    def answer(self) -> None:
        if self.phase is not Phase.RINGING:
            return
        self._port.set_hook(True)
        self._tty = Teletype(self.line, self._read, yields=True) if self.settings.tty else None
        self.phase = Phase.TALKING
        self.speak(self.settings.tone if self.settings.audio == "tone" else None)
        self._talk(self._port.now, self.settings.flash_after, self.settings.hang_up_after)

    def hang_up(self) -> None:
        if self.phase is Phase.TALKING:
            self._go_quiet()
            self._enter(Phase.HUNG_UP, self._port.now)

    def flash(self, seconds: float = 0.5) -> None:
        """Goes on-hook for this long: a line hit, a flash or worse."""
        if self.phase is Phase.TALKING:
            self._port.set_hook(False, hold=samples(seconds))
            self._port.set_hook(True, hold=samples(0.1))

    def dial(self, keys: str) -> None:
        """Sends DTMF, in place of any tone being spoken."""
        self._port.stop()
        self._port.play(tones.dtmf(keys))

    def speak(self, frequency: int | None) -> None:
        """A tone takes the place of the echo."""
        ear.speak(self._port, frequency)
        echoes = self.settings.audio == "echo" and self.phase is Phase.TALKING and not frequency
        self._port.hear(*[self._port] * echoes)

    def type(self, text: str) -> None:
        """Sends Baudot, as soon as the far end is not."""
        if self._tty:
            self._tty.type(text)

    def _talk(self, now: int, flash_after: float | None, hang_up_after: float | None) -> None:
        def flash(at: int) -> None:
            self.flash(self.settings.flash_length)
            self._talk(at, None, hang_up_after and hang_up_after - (flash_after or 0))

        if flash_after is not None and (hang_up_after is None or flash_after < hang_up_after):
            self._enter(Phase.TALKING, now, flash_after, flash)
        else:
            self._enter(Phase.TALKING, now, hang_up_after, lambda _: self.hang_up())

    def _read(self, text: str) -> None:
        self.heard = apply_backspaces(self.heard + text)[-TTY_SCREEN:]
        self.on_text(text)
        if not self._replied:
            self._replied = True
            self.type(self.settings.tty_reply)
        self._changed(self)

    def _on_line(self, event: PortEvent) -> None:
        match event:
            case HookChanged(at, off_hook=True):
                self._disconnect_at = None
                ready = at >= self._ready_at or self.settings.late_wink
                if self.phase is Phase.IDLE and ready and self._will_wink():
                    self.ani = self.screen = None
                    self.heard, self._replied = "", False
                    self._enter(Phase.SEIZED, max(at, self._ready_at), self.settings.wink_delay, self._wink)
            case HookChanged(at):
                self._ready_at = at + samples(self._recovery())
                self._disconnect_at = at + samples(self.settings.disconnect)
            case AlarmChanged(at, alarm) if alarm:
                self._disconnect_at = at
            case ToneHeard(at, _, symbol) if self.phase is Phase.COLLECTING:
                self._symbols.append(symbol)
                if is_complete(self._symbols):
                    self._spill_ended(at)
            case Woke(at):
                self._wake(at)
        self._arm()

    def _wake(self, now: int) -> None:
        if self._disconnect_at is not None and self._disconnect_at <= now:
            self._disconnect_at = None
            self._go_quiet()
            self._enter(Phase.IDLE, now)
        elif self._step and self._step[0] <= now:
            (_, action), self._step = self._step, None
            action(now)
        elif self._hit_at is not None and self._hit_at <= now:
            self._hit()

    def _recovery(self) -> float:
        after_call = self.settings.recovery_after_call
        has_rung = self.phase in (Phase.RINGING, Phase.TALKING, Phase.HUNG_UP)
        return after_call if has_rung and after_call is not None else self.settings.recovery

    def _will_wink(self) -> bool:
        return self.settings.wink and self._chance.random() >= self.settings.wink_misses

    def _hit(self) -> None:
        off_hook = self.phase is Phase.TALKING
        self._port.set_hook(not off_hook, hold=samples(self.settings.hit_length))
        self._port.set_hook(off_hook)
        self._plan_hit(after=self.settings.hit_length)

    def _plan_hit(self, after: float = 0) -> None:
        rate = self.settings.line_hits / 60
        self._hit_at = self._port.now + samples(after + self._chance.expovariate(rate)) if rate else None

    def _wink(self, now: int) -> None:
        self._symbols = []
        self._port.set_hook(True, hold=samples(self.settings.wink_length))
        self._port.set_hook(False)
        self._port.detect(Detect.MF)
        if receiver.is_fussy(self.settings.receiver):
            self._port.record(samples(self.settings.wink_length + SPILL_WAIT))
        self._enter(
            Phase.COLLECTING, self._port.now, self.settings.wink_length + SPILL_WAIT, self._spill_ended
        )

    def _spill_ended(self, now: int) -> None:
        self.ani = self._understand()
        self._port.detect(Detect.NOTHING)
        if not (self.ani.test and self.settings.test_call == "silence"):
            self._port.play(tones.progress("busy" if self.ani.test else "ringing"), loop=True)
        if self.ani.test:
            self._enter(Phase.TESTING, now)
        else:
            self._enter(Phase.RINGING, now, self.settings.answer_after, self._has_rung)

    def _understand(self) -> Ani:
        settings, symbols = self.settings, self._symbols
        if receiver.is_fussy(settings.receiver):
            symbols = receiver.takes(settings.receiver, self._port.recording()[1])
        ani = read_spill(symbols)
        unknown_format = ani.format and settings.formats and ani.format not in settings.formats
        return Ani(spill=ani.spill) if unknown_format or (ani.test and settings.test_call == "ring") else ani

    def _has_rung(self, now: int) -> None:
        self.wants_answer = self.settings.answer
        self._changed(self)

    def _go_quiet(self) -> None:
        if tty := self._tty:
            self._tty = None
            tty.close()
        self._port.cancel_hooks()
        self._port.set_hook(False)
        self._port.stop()
        self._port.hear()
        self._port.detect(Detect.NOTHING)

    def _enter(
        self, phase: Phase, now: int, seconds: float | None = None, then: Callable[[int], None] | None = None
    ) -> None:
        self.phase, self.wants_answer = phase, False
        self._step = (now + samples(seconds), then) if seconds is not None and then else None
        self._arm()
        self._changed(self)

    def _arm(self) -> None:
        moments = (self._step[0] if self._step else None, self._disconnect_at, self._hit_at)
        self._port.wake_at(min((at for at in moments if at is not None), default=None))
