"""Takes a configuration's trunks, and measures them side by side."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.lab.bidders import Bidders
from keypulse.gateway.lab.far import psap_on
from keypulse.gateway.lab.grade.calls import Calls
from keypulse.gateway.lab.grade.desk import Desk
from keypulse.gateway.lab.grade.figures import Figures
from keypulse.gateway.lab.grade.probe import Probe, TrunkError
from keypulse.gateway.lab.grade.recovery import time_winks
from keypulse.gateway.lab.grade.testcall import TestCalls
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.switchboard import Switchboard

_LEAVING = 2.0
"""The longest wait, in the host's seconds, for a span that has stopped."""


@dataclass(frozen=True, kw_only=True)
class Options:
    trunks: Collection[str] = ()
    """With none, every trunk of every group."""
    ring: bool = False
    """Call takers will be rung."""
    test_call: bool = True
    wait: float = 20
    """Seconds for a call taker to answer, and then to flash."""


@dataclass(frozen=True)
class Stage:
    seizures: int
    """About how many it takes."""
    run: Callable[[], Awaitable[None]]


class Survey:
    """`plant` has the spans of the chosen trunks. Each trunk's figures fill in as it is measured."""

    def __init__(self, config: Config, plant: Plant, options: Options) -> None:
        self.config, self.options = config, options
        self.trunks: list[Figures] = []
        self.on_done: Callable[[Figures], None] = lambda figures: None
        self._stages: dict[Probe, list[Stage]] = {}
        self._ended: dict[Probe, tuple[int, int]] = {}
        """How many of its stages, and of its seizures when the last of those ended."""
        chosen = chosen_trunks(config, options.trunks)
        links = [link for link in config.ali.every_link() if any(map(link.serves, chosen.values()))]
        self.desk = Desk(links if options.ring else [])
        tests = {
            name: TestCalls(group.format, may_ring=options.ring) for name, group in config.groups.items()
        }
        for trunk, name in chosen.items():
            self.trunks.append(figures := Figures(trunk, name))
            line = plant.lines[trunk]
            probe = Probe(line, plant.spans[line.span], config.groups[name].timers, figures)
            self._stages[probe], self._ended[probe] = self._plan(probe, tests[name]), (0, 0)

    @property
    def done(self) -> float:
        """About what share of the work."""
        return sum(map(self._share, self._stages)) / len(self._stages)

    async def run(self) -> None:
        """However it ends, every trunk is left on-hook."""
        try:
            async with asyncio.TaskGroup() as trunks:
                for probe in self._stages:
                    trunks.create_task(self._measure(probe))
        finally:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LEAVING):
                    await asyncio.gather(*(probe.leave() for probe in self._stages))

    def _plan(self, probe: Probe, tests: TestCalls) -> list[Stage]:
        stages = [Stage(0, probe.begin), Stage(18, partial(time_winks, probe, may_ring=self.options.ring))]
        if self.options.test_call:
            stages.append(Stage(3, partial(tests.place, probe)))
        if self.options.ring:
            # The standard lets a tandem wait this long, and it does no harm if the wait rings someone.
            probe.wink_wait = 20
            group = self.config.groups[probe.figures.group]
            place = self.config.trunk_numbers()[probe.figures.trunk]
            calls = Calls(probe, self.desk, group, place, self.options.wait)
            stages += [
                Stage(4, calls.try_formats),
                Stage(4, calls.talk),
                Stage(2, calls.time_recovery),
                Stage(58, calls.find_margins),
            ]
        return stages

    async def _measure(self, probe: Probe) -> None:
        figures = probe.figures
        try:
            for count, stage in enumerate(self._stages[probe], 1):
                await stage.run()
                self._ended[probe] = count, len(figures.seizures)
        except TrunkError as error:
            figures.fault = str(error)
        finally:
            probe.release()
        figures.complete = True
        self.on_done(figures)

    def _share(self, probe: Probe) -> float:
        sizes, (count, seizures) = [each.seizures for each in self._stages[probe]], self._ended[probe]
        if probe.figures.complete or count == len(sizes):
            return 1
        return (sum(sizes[:count]) + min(sizes[count], len(probe.figures.seizures) - seizures)) / sum(sizes)


def chosen_trunks(config: Config, names: Collection[str]) -> dict[str, str]:
    """Each with its group."""
    every = {trunk: name for name, group in config.groups.items() for trunk in group.channels}
    return {trunk: group for trunk, group in every.items() if not names or trunk in names}


@asynccontextmanager
async def surveying(config: Config, options: Options) -> AsyncIterator[Survey]:
    """Opens the spans and, to ring, the ALI links. Raises UserError if a gateway has them."""
    used = {trunk.partition(":")[0] for trunk in chosen_trunks(config, options.trunks)}
    async with AsyncExitStack() as stack:
        board = Switchboard()
        stack.callback(board.close)
        spans = {name: span for name, span in config.spans.items() if name in used}
        plant = Plant(board, spans, EventStream(), config.signalling())
        survey = Survey(config, plant, options)
        await survey.desk.listen(config.ali, stack)
        _simulate(survey, plant, stack)
        board.start()
        yield survey


def _simulate(survey: Survey, plant: Plant, stack: AsyncExitStack) -> None:
    """A `loop` span's own PSAP."""
    bidders = Bidders([each.settings.model_copy(update={"listen": each.bound}) for each in survey.desk.links])
    stack.push_async_callback(bidders.close)
    for name, lines in plant.far_ends.items():
        stack.callback(psap_on(survey.config, name, lines, bidders).close)
