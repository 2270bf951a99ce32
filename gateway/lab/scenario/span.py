"""The steps of a span, which the lab fails and spoils from its far end."""

import asyncio
from collections.abc import Mapping
from typing import Any

from keypulse.gateway.lab.scenario import reach
from keypulse.gateway.lab.scenario.party import Party
from keypulse.gateway.lab.scenario.steps import StepError, action, needing
from keypulse.gateway.lab.scenario.values import Damage, Seconds
from keypulse.gateway.sides.spans.impairments import Impairments


def _has_cable(span: "Span", given: Mapping[str, Any]) -> None:
    if running := span._lab._running:
        reach.require_cable(running, span.name)
        reach.require_unspoiled(running, span.name, given.get("impairments", {}))


class Span(Party):
    _broken = False

    @action
    @needing(_has_cable)
    async def fails(self) -> None:
        """Its cable is cut, and both ends go into red alarm."""
        await self._cut(True)

    @action
    @needing(_has_cable)
    async def recovers(self) -> None:
        await self._cut(False)

    @action
    @needing(_has_cable)
    async def drops_out(self, seconds: Seconds) -> None:
        """Its cable is cut for this long, which may be too short for an alarm."""
        self._broken = True
        self._site.plant.far_spans[self.name].cut(True)
        await asyncio.sleep(seconds)
        await self._cut(False)

    @action
    @needing(_has_cable)
    async def degrades(self, impairments: Damage, /) -> None:
        """Lays these over the impairments that it was configured with, in place of any earlier step's."""
        configured = {} if "profile" in impairments else self._lab._line_of(self.name)
        self._site.plant.impair(self.name, Impairments(**configured | dict(impairments)))

    def _channels(self) -> list[str]:
        return [] if reach.obstacle(self._lab._config(), self.name) else [self.name]

    async def _mend(self) -> None:
        if self._broken:
            await self._cut(False)

    async def _cut(self, broken: bool) -> None:
        site, self._broken = self._site, broken
        site.plant.far_spans[self.name].cut(broken)
        line = site.plant.far_ends[self.name][0]

        async def check() -> None:
            alarm = await site.has_alarm("span_alarm", self.name)
            if alarm != broken or (not broken and (line.alarm or line.in_gap)):
                raise StepError(
                    f"the gateway notices {self}", "it is in alarm" if alarm else "it has no alarm"
                )

        await self._eventually(check)
