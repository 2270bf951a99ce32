"""Who may use the HTTP routes, and what a browser may do with the answers."""

import hmac
import ipaddress
import time

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from yarl import URL

from keypulse.gateway.watch.console.settings import HttpSettings

OPEN = frozenset({"/", "/static/{name}", "/healthz", "/metrics", "/openapi.json", "/Versions"})
"""The routes that show nothing of a caller and control nothing. Any other is guarded."""

SESSION_TIME = 7 * 86400

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self';"
    " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
    " require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(settings: HttpSettings) -> Middleware:
    token = settings.token.value if settings.token else None

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        resource = request.match_info.route.resource
        if resource and resource.canonical not in OPEN:
            _admit(request, token)
        return await handler(request)

    return middleware


async def harden(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def open_session(request: web.Request, response: web.StreamResponse, token: str) -> None:
    """A browser cannot put a header on a WebSocket or a download, so it trades the token for a cookie.

    The cookie is a time and its signature. It outlasts a restart, and no cookie outlasts a new token.
    """
    if not _same(_bearer(request), token):
        raise _unauthorized()
    expires = str(int(time.time()) + SESSION_TIME)
    secure = request.secure or request.headers.get("Origin", "").startswith("https:")
    value = f"{expires}.{_signature(expires, token)}"
    response.set_cookie(
        cookie_name(request), value, path="/api", httponly=True, samesite="Strict", secure=secure
    )


def cookie_name(request: web.Request) -> str:
    """A browser shares cookies between ports, and one machine may have several gateways."""
    port = request.host.rpartition(":")[2]
    return f"keypulse-{port}" if port.isascii() and port.isdecimal() else "keypulse"


def _admit(request: web.Request, token: str | None) -> None:
    if _is_cross_origin(request):
        raise web.HTTPForbidden(text="a page from another origin cannot use this gateway")
    if token and not (_same(_bearer(request), token) or _has_session(request, token)):
        raise _unauthorized()
    # With no token, a name that an attacker's DNS points here would count as the same origin.
    if not token and not _is_local(request.host):
        raise web.HTTPForbidden(text="use 127.0.0.1 or localhost, or set http.token")


def _unauthorized() -> web.HTTPException:
    text = "send the gateway's token, as Authorization: Bearer TOKEN"
    return web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})


def _is_cross_origin(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    return foreign or request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")


def _bearer(request: web.Request) -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _has_session(request: web.Request, token: str) -> bool:
    expires, _, signature = request.cookies.get(cookie_name(request), "").partition(".")
    return _same(signature, _signature(expires, token)) and int(expires) > time.time()


def _signature(expires: str, token: str) -> str:
    return hmac.digest(token.encode(), f"session {expires}".encode(errors="replace"), "sha256").hex()


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


def _is_local(host: str) -> bool:
    try:
        name = URL(f"//{host}").host or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
