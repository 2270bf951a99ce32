"""The routes under `/api/bench`."""

from aiohttp import web

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.watch.console import inputs
from keypulse.gateway.watch.console.api import GATEWAY
from keypulse.gateway.watch.console.bench_view import Bench, PhoneCall, Position, call_json, position_json
from keypulse.gateway.watch.console.schemas import Phase

BENCH: web.AppKey[Bench | None] = web.AppKey("bench")

routes = web.RouteTableDef()


@routes.get("/api/bench")
async def bench(request: web.Request) -> web.Response:
    return web.json_response(_bench(request).to_json())


@routes.post("/api/bench/calls")
async def place(request: web.Request) -> web.Response:
    wanted = await inputs.from_body(inputs.BenchCall, request)
    try:
        call = await _bench(request).place(wanted.to_caller(), wanted.group, wanted.media)
    except UserError as error:
        raise web.HTTPConflict(text=str(error)) from None
    return web.json_response(call_json(call), status=201)


@routes.delete("/api/bench/calls/{sip_call_id}")
async def end_call(request: web.Request) -> web.Response:
    (call := _call(request)).hang_up()
    return web.json_response(call_json(call))


@routes.post("/api/bench/calls/{sip_call_id}/type")
async def type_as_caller(request: web.Request) -> web.Response:
    wanted, call = await inputs.from_body(inputs.Typing, request), _call(request)
    if call.ended or not call.has_text:
        raise web.HTTPConflict(text='the call has no real-time text; place one with media "text" or "both"')
    call.type(wanted.text)
    return web.json_response(call_json(call))


@routes.patch("/api/bench/psaps/{span}")
async def configure(request: web.Request) -> web.Response:
    if not (psap := request.app[GATEWAY].psaps.get(request.match_info["span"])):
        raise web.HTTPNotFound(text="no span of that name has a simulated PSAP")
    changes = await inputs.json_object(request)
    psap.configure(inputs.checked(PsapSettings, psap.settings.model_dump() | changes))
    return web.json_response(psap.settings.model_dump())


@routes.post("/api/bench/positions/{name}/answer")
async def answer(request: web.Request) -> web.Response:
    (position := _position(request, Phase.RINGING)).answer()
    return web.json_response(position_json(position))


@routes.post("/api/bench/positions/{name}/flash")
async def flash(request: web.Request) -> web.Response:
    wanted = await inputs.from_body(inputs.Flash, request)
    (position := _position(request, Phase.TALKING)).flash(wanted.seconds)
    return web.json_response(position_json(position))


@routes.post("/api/bench/positions/{name}/dial")
async def dial(request: web.Request) -> web.Response:
    wanted = await inputs.from_body(inputs.Dial, request)
    (position := _position(request, Phase.TALKING)).dial(wanted.keys)
    return web.json_response(position_json(position))


@routes.post("/api/bench/positions/{name}/type")
async def type_on_tty(request: web.Request) -> web.Response:
    wanted, position = await inputs.from_body(inputs.Typing, request), _position(request, Phase.TALKING)
    if not position.settings.tty:
        raise web.HTTPConflict(text="the simulated PSAP has no TTY; set its tty = true")
    position.type(wanted.text)
    return web.json_response(position_json(position))


@routes.post("/api/bench/positions/{name}/rebid")
async def rebid(request: web.Request) -> web.Response:
    position = _position(request, Phase.RINGING, Phase.TALKING)
    _bench(request).rebid(position.line.name)
    return web.json_response(position_json(position))


@routes.post("/api/bench/positions/{name}/hang-up")
async def hang_up(request: web.Request) -> web.Response:
    (position := _position(request, Phase.TALKING)).hang_up()
    return web.json_response(position_json(position))


def _bench(request: web.Request) -> Bench:
    found = request.app[BENCH]
    if not (found and found.positions):
        raise web.HTTPNotFound(text='there is no simulated PSAP; put a group on a span of type "loop"')
    return found


def _call(request: web.Request) -> PhoneCall:
    if not (call := _bench(request).calls.get(request.match_info["sip_call_id"])):
        raise web.HTTPNotFound(text="the test phone has no such call")
    return call


def _position(request: web.Request, *phases: Phase) -> Position:
    if not (position := _bench(request).positions.get(request.match_info["name"])):
        raise web.HTTPNotFound(text="the simulated PSAP has no such trunk")
    if position.phase not in phases:
        raise web.HTTPConflict(text=f"{position.line.name} is {position.phase}, not {' or '.join(phases)}")
    return position
