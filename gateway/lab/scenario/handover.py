"""Leaves a running gateway as the scenario found it, however the scenario ended."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from typing import Self

from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.scenario.party import LIVE, Party, Talker
from keypulse.gateway.lab.scenario.site import Site, insist
from keypulse.gateway.lab.scenario.span import Span
from keypulse.gateway.lab.scenario.steps import StepError

_TURN = 1.0
"""Seconds that the gateway gets to clear a call by itself, and that an answer lasts."""


class Handover:
    def __init__(self, site: Site, standing: dict[str, str]) -> None:
        self._site = site
        self._standing = standing

    @classmethod
    async def begin(cls, site: Site) -> Self:
        return cls(site, await _standing(site))

    async def finish(self, parties: Collection[Party], patience: float) -> None:
        """Raises UserError if the gateway has gone."""
        # Spans first, since the others may need one.
        for party in sorted(parties, key=lambda each: not isinstance(each, Span)):
            with suppress(StepError):
                await party._mend()
        hang_up(parties)
        await self._clear_calls(patience)
        await self._restore_service()
        await insist(self._off_hook, patience, "the gateway's trunks did not clear")

    async def _clear_calls(self, patience: float) -> None:
        site, deadline = self._site, asyncio.get_running_loop().time() + patience
        await site.settle(_TURN)
        while await site.busy() and asyncio.get_running_loop().time() < deadline:
            self._clear_positions()
            await site.settle(_TURN)

    async def _restore_service(self) -> None:
        for path, now in (await _standing(self._site)).items():
            if (before := self._standing.get(path, now)) != now and before in ("in_service", "busied"):
                await self._site.post(f"{path}/{'busy' if before == 'busied' else 'restore'}")

    async def _off_hook(self) -> list[str]:
        """The span must not go before the gateway has seen each line hang up."""
        lines = self._site.far_lines
        return [
            name
            for name, trunk in (await self._site.trunks()).items()
            if name in lines and trunk["state"] == "clearing"
        ]

    def _clear_positions(self) -> None:
        """A held call, or a text, rings on until a call taker has answered it and hung up."""
        for position in (each for desk in self._site.desks.values() for each in desk.positions):
            (position.hang_up if position.phase is Phase.TALKING else position.answer)()


def hang_up(parties: Collection[Party]) -> None:
    for party in parties:
        if isinstance(party, Talker) and party._stage in LIVE:
            party._hang_up()


async def _standing(site: Site) -> dict[str, str]:
    """Whether each trunk and group is in service, by its path in the API. A closed key hides a group's."""
    trunks, groups = await site.trunks(), await site.get("/api/groups")
    names = [name for group in site.config.groups.values() for name in group.channels if name in trunks]
    return {f"/api/trunks/{name}": trunks[name]["service"] for name in names} | {
        f"/api/groups/{group['name']}": "busied" if group["made_busy"] else "in_service"
        for group in groups
        if not group["key_closed"]
    }
