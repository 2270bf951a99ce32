"""The parties of one call: the caller, whoever takes the call, and at most one transfer at a time."""

from typing import Protocol

from keypulse.gateway.base.destination import Destination, ToGroup
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.audio import Tone, Wiring
from keypulse.gateway.calls.dialplan import DialPlan
from keypulse.gateway.calls.ears import ears
from keypulse.gateway.calls.hold import Hold
from keypulse.gateway.calls.keypresses import Keypresses
from keypulse.gateway.calls.legs import (
    Answered,
    Cause,
    Dialled,
    Flashed,
    Hooked,
    Leg,
    LegEvent,
    Moved,
    Progress,
    Psap,
    Referred,
    Released,
)
from keypulse.gateway.calls.party import Attempt, Party, PartyEvent
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.calls.settings import CallSettings, TransferSettings
from keypulse.gateway.calls.tap import Seating
from keypulse.gateway.calls.text import Text
from keypulse.gateway.calls.transfer import Stage, Transfer


class Owner(Protocol):
    """What a bridge needs from the call that it carries."""

    def attempts(self, destination: Destination, referred_by: str | None = None) -> list[Attempt]: ...
    def call_back(self, psap: Psap) -> Attempt | None: ...
    def dial_plan(self, ringback: str | None = None) -> DialPlan: ...
    def observe(self, event: PartyEvent) -> None: ...
    def observe_transfer(self, transfer: Transfer) -> None: ...
    def wired(self, seating: Seating) -> None: ...
    def claim_treatment(self) -> bool: ...
    def note(self, text: str, *, warning: bool = False) -> None: ...
    def ended(self, outcome: Outcome) -> None: ...


