"""One incoming trunk: drives its machine from a span channel, and offers each call as a leg."""

import logging
from collections.abc import Callable
from typing import Literal

from keypulse.dsp import tones
from keypulse.dsp.events import (
    SAMPLE_RATE,
    AlarmChanged,
    Detect,
    FramesLost,
    HookChanged,
    PortEvent,
    ToneHeard,
    Woke,
    samples,
)
from keypulse.gateway.base.events import Condition, EventStream, Json, Signal, TrunkChanged
from keypulse.gateway.base.line import Line
from keypulse.gateway.calls.legs import BUSY_CAUSES, Cause, Hooked, Leg, Offer, Released, new_call_id
from keypulse.gateway.directory.routing.keys import KeyTest, by_exchange
from keypulse.gateway.sides.endoffice.formats import read, spell
from keypulse.gateway.sides.endoffice.machine import (
    Collected,
    Heard,
    IncomingMachine,
    Outputs,
    State,
    Supervision,
)
from keypulse.gateway.sides.endoffice.settings import OfficeSettings
from keypulse.gateway.sides.spans.hits import SteadyLine

log = logging.getLogger(__name__)

ENDINGS = {Supervision.DISCONNECT: Cause.NORMAL, Supervision.LOST: Cause.OUT_OF_ORDER}
INBOUND = (Supervision.SEIZE, Supervision.ON_HOOK, Supervision.OFF_HOOK, *ENDINGS)
RINGBACK_PAUSE, RINGBACK_TONE = 0.1, tones.MfTiming(st=0.9)
"""Seconds from the wink's end to the MF signal that asks for ringback, and that signal."""


class OfficeLeg(Leg):
    def __init__(self, trunk: "IncomingTrunk") -> None:
        super().__init__(trunk.line.name, trunk.line.port)
        self._trunk = trunk

    def answer(self) -> None:
        self._trunk._answer(self)

    def hold(self, on: bool) -> None:
        if self is self._trunk._leg:
            self._trunk._machine.hold(on)

    def ring_back(self) -> bool:
        outputs = self._trunk._machine.ring_back() if self is self._trunk._leg else []
        self._trunk._apply(outputs)
        return bool(outputs)

    def _clear(self, cause: int) -> None:
        self._trunk._release(self, cause)


