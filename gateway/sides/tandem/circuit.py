"""One ISUP circuit. It does no I/O: it takes a trigger and the time, and leaves actions in an outbox."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from keypulse.gateway.calls.legs import Answered, Cause, Progress, Released, new_call_id
from keypulse.gateway.sides.tandem.isup import Code, Message, Parameter, Type
from keypulse.gateway.sides.tandem.parameters import cause_of, cause_parameter
from keypulse.gateway.sides.tandem.settings import Timers


class State(StrEnum):
    RESETTING = "resetting"
    UNEQUIPPED = "unequipped"  # the far end does not know this CIC
    IDLE = "idle"
    RESERVED = "reserved"  # CRA sent: the far end is still collecting digits for its IAM
    PRECHECKING = "prechecking"  # the same, and it checks continuity meanwhile
    PRECHECKED = "prechecked"  # that check has passed, so the IAM waits for no other
    CHECKING = "checking"  # an IAM waits for the result of a continuity check
    TESTING = "testing"  # a check has failed, or the far end runs one without a call
    OFFERED = "offered"  # IAM received
    PROCEEDING = "proceeding"  # ACM sent
    ANSWERED = "answered"  # ANM sent
    SEIZED = "seized"  # IAM sent
    ALERTING = "alerting"  # ACM received
    CONNECTED = "connected"  # ANM received
    SUSPENDED = "suspended"
    RELEASING = "releasing"


S = State
LIVE = (S.OFFERED, S.PROCEEDING, S.ANSWERED, S.SEIZED, S.ALERTING, S.CONNECTED, S.SUSPENDED)
"""The states in which a leg stands on the circuit."""
LOOPED = (S.PRECHECKING, S.CHECKING, S.TESTING)
RESERVED = (S.RESERVED, S.PRECHECKING, S.PRECHECKED)
TIMERS = {
    S.RESETTING: ("t16",),
    S.UNEQUIPPED: ("t27",),
    **dict.fromkeys(RESERVED, ("reservation",)),
    S.CHECKING: ("t8",),
    S.TESTING: ("t27",),
    S.OFFERED: ("t11",),
    S.SEIZED: ("t7",),
    S.ALERTING: ("t9",),
    S.SUSPENDED: ("t6",),
    S.RELEASING: ("t5", "t1"),
}

CONTINUITY_CHECK = 0x0C
CALLED_STATUS, SUBSCRIBER_FREE = 0x0C, 0x04
IN_BAND = 0x01
ALERTING_EVENT, PROGRESS_EVENT = 1, 2
NETWORK_INITIATED = 0x01
CIRCUIT_UNAVAILABLE = 44


@dataclass(eq=False)
class Seizure:
    """One call's claim on a circuit. An outgoing one may move to another."""

    call: str
    iam: Message
    tried: set[int] = field(default_factory=set)


class Send(NamedTuple):
    message: Message
    call: str | None = None


class Arrive(NamedTuple):
    seizure: Seizure
    warnings: tuple[str, ...] = ()


class Report(NamedTuple):
    seizure: Seizure
    event: Progress | Answered | Released


class Retry(NamedTuple):
    """The call has lost this circuit before the far end took it, and can go on another."""

    seizure: Seizure


Action = Send | Arrive | Report | Retry
Trigger = int | str
"""The type of a message received, the name of a timer that ran out, or a word from this side."""


