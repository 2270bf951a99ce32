"""Every timer of a trunk, in seconds, with its bounds and its source."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import Section
from keypulse.gateway.sides.spans.hits import HIT, HitField


def _timer(default: float, low: float, high: float, description: str) -> float:
    return Field(default=default, ge=low, le=high, description=description)


class Timers(Section):
    hit: HitField = HIT
    wink_wait: float = _timer(4.5, 0.5, 20, "Seizure to the start of the wink (03-002 2.1.1: 4 to 20 s)")
    wink_min: float = _timer(0.1, 0.02, 0.3, "A shorter off-hook is a line hit, not a wink")
    wink_max: float = _timer(1.0, 0.3, 5, "A longer off-hook is a wink failure")
    spill_delay: float = _timer(0.06, 0, 2, "End of the wink to KP, while the line settles")
    spill_tail: float = _timer(0.1, 0.02, 2, "Silence after the spill, in which its echo dies away")
    answer_min: float = _timer(0.06, 0.01, 1, "A shorter off-hook is a line hit, not an answer")
    flash_min: float = _timer(0.3, 0.05, 1, "A shorter on-hook is a line hit (ATIS-0100034)")
    flash_max: float = _timer(1.0, 0.1, 3, "A longer on-hook is not a flash (ATIS-0100034)")
    disconnect: float = _timer(1.2, 0.2, 5, "An on-hook this long ends the call (ATIS-0100034)")
    guard: float = _timer(1.2, 0, 30, "Both ends on-hook to the next seizure (ATIS-0100034: at least 0.7 s)")
    guard_max: float = _timer(5, 0, 60, "The bound on a lengthened guard, and the guard after a wink failure")
    guard_memory: float = _timer(3600, 1, 604800, "How long a lengthened guard lasts")
    guard_wait: float = _timer(6, 0, 60, "How long a call waits for a trunk in its guard")
    stuck: float = _timer(60, 1, 3600, "Far end off-hook with no call, before that is an alarm")
    abandon_hold: float = _timer(2, 0, 30, "How long an abandoned call rings after finishing its spill")
    held_ringing: float = _timer(60, 0, 3600, "With `hold`, how long it rings once its caller has left")
    key_min: float = _timer(0.5, 0.06, 10, "A shorter change of the make-busy key is a line hit")
    test_interval: float = _timer(30, 1, 3600, "Between test calls on a trunk that is out")
    test_tone_wait: float = _timer(20, 1, 60, "A test call's wink to its 60-ipm tone (03-002 2.2)")
    test_hold: float = _timer(5, 0, 30, "A test call's tone to its release (03-002 2.2)")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.flash_min < self.flash_max <= self.disconnect:
            raise ValueError("flash_min, flash_max and disconnect must rise in that order")
        return self

    def departures(self) -> Iterator[str]:
        """Values that suit a lab, and that real equipment may not."""
        if self.wink_wait < 4:
            yield "wink_wait: is under the 4 s that NENA 03-002 gives a PSAP to wink"
        if self.guard < 0.7:
            yield "guard: is under the 0.7 s of ATIS-0100034, so a slow PSAP may miss seizures"

    @property
    def shortest_signal(self) -> float:
        return min(self.hit, self.wink_min, self.answer_min, self.flash_min)

    @property
    def longest_guard(self) -> float:
        return max(self.guard, self.guard_max)
