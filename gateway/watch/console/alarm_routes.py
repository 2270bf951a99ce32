"""`/api/alarms` and `/metrics`."""

from aiohttp import web
from prometheus_client import generate_latest

from keypulse.gateway.watch.console.api import GATEWAY
from keypulse.gateway.watch.console.metrics import Metrics

TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"

routes = web.RouteTableDef()


@routes.get("/api/alarms")
async def alarms(request: web.Request) -> web.Response:
    return web.json_response([alarm.to_json() for alarm in request.app[GATEWAY].watch.panel.alarms])


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    body = generate_latest(Metrics(request.app[GATEWAY]))
    return web.Response(body=body, headers={"Content-Type": TEXT_FORMAT})
