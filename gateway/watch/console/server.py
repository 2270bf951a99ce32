"""Serves the HTTP routes of a running gateway."""

import asyncio
from contextlib import AbstractAsyncContextManager

from aiohttp import web

from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.web import LARGEST_REQUEST, MAX_CONNECTIONS, serving, versions
from keypulse.gateway.watch.console import alarm_routes, api, bench_routes, downloads, pages
from keypulse.gateway.watch.console.feed import Feed
from keypulse.gateway.watch.console.guard import guard, harden
from keypulse.gateway.watch.console.subject import Gateway

__all__ = ["MAX_CONNECTIONS", "application", "serve_http"]


def serve_http(gateway: Gateway) -> AbstractAsyncContextManager[Address]:
    settings = gateway.config.http
    return serving(application(gateway), settings.listen, settings.tls_context(), "http.listen")


def application(gateway: Gateway) -> web.Application:
    bench, feed = gateway.bench, _feed(gateway)

    async def close(_: web.Application) -> None:
        feed.close()
        if bench:
            await bench.close()

    app = web.Application(middlewares=[guard(gateway.config.http)], client_max_size=LARGEST_REQUEST)
    app[api.GATEWAY], app[bench_routes.BENCH], app[downloads.MAKING] = gateway, bench, asyncio.Lock()
    for module in (api, alarm_routes, bench_routes, downloads, pages):
        app.add_routes(module.routes)
    app.router.add_get("/Versions", versions)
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
