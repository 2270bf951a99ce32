"""A web server on loopback that keeps what is posted to it."""

import asyncio
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.test_utils import TestServer

from keypulse.gateway.lab.changes import Changes


class Receiver:
    def __init__(self):
        self.url = None
        self.tries, self.accepted, self.headers = [], [], None
        self.script = []
        """What the next requests get in place of 201: a status, or "drop" for a closed connection."""
        self.open = asyncio.Event()
        """Answers wait while it is clear."""
        self.open.set()
        self.changes = Changes()

    async def has(self, count):
        await self.changes.until(lambda: len(self.accepted) >= count)
        return self.accepted

    async def handle(self, request):
        self.tries.append(body := await request.json())
        self.headers = request.headers
        self.changes.notify()
        await self.open.wait()
        status = self.script.pop(0) if self.script else 201
        if status == "drop":
            request.transport.abort()
            return web.Response()
        if status == 201:
            self.accepted.append(body)
            self.changes.notify()
        return web.Response(status=status, headers={"Location": "/elsewhere"})


@asynccontextmanager
async def receiving(**options):
    receiver, app = Receiver(), web.Application()
    app.router.add_post("/{path:.*}", receiver.handle)
    server = TestServer(app)
    await server.start_server(**options)
    receiver.url = str(server.make_url("/hook/s3cret"))
    try:
        yield receiver
    finally:
        receiver.open.set()
        await server.close()
