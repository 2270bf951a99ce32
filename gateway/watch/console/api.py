"""The JSON routes."""

import asyncio
import json
from collections.abc import Iterable
from functools import lru_cache

from aiohttp import web

from keypulse.gateway.base.events import Json
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.watch.console import guard, inputs
from keypulse.gateway.watch.console.subject import Gateway
from keypulse.gateway.watch.evidence.diagnosis import diagnosed

GATEWAY: web.AppKey[Gateway] = web.AppKey("gateway")

routes = web.RouteTableDef()


@routes.get("/healthz")
async def health(request: web.Request) -> web.Response:
    gateway = request.app[GATEWAY]
    trunks = gateway.switch.outgoing.trunks.values()
    body = {
        "ready": gateway.ready,
        "trunks": len(trunks),
        "in_service": sum(trunk.in_service for trunk in trunks),
    }
    return web.json_response(body, status=200 if gateway.ready else 503)


@routes.get("/api/session")
async def session(request: web.Request) -> web.Response:
    return _session(request)


@routes.post("/api/session")
async def sign_in(request: web.Request) -> web.Response:
    response = _session(request)
    if token := request.app[GATEWAY].config.http.token:
        guard.open_session(request, response, token.value)
    return response


@routes.delete("/api/session")
async def sign_out(request: web.Request) -> web.Response:
    response = _session(request)
    response.del_cookie(guard.cookie_name(request), path="/api")
    return response


@routes.get("/api/calls")
async def calls(request: web.Request) -> web.Response:
    query = inputs.from_query(inputs.CallQuery, request)
    found = await request.app[GATEWAY].store.calls(wanted := query.to_filter())
    return await _long_json(diagnosed(each, events=query.events) if wanted.events else each for each in found)


@routes.get("/api/calls/{id}")
async def call(request: web.Request) -> web.Response:
    if found := await request.app[GATEWAY].store.call(request.match_info["id"]):
        return web.json_response(await asyncio.to_thread(diagnosed, found))
    raise web.HTTPNotFound(text="there is no such call")


@routes.get("/api/trunks")
async def trunks(request: web.Request) -> web.Response:
    return web.json_response(request.app[GATEWAY].trunks())


@routes.post("/api/trunks/{name}/{action:busy|restore|test}")
async def work_trunk(request: web.Request) -> web.Response:
    outgoing, name = request.app[GATEWAY].switch.outgoing, request.match_info["name"]
    if name not in outgoing.trunks:
        raise web.HTTPNotFound(text=f"there is no trunk {name}")
    verdict = {}
    match request.match_info["action"]:
        case "busy":
            outgoing.busy(name)
        case "restore":
            outgoing.restore(name)
        case "test":
            verdict = {"failure": await outgoing.test(name)}
    return web.json_response(outgoing.trunks[name].to_json() | verdict)


@routes.get("/api/groups")
async def groups(request: web.Request) -> web.Response:
    return web.json_response(
        [group.to_json() for group in request.app[GATEWAY].switch.outgoing.groups.values()]
    )


@routes.post("/api/groups/{name}/{action:busy|restore}")
async def work_group(request: web.Request) -> web.Response:
    outgoing, name = request.app[GATEWAY].switch.outgoing, request.match_info["name"]
    if name not in outgoing.groups:
        raise web.HTTPNotFound(text=f"there is no group {name}")
    outgoing.make_busy(name, request.match_info["action"] == "busy")
    return web.json_response(outgoing.groups[name].to_json())


@routes.get("/api/pools")
async def pools(request: web.Request) -> web.Response:
    return web.json_response(request.app[GATEWAY].switch.ali.pools())


@routes.get("/api/boundaries")
async def boundaries(request: web.Request) -> web.Response:
    router = request.app[GATEWAY].switch.services.router
    return web.Response(text=await asyncio.to_thread(_outlines, router), content_type="application/geo+json")


def _session(request: web.Request) -> web.Response:
    return web.json_response({"guarded": request.app[GATEWAY].config.http.token is not None})


@lru_cache(maxsize=1)
def _outlines(router: Router) -> str:
    return f'{{"type": "FeatureCollection", "features": {_array(router.boundaries()["features"])}}}'


async def _long_json(items: Iterable[Json]) -> web.Response:
    return web.json_response(text=await asyncio.to_thread(_array, items))


def _array(items: Iterable[Json]) -> str:
    """One `dumps` of the whole would hold the GIL, and so every call, until it had finished."""
    return f"[{', '.join(json.dumps(item) for item in items)}]"
