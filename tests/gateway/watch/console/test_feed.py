"""`/api/events`: what a viewer is sent, and what becomes of one that does not read."""

import asyncio
from contextlib import AsyncExitStack, suppress

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from keypulse.gateway.base.events import EventStream, Note
from keypulse.gateway.watch.console.feed import MAX_BACKLOG, MAX_VIEWERS, Feed
from tests.gateway.watch.console.rig import client
from tests.peers import needs_pjsua2

BULK = "x" * 2**17


@pytest.fixture
async def fed():
    events, state = EventStream(), {"alarms": [], "ready": True}
    feed = Feed(events, evented={"trunks": lambda: ["t1:1"]}, polled={n: lambda n=n: state[n] for n in state})
    app = web.Application()
    app.router.add_get("/api/events", feed.serve)
    async with TestClient(TestServer(app)) as http:
        yield http, events, state
        feed.close()


async def frozen_viewer(host, port):
    """A browser that has stopped reading, as a laptop does when its lid is shut."""
    reader, writer = await asyncio.open_connection(host, port)
    writer.write(
        b"GET /api/events HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
    )
    await reader.readuntil(b'"status"')
    writer.transport.pause_reading()
    return reader, writer


async def read_to_end(reader, writer):
    """How many bytes had been sent. It returns only if the gateway has cut the viewer off."""
    writer.transport.resume_reading()
    size = 0
    with suppress(ConnectionError):
        while block := await reader.read(2**20):
            size += len(block)
    writer.close()
    return size


async def next_with(socket, field):
    while field not in (message := await socket.receive_json()):
        pass
    return message


async def test_a_viewer_gets_everything_and_then_only_what_changes(fed):
    http, events, state = fed
    async with http.ws_connect("/api/events") as socket:
        first = await socket.receive_json()
        assert first.items() >= {"kind": "status", "trunks": ["t1:1"], "alarms": [], "ready": True}.items()
        events.publish(Note(call="a", label="routed"))
        assert (await next_with(socket, "label"))["call"] == "a"
        state["ready"] = False
        assert (await next_with(socket, "ready")).keys() == {"kind", "time", "ready"}
        assert (await socket.receive_json()).keys() == {"kind", "time"}, "a heartbeat"


async def test_a_frozen_viewer_is_cut_off_and_the_others_miss_nothing(fed):
    http, events, _ = fed
    frozen, count = await frozen_viewer(http.host, http.port), 6 * MAX_BACKLOG // len(BULK)
    async with http.ws_connect("/api/events") as socket:
        await socket.receive_json()
        for n in range(count):
            events.publish(Note(call=str(n), label=BULK))
            assert (await next_with(socket, "label"))["call"] == str(n)
    assert await read_to_end(*frozen) < count * len(BULK) - MAX_BACKLOG // 2


async def test_one_viewer_too_many_is_refused(fed):
    async with AsyncExitStack() as stack:
        for _ in range(MAX_VIEWERS):
            await (await stack.enter_async_context(fed[0].ws_connect("/api/events"))).receive_json()
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await fed[0].ws_connect("/api/events")


@needs_pjsua2
async def test_a_call_is_delivered_while_a_viewers_socket_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr("keypulse.gateway.watch.console.feed.MAX_BACKLOG", 2**30)
    async with client(tmp_path) as http:
        gateway = http.r.gateway
        _, frozen = await frozen_viewer(gateway.http.host, gateway.http.port)
        for _ in range(6 * MAX_BACKLOG // len(BULK)):
            gateway.events.publish(Note(label=BULK))
        _, position = await http.place(number="9195550100")
        await http.work(position, "answer")
        await http.r.until(lambda: http.r.record()["answered"])
        assert http.r.positions[position].ani.number == "9195550100"
        frozen.close()
