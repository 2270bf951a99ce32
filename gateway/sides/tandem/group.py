"""The circuits to one far tandem: hunting, messages about a range of circuits, and loss of the link."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

from keypulse.gateway.calls.legs import Cause, Progress, Released
from keypulse.gateway.sides.tandem.audits import ANSWERS
from keypulse.gateway.sides.tandem.circuit import (
    LIVE,
    Action,
    Arrive,
    Circuit,
    Report,
    Retry,
    Seizure,
    Send,
    State,
)
from keypulse.gateway.sides.tandem.isup import LAYOUTS, Code, Message, Type
from keypulse.gateway.sides.tandem.parameters import cause_parameter, range_of, range_parameter
from keypulse.gateway.sides.tandem.settings import TandemSettings

UNKNOWN_MESSAGE, PROTOCOL_ERROR = 97, 111
LONGEST_RANGE = 24
WITHOUT_RELEASE, WITH_RELEASE = 0, 1

GROUP_FORM = {Type.RSC: Type.GRS, Type.BLO: Type.CGB, Type.UBL: Type.CGU}
SINGLE_FORM: dict[int, Type] = {
    Type.GRS: Type.RSC,
    Type.GRA: Type.GRA,
    Type.CGB: Type.BLO,
    Type.CGU: Type.UBL,
    Type.CGBA: Type.BLA,
    Type.CGUA: Type.UBA,
}
ACKNOWLEDGEMENT: dict[int, Type] = {Type.CGB: Type.CGBA, Type.CGU: Type.CGUA}

Outcome = Send | Arrive | Report


class CircuitGroup:
    """Does no I/O. Give it what happened and the time, then `take` what follows from it."""

    def __init__(self, settings: TandemSettings) -> None:
        self._outbox: list[Action] = []
        self._timers = settings.timers
        # Q.764, 2.9.1.4: the higher point code controls the even circuits.
        ours = 0 if settings.point_code > settings.peer_point_code else 1
        self.circuits = {
            cic: Circuit(cic, cic % 2 == ours, settings.timers, self._outbox) for cic in settings.cics
        }
        self.linked = False
        self._give_up_at: float | None = None
        self._twins: dict[int, tuple[Message, float]] = {}
        """By CIC: the last group message about it, if a twin may yet follow, and until when."""

    @property
    def deadline(self) -> float | None:
        times = [at for circuit in self.circuits.values() for at in circuit.deadlines.values()]
        return min(times if self._give_up_at is None else [*times, self._give_up_at], default=None)

    def dial(self, seizure: Seizure) -> None:
        self._outbox.append(Retry(seizure))

    def progress(self, seizure: Seizure, progress: Progress, now: float) -> None:
        if circuit := self.holder(seizure):
            circuit.progress(progress, now)

    def answer(self, seizure: Seizure, now: float) -> None:
        if circuit := self.holder(seizure):
            circuit.handle("answer", now)

    def release(self, seizure: Seizure, cause: int, now: float) -> None:
        if circuit := self.holder(seizure):
            circuit.release(cause, now)

    def holder(self, seizure: Seizure) -> Circuit | None:
        circuit = self.circuits.get(seizure.iam.cic)
        return circuit if circuit and circuit.seizure is seizure and circuit.state in LIVE else None

    def alarm(self, cic: int, alarm: bool, now: float) -> None:
        self.circuits[cic].block(alarm, now)
        if alarm:
            self.circuits[cic].handle("fail", now)

    def gap(self, cic: int, in_gap: bool) -> None:
        self.circuits[cic].in_gap = in_gap

    def link(self, up: bool, now: float) -> None:
        self.linked = up
        self._twins.clear()
        self._give_up_at = None if up else now + self._timers.link_loss
        self._tell_all("link up" if up else "link down", now)

    def fail_calls(self, now: float) -> None:
        """Releases every call. None moves to another circuit."""
        self._tell_all("link down", now)
        self._tell_all("fail", now)

    def tick(self, now: float) -> None:
        if self._give_up_at is not None and self._give_up_at <= now:
            self._give_up_at = None
            self.fail_calls(now)
        for circuit in self.circuits.values():
            circuit.tick(now)

    def receive(self, message: Message, now: float) -> None:
        cics = range_of(message)[0] if message.type in SINGLE_FORM else [message.cic]
        if message.type in ANSWERS and message.complete:
            self._outbox.append(Send(ANSWERS[message.type](message, self.circuits)))
        elif not any(cic in self.circuits for cic in cics):
            self._object(message, Message(Type.UCIC, message.cic))
        # Whatever is wrong with it, an IAM is a call and a REL ends one.
        elif not message.complete and message.type not in (Type.IAM, Type.REL):
            cause = PROTOCOL_ERROR if message.type in LAYOUTS else UNKNOWN_MESSAGE
            confusion = cause_parameter(cause, bytes([message.type]))
            self._object(message, Message(Type.CFN, message.cic, (confusion,)))
        elif self._is_twin(message, cics, now):
            self._acknowledge(message)  # libss7 waits for an answer to each
        elif message.type in SINGLE_FORM:
            self._receive_range(message, now)
            self._acknowledge(message)
        else:
            self.circuits[message.cic].receive(message, now)

    def take(self, now: float) -> list[Outcome]:
        # Calls look for a circuit last, when a message about many circuits has reached them all.
        for retry in [action for action in self._outbox if isinstance(action, Retry)]:
            self._hunt(retry.seizure, now)
        outcomes = [action for action in self._outbox if not isinstance(action, Retry)]
        self._outbox.clear()
        if not self.linked:
            return [outcome for outcome in outcomes if not isinstance(outcome, Send)]
        return _merged(outcomes)

    def _tell_all(self, trigger: str, now: float) -> None:
        for circuit in self.circuits.values():
            circuit.handle(trigger, now)

    def _hunt(self, seizure: Seizure, now: float) -> None:
        free = [c for c in self.circuits.values() if c.free and c.cic not in seizure.tried]
        if self.linked and free:
            # Each end starts on the circuits that it controls, which makes dual seizure rare.
            min(free, key=lambda c: (c.in_gap, not c.controlled, c.since)).seize(seizure, now)
        else:
            cause = Cause.NO_CIRCUIT if self.linked else Cause.OUT_OF_ORDER
            self._outbox.append(Report(seizure, Released(cause)))

    def _object(self, message: Message, objection: Message) -> None:
        """Never to an objection, or two exchanges would trade them for ever."""
        if message.type not in (Type.UCIC, Type.CFN):
            self._outbox.append(Send(objection))

    def _is_twin(self, message: Message, cics: Iterable[int], now: float) -> bool:
        """ANSI sends a group message twice. The first is acted on, since some switches send only one.

        The second must not be, or it would clear a call that has begun in between.
        """
        if message.type not in (*GROUP_FORM, *GROUP_FORM.values()):
            return False
        ours = [cic for cic in cics if cic in self.circuits]
        earlier = [self._twins.pop(cic, None) for cic in ours]
        if all(each and each[0] == message and now <= each[1] for each in earlier):
            return True
        if message.type in SINGLE_FORM:
            self._twins |= dict.fromkeys(ours, (message, now + self._timers.twin))
        return False

    def _receive_range(self, message: Message, now: float) -> None:
        """Each circuit gets the message's single form, and one acknowledgement replaces theirs."""
        marked, start = range_of(message)[1], len(self._outbox)
        for circuit in self._concerned(message):
            if message.type == Type.CGB and message.octet(Code.SUPERVISION) & 3 == WITH_RELEASE:
                circuit.handle("blocked with release", now)
            if message.type == Type.GRA and circuit.state is State.RESETTING:
                circuit.blocked_there |= circuit.cic in marked
            circuit.receive(Message(SINGLE_FORM[message.type], circuit.cic), now)
        self._outbox[start:] = [
            a for a in self._outbox[start:] if _type(a) not in (Type.RLC, Type.BLA, Type.UBA)
        ]

    def _concerned(self, message: Message) -> list[Circuit]:
        cics, marked = range_of(message)
        whole = message.type in (Type.GRS, Type.GRA)
        return [self.circuits[cic] for cic in (cics if whole else marked) if cic in self.circuits]

    def _acknowledge(self, message: Message) -> None:
        cics, circuits = range_of(message)[0], self._concerned(message)
        if message.type == Type.GRS:
            blocked = range_parameter(cics, [circuit.cic for circuit in circuits if circuit.blocked_here])
            self._outbox.append(Send(Message(Type.GRA, message.cic, (blocked,))))
        elif kind := ACKNOWLEDGEMENT.get(message.type):
            done = range_parameter(cics, [circuit.cic for circuit in circuits])
            self._outbox.append(Send(replace(message, type=kind, parameters=(message.parameters[0], done))))


