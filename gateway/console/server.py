"""Serves the HTTP routes of a running gateway."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from aiohttp import web

from keypulse.gateway.alarms import routes as alarms
from keypulse.gateway.console import api
from keypulse.gateway.console.guard import guard
from keypulse.gateway.settings import Address, UserError

if TYPE_CHECKING:
    from keypulse.gateway.app import Gateway


@asynccontextmanager
async def serve_http(gateway: "Gateway") -> AsyncIterator[Address]:
    settings = gateway.config.http
    app = web.Application(middlewares=[guard(settings)])
    app[api.GATEWAY] = gateway
    app.add_routes(api.routes)
    app.add_routes(alarms.routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(
                runner, settings.listen.host, settings.listen.port, ssl_context=settings.tls_context()
            ).start()
        except OSError as error:
            raise UserError(
                f"http.listen: cannot listen on {settings.listen}: {error.strerror}; choose another port"
            ) from None
        yield Address(*runner.addresses[0][:2])
    finally:
        await runner.cleanup()
