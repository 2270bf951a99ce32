"""An alarm for something that happened, and that nothing can put right. It clears as time passes."""

from functools import partial

from keypulse.gateway.base.events import Condition, EventStream, Severity
from keypulse.gateway.base.timer import Timer


class Mishaps:
    def __init__(self, events: EventStream, seconds: float, name: str, severity: Severity = "major") -> None:
        self._events = events
        self._seconds = seconds
        self._condition = partial(Condition, name=name, subject="sip", severity=severity)
        self._timer = Timer()

    def show(self, text: str) -> None:
        self._events.publish(self._condition(active=True, text=text))
        self._timer.start(
            self._seconds, lambda: self._events.publish(self._condition(active=False, text=text))
        )

    def close(self) -> None:
        self._timer.cancel()
