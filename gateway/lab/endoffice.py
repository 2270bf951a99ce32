"""A simulated end office or mobile switch. It knows the gateway only by the hook bit and the audio."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from keypulse.dsp import tones
from keypulse.dsp.events import AlarmChanged, Detect, HookChanged, Played, PortEvent, ToneHeard, Woke, samples
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.sides.endoffice.settings import OfficeSettings
from keypulse.gateway.sides.trunks.formats import Spill

T = TypeVar("T")

LONGEST_WINK = samples(0.35)
GUARD = samples(0.8)
PAUSE = 0.06
"""Seconds of silence before each field."""


class FarSide(Protocol):
    """A gateway's `Plant`, or what the lab has opened across from one that is running."""

    far_ends: dict[str, list[Line]]


class OfficeCall:
    def __init__(
        self, line: Line, fields: Sequence[str], cama: bool, changed: Callable[[], None], holds: bool = False
    ) -> None:
        self.line = line
        self.port = line.port
        self.winks = 0
        self.sent = False
        """Every field is out."""
        self.answered = False
        """The gateway is off-hook. On CAMA it is from its request for the ANI on."""
        self.released = False
        """By either end."""
        self.tone: str | None = None
        """The last progress tone heard."""
        self.held = False
        """The caller is on-hook, and the gateway keeps the line."""
        self.ringbacks = 0
        self._holds = holds
        self._fields = list(fields)
        self._cama = cama
        self._changed = changed
        self._playing = False
        line.listener = self._on_line
        self.port.set_hook(True)

    def hang_up(self) -> None:
        if not (self._holds and self.answered and not self.released):
            self._release()
        elif not self.held:
            self.held = True
            self.port.stop()
            self.port.set_hook(False, hold=GUARD)
            self._changed()

    def pick_up(self) -> None:
        if self.held:
            self.held = False
            self.port.set_hook(True)
            self._changed()

    def _release(self) -> None:
        if not self.released:
            self.released, self.held = True, False
            self.port.stop()
            self.port.hear()
            self.port.detect(Detect.NOTHING)
            self.port.set_hook(False, hold=GUARD)
            self._changed()

    def _on_line(self, event: PortEvent) -> None:
        match event:
            case _ if self.released:
                return
            case HookChanged() | Woke() if self._holds and self.answered:
                self._follow_hold(event)
            case HookChanged(at, off_hook=True):
                self.port.wake_at(at + LONGEST_WINK)
            case HookChanged() if not self.answered:
                self.port.wake_at(None)
                self.winks += 1
                self._send_next()
            case HookChanged() | AlarmChanged(alarm=str()):
                self._release()
            case Woke():
                self.answered = True
                self._send_next()
            case Played():
                self._playing = False
                if not self._cama or self.answered or not self._fields:
                    self._send_next()
            case ToneHeard(symbol=symbol):
                self.tone = symbol
        self._changed()

    def _follow_hold(self, event: HookChanged | Woke) -> None:
        """The gateway's on-hook is a release only once it is too long for a wink."""
        if isinstance(event, Woke):
            self._release()
        else:
            self.ringbacks += event.off_hook
            self.port.wake_at(None if event.off_hook else event.at + LONGEST_WINK)

    def _send_next(self) -> None:
        if self._playing or self.sent:
            return
        if self._fields:
            self._playing = True
            self.port.play(tones.sine(0, PAUSE))
            self.port.play(tones.mf(Spill(tuple(self._fields.pop(0).split())).symbols))
        else:
            self.sent = True
            self.port.detect(Detect.PROGRESS)


class SimulatedEndOffice:
    """It sits on the far ends of an office's trunks."""

    def __init__(self, settings: OfficeSettings, plant: FarSide) -> None:
        self._settings = settings
        self._calls: dict[Line, OfficeCall | None] = dict.fromkeys(far_lines(plant, settings.channels))
        self._changes = Changes()

    async def until(self, condition: Callable[[], T | None]) -> T:
        """Waits for something to be true of this office's calls."""
        return await self._changes.until(condition)

    def call(self, callback: str | None, *, key: str | None = None) -> OfficeCall:
        """A 9-1-1 call. No `callback` is an ANI failure, and `key` is a mobile switch's ESRD."""
        if self._settings.format == "fgd":
            identity = f"{'61' if key else '00'} {callback}" if callback else "02"
            return self.outpulse(f"KP {identity} ST", f"KP {key or 911} ST")
        if key:
            raise UserError("cama carries one number, so it has no room for a key; use an fgd office")
        identity = f"0 {callback.removeprefix(self._settings.npa or '')}" if callback else "2"
        return self.outpulse("KP 911 ST", f"KP {identity} ST")

    def outpulse(self, *fields: str) -> OfficeCall:
        """Seizes the first free trunk and sends these fields, however wrong, each when its turn comes."""
        line = next((line for line, call in self._calls.items() if not call or call.released), None)
        if not line:
            raise UserError("every trunk of the simulated office is busy; hang up a call, or add trunks")
        settings = self._settings
        call = OfficeCall(line, fields, settings.format == "cama", self._changes.notify, settings.hold)
        self._calls[line] = call
        return call


def far_lines(plant: FarSide, channels: Sequence[str]) -> list[Line]:
    ends = {line.name: line for lines in plant.far_ends.values() for line in lines}
    if missing := [channel for channel in channels if channel not in ends]:
        raise UserError(f'{missing[0]} has no far end to simulate; give its span type = "loop"')
    return [ends[channel] for channel in channels]
