"""Serves the HTTP routes of a running gateway."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from aiohttp import web
from aiohttp.http import HttpProcessingError

from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.base.settings import Address
from keypulse.gateway.watch.console import alarm_routes, api, bench_routes, downloads, pages
from keypulse.gateway.watch.console.feed import Feed
from keypulse.gateway.watch.console.guard import guard, harden
from keypulse.gateway.watch.console.subject import Gateway

MAX_CONNECTIONS = 256
_LARGEST_BODY = 64 * 1024
_IDLE_TIME = 120
_HANDSHAKE_TIME = 10

log = logging.getLogger(__name__)
# aiohttp would log a malformed request with the line at fault, which may be the one that has the token.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


@asynccontextmanager
async def serve_http(gateway: Gateway) -> AsyncIterator[Address]:
    settings = gateway.config.http
    listen, tls = settings.listen, settings.tls_context()
    runner = web.AppRunner(
        application(gateway), logger=log, access_log=None, keepalive_timeout=_IDLE_TIME, shutdown_timeout=1
    )
    await runner.setup()
    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        try:
            listener = await asyncio.get_running_loop().create_server(
                partial(_accept, runner),
                listen.host,
                listen.port,
                ssl=tls,
                ssl_handshake_timeout=_HANDSHAKE_TIME if tls else None,
            )
        except OSError as error:
            raise cannot_listen("http.listen", f"tcp:{listen}", error) from None
        stack.callback(listener.close)
        yield Address(*listener.sockets[0].getsockname()[:2])


def _accept(runner: web.AppRunner) -> web.RequestHandler:
    """The oldest connections make room, so that idle ones can neither use up the descriptors that calls
    need nor keep a health check out."""
    assert runner.server
    for oldest in runner.server.connections[: 1 - MAX_CONNECTIONS]:
        oldest.force_close()
    return runner.server()


def application(gateway: Gateway) -> web.Application:
    bench, feed = gateway.bench, _feed(gateway)

    async def close(_: web.Application) -> None:
        feed.close()
        if bench:
            await bench.close()

    app = web.Application(middlewares=[guard(gateway.config.http)], client_max_size=_LARGEST_BODY)
    app[api.GATEWAY], app[bench_routes.BENCH], app[downloads.MAKING] = gateway, bench, asyncio.Lock()
    for module in (api, alarm_routes, bench_routes, downloads, pages):
        app.add_routes(module.routes)
    app.router.add_get("/api/events", feed.serve, allow_head=False)
    app.on_response_prepare.append(harden)
    app.on_shutdown.append(close)
    return app


def _feed(gateway: Gateway) -> Feed:
    switch, bench = gateway.switch, gateway.bench
    return Feed(
        gateway.events,
        evented={
            "trunks": gateway.trunks,
            "calls": lambda: [call.record.to_json() for call in switch.exchange.calls.values()],
        },
        polled={
            "ready": lambda: gateway.ready,
            "spans": lambda: {name: span.type for name, span in gateway.config.spans.items()},
            "groups": lambda: [group.to_json() for group in switch.outgoing.groups.values()],
            "pools": switch.ali.pools,
            "alarms": lambda: [alarm.to_json() for alarm in gateway.watch.panel.alarms],
            "bench": lambda: bench.to_json() if bench else None,
        },
    )