def _type(action: Action) -> int | None:
    return action.message.type if isinstance(action, Send) else None


def _merged(outcomes: list[Outcome]) -> list[Outcome]:
    """Neighbouring circuits that say the same thing say it in one message. Resets go before blocking."""
    merged: list[Outcome] = []
    for kind in GROUP_FORM:
        calls = {o.message.cic: o.call for o in outcomes if isinstance(o, Send) and o.message.type == kind}
        for cics in _runs(calls):
            if len(cics) == 1:
                merged.append(Send(Message(kind, cics.start), calls[cics.start]))
            else:
                # An ANSI switch acts on a group message only when it has had two alike (T1.113, 2.9.3.2).
                merged += [Send(_group_message(GROUP_FORM[kind], cics))] * 2
    return merged + [outcome for outcome in outcomes if _type(outcome) not in GROUP_FORM]


def _group_message(kind: Type, cics: range) -> Message:
    if kind is Type.GRS:
        return Message(kind, cics.start, (range_parameter(cics),))
    return Message(
        kind, cics.start, ((Code.SUPERVISION, bytes([WITHOUT_RELEASE])), range_parameter(cics, cics))
    )


def _runs(cics: Iterable[int]) -> Iterator[range]:
    for _, pairs in groupby(enumerate(sorted(cics)), lambda pair: pair[1] - pair[0]):
        run = [cic for _, cic in pairs]
        for first in run[::LONGEST_RANGE]:
            yield range(first, min(first + LONGEST_RANGE, run[-1] + 1))
