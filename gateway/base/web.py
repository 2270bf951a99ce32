"""An HTTP listener that idle clients cannot exhaust."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from importlib.metadata import version

from aiohttp import web
from aiohttp.http import HttpProcessingError

from keypulse.gateway.base.listening import cannot_listen
from keypulse.gateway.base.settings import Address

MAX_CONNECTIONS = 256
LARGEST_REQUEST = 64 * 1024
_IDLE_TIME = 120
_HANDSHAKE_TIME = 10

log = logging.getLogger(__name__)
# aiohttp would log a malformed request with the line at fault, which may be the one that has a secret.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def service(routes: Iterable[web.AbstractRouteDef]) -> web.Application:
    """One of i3's web services: these routes, and `/Versions`."""
    app = web.Application(client_max_size=LARGEST_REQUEST)
    app.add_routes([web.get("/Versions", versions), *routes])
    return app


async def versions(request: web.Request) -> web.Response:
    fingerprint = f"Keypulse {version('keypulse')}"
    return web.json_response({"fingerprint": fingerprint, "versions": [{"major": 1, "minor": 0}]})


@asynccontextmanager
async def serving(
    app: web.Application, listen: Address, tls: ssl.SSLContext | None, setting: str
) -> AsyncIterator[Address]:
    """Gives the address as bound. Raises UserError, which blames `setting`."""
    runner = web.AppRunner(app, logger=log, access_log=None, keepalive_timeout=_IDLE_TIME, shutdown_timeout=1)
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
            raise cannot_listen(setting, f"tcp:{listen}", error) from None
        stack.callback(listener.close)
        yield Address(*listener.sockets[0].getsockname()[:2])


def _accept(runner: web.AppRunner) -> web.RequestHandler:
    """The oldest connections make room, so that idle ones can neither use up the descriptors that calls
    need nor keep a health check out."""
    assert runner.server
    for oldest in runner.server.connections[: 1 - MAX_CONNECTIONS]:
        oldest.force_close()
    return runner.server()
