"""A party that the gateway calls: one leg after another, until one is answered or none is left."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from keypulse.dsp.pump import Port
from keypulse.gateway.base.destination import Destination
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Answered, Cause, Leg, LegEvent, Progress, Released

SILENT = Progress(ringing=False, audio=False)


@dataclass(frozen=True)
class Attempt:
    destination: Destination
    dial: Callable[[], Leg]
    no_answer: float | None = None
    """Seconds of ringing before the next attempt."""
    only_if: int | None = None
    """If given, the one cause of release after which the next attempt is made."""
    no_ring: float | None = None
    """Seconds for it to ring, play or answer, before the next attempt."""
    otherwise: Callable[[], Iterable["Attempt"]] | None = None
    """Gives at least one more attempt, if this one fails and no other is to follow it."""


@dataclass(frozen=True)
class Overflowed:
    destination: Destination
    cause: int


PartyEvent = LegEvent | Overflowed


class Party:
    """The listener gets `Released` only when the last attempt has failed, or an answered one has ended."""

    def __init__(self, attempts: Iterable[Attempt], listener: Callable[[PartyEvent], None]) -> None:
        self.listener = listener
        self.answered = False
        self.overflowed = False
        self._attempts = deque(attempts)
        self._no_answer = Timer()
        self._dial_next()

    @property
    def destination(self) -> Destination:
        return self._attempt.destination

    @property
    def port(self) -> Port | None:
        """None until the leg opens its audio, so that nobody hears a spill or talks over one."""
        return self.leg.port if self._progress.audio and not self.leg.released else None

    @property
    def remote(self) -> bool:
        """An outside bridge has reached it, so it is heard, if at all, by way of the caller's leg."""
        return self.leg.remote and (self.answered or self._progress.ringing)

    @property
    def needs_ringback(self) -> bool:
        """The far end is ringing, or may be, and sends no tone of its own."""
        return self._progress.silent or (self._progress.ringing and not self._progress.audio)

    def release(self, cause: int = Cause.NORMAL) -> None:
        self._no_answer.cancel()
        self.leg.release(cause)

    def _dial_next(self) -> None:
        self._attempt = self._attempts.popleft()
        self._progress = SILENT
        self.leg = self._attempt.dial()
        self.leg.listener = self._on_event
        if self._attempt.no_ring and self._has_next:
            self._no_answer.start(self._attempt.no_ring, lambda: self._overflow(Cause.TIMER_EXPIRED))

    @property
    def _has_next(self) -> bool:
        return bool(self._attempts or self._attempt.otherwise)

    def _on_event(self, event: LegEvent) -> None:
        match event:
            case Released(cause) if (
                self._attempts and not self.answered and self._attempt.only_if in (None, cause)
            ):
                self._overflow(cause)
                return
            case Released(cause) if self._attempt.otherwise and not self.answered:
                self._attempts.clear()
                self._overflow(cause)
                return
            case Released():
                self._no_answer.cancel()
            case Progress(ringing):
                if self._attempt.no_ring and (ringing or event.audio) and not self._progress.ringing:
                    self._no_answer.cancel()
                if ringing and not self._progress.ringing and self._has_next and self._attempt.no_answer:
                    self._no_answer.start(self._attempt.no_answer, lambda: self._overflow(Cause.NO_ANSWER))
                self._progress = event
            case Answered():
                self._no_answer.cancel()
                self.answered, self._progress = True, Progress(ringing=False, audio=True)
        self.listener(event)

    def _overflow(self, cause: int) -> None:
        self.release(cause)
        self.overflowed = True
        if not self._attempts and self._attempt.otherwise:
            self._attempts.extend(self._attempt.otherwise())
        self._dial_next()
        self.listener(Overflowed(self.destination, cause))
