"""A far 9-1-1 tandem as the gateway sees it: legs on ISUP circuits, over one M3UA link."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from keypulse.dsp.events import AlarmChanged, GapChanged, PortEvent
from keypulse.gateway.base.events import Condition, EventStream, Json, Note, Signal, TrunkChanged
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import (
    Cause,
    Failed,
    Leg,
    LegEvent,
    Offer,
    Presented,
    Progress,
    Released,
    Setup,
)
from keypulse.gateway.directory.routing.keys import KeyTest, by_exchange
from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.asp import wrap
from keypulse.gateway.sides.tandem.circuit import LIVE, LOOPED, Arrive, Circuit, Report, Seizure, Send, State
from keypulse.gateway.sides.tandem.group import CircuitGroup
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import Code, Message, Type
from keypulse.gateway.sides.tandem.link import Link, SocketLink
from keypulse.gateway.sides.tandem.parameters import cause_of, range_of
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.sip.caller import Service

log = logging.getLogger(__name__)


class IsupLeg(Leg):
    """Named `tandem:NAME` until it has a circuit, and then after the circuit's channel."""

    def __init__(self, tandem: "Tandem", seizure: Seizure, iam: Iam) -> None:
        super().__init__(tandem.party)
        self.iam = iam
        self._tandem = tandem
        self._seizure = seizure

    def progress(self, progress: Progress) -> None:
        self._tandem._group.progress(self._seizure, progress, _now())
        self._tandem._settle()

    def answer(self) -> None:
        self._tandem._group.answer(self._seizure, _now())
        self._tandem._settle()

    def _clear(self, cause: int) -> None:
        self.port = None
        self._tandem._legs.pop(self._seizure, None)
        self._tandem._group.release(self._seizure, cause, _now())
        self._tandem._settle()


