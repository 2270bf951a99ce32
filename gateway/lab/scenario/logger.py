"""The steps of a logging service."""

from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.web import serving
from keypulse.gateway.lab.logger import PATH, LoggingService, write_signing_file
from keypulse.gateway.lab.scenario import compare
from keypulse.gateway.lab.scenario.service import FarService, Fault
from keypulse.gateway.lab.scenario.steps import action, expectation
from keypulse.gateway.lab.scenario.values import Text, Within
from keypulse.gateway.service.config import Config
from keypulse.gateway.watch.logging_service.settings import EventType


class FarLogger(FarService):
    _read = 0
    """How many of its events earlier steps have gone past."""
    _path = PATH
    _signing: Path | None = None

    @expectation
    async def receives(
        self, *event: EventType, members: dict[str, Text] | None = None, within: Within = None
    ) -> None:
        """Each in turn, after the last that a step found, with a sound signature and with these texts."""
        for kind in event:
            await self._find(kind, members or {})

    @action
    async def refuses(self, event: EventType, *, status: Annotated[int, Field(ge=300, le=599)] = 460) -> None:
        """Every event of that type, until it recovers."""
        self._service.refused[event] = status

    @action
    async def requires(self, algorithm: Literal["EdDSA", "none"]) -> None:
        """Any other gets 438."""
        self._service.algorithms = [algorithm]

    def _options(self, *, second: bool = False) -> None:
        """The `second` of two takes only unsigned events, so the gateway must ask it for its versions."""
        self._second = second

    def _sketch(self) -> Json:
        return self._settings(Address("127.0.0.1", 1), {})

    def _find_place(self, config: Config) -> None:
        first = config.logging_service
        settings = first.second if first and self._second else first
        setting = "logging_service.second.url" if self._second else "logging_service.url"
        self._path = self._listen_for(setting, settings.url if settings else None)
        self._signing = first.signing.certificate if first and first.signing and not self._second else None

    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        given = self._second or self._lab._running
        signing = self._signing if given else write_signing_file(scratch / "signing.pem")
        self._service, self._began = LoggingService(signing, self._path), datetime.now(UTC)
        listen = serving(self._service.app, self._listen, None, f"services.{self.name}")
        address = await stack.enter_async_context(listen)
        return self._settings(address, {"signing": {"certificate": str(signing)}})

    async def _suffer(self, fault: Fault | None) -> None:
        self._service.fault = fault
        if not fault:
            self._service.refused.clear()
        self._service.changes.notify()

    def _settings(self, address: Address, signing: Json) -> Json:
        own = {"url": f"http://{address}{PATH}", "retry": 0.1}
        return {
            "logging_service": {"second": own} if self._second else own | signing | {"agency": "example.org"}
        }

    async def _find(self, kind: str, members: dict[str, str]) -> None:
        def fits(event: Json) -> bool:
            texts = (
                name in event and compare.contains(str(event[name]), text) for name, text in members.items()
            )
            # A running gateway has kept those of earlier calls for as long as its service was away.
            ours = datetime.fromisoformat(event["timestamp"]) >= self._began
            return ours and event["logEventType"] == kind and all(texts)

        def place() -> int | None:
            return next((at + 1 for at in range(self._read, len(events)) if fits(events[at])), None)

        def seen() -> str:
            return ", ".join(event["logEventType"] for event in events[self._read :]) or "nothing more came"

        events = self._service.events
        wanted = "".join(f", with {name} {text!r}" for name, text in members.items())
        self._read = await self._until(place, f"{self} receives {kind}{wanted}", seen)
