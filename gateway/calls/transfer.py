"""One attempt to add a party to a call, from dial tone to the party's answer or a failure tone."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Protocol

from keypulse.gateway.base.destination import Destination
from keypulse.gateway.base.events import Json
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.audio import Tone
from keypulse.gateway.calls.dialplan import DialPlan
from keypulse.gateway.calls.legs import (
    BUSY_CAUSES,
    Answered,
    Cause,
    Dialled,
    Leg,
    Presented,
    Progress,
    Released,
)
from keypulse.gateway.calls.party import Attempt, Overflowed, Party, PartyEvent
from keypulse.gateway.calls.settings import TransferSettings

LAST_DIGIT_TAIL = 0.1
"""Seconds for the last digit to leave the pump's buffers before the caller hears the call taker again."""
LONGEST_SILENCE = 2.0
"""Seconds of waiting for word from the added party, after which the call taker hears ringing."""


class Stage(Enum):
    DIALLING = auto()
    CALLING = auto()
    RINGING_BACK = auto()
    """The held caller's own switch is ringing the phone."""
    JOINED = auto()
    FAILED = auto()
    OVER = auto()


class Host(Protocol):
    """The call that a transfer belongs to."""

    def attempts_for_transfer(self, destination: Destination) -> list[Attempt]: ...
    def ring_back(self, transfer: "Transfer") -> None: ...
    def transfer_changed(self) -> None: ...
    def added_party_pressed(self, key: str) -> None: ...


class Transfer:
    def __init__(self, host: Host, plan: DialPlan, settings: TransferSettings) -> None:
        self.stage = Stage.DIALLING
        self.party: Party | None = None
        self.private = True
        """The call taker may be dialling, so the caller must not hear that side."""
        self.is_ringback = False
        """Whom it adds is the caller."""
        self.record: Json = {"digits": "", "destination": None, "outcome": None}
        self._host = host
        self._plan = plan
        self._settings = settings
        self._failure_tone: Tone = "reorder"
        self._report: Callable[[int], None] = lambda status: None
        self._kept_waiting = False
        self._timer, self._unmute, self._silence = Timer(), Timer(), Timer()
        self._timer.start(settings.first_digit, self._dialled)

    @property
    def tone(self) -> Tone | None:
        """What the call taker hears beside the other parties."""
        if self.stage is Stage.DIALLING:
            return None if self.record["digits"] else "dial"
        if self.stage is Stage.FAILED:
            return self._failure_tone
        if self.stage is Stage.RINGING_BACK:
            return "ringing"
        party = self.party
        return (
            "ringing" if party and (party.needs_ringback or (self._kept_waiting and not party.port)) else None
        )

    def digit(self, digit: str) -> None:
        if self.stage is not Stage.DIALLING:
            return
        self.record["digits"] += digit
        if self._plan.is_complete(self.record["digits"]):
            self._dialled()
        else:
            self._timer.start(self._settings.next_digit, self._dialled)
            self._host.transfer_changed()

    def follow_refer(self, destination: Destination, report: Callable[[int], None]) -> None:
        self._report, self.private = report, False
        report(100)
        self._call(destination)

    def await_caller(self) -> None:
        self.stage = Stage.RINGING_BACK
        self._await_answer()
        self._host.transfer_changed()

    def call_caller(self, attempt: Attempt | None) -> None:
        if attempt:
            self._call(attempt.destination, [attempt])
        else:
            self._fail("no ringback", "reorder", 404)

    def caller_is_back(self) -> Leg | None:
        """Ends a ringback, and gives up the leg if it was a new call."""
        party, self.party = self.party, None
        self._conclude("rang back", 200)
        self.cancel()
        return party.leg if party else None

    def hand_over(self, listener: Callable[[PartyEvent], None]) -> Party:
        """Gives up the party, for the call taker has left."""
        party, self.party = self.party, None
        assert party
        party.listener = listener
        self._conclude("handed over", 200)
        self.cancel()
        return party

    def cancel(self) -> None:
        self._timer.cancel()
        self._unmute.cancel()
        self._silence.cancel()
        if self.party:
            self.party.release()
        self._conclude("cancelled", 487)
        self.stage, self.party = Stage.OVER, None

    def _dialled(self) -> None:
        if self.record["digits"] == self._plan.ringback:
            self.is_ringback, self.record["destination"] = True, "caller"
            self._host.ring_back(self)
        elif destination := self._plan.dialled(self.record["digits"]):
            self._unmute.start(LAST_DIGIT_TAIL, self._make_public)
            self._call(destination)
        else:
            self._fail("unknown code" if self.record["digits"] else "no digits", "reorder", 404)

    def _make_public(self) -> None:
        self.private = False
        self._host.transfer_changed()

    def _fill_silence(self) -> None:
        self._kept_waiting = True
        self._host.transfer_changed()

    def _call(self, destination: Destination, attempts: Sequence[Attempt] = ()) -> None:
        self.stage = Stage.CALLING
        self.party = Party(attempts or self._host.attempts_for_transfer(destination), self._on_party)
        self.record["destination"] = str(self.party.destination)
        self._await_answer()
        self._silence.start(LONGEST_SILENCE, self._fill_silence)
        self._host.transfer_changed()

    def _await_answer(self) -> None:
        self._timer.start(self._settings.no_answer, lambda: self._fail("no answer", "reorder", 480))

    def _on_party(self, event: PartyEvent) -> None:
        assert self.party
        self.record["destination"] = str(self.party.destination)
        match event:
            case Presented():
                self.record |= {"trunk": event.trunk, "spill": event.spill, "pani": event.pani}
            case Dialled(digit):
                self._host.added_party_pressed(digit)
                return
            case Overflowed(_, Cause.FACILITY_REJECTED):
                self._await_answer()  # whoever was asked to call the party has not rung it
            case Progress(ringing=True):
                self._report(180)
            case Answered(elsewhere=True):
                self._conclude("referred", 200)
                self.cancel()
            case Answered():
                self._timer.cancel()
                self._silence.cancel()
                self.stage = Stage.JOINED
                self._conclude("rang back" if self.is_ringback else "answered", 200)
            case Released() if self.stage is Stage.JOINED:
                self.cancel()
            case Released(cause) if cause in BUSY_CAUSES:
                self._fail("busy", "busy", 486)
                return
            case Released():
                self._fail("refused", "reorder", 480)
                return
        self._host.transfer_changed()

    def _fail(self, outcome: str, tone: Tone, status: int) -> None:
        if self.party:
            self.party.release(Cause.NO_ANSWER)
        self.stage, self.party, self._failure_tone = Stage.FAILED, None, tone
        self._conclude(outcome, status)
        self._timer.start(self._settings.tone_time, self._finish)
        self._host.transfer_changed()

    def _finish(self) -> None:
        self.cancel()
        self._host.transfer_changed()

    def _conclude(self, outcome: str, status: int) -> None:
        if self.record["outcome"] is None:
            self.record["outcome"] = outcome
            self._report(status)