class Tandem:
    def __init__(
        self,
        name: str,
        settings: TandemSettings,
        lines: Mapping[str, Line],
        events: EventStream,
        on_offer: Callable[[Offer], None],
        link: Link | None = None,
        is_key: KeyTest = by_exchange,
    ) -> None:
        self.name = name
        self.party = f"tandem:{name}"
        self.settings = settings
        self._lines = {
            cic: lines[channel] for cic, channel in zip(settings.cics, settings.channels, strict=True)
        }
        self.events = events
        self._on_offer = on_offer
        self._is_key = is_key
        self._group = CircuitGroup(settings)
        self._link = link or SocketLink(name, settings)
        self._link.on_change, self._link.on_isup = self._link_changed, self._receive
        self._legs: dict[Seizure, IsupLeg] = {}
        self._timer, self._first_connection = Timer(), Timer()
        self._running = False
        self._shown = {cic: self._to_json(circuit) for cic, circuit in self._group.circuits.items()}
        self._audio: dict[int, Seizure | str | None] = dict.fromkeys(self._lines)
        """Who last had each circuit's port."""

    @property
    def address(self) -> Address:
        """Where the link listens, with the port that it got, or where it connects to."""
        return self._link.address

    @property
    def ready(self) -> bool:
        """The link is up, and no circuit is waiting to be reset."""
        circuits = self._group.circuits.values()
        return self._group.linked and all(circuit.state is not State.RESETTING for circuit in circuits)

    async def start(self) -> None:
        """Returns at once. The link comes up when the far end is there."""
        self._link.start()
        self._running = True
        for cic, line in self._lines.items():
            line.listener = partial(self._on_line, cic)
            self._group.gap(cic, line.in_gap)
        self._follow_alarms()
        self._first_connection.start(
            self.settings.timers.heartbeat, lambda: self._link_changed(False, "not connected yet")
        )

    async def stop(self) -> None:
        self._running = False
        self._group.fail_calls(_now())
        self._settle()
        self._link_changed(False, "stopped")
        await self._link.stop()

    def circuits(self) -> list[Json]:
        return list(self._shown.values())

    def dial(self, digits: str, setup: Setup) -> Leg:
        # A call that was routed by its cell sector has been treated as wireless (03-003, 5.1.1).
        service = setup.caller.service or (Service.WIRELESS if setup.route.sector else None)
        iam = Iam.from_caller(replace(setup.caller, service=service), digits, setup.hops_left, self.settings)
        if iam.hops and not self._is_bouncing(setup.call, iam):
            return self.place(setup.call, iam)
        self.events.publish(Note(call=setup.call, label=f"{self.party}: the call is in a loop", warning=True))
        return Failed(self.party, Cause.ROUTING_LOOP)

    def place(self, call: str, iam: Iam) -> IsupLeg:
        seizure = Seizure(call, Message(Type.IAM, 0, iam.parameters(self.settings)))
        leg = self._legs[seizure] = IsupLeg(self, seizure, iam)
        self._group.dial(seizure)
        self._settle()
        return leg

    def _is_bouncing(self, call: str, iam: Iam) -> bool:
        """The call came from this tandem, to which the very same IAM is still outstanding.

        The hop counter would end the loop too, but only after seizing many circuits, and only if the far end
        passes it on.
        """
        waiting = [
            self._legs[circuit.seizure].iam
            for circuit in self._group.circuits.values()
            if circuit.state is State.SEIZED and circuit.seizure
        ]
        return any(seizure.call == call for seizure in self._legs) and any(
            (each.called, each.calling, each.key) == (iam.called, iam.calling, iam.key) for each in waiting
        )

    def _link_changed(self, up: bool, why: str) -> None:
        self._first_connection.cancel()
        if up != self._group.linked:
            self._group.link(up, _now())
        if self._running:
            text = "" if up else f"the link to tandem {self.name} is down: {why}"
            self.events.publish(
                Condition(
                    name="tandem_link", subject=self.party, active=not up, text=text, severity="critical"
                )
            )
        self._settle()

    def _on_line(self, cic: int, event: PortEvent) -> None:
        if isinstance(event, GapChanged):
            self._group.gap(cic, event.in_gap)
        elif isinstance(event, AlarmChanged):
            # Not now: the span's other channels are about to hear of it, and one message can block them all.
            asyncio.get_running_loop().call_soon(self._follow_alarms)

    def _follow_alarms(self) -> None:
        for cic, line in self._lines.items():
            self._group.alarm(cic, line.alarm is not None, _now())
        self._settle()

    def _receive(self, data: bytes, frame: bytes) -> None:
        try:
            message = isup.decode(data)
        except isup.MalformedError as error:
            log.warning("tandem %s: dropped an ISUP message: %s", self.name, error)
            self._signal("malformed", frame, None, inbound=True)
            return
        if message.fault:
            log.warning(
                "tandem %s: %s on CIC %d is malformed: %s",
                self.name,
                message.name,
                message.cic,
                message.fault,
            )
        circuit = None if message[Code.RANGE] else self._group.circuits.get(message.cic)
        before = circuit.seizure if circuit else None
        self._group.receive(message, _now())
        seizure = (circuit.seizure if circuit else None) or before
        self._signal(_label(message, self.settings), frame, seizure.call if seizure else None, inbound=True)
        self._settle()

    def _tick(self) -> None:
        self._group.tick(_now())
        self._settle()

    def _settle(self) -> None:
        """Carries out whatever the circuits have decided."""
        for outcome in self._group.take(_now()):
            match outcome:
                case Send(message, call):
                    self._link.send(frame := wrap(message, self.settings))
                    self._signal(_label(message, self.settings), frame, call, inbound=False)
                case Arrive(seizure, warnings):
                    self._arrive(seizure, warnings)
                case Report(seizure, event):
                    self._report(seizure, event)
        for circuit in self._group.circuits.values():
            self._connect(circuit)
            if (shown := self._to_json(circuit)) != self._shown[circuit.cic]:
                self._shown[circuit.cic] = shown
                self.events.publish(TrunkChanged(trunk=shown))
        self._timer.cancel()
        if self._running and (deadline := self._group.deadline) is not None:
            self._timer.start(deadline - _now(), self._tick)

    def _report(self, seizure: Seizure, event: LegEvent) -> None:
        if leg := self._legs.get(seizure):
            if isinstance(event, Released):
                self._legs.pop(seizure).port = None
                if why := self._why_lost(seizure, leg, event.cause):
                    self.events.publish(Note(call=seizure.call, label=f"{self.party}: {why}"))
            leg._report(event)

    def _why_lost(self, seizure: Seizure, leg: IsupLeg, cause: int) -> str | None:
        """The reasons that no message on the ladder gives."""
        if not self._group.linked:
            return "the link is down"
        if leg.name == self.party and cause == Cause.NO_CIRCUIT:
            states = Counter(self._to_json(circuit)["state"] for circuit in self._group.circuits.values())
            return f"no circuit is free ({', '.join(f'{count} {state}' for state, count in states.items())})"
        line = self._lines.get(seizure.iam.cic)
        return f"{line.name} is in {line.alarm} alarm" if line and line.alarm else None

    def _arrive(self, seizure: Seizure, warnings: tuple[str, ...]) -> None:
        iam = Iam.read(seizure.iam, self.settings)
        leg = self._legs[seizure] = IsupLeg(self, seizure, replace(iam, warnings=iam.warnings + warnings))
        asyncio.get_running_loop().call_soon(self._offer, seizure.call, leg)

    def _offer(self, call: str, leg: IsupLeg) -> None:
        iam, settings = leg.iam, self.settings
        # Whatever its category says, a call to 911 is an emergency.
        ordinary = iam.category not in settings.emergency_categories and iam.called != "911"
        if settings.trunks == "shared" and ordinary:
            log.info("tandem %s: refused a call of category %d on shared trunks", self.name, iam.category)
            leg.release(Cause.REJECTED)
            return
        caller, called = iam.interpret(settings, self._is_key)
        offer = Offer(call=call, leg=leg, caller=caller, called=called, source=settings.source)
        try:
            self._on_offer(offer if iam.hops is None else replace(offer, hops_left=iam.hops))
        except Exception:
            log.exception("tandem %s: failed to take a call", self.name)
            leg.release(Cause.TEMPORARY_FAILURE)

    def _connect(self, circuit: Circuit) -> None:
        """Gives the circuit's port to its leg, loops it for a continuity check, or silences it."""
        line = self._lines[circuit.cic]
        seizure = circuit.seizure if circuit.state in LIVE else None
        user = "loop" if circuit.state in LOOPED else seizure
        if user == self._audio[circuit.cic]:
            return
        self._audio[circuit.cic] = user
        line.port.stop()
        line.port.hear(*[line.port] * (user == "loop"))
        if seizure and (leg := self._legs.get(seizure)):
            leg.name, leg.port = line.name, line.port
            if circuit.state is State.SEIZED:
                leg._report(Presented(group=self.party, trunk=line.name, pani=leg.iam.key))

    def _signal(self, label: str, frame: bytes, call: str | None, *, inbound: bool) -> None:
        peer, local = self._link.ends
        self.events.publish(
            Signal(
                call=call,
                protocol="isup",
                party=self.party,
                inbound=inbound,
                label=label,
                raw=frame.hex(),
                peer=peer,
                local=local,
            )
        )

    def _to_json(self, circuit: Circuit) -> Json:
        line = self._lines[circuit.cic]
        state = circuit.state.value
        if circuit.state not in LIVE and (line.alarm or not self._group.linked):
            state = "down"
        elif circuit.state is State.IDLE and not circuit.free:
            state = "blocked"
        return {
            "name": line.name,
            "span": line.span,
            "channel": line.channel,
            "group": self.party,
            "cic": circuit.cic,
            "state": state,
            "alarm": line.alarm,
            "call": circuit.seizure.call if circuit.seizure and circuit.state in LIVE else None,
        }


def _label(message: Message, settings: TandemSettings) -> str:
    words, cics = [message.name], str(message.cic)
    if message.type == Type.IAM:
        words.append(Iam.read(message, settings).called)
    elif message.type in (Type.REL, Type.CFN):
        words.append(f"cause {cause_of(message)}")
    elif message[Code.RANGE]:
        cics += f"-{range_of(message)[0][-1]}"
    return " ".join(filter(None, [*words, "cic", cics, message.fault and "(malformed)"]))


def _now() -> float:
    return asyncio.get_running_loop().time()
