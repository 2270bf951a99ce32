"""Called-party hold: a call belongs to the PSAP that asks for it, and outlasts its caller's hang-up."""

from collections.abc import Callable

from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.audio import Tone
from keypulse.gateway.calls.legs import Control, Leg
from keypulse.gateway.calls.party import Party


class Hold:
    """`give_up` is called when a call has rung for too long with no caller on it."""

    def __init__(self, give_up: Callable[[], None]) -> None:
        self.control: Control | None = None
        """That of whoever has the call, from the moment that it rings there."""
        self.on_hook = False
        self._give_up = give_up
        self._ringing, self._timing = Timer(), False

    def is_away(self, caller: Leg) -> bool:
        return caller.released or self.on_hook

    def tone(self, caller: Leg) -> Tone | None:
        """For the call taker."""
        return "low" if self.control and self.control.hook_status and self.is_away(caller) else None

    def follow(self, caller: Leg, taker: Party | None) -> None:
        """Takes the whole picture, after each change."""
        self.control = taker.leg.control if taker and taker.port else None
        if not caller.released:
            caller.hold(self.control is not None)
        if not (self.control and self.is_away(caller) and taker and not taker.answered):
            self.close()
        elif not self._timing:
            self._timing = True
            self._ringing.start(self.control.ringing, self._give_up)

    def close(self) -> None:
        self._timing = False
        self._ringing.cancel()
