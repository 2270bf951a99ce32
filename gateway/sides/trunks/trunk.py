"""One trunk: drives its line machine from a span channel, and passes the reports to its user."""

from collections.abc import Callable
from enum import StrEnum, auto
from typing import Literal, Protocol

from keypulse.dsp.events import (
    SAMPLE_RATE,
    AlarmChanged,
    Detect,
    FramesLost,
    GapChanged,
    HookChanged,
    Played,
    PortEvent,
    ToneHeard,
    Woke,
    samples,
)
from keypulse.gateway.base.events import EventStream, Json, Signal, TrunkChanged
from keypulse.gateway.base.line import Line
from keypulse.gateway.sides.spans.hits import SteadyLine
from keypulse.gateway.sides.trunks.formats import Spill
from keypulse.gateway.sides.trunks.machine import AT_REST, Kind, LineMachine, Outputs, Report, SetHook, State
from keypulse.gateway.sides.trunks.outpulse import outpulse
from keypulse.gateway.sides.trunks.settings import GroupSettings


class Service(StrEnum):
    IN_SERVICE = auto()
    SUSPECT = auto()
    """Its last seizure got no wink."""
    OUT = auto()
    """Taken out by wink failures, until a test call passes."""
    BUSIED = auto()
    """Taken out by hand."""


GroupBar = Literal["made_busy", "key_closed"]


class User(Protocol):
    """Whoever has seized the trunk: a call's leg, or a test call."""

    def on_report(self, report: Report) -> None: ...
    def on_tone(self, tone: ToneHeard) -> None: ...


class Trunk:
    def __init__(
        self, line: Line, number: int, group: str, settings: GroupSettings, events: EventStream
    ) -> None:
        self.line = line
        self.number = number
        """Its place in the group, from 1."""
        self.group = group
        self.machine = LineMachine(settings.timers)
        self.service = Service.IN_SERVICE
        self.call: str | None = None
        self.spill: Spill | None = None
        self.idle_before: float | None = None
        """Seconds between the end of the previous call and the latest seizure."""
        self.last_test: str | None = None
        self.on_change: Callable[[Trunk], None] = lambda trunk: None
        self._group_bar: GroupBar | None = None
        self._settings = settings
        self._events = events
        self._user: User | None = None
        self._shown = self.to_json()
        self._steady = SteadyLine(line, settings.timers.shortest_signal, self._on_hit)
        line.listener = self._on_line
        self._apply(self.machine.alarm(line.port.now, line.alarm is not None))

    @property
    def name(self) -> str:
        return self.line.name

    @property
    def state(self) -> State:
        return self.machine.state

    @property
    def in_service(self) -> bool:
        hunted = self.service in (Service.IN_SERVICE, Service.SUSPECT)
        return hunted and self.state not in (State.DOWN, State.STUCK)

    @property
    def barred(self) -> str | None:
        """Why it takes no new call, though its line may be idle."""
        return self.service.value if self.service in (Service.BUSIED, Service.OUT) else self._group_bar

    @property
    def ready(self) -> bool:
        """It can be seized now."""
        return self.state is State.IDLE and not self.line.in_gap

    def seize(self, user: User, spill: Spill | None, call: str | None = None) -> None:
        """Goes off-hook, and sends `spill` after the wink."""
        now, quiet_since = self.line.port.now, self.machine.quiet_since
        outputs = self.machine.seize(now)
        self.idle_before = None if quiet_since is None else (now - quiet_since) / SAMPLE_RATE
        self._user, self.spill, self.call = user, spill, call
        self._apply(outputs)

    def release(self) -> None:
        self._apply(self.machine.release(self.line.port.now))

    def set_guard(self, seconds: float) -> None:
        self._apply(self.machine.set_guard(self.line.port.now, samples(seconds)))

    def set_service(self, service: Service) -> None:
        self.service = service
        self._apply([])

    def bar_with_group(self, why: GroupBar | None) -> None:
        self._group_bar = why
        self._apply([])

    def to_json(self) -> Json:
        return {
            "name": self.name,
            "span": self.line.span,
            "channel": self.line.channel,
            "group": self.group,
            "format": self._settings.format,
            "state": self.state.value,
            "service": self.service.value,
            "barred": self.barred,
            "alarm": self.line.alarm,
            "tx_off_hook": self.state not in AT_REST,
            "rx_off_hook": self.machine.far_off_hook,
            "call": self.call,
            "spill": str(self.spill) if self.spill else None,
            "last_test": self.last_test,
        }

    def _on_hit(self, length: int) -> None:
        if self.call:
            self._note(Report(Kind.HIT, length))

    def _on_line(self, event: PortEvent) -> None:
        match event:
            case HookChanged(at, off_hook):
                self._apply(self.machine.far_hook(at, off_hook))
            case Woke(at):
                self._apply(self.machine.tick(at))
            case Played(at):
                self._apply(self.machine.spilled(at))
            case AlarmChanged(at, alarm):
                self._apply(self.machine.alarm(at, alarm is not None))
            case FramesLost(at, since):
                if self.call:
                    self._signal("span gap", inbound=True)
                self._apply(self.machine.frames_lost(at, since))
            case GapChanged():
                self.on_change(self)
            case ToneHeard() if self._user:
                self._user.on_tone(event)

    def _apply(self, outputs: Outputs) -> None:
        for output in outputs:
            self._command(output) if isinstance(output, SetHook) else self._note(output)
        self._steady.wake_at(self.machine.deadline)
        user = self._user
        if self.state in AT_REST:
            self._user = self.spill = self.call = None
        # The user may call back into the trunk, so it hears last, when the line is as the machine left it.
        for output in outputs:
            if user and isinstance(output, Report):
                user.on_report(output)
        if (shown := self.to_json()) != self._shown:
            self._shown = shown
            self._events.publish(TrunkChanged(trunk=shown))
            self.on_change(self)

    def _command(self, hook: SetHook) -> None:
        port = self.line.port
        if not hook.off_hook:
            port.cancel_hooks()
            port.stop()
            port.hear()
            port.detect(Detect.NOTHING)
        port.set_hook(hook.off_hook, hold=hook.hold)
        self._signal("seize" if hook.off_hook else "release", inbound=False)

    def _note(self, report: Report) -> None:
        if report.kind is Kind.SPILLED:
            self._signal("spill ends", inbound=False)
            return
        if report.kind is Kind.LOST and not self.line.alarm:
            return  # The ladder already has the gap.
        length = f" {report.length * 1000 // SAMPLE_RATE} ms" if report.length else ""
        self._signal(f"{report.kind}{length}", inbound=True)
        if report.kind is Kind.WINK and self.spill:
            self._outpulse(self.spill)

    def _outpulse(self, spill: Spill) -> None:
        # Some of the pause before KP has gone in making sure that the wink was over.
        spent = min(self.line.port.now - self._steady.edge_at, samples(self._settings.timers.spill_delay))
        self.line.port.play(outpulse(spill, self._settings)[spent:])
        self._events.publish(
            Signal(call=self.call, protocol="mf", party=self.name, inbound=False, label=str(spill))
        )

    def _signal(self, label: str, *, inbound: bool) -> None:
        self._events.publish(
            Signal(call=self.call, protocol="line", party=self.name, inbound=inbound, label=label)
        )
