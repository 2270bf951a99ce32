"""A trunk group: hunts for a trunk, and queues the calls that find only trunks in their guard."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.events import EventStream, Json
from keypulse.gateway.spans.line import Line
from keypulse.gateway.timer import Timer
from keypulse.gateway.trunks.machine import State
from keypulse.gateway.trunks.maintenance import Maintenance
from keypulse.gateway.trunks.settings import GroupSettings
from keypulse.gateway.trunks.trunk import Service, Trunk


@dataclass(eq=False)
class Claim:
    """A call's request for a trunk. `granted` must seize the trunk that it is given."""

    granted: Callable[[Trunk], None]
    refused: Callable[[Cause, str], None]
    avoid: Trunk | None = None
    """The trunk that has just failed this call."""
    timer: Timer = field(default_factory=Timer)


class TrunkGroup:
    def __init__(
        self, name: str, settings: GroupSettings, lines: Sequence[Line], events: EventStream
    ) -> None:
        self.name = name
        self.settings = settings
        self.trunks = [Trunk(line, number, name, settings, events) for number, line in enumerate(lines, 1)]
        self.maintenance = Maintenance(name, self.trunks, settings, events)
        self.made_busy = False
        """The PSAP's make-busy key: new calls overflow."""
        self._waiting: list[Claim] = []
        self._last_seized = 0
        for trunk in self.trunks:
            trunk.on_change = self._trunk_changed

    def request(self, claim: Claim) -> None:
        # A retry arrived before any call that is still waiting.
        self._waiting.insert(0 if claim.avoid else len(self._waiting), claim)
        claim.timer.start(
            self.settings.timers.guard_wait,
            lambda: self._refuse(claim, Cause.NO_CIRCUIT, "no trunk left its guard in time"),
        )
        self._serve()

    def withdraw(self, claim: Claim) -> None:
        claim.timer.cancel()
        if claim in self._waiting:
            self._waiting.remove(claim)

    def to_json(self) -> Json:
        return {
            "name": self.name,
            "format": self.settings.format,
            "trunks": len(self.trunks),
            "in_service": sum(trunk.in_service for trunk in self.trunks),
            "made_busy": self.made_busy,
            "guard": self.maintenance.guard,
            "waiting": len(self._waiting),
        }

    def _trunk_changed(self, trunk: Trunk) -> None:
        self.maintenance.trunk_changed(trunk)
        if self._waiting:
            # Not now: the change may be one of several, or a seizure that `_serve` is making.
            asyncio.get_running_loop().call_soon(self._serve)

    def _serve(self) -> None:
        """Gives each waiting call, in order, an idle trunk or the promise of a guarded one."""
        working = [trunk for trunk in self.trunks if trunk.in_service]
        free = [] if self.made_busy else [t for t in working if t.state in (State.IDLE, State.GUARD)]
        free.sort(key=self._preference)
        for claim in tuple(self._waiting):
            trunk = next((trunk for trunk in free if trunk is not claim.avoid), None)
            if trunk is None:
                self._refuse(claim, *self._why_none(working))
                continue
            free.remove(trunk)
            if trunk.state is State.IDLE:
                self.withdraw(claim)
                self._last_seized = trunk.number
                claim.granted(trunk)

    def _preference(self, trunk: Trunk) -> tuple[bool, bool, int]:
        if self.settings.hunt == "most-idle":
            rank = (trunk.machine.quiet_since or 0) - trunk.line.port.now
        else:
            rank = (trunk.number - self._last_seized - 1) % len(self.trunks)
        return trunk.state is State.GUARD, trunk.service is Service.SUSPECT, rank

    def _why_none(self, working: Sequence[Trunk]) -> tuple[Cause, str]:
        if self.made_busy:
            return Cause.BUSY, "made busy"
        return (Cause.NO_CIRCUIT, "all trunks busy") if working else (Cause.OUT_OF_ORDER, "out of service")

    def _refuse(self, claim: Claim, cause: Cause, why: str) -> None:
        self.withdraw(claim)
        claim.refused(cause, why)
