"""An HTTP client that trusts nothing, and words for how a request failed."""

import os
import ssl

import aiohttp

from keypulse.sip.content.text import clean
from keypulse.sip.tls import system_context


class TooLongError(ValueError):
    pass


def client(tls: ssl.SSLContext | None = None, connections: int = 100) -> aiohttp.ClientSession:
    """It keeps no cookies, inflates nothing and uses no proxy. Each request must turn redirects off.

    One silent server can take 100 of its `connections`.
    """
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=tls or system_context(), limit=connections, limit_per_host=100),
        headers={"Accept-Encoding": "identity"},
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        trust_env=False,
    )


async def read_within(reply: aiohttp.ClientResponse, most: int) -> bytes:
    """The body. Raises TooLongError as soon as it passes `most` bytes."""
    body = bytearray()
    async for chunk in reply.content.iter_any():
        body += chunk
        if len(body) > most:
            raise TooLongError(f"its answer is over {most} bytes")
    return bytes(body)


def why_failed(error: Exception) -> str:
    """In our words, since the HTTP client's own quote the URL."""
    match error:
        case TooLongError():
            return str(error)
        case TimeoutError():
            return "it did not answer in time"
        case aiohttp.ClientSSLError():
            return f"TLS failed ({clean(str(error.__cause__), 100)})"
        case aiohttp.ClientConnectorError(errno=int(code)) if code > 0:
            return f"it cannot be reached ({os.strerror(code)})"
        case aiohttp.ClientConnectorError():
            return "it cannot be reached"
        case aiohttp.ClientConnectionError() | OSError():
            return "it closed the connection"
    return "its answer is not proper HTTP"
