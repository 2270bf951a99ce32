"""A call's leg toward a PSAP: claims a trunk, retries once on another, and turns reports into leg events."""

from typing import Literal

from keypulse.dsp.events import SAMPLE_RATE, Detect, ToneHeard, samples
from keypulse.gateway.base.events import EventStream, Note, Signal
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import (
    Answered,
    Cause,
    Dialled,
    Flashed,
    Leg,
    Presented,
    Progress,
    Released,
    Setup,
)
from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.sides.trunks.group import Claim, TrunkGroup
from keypulse.gateway.sides.trunks.machine import Kind, Report
from keypulse.gateway.sides.trunks.presentation import Presenter
from keypulse.gateway.sides.trunks.trunk import Trunk

STANDARD_WINK = range(samples(0.2), samples(0.3) + 1)
MOST_GAPS = 3
"""So many gaps in a span may start a call again, without using up its one retry."""


class TrunkLeg(Leg):
    def __init__(self, group: TrunkGroup, presenter: Presenter, setup: Setup, events: EventStream) -> None:
        super().__init__(group.name)
        self.control = group.settings.control(group.name)
        self._group = group
        self._presenter = presenter
        self._setup = setup
        self._events = events
        self._trunk: Trunk | None = None
        self._delivery: Delivery | None = None
        self._retried = self._spilled = self._answered = False
        self._gaps = 0
        self._linger = Timer()
        self._claim = Claim(self._seize, self._refused)
        group.request(self._claim)

    def on_report(self, report: Report) -> None:
        assert self._trunk
        match report.kind:
            case Kind.WINK:
                self._winked(self._trunk, report.length)
            case Kind.NO_WINK:
                self._group.maintenance.wink_failed(self._trunk, self._setup.call)
                self._retry(self._trunk, "gave no wink")
            case Kind.LOST if not (self._answered or self._trunk.line.alarm) and self._gaps < MOST_GAPS:
                self._gaps += 1
                self._retry(self._trunk, "lost its span", spends_retry=False)
            case Kind.LOST if not self._answered:
                self._retry(self._trunk, "lost its span")
            case Kind.SPILLED:
                self._ring(self._trunk)
            case Kind.ANSWER:
                self._answered = True
                self._advance("answered")
                self._report(Answered())
            case Kind.FLASH:
                self._report(Flashed())
            case Kind.DISCONNECT:
                self._end(Cause.NORMAL)
            case Kind.LOST:
                self._warn(f"{self._trunk.name} lost its span")
                self._end(Cause.OUT_OF_ORDER)

    def read_keys(self, on: bool) -> None:
        if self.port:
            self.port.detect(Detect.DTMF if on else Detect.NOTHING)

    def on_tone(self, tone: ToneHeard) -> None:
        if tone.detector == Detect.DTMF:
            self._events.publish(
                Signal(
                    call=self._setup.call, protocol="dtmf", party=self.name, inbound=True, label=tone.symbol
                )
            )
            self._report(Dialled(tone.symbol))

    def _seize(self, trunk: Trunk) -> None:
        # Numbers are chosen only now, so that a call that finds no trunk uses up no key.
        setup = self._setup
        shown = self._presenter.present(setup.listing, trunk.number)
        self._trunk, self._delivery, self.name = trunk, shown.delivery, trunk.name
        self._report(
            Presented(
                group=trunk.group,
                trunk=trunk.name,
                spill=str(shown.spill),
                pani=shown.pani,
                warnings=shown.warnings,
            )
        )
        trunk.seize(self, shown.spill, setup.call)

    def _winked(self, trunk: Trunk, length: int) -> None:
        self._advance("sent")
        self._group.maintenance.winked(trunk)
        if length not in STANDARD_WINK:
            self._warn(f"{trunk.name} winked for {length * 1000 // SAMPLE_RATE} ms, outside 200 to 300 ms")
        self._report(Progress(ringing=False, audio=False))

    def _ring(self, trunk: Trunk) -> None:
        self._spilled = True
        if self.released:
            self._linger.start(self._group.settings.timers.abandon_hold, self._free_trunk)
        else:
            self.port = trunk.line.port
            self._report(Progress(ringing=True, audio=True))

    def _retry(self, failed: Trunk, what: str, *, spends_retry: bool = True) -> None:
        self._warn(f"{failed.name} {what}")
        if (self._retried and spends_retry) or self.released:
            self._end(Cause.TEMPORARY_FAILURE)
            return
        self._retried, self._spilled = self._retried or spends_retry, False
        self._leave()
        self._report(Progress(ringing=False, audio=False))
        self._claim = Claim(self._seize, self._refused, avoid=failed)
        self._group.request(self._claim)

    def _refused(self, cause: Cause, why: str) -> None:
        self._events.publish(Note(call=self._setup.call, label=f"group {self._group.name}: {why}"))
        self._end(Cause.TEMPORARY_FAILURE if self._retried else cause)

    def _end(self, cause: Cause) -> None:
        self._leave()
        self._report(Released(cause))

    def _clear(self, cause: int) -> None:
        self._group.withdraw(self._claim)
        self.port = None
        abandoned = cause == Cause.NORMAL and not self._setup.referred_by
        if self._spilled or not (abandoned and self._group.settings.finish_abandoned):
            self._free_trunk()

    def _free_trunk(self) -> None:
        if trunk := self._trunk:
            self._leave()
            trunk.release()

    def _advance(self, stage: Literal["sent", "answered"]) -> None:
        assert self._delivery
        self._presenter.ali.advance(self._setup.call, self._delivery, stage)

    def _leave(self) -> None:
        if self._delivery:
            self._presenter.ali.end(self._delivery)
        self._trunk = self._delivery = self.port = None

    def _warn(self, text: str) -> None:
        self._events.publish(Note(call=self._setup.call, label=text, warning=True))
