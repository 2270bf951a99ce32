"""Steps about the gateway itself, as its HTTP API shows it, and about the spans that can be made to fail."""

from collections.abc import Awaitable, Callable

from keypulse.gateway.base.events import Json
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.lab.scenario import compare
from keypulse.gateway.lab.scenario.party import Host, Party
from keypulse.gateway.lab.scenario.proxy import fetch_state
from keypulse.gateway.lab.scenario.steps import StepError, action, expectation
from keypulse.gateway.lab.scenario.values import NONE, Damage, NumberPattern, Text, Within, Word
from keypulse.gateway.sides.spans.impairments import Impairments
from keypulse.gateway.sides.spans.settings import LoopSpan
from keypulse.sip.element import Package


class Gateway(Party):
    def __init__(self, lab: Host) -> None:
        super().__init__(lab, "gateway")
        self._matched: list[Json] = []

    @expectation
    async def records(
        self,
        *,
        outcome: Outcome | None = None,
        callback: NumberPattern | None = None,
        destination: Word | None = None,
        esn: Word | None = None,
        warning: Text | None = None,
        transfer: Word | None = None,
        within: Within = None,
    ) -> None:
        """Of the latest call. `transfer` is the outcome of that call's latest transfer."""

        async def check() -> None:
            if not (calls := await self._site.calls()):
                raise StepError("a call's record", "the gateway has had no call")
            call = calls[-1]
            compare.same("outcome", outcome, call["outcome"])
            compare.digits("callback", callback, call["callback"])
            compare.same("ESN", esn, call["esn"])
            compare.same("transfer", transfer, (call["transfers"] or [{"outcome": NONE}])[-1]["outcome"])
            _among("destination", destination, list(filter(None, [call["destination"]])))
            _among("warning", warning, call["warnings"])

        await self._eventually(check)

    @expectation
    async def sends(self, message: Text, *, within: Within = None) -> None:
        """A rung of a ladder starts with these words. Each rung satisfies one step."""
        await self._eventually(lambda: self._find_rung(message, inbound=False))

    @expectation
    async def receives(self, message: Text, *, within: Within = None) -> None:
        """A rung of a ladder starts with these words. Each rung satisfies one step."""
        await self._eventually(lambda: self._find_rung(message, inbound=True))

    @expectation
    async def alarms(self, name: Word, *, within: Within = None) -> None:
        """This alarm is up, or with `none`, no alarm is."""

        async def check() -> None:
            names = [alarm["name"] for alarm in await self._site.get("/api/alarms")] or [NONE]
            if name not in names:
                raise StepError(f"alarm {name}", f"alarm {', '.join(names)}")

        await self._eventually(check)

    @expectation
    async def notifies(
        self,
        *,
        element: Word | None = None,
        service: Word | None = None,
        queue: Word | None = None,
        psap: Word = "sos",
        within: Within = None,
    ) -> None:
        """A routing proxy that subscribes is told these states, of the trunk group `psap` or of all."""

        async def check() -> None:
            for package, state in zip(Package, (element, service, queue), strict=True):
                if state:
                    compare.same(package.name.lower(), state, await fetch_state(self._site, package, psap))

        await self._eventually(check)

    @expectation
    async def is_idle(self, *, within: Within = None) -> None:
        """Each of the scenario's calls has ended, and holds no trunk or circuit."""

        async def check() -> None:
            if busy := await self._site.busy():
                raise StepError("the gateway is idle", ", ".join(busy))

        await self._eventually(check)

    async def _eventually(self, check: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                return await check()
            except StepError:
                if not await self._lab._pause():
                    raise

    async def _find_rung(self, message: str, *, inbound: bool) -> None:
        words = message.casefold().split()
        events = [event for call in await self._site.records() for event in call["events"]]
        rungs = [e for e in events if e["kind"] == "signal" and e["inbound"] == inbound]
        for rung in rungs:
            if rung not in self._matched and rung["label"].casefold().split()[: len(words)] == words:
                self._matched.append(rung)
                return
        others = ", ".join(dict.fromkeys(rung["label"] for rung in rungs if rung not in self._matched))
        verb = "receives" if inbound else "sends"
        raise StepError(f"the gateway {verb} {message}", f"it {verb} only {others or 'nothing'}")


class Span(Party):
    @action
    async def fails(self) -> None:
        """Its cable is cut, and both ends go into red alarm."""
        await self._cut(True)

    @action
    async def recovers(self) -> None:
        await self._cut(False)

    @action
    async def degrades(self, impairments: Damage, /) -> None:
        """Lays these over the impairments that it was configured with, in place of any earlier step's."""
        span = self._site.config.spans[self.name]
        assert isinstance(span, LoopSpan)
        configured = {} if "profile" in impairments else span.impairments.model_dump()
        self._site.gateway.plant.impair(self.name, Impairments(**configured | dict(impairments)))

    async def _cut(self, broken: bool) -> None:
        plant = self._site.gateway.plant
        plant.spans[self.name].cut(broken)
        line = plant.lines[f"{self.name}:1"]
        await self._until(
            lambda: bool(line.alarm) == broken, f"the gateway notices {self}", lambda: f"alarm {line.alarm}"
        )


def _among(what: str, part: str | None, seen: list[str]) -> None:
    if part is not None and not (not seen if part == NONE else any(compare.contains(s, part) for s in seen)):
        raise StepError(f"{what} {part}", "\n".join(f"{what} {each}" for each in seen or [NONE]))
