"""The console's own files, and the description of the API."""

from pathlib import Path

from aiohttp import web

from keypulse.gateway.watch.console.openapi import description

_FOLDER = Path(__file__).with_name("data")
_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _MEDIA_TYPES}

routes = web.RouteTableDef()


@routes.get("/")
@routes.get("/static/{name}")
async def page(request: web.Request) -> web.FileResponse:
    if not (path := _FILES.get(request.match_info.get("name", "index.html"))):
        raise web.HTTPNotFound
    headers = {"Content-Type": f"{_MEDIA_TYPES[path.suffix]}; charset=utf-8", "Cache-Control": "no-cache"}
    return web.FileResponse(path, headers=headers)


@routes.get("/openapi.json")
async def openapi(request: web.Request) -> web.Response:
    return web.json_response(description())