class IncomingTrunk:
    def __init__(
        self,
        line: Line,
        office: str,
        settings: OfficeSettings,
        events: EventStream,
        on_offer: Callable[[Offer], None],
        is_key: KeyTest = by_exchange,
    ) -> None:
        self.line = line
        self._group = f"office:{office}"
        self._settings = settings
        self._events = events
        self._on_offer = on_offer
        self._is_key = is_key
        self._machine = IncomingMachine(settings)
        self._off_hook = False
        self._call: str | None = None
        self._heard: list[str] = []
        self._leg: OfficeLeg | None = None
        self._shown = self.to_json()
        self._steady = SteadyLine(line, settings.timers.shortest_signal, self._on_hit)
        line.listener = self._on_line
        self._apply(self._machine.alarm(line.port.now, line.alarm is not None))

    def to_json(self) -> Json:
        return {
            "name": self.line.name,
            "span": self.line.span,
            "channel": self.line.channel,
            "group": self._group,
            "format": self._settings.format,
            "state": self._machine.state.value,
            "alarm": self.line.alarm,
            "tx_off_hook": self._off_hook,
            "rx_off_hook": self._machine.far_off_hook,
            "call": self._call,
            "spill": " ".join(self._heard) or None,
        }

    def _on_hit(self, length: int) -> None:
        if self._call:
            self._signal("line", f"line hit {length * 1000 // SAMPLE_RATE} ms", inbound=True)

    def _on_line(self, event: PortEvent) -> None:
        match event:
            case HookChanged(at, off_hook):
                self._apply(self._machine.far_hook(at, off_hook))
            case ToneHeard(at, Detect.MF, symbol):
                self._apply(self._machine.tone(at, symbol))
            case Woke(at):
                self._apply(self._machine.tick(at))
            case AlarmChanged(at, alarm):
                self._apply(self._machine.alarm(at, alarm is not None))
            case FramesLost(at):
                self._apply(self._machine.frames_lost(at))
                if self._call:
                    self._signal("line", "span gap", inbound=True)

    def _answer(self, leg: OfficeLeg) -> None:
        if leg is self._leg:
            self._apply(self._machine.answer())

    def _release(self, leg: OfficeLeg, cause: int) -> None:
        if leg is not self._leg:
            return
        self._leg = leg.port = None
        self._silence()
        self._apply(self._machine.release(self.line.port.now))
        if self._machine.state is State.REFUSED:
            self.line.port.play(tones.progress("busy" if cause in BUSY_CAUSES else "reorder"), loop=True)

    def _apply(self, outputs: Outputs) -> None:
        for output in outputs:
            match output:
                case Supervision():
                    self._supervise(output)
                case Heard(field):
                    self._heard.append(spell(field))
                    self._signal("mf", spell(field), inbound=True)
                case Collected():
                    self._offer(output)
        self._steady.wake_at(self._machine.deadline)
        self._show()

    def _supervise(self, signal: Supervision) -> None:
        port, wink = self.line.port, samples(self._settings.timers.wink)
        match signal:
            case Supervision.SEIZE:
                self._call = new_call_id()
                port.detect(Detect.MF)
            case Supervision.WINK:
                # The second hold keeps a prompt answer from running into the wink.
                port.set_hook(True, hold=wink)
                port.set_hook(False, hold=wink)
            case Supervision.ANI_REQUEST | Supervision.ANSWER:
                self._set_hook(True)
            case Supervision.RELEASE:
                port.cancel_hooks()
                self._set_hook(False)
                self._silence()
            case Supervision.RINGBACK:
                self._ask_for_ringback(wink)
            case Supervision.ON_HOOK | Supervision.OFF_HOOK if self._leg:
                self._silence()
                self._leg._report(Hooked(signal is Supervision.OFF_HOOK))
            case _ if leg := self._leg:
                self._leg = leg.port = None
                leg._report(Released(ENDINGS[signal]))
        self._signal("line", signal.value, inbound=signal in INBOUND)

    def _ask_for_ringback(self, wink: int) -> None:
        port = self.line.port
        port.set_hook(False, hold=wink)
        port.set_hook(True)
        if self._settings.ringback == "wink-and-mf":
            port.play(tones.sine(0, self._settings.timers.wink + RINGBACK_PAUSE))
            port.play(tones.mf(["ST3P"], RINGBACK_TONE))

    def _signal(self, protocol: Literal["line", "mf"], label: str, *, inbound: bool) -> None:
        self._events.publish(
            Signal(call=self._call, protocol=protocol, party=self.line.name, inbound=inbound, label=label)
        )

    def _offer(self, fields: Collected) -> None:
        assert self._call
        self.line.port.detect(Detect.NOTHING)
        caller, called = read(fields.first, fields.second, self._settings, self._is_key)
        leg = self._leg = OfficeLeg(self)
        try:
            self._on_offer(
                Offer(call=self._call, leg=leg, caller=caller, called=called, source=self._settings.source)
            )
        except Exception:
            log.exception("%s: failed to take a call", self.line.name)
            leg.release(Cause.TEMPORARY_FAILURE)

    def _set_hook(self, off_hook: bool) -> None:
        self._off_hook = off_hook
        self.line.port.set_hook(off_hook)

    def _silence(self) -> None:
        self.line.port.stop()
        self.line.port.hear()
        self.line.port.detect(Detect.NOTHING)

    def _show(self) -> None:
        state, name = self._machine.state, self.line.name
        if state in (State.IDLE, State.SEIZED, State.STUCK, State.DOWN):
            self._call, self._heard = None, []
        before, self._shown = self._shown, self.to_json()
        if self._shown != before:
            self._events.publish(TrunkChanged(trunk=self._shown))
        if (stuck := state is State.STUCK) != (before["state"] == State.STUCK):
            text = f"the office holds trunk {name} off-hook with no call" if stuck else ""
            self._events.publish(Condition(name="trunk_stuck", subject=name, active=stuck, text=text))
