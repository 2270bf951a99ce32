"""An ESInet's bridge, with its conference application."""

from contextlib import AsyncExitStack
from pathlib import Path

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.bridge import APPLICATION, Bridge, Step
from keypulse.gateway.lab.phone import DOMAIN, open_phone
from keypulse.gateway.lab.scenario import reach
from keypulse.gateway.lab.scenario.phone import Phone
from keypulse.gateway.lab.scenario.service import FarService, Fault
from keypulse.gateway.lab.scenario.steps import ScenarioError, action, expectation
from keypulse.gateway.lab.scenario.values import Someone, Within
from keypulse.gateway.service.config import Config
from keypulse.sip.content import with_identifiers
from keypulse.sip.dialog import Media
from keypulse.sip.headers import Uri
from keypulse.sip.settings import AgentSettings

_LINES = 4


class FarBridge(FarService):
    _bridge: Bridge
    _application = APPLICATION

    @action
    async def routes(self, caller: Someone, *, media: Media = "voice") -> None:
        """The phone calls 9-1-1 by way of the bridge, so the gateway is called by a focus."""
        if not isinstance(phone := self._lab._talker(caller), Phone):
            raise ScenarioError(f"{caller} cannot call through a bridge; name a phone")
        phone._require_free()
        entrance = self._bridge.entrance(self._site.sip_uri("911", "udp"))
        phone._identity = with_identifiers(phone._caller, DOMAIN)
        call = self._site.phone.call(entrance, phone._identity, request_uri=None, media=media)
        phone._take(call, placed=True)
        phone._speak()

    @action
    async def fails(self, fault: Fault = "down", *, at: Step | None = None) -> None:
        """From now on it is `down`, `slow` until it recovers, or answers `nonsense`: at one step, or all."""
        self._bridge.suffer(fault, at)

    @expectation
    async def joins(self, parties: int, *, within: Within = None) -> None:
        """So many are connected to its conferences, counting the gateway."""

        def count() -> int:
            return sum(len(room.connected) for room in self._bridge.rooms.values())

        await self._until(lambda: count() == parties, f"{self} joins {parties}", lambda: f"it has {count()}")

    def _find_place(self, config: Config) -> None:
        """With no application named, it can still be the focus of a call that it `routes`."""
        if application := config.sip.conference.application:
            uri = Uri.parse(application)
            self._listen = reach.home("sip.conference.application", uri.host, uri.port or 5060)
            self._application = uri.user

    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        host, port = self._listen.host, self._listen.port
        settings = AgentSettings([("udp", host, port), ("tcp", host, port)], capacity=_LINES)
        self._bridge = Bridge(await stack.enter_async_context(open_phone(settings)), self._application)
        return {"sip": {"conference": {"application": self._bridge.application}}}

    async def _suffer(self, fault: Fault | None) -> None:
        self._bridge.suffer(fault)
