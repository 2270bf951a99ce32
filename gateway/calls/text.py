"""What a call needs from whatever carries its parties' text."""

from collections.abc import Callable
from typing import Protocol

from keypulse.dsp.pump import Port
from keypulse.gateway.calls.legs import Leg
from keypulse.gateway.calls.party import Party
from keypulse.gateway.calls.transfer import Transfer


class Text(Protocol):
    def wire(self, caller_port: Port | None, taker: Party | None, transfer: Transfer | None) -> None:
        """Takes the whole picture, after each change."""

    def seat_caller(self, caller: Leg) -> None:
        """The caller is back, on another leg."""

    def linger(self, then: Callable[[], None]) -> bool:
        """If text is still going to the call taker, returns true and calls `then` when it has gone."""

    def close(self) -> None: ...


class VoiceOnly:
    """Converts no text. A TTY's own tones still cross the call, as audio."""

    def wire(self, caller_port: Port | None, taker: Party | None, transfer: Transfer | None) -> None:
        pass

    def seat_caller(self, caller: Leg) -> None:
        pass

    def linger(self, then: Callable[[], None]) -> bool:
        return False

    def close(self) -> None:
        pass
