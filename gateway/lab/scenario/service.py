"""A far end that the gateway uses for one of i3's services, and that a scenario can make fail."""

from abc import ABC, abstractmethod
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Literal

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.scenario.party import Party
from keypulse.gateway.lab.scenario.steps import action

Fault = Literal["down", "slow", "nonsense"]


class FarService(Party, ABC):
    @action
    async def fails(self, fault: Fault = "down") -> None:
        """From now on it is `down`, too `slow` for any wait, or answers `nonsense`."""
        await self._suffer(fault)

    @action
    async def recovers(self) -> None:
        await self._suffer(None)

    def _sketch(self) -> Json:
        """Settings that stand in for those of `_start` while the scenario's own are checked."""
        return {}

    def _options(self) -> None:
        """Takes the scenario's options for it, as keywords that are checked by their types."""

    @abstractmethod
    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        """Starts before the gateway. Returns the settings that point the gateway at it, as nested tables.

        The scenario's own settings are laid over them, and lists from several services are joined.
        """

    @abstractmethod
    async def _suffer(self, fault: Fault | None) -> None: ...
