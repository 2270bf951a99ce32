"""A far end that the gateway uses for one of i3's services, and that a scenario can make fail."""

from abc import ABC, abstractmethod
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Literal

from yarl import URL

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import Address
from keypulse.gateway.lab.scenario import reach
from keypulse.gateway.lab.scenario.party import Party
from keypulse.gateway.lab.scenario.steps import ScenarioError, action
from keypulse.gateway.service.config import Config

Fault = Literal["down", "slow", "nonsense"]


class FarService(Party, ABC):
    _listen = Address("127.0.0.1", 0)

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
    def _find_place(self, config: Config) -> None:
        """Learns where a running gateway expects it. Raises ScenarioError if it cannot be there."""

    def _unset(self, setting: str) -> ScenarioError:
        return ScenarioError(f"the running gateway would not use {self}; set {setting}, and restart it")

    def _listen_for(self, setting: str, url: URL | None) -> str:
        """Returns the path."""
        if not url:
            raise self._unset(setting)
        self._listen = reach.home(setting, url.host, url.port)
        if url.scheme != "http":
            raise ScenarioError(f"{setting} is HTTPS, and the lab has no certificate; write http: there")
        return url.path

    @abstractmethod
    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        """Starts before the gateway. Returns the settings that point the gateway at it, as nested tables.

        The scenario's own settings are laid over them, and lists from several services are joined.
        """

    async def _mend(self) -> None:
        await self._suffer(None)

    @abstractmethod
    async def _suffer(self, fault: Fault | None) -> None: ...
