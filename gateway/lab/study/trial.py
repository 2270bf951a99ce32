"""Runs one event under one policy, and counts what happened."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from keypulse.gateway.base.events import CallChanged, Event, EventStream, Json, TrunkChanged, WinkFailed
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.sizing import erlang_b
from keypulse.gateway.lab.study.crowd import keep_calling
from keypulse.gateway.lab.study.loop import PumpLoop
from keypulse.gateway.lab.study.plan import GROUP, Policy, Surge, configure
from keypulse.gateway.service.switch import Switch
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.trunks.trunk import Service

READINGS = 40


@dataclass(kw_only=True)
class Result:
    policy: str
    offered: int = 0
    answered: int = 0
    outcomes: Counter[str] = field(default_factory=Counter)
    """Of the calls that ended before the event did."""
    wink_failures: int = 0
    wrong_digits: int = 0
    """Answered calls whose number the PSAP did not read as the caller's."""
    trunks_lost: int = 0
    """Trunks that were taken out of service at any time."""
    guard: float = 0
    """At the end."""
    in_service: list[int] = field(default_factory=list)
    """At even intervals."""
    erlang_b: float = 0
    """The blocking of a faultless group, given the rate of calls and how long those with a trunk lasted."""

    @property
    def blocking(self) -> float:
        return (self.outcomes[Outcome.BUSY] + self.outcomes[Outcome.FAILED]) / max(self.offered, 1)


def run(surge: Surge, policy: Policy, progress: Callable[[], object] = lambda: None) -> Result:
    """Calls `progress` after each of the `READINGS` parts of the event."""
    board = Switchboard()
    with closing(board.pump), asyncio.Runner(loop_factory=lambda: PumpLoop(board)) as runner:

        async def trial() -> Result:
            return await _Trial(surge, policy, board).run(progress)

        return runner.run(trial())


class _Trial:
    def __init__(self, surge: Surge, policy: Policy, board: Switchboard) -> None:
        config, events = configure(surge, policy), EventStream()
        plant = Plant(board, config.spans, events)
        self._surge = surge
        self._switch = Switch(config, Router.load(config.routing), plant.lines, events)
        self._group = self._switch.outgoing.groups[GROUP]
        far = [line for lines in plant.far_ends.values() for line in lines]
        psap = next(iter(config.spans.values())).psap
        self._psap = Psap([line for line in far if line.name in self._switch.outgoing.trunks], psap)
        self._result = Result(policy=policy.name)
        self._lost: set[str] = set()
        self._started: dict[str, float] = {}
        self._carried, self._seconds_carried = 0, 0.0
        self._unsubscribe = events.subscribe(self._observe)

    async def run(self, progress: Callable[[], object]) -> Result:
        surge, result, loop = self._surge, self._result, asyncio.get_running_loop()
        async with asyncio.TaskGroup() as tasks:
            crowd = tasks.create_task(keep_calling(surge, self._switch.exchange.offer))
            for reading in range(1, READINGS + 1):
                await asyncio.sleep(surge.seconds * reading / READINGS - loop.time())
                result.in_service.append(sum(trunk.in_service for trunk in self._group.trunks))
                progress()
            crowd.cancel()
        self._unsubscribe()
        self._switch.close()
        hold = self._seconds_carried / max(self._carried, 1)
        result.erlang_b = erlang_b(result.offered / surge.seconds * hold, surge.trunks)
        result.trunks_lost, result.guard = len(self._lost), self._group.maintenance.guard
        return result

    def _observe(self, event: Event) -> None:
        match event:
            case WinkFailed():
                self._result.wink_failures += 1
            case TrunkChanged(trunk={"service": Service.OUT, "name": name}):
                self._lost.add(name)
            case CallChanged(stage="started", record=record):
                self._result.offered += 1
                self._started[record["id"]] = asyncio.get_running_loop().time()
            case CallChanged(stage="answered", record=record):
                ani = self._psap.positions[record["trunk"]].ani
                self._result.answered += 1
                self._result.wrong_digits += not (ani and ani.number == record["callback"])
            case CallChanged(stage="ended", record=record):
                self._count_end(record)

    def _count_end(self, record: Json) -> None:
        lasted = asyncio.get_running_loop().time() - self._started.pop(record["id"])
        self._result.outcomes[str(record["outcome"])] += 1
        if record["outcome"] != Outcome.BUSY:
            self._carried += 1
            self._seconds_carried += lasted
