"""The JSON routes."""

from typing import TYPE_CHECKING

from aiohttp import web

from keypulse.gateway.records.store import CallFilter

if TYPE_CHECKING:
    from keypulse.gateway.app import Gateway

GATEWAY: "web.AppKey[Gateway]" = web.AppKey("gateway")

routes = web.RouteTableDef()


@routes.get("/healthz")
async def health(request: web.Request) -> web.Response:
    gateway = request.app[GATEWAY]
    trunks = gateway.switch.office.trunks.values()
    body = {
        "ready": gateway.ready,
        "trunks": len(trunks),
        "in_service": sum(trunk.in_service for trunk in trunks),
    }
    return web.json_response(body, status=200 if gateway.ready else 503)


@routes.get("/api/calls")
async def calls(request: web.Request) -> web.Response:
    return web.json_response(await request.app[GATEWAY].store.calls(CallFilter()))


@routes.get("/api/calls/{id}")
async def call(request: web.Request) -> web.Response:
    if found := await request.app[GATEWAY].store.call(request.match_info["id"]):
        return web.json_response(found)
    raise web.HTTPNotFound(text="there is no such call")


@routes.get("/api/trunks")
async def trunks(request: web.Request) -> web.Response:
    return web.json_response(request.app[GATEWAY].trunks())


@routes.post("/api/trunks/{name}/{action:busy|restore|test}")
async def work_trunk(request: web.Request) -> web.Response:
    office, name = request.app[GATEWAY].switch.office, request.match_info["name"]
    if name not in office.trunks:
        raise web.HTTPNotFound(text=f"there is no trunk {name}")
    verdict = {}
    match request.match_info["action"]:
        case "busy":
            office.busy(name)
        case "restore":
            office.restore(name)
        case "test":
            verdict = {"failure": await office.test(name)}
    return web.json_response(office.trunks[name].to_json() | verdict)


@routes.get("/api/groups")
async def groups(request: web.Request) -> web.Response:
    return web.json_response(
        [group.to_json() for group in request.app[GATEWAY].switch.office.groups.values()]
    )


@routes.post("/api/groups/{name}/{action:busy|restore}")
async def work_group(request: web.Request) -> web.Response:
    office, name = request.app[GATEWAY].switch.office, request.match_info["name"]
    if name not in office.groups:
        raise web.HTTPNotFound(text=f"there is no group {name}")
    office.make_busy(name, request.match_info["action"] == "busy")
    return web.json_response(office.groups[name].to_json())


@routes.get("/api/pools")
async def pools(request: web.Request) -> web.Response:
    return web.json_response(request.app[GATEWAY].switch.ali.pools())
