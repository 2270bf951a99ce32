"""The steps of a simulated ECRF."""

from contextlib import AsyncExitStack
from pathlib import Path
from typing import Literal

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.ecrf import Asked, Ecrf, Role, Rule
from keypulse.gateway.lab.scenario.party import Host
from keypulse.gateway.lab.scenario.service import FarService, Fault
from keypulse.gateway.lab.scenario.steps import action, expectation
from keypulse.gateway.lab.scenario.values import Digits, Place, Seconds, Someone, Text, Within
from keypulse.gateway.service.config import Config

Error = Literal[
    "badRequest",
    "forbidden",
    "internalError",
    "locationInvalid",
    "locationProfileUnrecognized",
    "loop",
    "notFound",
    "serverError",
    "serverTimeout",
    "serviceNotImplemented",
    "SRSInvalid",
]


class FarEcrf(FarService):
    def __init__(self, lab: Host, name: str) -> None:
        super().__init__(lab, name)
        self._ecrf, self._path = Ecrf(), "/lost"

    @action
    async def maps(
        self,
        service: Role,
        *,
        to: Someone | None = None,
        number: Digits | None = None,
        name: Text | None = None,
        at: Place | None = None,
        expires: Seconds | Literal["NO-CACHE", "NO-EXPIRATION"] = "NO-EXPIRATION",
        warning: Literal["defaultMappingReturned", "serviceSubstitution"] | None = None,
    ) -> None:
        """To a phone, or to a telephone number. With neither, it maps to nothing that can be called."""
        uri = self._lab._uri_of(to) if to else f"tel:+1{number}" if number else "mailto:desk@agency.example"
        shown = name or to or service
        self._ecrf.rules.append(
            Rule(role=service, place=at or {}, uri=uri, name=shown, expires=expires, exception=warning)
        )

    @action
    async def refuses(
        self, error: Error = "notFound", *, service: Role | None = None, at: Place | None = None
    ) -> None:
        self._ecrf.rules.append(Rule(role=service, place=at or {}, exception=error))

    @expectation
    async def is_asked(self, service: Role, *, at: Place | None = None, within: Within = None) -> None:
        """Each question counts once."""
        asked = self._ecrf.asked

        def question() -> Asked | None:
            return next((each for each in asked if each.is_about(service, at or {})), None)

        def seen() -> str:
            return "; ".join(f"{each.role} at {each.place}" for each in asked) or "no question came"

        expected = f"{self} is asked for {service}" + (f" at {at}" if at else "")
        asked.remove(await self._until(question, expected, seen))

    def _sketch(self) -> Json:
        return {"routing": {"lost": {"url": "http://127.0.0.1/lost"}}}

    def _find_place(self, config: Config) -> None:
        self._path = self._listen_for(
            "routing.lost.url", config.routing.lost.url if config.routing.lost else None
        )

    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        return {"routing": {"lost": {"url": await self._ecrf.start(stack, self._listen, self._path)}}}

    async def _suffer(self, fault: Fault | None) -> None:
        self._ecrf.fault = fault
