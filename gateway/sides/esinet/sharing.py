"""Serves each transfer's EIDO at a URL of its own, and the `[eido]` section."""

import asyncio
import re
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Self

from aiohttp import web
from pydantic import Field, model_validator

from keypulse.gateway.base.destination import ToSip
from keypulse.gateway.base.events import CallChanged, Event, EventStream, Note, Query
from keypulse.gateway.base.settings import Address, AddressField
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.base.tls import ServerTls
from keypulse.gateway.base.web import service, serving
from keypulse.gateway.calls.intake import with_sector
from keypulse.gateway.calls.legs import Setup
from keypulse.sip.addresses import is_local, is_unspecified
from keypulse.sip.caller import Caller
from keypulse.sip.content.eido_writer import EIDO, write_eido
from keypulse.sip.headers import Uri

MAX_SHARED = 1024

NO_LISTENER = "add [eido] listen, certificate and authorities"
_VERSIONS = re.compile(r'eido\+json\s*;\s*version\s*=\s*("[^"]*|[^,;]*)', re.IGNORECASE)


class EidoSettings(ServerTls):
    listen: AddressField = Address("127.0.0.1", 0)
    host: str | None = Field(default=None, pattern=r"^[A-Za-z0-9.-]+$")
    """The name in the URL, which the certificate must bear. By default, the address in `listen`."""
    lifetime: float = Field(default=600, gt=0, le=86400)
    """Seconds from the transfer."""

    def reaches(self, destination: ToSip) -> bool:
        return not self.listen.is_loopback or is_local(Uri.parse(destination.uri).host)

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not (self.listen.is_loopback or self.certificate):
            raise ValueError('listen is beyond loopback, and needs TLS; add certificate = "cert.pem"')
        if self.certificate and not self.authorities:
            raise ValueError('clients must show a certificate; add authorities = "ca.pem", who sign theirs')
        if is_unspecified(self.listen.host) and not self.host:
            raise ValueError('listen names no one address for the URL; add host = "lpg.example.net"')
        return self


@dataclass
class _Shared:
    call: str
    party: str
    started: float
    expires: float
    caller: Callable[[], Caller]


class Sharing:
    def __init__(self, settings: EidoSettings, domain: str, events: EventStream) -> None:
        self._settings = settings
        self._domain = domain
        self._events = events
        self._shared: dict[str, _Shared] = {}
        """By its secret, oldest first."""
        self._expiry = Timer()
        self._base = ""

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Raises UserError."""
        settings, app = self._settings, service([web.get("/eido/{secret}", self._answer, allow_head=False)])
        async with serving(app, settings.listen, settings.tls(), "eido.listen") as bound:
            scheme = "https" if settings.certificate else "http"
            self._base = f"{scheme}://{Address(settings.host or bound.host, bound.port)}/eido/"
            unsubscribe = self._events.subscribe(self._observe)
            try:
                yield
            finally:
                unsubscribe()
                self._expiry.cancel()

    def share(self, setup: Setup, destination: ToSip) -> str | None:
        if not self._settings.reaches(destination):
            text = f"the transfer to {destination} has no EIDO; {NO_LISTENER}"
            self._events.publish(Note(call=setup.call, label=text, warning=True))
            return None
        secret, expires = secrets.token_hex(20), asyncio.get_running_loop().time() + self._settings.lifetime
        caller = partial(_known_now, setup)
        self._shared[secret] = _Shared(setup.call, str(destination), setup.started, expires, caller)
        self._forget()
        return self._base + secret

    def _forget(self) -> None:
        now = asyncio.get_running_loop().time()
        for secret, oldest in tuple(self._shared.items()):
            if oldest.expires > now and len(self._shared) <= MAX_SHARED:
                self._expiry.start(oldest.expires - now, self._forget)
                return
            del self._shared[secret]

    def _observe(self, event: Event) -> None:
        """What was last known is kept, and the call itself let go."""
        if isinstance(event, CallChanged) and event.stage == "ended":
            for shared in (each for each in self._shared.values() if each.call == event.call):
                shared.caller = partial(_same, shared.caller())

    async def _answer(self, request: web.Request) -> web.Response:
        if not (shared := self._shared.get(secret := request.match_info["secret"])):
            raise web.HTTPNotFound
        query = partial(
            Query,
            call=shared.call,
            protocol="eido",
            party=shared.party,
            peer=request.remote or "",
            id=secrets.token_hex(12),
            uri=self._base + secret,
        )
        self._events.publish(query(inbound=True, label="GET eido"))
        if not _takes_ours(request.headers.get("Accept", "")):
            self._events.publish(query(inbound=False, answer=True, status=406, label="HTTP 406"))
            raise web.HTTPNotAcceptable(text="only version 1 of the EIDO is served")
        body = write_eido(shared.caller(), self._domain, shared.started)
        self._events.publish(
            query(inbound=False, answer=True, status=200, label="HTTP 200", raw=body.decode())
        )
        return web.Response(body=body, content_type=EIDO, headers={"Cache-Control": "no-store"})


def _known_now(setup: Setup) -> Caller:
    return with_sector(setup.listing.caller, setup.route.sector)


def _same(caller: Caller) -> Caller:
    return caller


def _takes_ours(accept: str) -> bool:
    """A client lists the major versions that it reads. One that lists none gets ours."""
    listed = [each.strip('" ') for found in _VERSIONS.findall(accept) for each in found.split(",")]
    return not listed or any(each.partition(".")[0] == "1" for each in listed)
