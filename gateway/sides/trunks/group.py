"""A trunk group: hunts for a trunk, and queues the calls that find only trunks in a guard or a gap."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from keypulse.dsp.events import SAMPLE_RATE
from keypulse.gateway.base.events import EventStream, Json
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.sides.trunks.machine import State
from keypulse.gateway.sides.trunks.maintenance import Maintenance
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.sides.trunks.trunk import Service, Trunk

TOO_LATE = "no trunk leaves its guard in time"

PROMPT_RELEASE = 1.0
"""Seconds in which a far end may be expected to go on-hook. No new call waits for a slower one."""

READINESS = {State.IDLE: 0, State.GUARD: 1, State.CLEARING: 2}
"""After these comes a trunk that is making a test call."""


@dataclass(eq=False)
class Claim:
    """A call's request for a trunk. `granted` must seize the trunk that it is given."""

    granted: Callable[[Trunk], None]
    refused: Callable[[Cause, str], None]
    avoid: Trunk | None = None
    """The trunk that has just failed this call."""
    timer: Timer = field(default_factory=Timer)
    expires: float = 0
    """By its timer's count."""
    promised: bool = False
    """It has been left to wait for a trunk."""


class TrunkGroup:
    def __init__(
        self, name: str, settings: GroupSettings, lines: Sequence[Line], events: EventStream
    ) -> None:
        self.name = name
        self.settings = settings
        self.trunks = [Trunk(line, number, name, settings, events) for number, line in enumerate(lines, 1)]
        self.maintenance = Maintenance(name, self.trunks, settings, events)
        self.made_busy = False
        """By hand or by the PSAP's key: new calls overflow."""
        self.key_closed = False
        self._waiting: list[Claim] = []
        self._last_seized = 0
        for trunk in self.trunks:
            trunk.on_change = self._trunk_changed

    def request(self, claim: Claim) -> None:
        # A retry arrived before any call that is still waiting.
        self._waiting.insert(0 if claim.avoid else len(self._waiting), claim)
        claim.expires = self.settings.timers.guard_wait
        # In beats, since a guard is in line time, which stands still while the host is stalled.
        claim.timer.start(claim.expires, lambda: self._refuse(claim, Cause.NO_CIRCUIT, TOO_LATE), beat=0.25)
        if claim.avoid:
            # Not now: if it was the span that failed, its other trunks are about to hear of it.
            asyncio.get_running_loop().call_soon(self._serve)
        else:
            self._serve()

    def withdraw(self, claim: Claim) -> None:
        claim.timer.cancel()
        if claim in self._waiting:
            self._waiting.remove(claim)

    def make_busy(self, busy: bool) -> None:
        """Calls that are waiting for a trunk overflow too."""
        self.made_busy = busy
        for trunk in self.trunks:
            trunk.bar_with_group("key_closed" if self.key_closed else "made_busy" if busy else None)
        self._serve()

    @property
    def is_full(self) -> bool:
        """Whether one more call would certainly be refused."""
        return self.made_busy or sum(map(self._is_spare, self.trunks)) <= len(self._waiting)

    def to_json(self) -> Json:
        return {
            "name": self.name,
            "format": self.settings.format,
            "trunks": len(self.trunks),
            "in_service": sum(trunk.in_service for trunk in self.trunks),
            "made_busy": self.made_busy,
            "key_closed": self.key_closed,
            "key_channel": self.settings.key_channel,
            "guard": self.maintenance.guard,
            "waiting": len(self._waiting),
        }

    def _trunk_changed(self, trunk: Trunk) -> None:
        self.maintenance.trunk_changed(trunk)
        if self._waiting:
            # Not now: the change may be one of several, or a seizure that `_serve` is making.
            asyncio.get_running_loop().call_soon(self._serve)

    def _serve(self) -> None:
        """Gives each waiting call, in order, an idle trunk or the promise of one that soon will be."""
        # One more than there are calls, since each may have a trunk to avoid.
        spare = [] if self.made_busy else self._best_spare(len(self._waiting) + 1)
        for claim in tuple(self._waiting):
            trunk = next((trunk for trunk in spare if _suits(trunk, claim)), None)
            if trunk is None:
                self._refuse(claim, *self._why_none(claim, spare))
                continue
            spare.remove(trunk)
            if trunk.ready:
                self.withdraw(claim)
                self._last_seized = trunk.number
                claim.granted(trunk)
            else:
                claim.promised = True
                self.maintenance.interrupt_test(trunk)

    def _best_spare(self, enough: int) -> list[Trunk]:
        """Best first. A large group is not sorted while the next few in turn are idle and sound."""
        if self.settings.hunt == "round-robin":
            turn = self.trunks[self._last_seized :] + self.trunks[: self._last_seized]
            idle = (each for each in turn if each.ready and each.service is Service.IN_SERVICE)
            if len(first := list(islice(idle, enough))) == enough:
                return first
        return sorted(filter(self._is_spare, self.trunks), key=self._preference)

    def _is_spare(self, trunk: Trunk) -> bool:
        return trunk.in_service and (trunk.state in READINESS or self.maintenance.is_testing(trunk))

    def _preference(self, trunk: Trunk) -> tuple[bool, int, bool, int]:
        if self.settings.hunt == "most-idle":
            rank = (trunk.machine.quiet_since or 0) - trunk.line.port.now
        else:
            rank = (trunk.number - self._last_seized - 1) % len(self.trunks)
        readiness = READINESS.get(trunk.state, len(READINESS))
        return trunk.line.in_gap, readiness, trunk.service is Service.SUSPECT, rank

    def _why_none(self, claim: Claim, spare: Sequence[Trunk]) -> tuple[Cause, str]:
        if self.made_busy:
            return Cause.BUSY, "made busy by its key" if self.key_closed else "made busy by hand"
        out = Counter(_why_out(trunk) for trunk in self.trunks if not trunk.in_service)
        census = f" ({', '.join(f'{count} {why}' for why, count in out.items())})" if out else ""
        if not any(trunk.in_service for trunk in self.trunks):
            return Cause.OUT_OF_ORDER, f"out of service{census}"
        guarded = any(trunk.state is State.GUARD and trunk is not claim.avoid for trunk in spare)
        full = "no other trunk is free" if claim.avoid else "all trunks busy"
        return Cause.NO_CIRCUIT, TOO_LATE if guarded else full + census

    def _refuse(self, claim: Claim, cause: Cause, why: str) -> None:
        self.withdraw(claim)
        claim.refused(cause, why)


def _why_out(trunk: Trunk) -> str:
    if trunk.state is State.DOWN:
        return f"in {trunk.line.alarm} alarm"
    if trunk.state is State.STUCK:
        return "stuck off-hook"
    return "busied by hand" if trunk.service is Service.BUSIED else "out after wink failures"


def _suits(trunk: Trunk, claim: Claim) -> bool:
    # A gap is no fault of the trunk's, and it may be the only one.
    if trunk is claim.avoid and trunk.machine.wink_failed:
        return False
    left = ((trunk.machine.deadline or 0) - trunk.line.port.now) / SAMPLE_RATE
    if trunk.state is State.GUARD:
        return claim.timer.elapsed + left <= claim.expires
    if trunk.state is State.CLEARING:
        return claim.promised or trunk.machine.timers.stuck - left < PROMPT_RELEASE
    return True
