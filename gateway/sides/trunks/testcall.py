"""A trunk maintenance test call (NENA 03-002 section 2.2)."""

from collections.abc import Callable

from keypulse.dsp.events import Detect, ToneHeard, samples
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.sides.trunks.formats import FORMATS
from keypulse.gateway.sides.trunks.machine import Kind, Report
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.sides.trunks.trunk import Trunk

# One burst at 60 interruptions a minute lasts 0.5 s; reorder's lasts half that.
BURST = range(samples(0.38), samples(0.65))

FAILURES = {Kind.NO_WINK: "no wink", Kind.ANSWER: "the PSAP answered a test call", Kind.LOST: "span alarm"}


class TestCall:
    """Calls `done` with the reason for a failure, or None. A format with no test spill passes on its wink."""

    def __init__(self, trunk: Trunk, settings: GroupSettings, done: Callable[[str | None], None]) -> None:
        self.winked = False
        self._trunk = trunk
        self._timers = settings.timers
        self._done = done
        self._timer = Timer()
        self._spill = FORMATS[settings.format].test_spill

    def start(self) -> None:
        self._trunk.seize(self, self._spill)

    def cancel(self) -> None:
        self._timer.cancel()
        self._trunk.release()

    def on_report(self, report: Report) -> None:
        self.winked |= report.kind is Kind.WINK
        if report.kind in FAILURES:
            self._finish(FAILURES[report.kind])
        elif report.kind is Kind.WINK and not self._spill:
            self._finish(None)
        elif report.kind is Kind.WINK:
            self._trunk.line.port.detect(Detect.PROGRESS)
            self._timer.start(self._timers.test_tone_wait, lambda: self._finish("no 60-ipm tone"))

    def on_tone(self, tone: ToneHeard) -> None:
        if tone.symbol == "busy" and tone.length in BURST:
            self._trunk.line.port.detect(Detect.NOTHING)
            self._timer.start(self._timers.test_hold, lambda: self._finish(None))

    def _finish(self, failure: str | None) -> None:
        self.cancel()
        self._done(failure)