class Circuit:
    def __init__(self, cic: int, controlled: bool, timers: Timers, outbox: list[Action]) -> None:
        self.cic = cic
        self.controlled = controlled
        """Our call wins a dual seizure."""
        self.state = S.RESETTING
        self.since = 0.0
        self.seizure: Seizure | None = None
        self.blocked_here = False
        self.blocked_there = False
        self.in_gap = False
        """Its span has lost frames. It is chosen last, and not refused: ISUP does not need the span."""
        self.deadlines: dict[str, float] = {}
        self._timers = timers
        self._outbox = outbox
        self._now = 0.0
        self._received = Message(Type.RSC, cic)
        self._cause: int = Cause.NORMAL
        self._progress = Progress(ringing=False, audio=False)

    @property
    def free(self) -> bool:
        return self.state is S.IDLE and not self.blocked_here and not self.blocked_there

    def seize(self, seizure: Seizure, now: float) -> None:
        seizure.tried.add(self.cic)
        seizure.iam = replace(seizure.iam, cic=self.cic)
        self.seizure = seizure
        self.handle("seize", now)

    def progress(self, progress: Progress, now: float) -> None:
        if progress != self._progress or self.state is S.OFFERED:
            self._progress = progress
            self.handle("progress", now)

    def release(self, cause: int, now: float) -> None:
        if self.state in LIVE:
            self._cause = cause
            self.handle("release", now)

    def block(self, blocked: bool, now: float) -> None:
        if blocked != self.blocked_here:
            self.blocked_here = blocked
            self.handle("t12", now)

    def receive(self, message: Message, now: float) -> None:
        self._received = message
        self.handle(self._classify(message), now)

    def tick(self, now: float) -> None:
        for timer in tuple(self.deadlines):
            if self.deadlines.get(timer, now + 1) <= now:
                del self.deadlines[timer]
                self.handle(timer, now)

    def handle(self, trigger: Trigger, now: float) -> None:
        if not (rule := RULES.get((self.state, trigger))):
            return
        self._now = now
        self._cause = rule.cause or self._cause
        for effect in rule.effects:
            effect(self)
        if rule.to:
            self._enter(rule.to)

    def _classify(self, message: Message) -> Trigger:
        match message.type:
            case Type.IAM | Type.CRM if self.state is S.SEIZED and self.controlled:
                return "dual seizure won"
            case Type.IAM | Type.CRM if self.blocked_here:
                return "seizure while blocked"
            case Type.IAM | Type.CRM if message.octet(Code.CONNECTION) & CONTINUITY_CHECK:
                return f"{message.name} with check"
            case Type.COT if not message.octet(Code.CONTINUITY) & 1:
                return "COT failed"
            case Type.REL if self.state is S.SEIZED and cause_of(message) == CIRCUIT_UNAVAILABLE:
                return "REL of the circuit"
            case Type.SUS if not message.octet(Code.SUSPEND) & NETWORK_INITIATED:
                return "SUS by user"
        return message.type

    def _enter(self, state: State) -> None:
        self.state, self.since = state, self._now
        self.deadlines = {timer: at for timer, at in self.deadlines.items() if timer == "t12"}
        for timer in TIMERS.get(state, ()):
            self._start(timer)
        if state not in (*LIVE, S.CHECKING, S.RELEASING):
            self.seizure = None

    def _start(self, timer: str) -> None:
        self.deadlines[timer] = self._now + getattr(self._timers, timer)

    def _send(self, kind: Type, *parameters: Parameter) -> None:
        call = self.seizure.call if self.seizure else None
        self._outbox.append(Send(Message(kind, self.cic, parameters), call))

    def _report(self, event: Progress | Answered | Released) -> None:
        if self.seizure and self.state in LIVE:
            self._outbox.append(Report(self.seizure, event))

    # The effects that RULES names. Each runs before the state changes.

    def _send_iam(self) -> None:
        assert self.seizure
        self._send(Type.IAM, *self.seizure.iam.parameters)

    def _send_acm(self) -> None:
        status = SUBSCRIBER_FREE if self._progress.ringing else 0
        # No charge; interworking encountered.
        self._send(Type.ACM, (Code.BACKWARD, bytes([0x01 | status, 0x01])), *self._in_band())

    def _send_cpg(self) -> None:
        event = ALERTING_EVENT if self._progress.ringing else PROGRESS_EVENT
        self._send(Type.CPG, (Code.EVENT, bytes([event])), *self._in_band())

    def _in_band(self) -> list[Parameter]:
        return [(Code.OPTIONAL_BACKWARD, bytes([IN_BAND]))] if self._progress.audio else []

    def _send_rel(self) -> None:
        self._send(Type.REL, cause_parameter(self._cause))
        self._start("t1")

    def _send_rsc(self) -> None:
        self._send(Type.RSC)
        self._forget_blocking()

    def _forget_blocking(self) -> None:
        """A reset wipes each end's memory of the other's blocking, so each must say it again."""
        self.blocked_there = False
        if self.blocked_here:
            self._send_blocking()

    def _send_blocking(self) -> None:
        self._send(Type.BLO if self.blocked_here else Type.UBL)
        self._start("t12")

    def _repeat_blocking(self) -> None:
        if "t12" in self.deadlines:
            self._send_blocking()

    def _take_acknowledgement(self) -> None:
        if self.blocked_here == (self._received.type == Type.BLA):
            self.deadlines.pop("t12", None)
        elif "t12" not in self.deadlines:
            self._send_blocking()

    def _take_blocking(self) -> None:
        self.blocked_there = self._received.type == Type.BLO
        self._send(Type.BLA if self.blocked_there else Type.UBA)

    def _take_iam(self) -> None:
        self.seizure = Seizure(new_call_id(), self._received)
        self.blocked_there = False
        self._progress = Progress(ringing=False, audio=False)

    def _take_cause(self) -> None:
        self._cause = cause_of(self._received)

    def _offer(self) -> None:
        assert self.seizure
        self._outbox.append(Arrive(self.seizure))

    def _offer_unchecked(self) -> None:
        """Q.764 would release the call. A path that nobody has vouched for is better than none."""
        assert self.seizure
        self._outbox.append(Arrive(self.seizure, ("no COT followed the IAM, so the circuit is unchecked",)))

    def _report_progress(self) -> None:
        message = self._received
        ringing = (
            message.octet(Code.EVENT) & 0x7F == ALERTING_EVENT
            or message.octet(Code.BACKWARD) & CALLED_STATUS == SUBSCRIBER_FREE
        )
        # The far end owes the caller tones from the ACM on, whether or not it says that it is sending them.
        self._report(Progress(ringing=ringing, audio=True))

    def _report_answer(self) -> None:
        self._report(Answered())

    def _end(self) -> None:
        self._report(Released(self._cause))

    def _move_or_end(self) -> None:
        if self.seizure and self.state is S.SEIZED:
            self._outbox.append(Retry(self.seizure))
        else:
            self._end()


