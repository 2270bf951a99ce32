"""Whatever listens in on a call, such as its recorders."""

from dataclasses import dataclass

from keypulse.dsp.pump import Port
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.calls.party import Party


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
