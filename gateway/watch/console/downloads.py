"""A call's evidence, under `/api/calls/{id}`."""

import asyncio
import re
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from aiohttp import web

from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.console import inputs
from keypulse.gateway.watch.console.api import GATEWAY
from keypulse.gateway.watch.evidence.bundle import Evidence, is_conversation, load_tapes
from keypulse.gateway.watch.evidence.diagram import ladder_svg
from keypulse.gateway.watch.evidence.page import POLICY
from keypulse.gateway.watch.evidence.pcap import pcap
from keypulse.gateway.watch.evidence.reading import reading, signal_svg
from keypulse.gateway.watch.evidence.report import report
from keypulse.gateway.watch.evidence.tape import Tape, to_wav

Source = TypeVar("Source")
T = TypeVar("T")

MAKING = web.AppKey("making", asyncio.Lock)
"""Held while a file is made, so that however many are asked for, calls share the processor with one."""

MEDIA_TYPES = {
    "html": "text/html",
    "pcap": "application/vnd.tcpdump.pcap",
    "svg": "image/svg+xml",
    "wav": "audio/wav",
}

routes = web.RouteTableDef()


@routes.get("/api/calls/{id}/capture.pcap")
async def capture(request: web.Request) -> web.Response:
    return _file(request, await _make(request, pcap, await _call(request)))


@routes.get("/api/calls/{id}/ladder.svg")
async def ladder(request: web.Request) -> web.Response:
    return _file(request, await _make(request, ladder_svg, await _call(request)))


@routes.get("/api/calls/{id}/report.html")
async def page(request: web.Request) -> web.Response:
    evidence = Evidence(await _call(request), await _tapes(request))
    return _file(request, (await _make(request, report, [evidence])).encode())


@routes.get("/api/calls/{id}/signalling.wav")
async def signalling(request: web.Request) -> web.Response:
    if not (tapes := await _tapes(request)):
        raise web.HTTPNotFound(text="no signalling was taped for this call")
    return _file(request, await _make(request, to_wav, tapes))


@routes.get("/api/calls/{id}/conversation.wav")
async def conversation(request: web.Request) -> web.Response:
    if not (tapes := await _tapes(request, conversation=True)):
        raise web.HTTPNotFound(text='a conversation is kept once it ends, if evidence.audio = "conversation"')
    return _file(request, await _make(request, to_wav, tapes))


@routes.get("/api/calls/{id}/tapes")
async def tapes(request: web.Request) -> web.Response:
    found = [await _make(request, reading, tape) for tape in await _tapes(request)]
    names = await request.app[GATEWAY].store.evidence_names(request.match_info["id"])
    return web.json_response({"tapes": found, "conversation": any(map(is_conversation, names))})


@routes.get("/api/calls/{id}/tapes/{tape:[0-9]{1,4}}.wav")
async def tape_audio(request: web.Request) -> web.Response:
    return _file(request, await _make(request, to_wav, [await _tape(request)]))


@routes.get("/api/calls/{id}/tapes/{tape:[0-9]{1,4}}.svg")
async def tape_picture(request: web.Request) -> web.Response:
    draw = partial(signal_svg, narrow=inputs.from_query(inputs.Picture, request).narrow)
    return _file(request, await _make(request, draw, await _tape(request)))


async def _call(request: web.Request) -> Json:
    if not (call := await request.app[GATEWAY].store.call(request.match_info["id"])):
        raise web.HTTPNotFound(text="there is no such call")
    return call


async def _tapes(request: web.Request, *, conversation: bool = False) -> list[Tape]:
    call = await _call(request)
    return await load_tapes(request.app[GATEWAY].store, call["id"], conversation=conversation)


async def _tape(request: web.Request) -> Tape:
    tapes, index = await _tapes(request), int(request.match_info["tape"])
    if index >= len(tapes):
        raise web.HTTPNotFound(text="the call has no such tape")
    return tapes[index]


async def _make(request: web.Request, make: Callable[[Source], T], source: Source) -> T:
    async with request.app[MAKING]:
        return await asyncio.to_thread(make, source)


def _file(request: web.Request, content: bytes) -> web.Response:
    """A document that is opened in place still runs no script, and belongs to no origin."""
    name = re.sub(r"[^A-Za-z0-9.]", "-", request.path.replace("/api/calls", "call", 1))
    headers = {
        "Content-Disposition": f'inline; filename="{name}"',
        "Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'; sandbox allow-downloads",
    }
    return web.Response(body=content, content_type=MEDIA_TYPES[name.rpartition(".")[2]], headers=headers)
