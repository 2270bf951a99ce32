"""Steps about the gateway itself, as its HTTP API shows it, and about what an operator does to it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.lab.scenario import compare, reach
from keypulse.gateway.lab.scenario.party import Host, Party
from keypulse.gateway.lab.scenario.proxy import fetch_state
from keypulse.gateway.lab.scenario.span import Span as Span
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, action, advice, expectation, needing
from keypulse.gateway.lab.scenario.values import NONE, NumberPattern, Reloadable, Text, Within, Word
from keypulse.gateway.sides.trunks.trunk import Service
from keypulse.sip.element import Package

ECHO_MARGIN = 3
"""dB. A return loss depends on the sounds that it is measured with."""

Decibels = Annotated[float, Field(ge=0, le=90)]


def _is_trunk(gateway: "Gateway", given: Mapping[str, Any]) -> None:
    channels = gateway._lab._config().channels()
    _require_known(
        given["trunk"], [channel for setting, channel in channels if not setting.endswith(".make_busy_key")]
    )


def _is_trunk_or_group(gateway: "Gateway", given: Mapping[str, Any]) -> None:
    groups = gateway._lab._config().groups
    _require_known(
        given["name"], [*groups, *(channel for each in groups.values() for channel in each.channels)]
    )


def _leads_to_the_lab(gateway: "Gateway", given: Mapping[str, Any]) -> None:
    config = gateway._lab._config()
    _require_known(given["trunk"], [channel for each in config.groups.values() for channel in each.channels])
    if gateway._lab._running:
        reach.require_far_ends(config, given["trunk"], [given["trunk"]])


def _is_the_labs(gateway: "Gateway", given: Mapping[str, Any]) -> None:
    if gateway._lab._running:
        fix = "do it by hand while a step `waits`, or leave out --against"
        raise ScenarioError(f"the lab cannot reload or restart a gateway that it did not start; {fix}")


def _require_known(name: str, known: list[str]) -> None:
    if name not in known:
        raise ScenarioError(f"this step cannot be about {name!r}{advice(name, known)}")


class Gateway(Party):
    def __init__(self, lab: Host) -> None:
        super().__init__(lab, "gateway")
        self._matched: list[Json] = []

    @action
    @needing(_is_trunk_or_group)
    async def busies(self, name: Word) -> None:
        """Keeps new calls off a trunk, or off a group."""
        await self._work(name, "busy")

    @action
    @needing(_is_trunk_or_group)
    async def restores(self, name: Word) -> None:
        await self._work(name, "restore")

    @action
    @needing(_leads_to_the_lab)
    async def tests(self, trunk: Word, *, failure: Text = NONE) -> None:
        """Places a test call on the trunk, which must pass, or else fail with these words."""
        _among("failure", failure, list(filter(None, [(await self._work(trunk, "test"))["failure"]])))

    @action
    @needing(_is_the_labs)
    async def reloads(self, settings: Reloadable | None = None, /) -> None:
        """As on SIGHUP, with these laid over its settings."""
        try:
            await self._lab._reload(settings or {})
        except UserError as error:
            raise StepError("the gateway reloads", str(error)) from None

    @action
    @needing(_is_the_labs)
    async def fails_to_reload(self, settings: Reloadable | None = None, /) -> None:
        try:
            await self._lab._reload(settings or {})
        except UserError:
            return
        raise StepError("the reload fails", "it worked")

    @action
    @needing(_is_the_labs)
    async def restarts(self) -> None:
        """Once its calls have ended, and with the same store."""
        await self._eventually(self._require_idle)
        await self._lab._restart()

    @expectation
    @needing(_is_trunk)
    async def shows(
        self,
        trunk: Word,
        *,
        state: Word | None = None,
        service: Service | None = None,
        return_loss: Decibels | Literal["none"] | None = None,
        within: Within = None,
    ) -> None:
        """A trunk or a circuit, as `keypulse trunks` does."""

        async def check() -> None:
            shown = (await self._site.trunks())[trunk]
            compare.same("state", state, shown["state"])
            compare.same("service", service, shown.get("service"))
            loss = shown["return_loss"]
            if loss is None or isinstance(return_loss, str | None) or abs(loss - return_loss) > ECHO_MARGIN:
                compare.same("return loss", return_loss, NONE if loss is None else round(loss, 1))

        await self._eventually(check)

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
        await self._eventually(self._require_idle)

    async def _require_idle(self) -> None:
        if busy := await self._site.busy():
            raise StepError("the gateway is idle", ", ".join(busy))

    async def _work(self, name: str, verb: str) -> Any:
        return await self._site.post(f"/api/{'trunks' if ':' in name else 'groups'}/{name}/{verb}")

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


def _among(what: str, part: str | None, seen: list[str]) -> None:
    if part is not None and not (not seen if part == NONE else any(compare.contains(s, part) for s in seen)):
        raise StepError(f"{what} {part}", "\n".join(f"{what} {each}" for each in seen or [NONE]))
