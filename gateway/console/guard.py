"""Who may use the HTTP routes."""

import hmac
import ipaddress

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from yarl import URL

from keypulse.gateway.console.settings import HttpSettings

GUARDED = "/api/"


def guard(settings: HttpSettings) -> Middleware:
    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path.startswith(GUARDED):
            if _is_cross_origin(request):
                raise web.HTTPForbidden(text="a page from another origin cannot use this gateway")
            if settings.token and not _has_token(request, settings.token.value):
                raise web.HTTPUnauthorized(text="a token is needed", headers={"WWW-Authenticate": "Bearer"})
            # With no token, a name that an attacker's DNS points here would count as the same origin.
            if not settings.token and not _is_local(request.host):
                raise web.HTTPForbidden(text="use 127.0.0.1 or localhost, or set http.token")
        return await handler(request)

    return middleware


def _is_cross_origin(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    return foreign or request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")


def _has_token(request: web.Request, token: str) -> bool:
    given = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return hmac.compare_digest(given.encode(errors="replace"), token.encode())


def _is_local(host: str) -> bool:
    try:
        name = URL(f"//{host}").host or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
