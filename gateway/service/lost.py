"""Gives a gateway its LoST client, which follows each reload, and its LoST server."""

from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack

from aiohttp import web

from keypulse.gateway.base.events import Condition, Event
from keypulse.gateway.base.settings import Address, Endpoint
from keypulse.gateway.base.web import LARGEST_REQUEST, service, serving
from keypulse.gateway.calls.services import Services
from keypulse.gateway.directory.lost.client import LostClient
from keypulse.gateway.directory.lost.documents import MEDIA_TYPE, LostError
from keypulse.gateway.service.config import Config
from keypulse.sip.addresses import canonical, is_loopback, is_unspecified
from keypulse.sip.edge.locate import Locator, default_port, stated_transport
from keypulse.sip.headers import Uri

Listeners = Callable[[], Sequence[Endpoint]]
"""The gateway's SIP addresses, as bound."""


def ask_ecrf(services: Services[Config], listeners: Listeners, stack: AsyncExitStack) -> None:
    config = services.config
    lookup = Locator([(each.host, each.port) for each in config.sip.nameservers]).ask
    client = LostClient(
        services.events,
        lookup,
        is_own=lambda uri: is_own(uri, config, listeners()),
        in_use=lambda: services.router.settings.lost is not None,
    )
    stack.push_async_callback(client.close)
    services.find_service = client.find

    def follow_reload(event: Event) -> None:
        if isinstance(event, Condition) and event.name == "reload_failed" and not client.in_use():
            client.alarm("")

    stack.callback(services.events.subscribe(follow_reload))


async def serve_ecrf(services: Services[Config], listeners: Listeners, stack: AsyncExitStack) -> str | None:
    """Gives its URL, if it is configured. Raises UserError."""
    config = services.config
    if not (settings := config.ecrf):
        return None
    from keypulse.gateway.directory.lost.server import LostServer  # Only now is GEOS needed.

    async def answer(request: web.Request) -> web.Response:
        server = LostServer(
            county=services.router.county,
            name=config.domain if "." in config.domain else f"{config.domain}.invalid",
            sip_host=sip_host(config, listeners()),
            expires=settings.expires,
        )
        try:
            body = server.answer(await request.read())
        except web.HTTPRequestEntityTooLarge:
            body = server.refusal(LostError("badRequest", f"the request is over {LARGEST_REQUEST} bytes"))
        return web.Response(body=body, content_type=MEDIA_TYPE, headers={"Cache-Control": "no-cache"})

    app = service([web.post("/lost", answer), web.post("/", answer)])
    bound = await stack.enter_async_context(serving(app, settings.listen, settings.tls(), "ecrf.listen"))
    return f"{'https' if settings.certificate else 'http'}://{bound}/lost"


def sip_host(config: Config, listeners: Sequence[Endpoint]) -> str:
    """What follows the `@` in a URI that leads to this gateway."""
    if config.ecrf and config.ecrf.sip_host:
        return config.ecrf.sip_host
    first = listeners[0]
    host = config.domain if is_unspecified(first.address.host) else first.address.host
    address = Address(str(config.sip.advertised_address or host), first.address.port)
    return f"{address}" if first.scheme == "udp" else f"{address};transport={first.scheme}"


def is_own(uri: Uri, config: Config, listeners: Sequence[Endpoint]) -> bool:
    host = "127.0.0.1" if uri.host.lower() == "localhost" else canonical(uri.host)
    published = Uri.parse(f"sip:{sip_host(config, listeners)}")
    named = host == config.domain.lower()
    if (host, uri.port) == (canonical(published.host), published.port) or (named and not uri.port):
        return True
    named |= host == str(config.sip.advertised_address)
    port = uri.port or default_port(stated_transport(uri) or "udp")
    return any(
        named or host == at.host or (is_unspecified(at.host) and is_loopback(host))
        for at in (each.address for each in listeners)
        if at.port == port
    )