class Bridge:
    def __init__(
        self,
        caller: Leg,
        owner: Owner,
        text: Text,
        settings: CallSettings,
        transfers: TransferSettings,
    ) -> None:
        self._caller = caller
        self._owner = owner
        self._text = text
        self._settings = settings
        self._transfer_settings = transfers
        self._taker: Party | None = None
        self._transfer: Transfer | None = None
        self._recall_to: Destination | None = None
        """Who is rung again if a transfer that they walked away from fails."""
        self._tone: Tone | None = None
        """What a caller with no taker hears."""
        self._outcome_if_left = Outcome.ABANDONED
        self._early_audio = self._over = False
        self._timer = Timer()
        self._wiring = Wiring()
        self._hold = Hold(lambda: self.end(Outcome.ABANDONED))
        self._keypresses = Keypresses(caller)
        caller.listener = self._on_caller

    def connect(self, destination: Destination) -> None:
        self._taker = Party(self._owner.attempts(destination), self._on_taker)
        self._wire()

    def refuse(self, cause: int) -> None:
        """Turns the caller away, after the treatment tone if there is one."""

        def clear() -> None:
            self._caller.refuse(cause)
            self.end(Outcome.of(cause))

        deaf = self._caller.text and not self._caller.port
        if self._settings.treatment == "none" or deaf or not self._owner.claim_treatment():
            clear()
            return
        self._tone, self._early_audio = self._settings.treatment, True
        self._caller.progress(Progress(ringing=False, audio=True))
        self._timer.start(self._settings.treatment_time, clear)
        self._outcome_if_left = Outcome.of(cause)
        self._wire()

    def end(self, outcome: Outcome, cause: int = Cause.NORMAL) -> None:
        if self._over:
            return
        self._over = True
        self._timer.cancel()
        self._hold.close()
        self._text.close()
        self._caller.release(cause)  # first, so that an outside bridge is not asked to drop anyone
        self._cancel_transfer()
        if self._taker:
            self._taker.release(cause)
        self._owner.ended(outcome)

    def attempts_for_transfer(self, destination: Destination) -> list[Attempt]:
        assert self._taker
        return self._owner.attempts(destination, referred_by=str(self._taker.destination))

    def ring_back(self, transfer: Transfer) -> None:
        control = self._hold.control
        assert control
        if self._caller.released:
            transfer.call_caller(self._owner.call_back(control.psap))
        elif not self._caller.ring_back():
            transfer.call_caller(None)
        elif self._hold.on_hook:
            transfer.await_caller()
        else:
            transfer.caller_is_back()
            self.transfer_changed()

    def transfer_changed(self) -> None:
        transfer = self._transfer
        assert transfer
        assert self._taker
        if transfer.is_ringback and transfer.stage is Stage.JOINED:
            self._take_back(transfer.caller_is_back())
        self._owner.observe_transfer(transfer)
        if transfer.stage is Stage.OVER:
            self._transfer = None
        if self._is_deserted and not transfer.party:
            self.end(Outcome.ANSWERED)
        self._wire()

    def added_party_pressed(self, key: str) -> None:
        self._keypresses.pressed("added", key)

    @property
    def _is_deserted(self) -> bool:
        """The caller has left, and the call taker does not hold the call."""
        return self._hold.is_away(self._caller) and not self._hold.control

    def _take_back(self, caller: Leg | None) -> None:
        """The caller has answered a new call, whose leg stands for the caller from now on."""
        assert caller
        self._caller, self._keypresses, self._hold.on_hook = caller, Keypresses(caller), False
        caller.listener = self._on_caller
        if caller.port:
            caller.port.hear_keys(True)
        self._text.seat_caller(caller)

    def _caller_hooked(self, off_hook: bool) -> None:
        self._hold.on_hook = not off_hook
        self._owner.note("the caller picked up again" if off_hook else "the caller hung up, and is held")
        if off_hook and self._transfer and self._transfer.stage is Stage.RINGING_BACK:
            self._transfer.caller_is_back()
            self.transfer_changed()

    def _on_caller(self, event: LegEvent) -> None:
        match event:
            case Hooked(off_hook):
                self._caller_hooked(off_hook)
            case Released() if self._hold.control:
                self._owner.note("the caller has gone, and the call taker's trunk is held")
            case Released() if self._transfer and self._transfer.party and not self._transfer.party.remote:
                self._owner.note("the caller left; the call taker and the added party stay joined")
            case Released() if self._text.linger(lambda: self.end(Outcome.ANSWERED)):
                self._owner.note("the caller left; the call is held until the caller's text has gone out")
            case Released():
                self.end(self._outcome_if_left)
            case Dialled(digit):
                self._keypresses.pressed("caller", digit)
            case Moved():
                self._owner.observe(event)
            case Referred():
                self._follow(event)
        self._wire()

    def _on_taker(self, event: PartyEvent) -> None:
        taker = self._taker
        assert taker
        self._owner.observe(event)
        match event:
            case Progress():
                self._early_audio = True
                self._caller.progress(event)
            case Answered(elsewhere) if elsewhere or taker.remote:
                self.end(Outcome.ANSWERED)
            case Answered():
                self._timer.cancel()
                self._recall_to, self._tone, self._early_audio = None, None, True
                self._caller.answer()
            case Released(cause):
                self._taker_left(taker, cause)
            case Flashed():
                self._flash(taker)
            case Dialled(digit) if self._transfer and self._transfer.stage is Stage.DIALLING:
                self._transfer.digit(digit)
            case Dialled(digit):
                self._keypresses.pressed("taker", digit)
            case Referred():
                self._follow(event)
        self._wire()

    def _taker_left(self, taker: Party, cause: int) -> None:
        transfer, self._taker = self._transfer, None
        if self._hold.is_away(self._caller):
            self.end(Outcome.ABANDONED)
        elif transfer and transfer.party:
            self._hand_over(transfer, taker.destination)
        elif transfer or self._recall_to:
            self._cancel_transfer()
            self._recall(self._recall_to or taker.destination)
        elif taker.answered:
            self.end(Outcome.ANSWERED, cause)
        elif taker.overflowed or isinstance(taker.destination, ToGroup):
            self.refuse(cause)
        else:
            self.end(Outcome.of(cause), cause)

    def _hand_over(self, transfer: Transfer, previous: Destination) -> None:
        """The added party becomes the one that takes the call, and may transfer it again."""
        self._transfer = None
        self._taker = taker = transfer.hand_over(self._on_taker)
        self._owner.observe_transfer(transfer)
        if not taker.answered:
            self._recall_to, self._tone = previous, "ringing"
            self._timer.start(self._transfer_settings.no_answer, lambda: self._give_up(taker))
        elif taker.remote:
            self.end(Outcome.ANSWERED)

    def _give_up(self, taker: Party) -> None:
        taker.release(Cause.NO_ANSWER)
        self._on_taker(Released(Cause.NO_ANSWER))

    def _recall(self, destination: Destination) -> None:
        self._owner.note(
            f"a failed transfer left the caller alone; ringing {destination} again", warning=True
        )
        self._recall_to, self._tone = destination, "ringing"
        self._timer.start(self._settings.recall_interval, lambda: self.connect(destination))

    def _flash(self, taker: Party) -> None:
        """A flash ends a transfer that is under way, and otherwise starts one."""
        under_way = self._transfer and self._transfer.stage is not Stage.FAILED
        self._cancel_transfer()
        if self._is_deserted:
            self.end(Outcome.ANSWERED)
        elif taker.port and not under_way:
            plan = self._owner.dial_plan(self._hold.control.ringback if self._hold.control else None)
            self._transfer = Transfer(self, plan, self._transfer_settings)
            self._owner.observe_transfer(self._transfer)

    def _follow(self, refer: Referred) -> None:
        if not (self._taker and self._taker.answered) or (self._transfer and self._transfer.party):
            refer.report(486)
            return
        plan = self._owner.dial_plan()
        if destination := plan.referred(refer.target):
            self._cancel_transfer()
            self._transfer = Transfer(self, plan, self._transfer_settings)
            self._transfer.follow_refer(destination, refer.report)
        else:
            self._owner.note("refused a REFER to a destination that is not configured", warning=True)
            refer.report(403)

    def _cancel_transfer(self) -> None:
        transfer, self._transfer = self._transfer, None
        if transfer:
            transfer.cancel()
            self._owner.observe_transfer(transfer)

    def _wire(self) -> None:
        if self._over:
            return
        held = self._hold.control or self._hold.on_hook
        self._hold.follow(self._caller, self._taker)
        if held and self._is_deserted:
            self.end(Outcome.ABANDONED)  # the call has left the PSAP that held it
            return
        taker, transfer = self._taker, self._transfer
        added = transfer.party if transfer else None
        caller = self._caller.port if self._early_audio and not self._hold.is_away(self._caller) else None
        self._wiring.apply(*ears(caller, taker, transfer, self._tone, self._hold.tone(self._caller)))
        self._keypresses.wire(taker, transfer)
        self._text.wire(caller, taker, None if added and added.remote else transfer)
        self._owner.wired(Seating(self._caller, caller, taker, added))
