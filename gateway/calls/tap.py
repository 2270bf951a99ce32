"""Whatever listens in on a call, such as its recorders."""

import logging
from dataclasses import dataclass

from keypulse.dsp.pump import Port
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.calls.party import Party

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Seating:
    """Who is on a call."""

    caller: Leg
    caller_port: Port | None
    """None while the caller's audio is not open."""
    taker: Party | None
    added: Party | None


class Tap:
    """This one hears nothing."""

    def wire(self, seating: Seating) -> None:
        """Is told whenever the call is wired, whether or not anything has changed."""

    def close(self) -> None:
        pass


class Guarded(Tap):
    """A listener's fault must not reach the call."""

    def __init__(self, tap: Tap) -> None:
        self._tap = tap

    def wire(self, seating: Seating) -> None:
        try:
            self._tap.wire(seating)
        except Exception:
            log.exception("a call could not be tapped")

    def close(self) -> None:
        try:
            self._tap.close()
        except Exception:
            log.exception("a call's tap could not be closed")