Effect = Callable[[Circuit], None]


class Rule(NamedTuple):
    states: tuple[State, ...]
    trigger: Trigger
    to: State | None
    effects: tuple[Effect, ...] = ()
    cause: int | None = None


def _sends(kind: Type) -> Effect:
    return lambda circuit: circuit._send(kind)


C = Circuit
ANY = tuple(State)
VACANT = (S.IDLE, S.TESTING, S.UNEQUIPPED, *RESERVED)
SEIZURES: tuple[Trigger, ...] = (Type.IAM, "IAM with check", Type.CRM, "CRM with check")
IN_USE = (*LIVE, S.CHECKING)
TALKING = (S.CONNECTED, S.SUSPENDED)
FAILURE, EXPIRY = Cause.TEMPORARY_FAILURE, Cause.TIMER_EXPIRED
_rlc, _anm, _cra = _sends(Type.RLC), _sends(Type.ANM), _sends(Type.CRA)
_clear = (C._end, C._send_rel)
_reset = (C._move_or_end, C._send_rsc)

# A later rule overrides an earlier one. A trigger with no rule is ignored, as Q.764 has it for most
# unexpected messages; the first rows are the ones that show the two ends to disagree about the circuit.
TABLE = [
    *(
        Rule((S.IDLE,), kind, S.RESETTING, _reset)
        for kind in (Type.ACM, Type.CPG, Type.ANM, Type.SUS, Type.RES)
    ),
    *(Rule((S.RESETTING, *IN_USE), seizure, S.RESETTING, _reset, FAILURE) for seizure in SEIZURES),
    Rule((S.PROCEEDING, S.ANSWERED, S.ALERTING, *TALKING), Type.RLC, S.RELEASING, _clear, FAILURE),
    # A call from the far end. In SEIZED, it is a dual seizure that we have lost.
    Rule((*VACANT, S.SEIZED), Type.IAM, S.OFFERED, (C._move_or_end, C._take_iam, C._offer)),
    Rule((*VACANT, S.SEIZED), "IAM with check", S.CHECKING, (C._move_or_end, C._take_iam)),
    Rule((*VACANT, S.SEIZED), Type.CRM, S.RESERVED, (C._move_or_end, _cra)),
    Rule((*VACANT, S.SEIZED), "CRM with check", S.PRECHECKING, (C._move_or_end, _cra)),
    Rule((S.PRECHECKING,), Type.COT, S.PRECHECKED),
    Rule((S.PRECHECKED,), "IAM with check", S.OFFERED, (C._take_iam, C._offer)),
    Rule(RESERVED, "reservation", S.RELEASING, (C._send_rel,), EXPIRY),
    Rule(ANY, "seizure while blocked", None, (C._send_blocking,)),
    Rule((S.CHECKING,), Type.COT, S.OFFERED, (C._offer,)),
    Rule((S.CHECKING,), "t8", S.OFFERED, (C._offer_unchecked,)),
    Rule(LOOPED, "COT failed", S.TESTING),
    Rule((S.IDLE, S.TESTING), Type.CCR, S.TESTING, (_sends(Type.LPA),)),
    Rule((S.OFFERED,), "t11", S.PROCEEDING, (C._send_acm,)),
    Rule((S.OFFERED,), "progress", S.PROCEEDING, (C._send_acm,)),
    Rule((S.PROCEEDING,), "progress", None, (C._send_cpg,)),
    Rule((S.OFFERED,), "answer", S.ANSWERED, (C._send_acm, _anm)),
    Rule((S.PROCEEDING,), "answer", S.ANSWERED, (_anm,)),
    # A call to the far end.
    Rule((S.IDLE,), "seize", S.SEIZED, (C._send_iam,)),
    Rule((S.SEIZED,), Type.ACM, S.ALERTING, (C._report_progress,)),
    Rule((S.SEIZED,), Type.CPG, S.ALERTING, (C._report_progress,)),
    Rule((S.ALERTING,), Type.CPG, None, (C._report_progress,)),
    Rule((S.SEIZED, S.ALERTING), Type.ANM, S.CONNECTED, (C._report_answer,)),
    Rule((S.CONNECTED,), Type.SUS, S.SUSPENDED),
    Rule((S.SUSPENDED,), Type.RES, S.CONNECTED),
    Rule((S.SEIZED,), "t7", S.RELEASING, _clear, EXPIRY),
    Rule((S.ALERTING,), "t9", S.RELEASING, _clear, Cause.NO_ANSWER),
    Rule((S.SUSPENDED,), "t6", S.RELEASING, _clear, Cause.NORMAL),
    # Release.
    Rule(LIVE, "release", S.RELEASING, (C._send_rel,)),
    Rule(IN_USE, "fail", S.RELEASING, (C._move_or_end, C._send_rel), FAILURE),
    Rule(ANY, Type.REL, None, (_rlc,)),
    Rule((*IN_USE, *RESERVED, S.TESTING), Type.REL, S.IDLE, (C._take_cause, C._end, _rlc)),
    Rule((S.SEIZED,), "REL of the circuit", S.IDLE, (C._move_or_end, _rlc)),  # RFC 3398, 7.2.4.1
    Rule((S.RELEASING, S.RESETTING), Type.RLC, S.IDLE),
    Rule((S.RELEASING,), "t1", None, (C._send_rel,)),
    Rule((S.RELEASING,), "t5", S.RESETTING, _reset),
    # Reset. The far end's also completes ours, since it leaves both ends idle.
    Rule(ANY, Type.RSC, S.IDLE, (C._move_or_end, C._forget_blocking, _rlc), FAILURE),
    Rule((S.RESETTING,), "t16", S.RESETTING, _reset),
    Rule((S.RESETTING,), Type.GRA, S.IDLE),
    Rule((S.TESTING, S.UNEQUIPPED), "t27", S.RESETTING, _reset),
    Rule(ANY, Type.UCIC, S.UNEQUIPPED, (C._move_or_end,), FAILURE),
    # Blocking.
    Rule(ANY, "t12", None, (C._send_blocking,)),
    *(Rule(ANY, kind, None, (C._take_acknowledgement,)) for kind in (Type.BLA, Type.UBA)),
    *(Rule(ANY, kind, None, (C._take_blocking,)) for kind in (Type.BLO, Type.UBL)),
    Rule((S.SEIZED,), Type.BLO, S.RELEASING, (C._take_blocking, C._move_or_end, C._send_rel), FAILURE),
    Rule(
        (*IN_USE, *RESERVED, S.TESTING, S.RELEASING),
        "blocked with release",
        S.IDLE,
        (C._move_or_end,),
        FAILURE,
    ),
    # Nothing is queued while the link is down. When it returns, each circuit says again where it stands.
    Rule((S.SEIZED,), "link down", S.RELEASING, _clear, FAILURE),
    Rule(ANY, "link up", None, (C._repeat_blocking,)),
    Rule((S.RESETTING, S.UNEQUIPPED), "link up", S.RESETTING, (C._repeat_blocking, *_reset)),
    Rule((S.PROCEEDING,), "link up", None, (C._repeat_blocking, C._send_acm)),
    Rule((S.ANSWERED,), "link up", None, (C._repeat_blocking, _anm)),
    Rule((S.RELEASING,), "link up", None, (C._repeat_blocking, C._send_rel)),
]
RULES = {(state, rule.trigger): rule for rule in TABLE for state in rule.states}
