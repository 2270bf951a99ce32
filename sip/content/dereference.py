"""Fetches a location by reference, with HELD or a plain GET (RFC 6753), from listed hosts only."""

import asyncio
import re
from collections.abc import Iterable
from contextlib import suppress
from ssl import SSLContext

import aiohttp
from yarl import URL

from keypulse.sip.caller import Caller
from keypulse.sip.content.ranking import is_placed
from keypulse.sip.content.reader import read_document, relocated, warned
from keypulse.sip.message import MAX_MESSAGE
from keypulse.sip.tls import system_context

MAX_REDIRECTS = 3

_HELD = "application/held+xml"
_REQUEST = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held" responseTime="{}">'
    '<locationType exact="false">geodetic civic</locationType></locationRequest>'
)


class _FetchError(Exception):
    pass


class _StatusError(_FetchError):
    """The server is there, but would not answer this kind of request."""


class Dereferencer:
    """`allowed_hosts` are `host` for any port, or `host:port`. `timeout` bounds one whole `fetch`."""

    def __init__(
        self,
        allowed_hosts: Iterable[str],
        timeout: float = 5.0,
        max_bytes: int = MAX_MESSAGE,
        ssl: SSLContext | None = None,
    ) -> None:
        self._allowed = {read_host(entry) for entry in allowed_hosts}
        self._timeout = timeout
        self._max_bytes = max_bytes
        # Loaded now and not during a call, but only if there is a host to fetch from.
        self._ssl = ssl or (system_context() if self._allowed else True)
        self._session: aiohttp.ClientSession | None = None

    async def fetch(self, caller: Caller, *, dispatch: bool = False) -> Caller:
        """The caller with what the first URI to give more than a default says. A failure adds a warning.

        `dispatch` asks for the best fix, as a rebid should, in place of the quick one that routing needs.
        Whoever holds a location URL can follow the caller, so warnings name only its host.
        """
        request = _REQUEST.format("emergencyDispatch" if dispatch else "emergencyRouting").encode()
        urls, warnings = self._screen(caller.location_uris)
        loop = asyncio.get_running_loop()
        deadline = loop.time() + self._timeout
        for tried, url in enumerate(urls):
            # A silent server must leave time for the next.
            share = (deadline - loop.time()) / (len(urls) - tried)
            try:
                async with asyncio.timeout(share):
                    news = await self._locate(url, request)
                caller = relocated(warned(caller, *warnings), news)
                if is_placed(news):
                    break
            except TimeoutError:
                warnings.append(f"no location from {url.host}: it did not answer in time")
            except _FetchError as error:
                warnings.append(f"no location from {url.host}: {error}")
            except (aiohttp.ClientError, OSError, ValueError) as error:
                warnings.append(f"no location from {url.host}: {type(error).__name__}")
        return warned(caller, *warnings)

    async def close(self) -> None:
        if self._session:
            await self._session.close()
            self._session = None

    def _screen(self, uris: Iterable[str]) -> tuple[list[URL], list[str]]:
        urls, warnings = [], []
        for uri in uris:
            try:
                url = URL(uri)
                listed = {(url.host, None), (url.host, url.port)} & self._allowed
            except ValueError:
                url, listed = URL(), set()
            if url.scheme not in ("http", "https"):
                warnings.append("a location URI was not fetched: it is not an HTTP URL")
            elif not listed:
                warnings.append(
                    f"a location URI was not fetched: {url.host}:{url.port} is not an allowed host"
                )
            else:
                urls.append(url)
        return urls, warnings

    async def _locate(self, url: URL, request: bytes) -> Caller:
        try:
            document = await self._download(url, request)
        except _StatusError:
            document = await self._download(url, None)
        news = read_document(document)
        if news.location is None:
            raise _FetchError("; ".join(news.warnings) or "its answer has none")
        return news

    async def _download(self, url: URL, request: bytes | None) -> bytes:
        method, headers = ("POST", {"Content-Type": f"{_HELD};charset=utf-8"}) if request else ("GET", {})
        for _ in range(MAX_REDIRECTS + 1):
            async with self._open().request(
                method, url, data=request, headers=headers, allow_redirects=False
            ) as reply:
                if reply.status == 200:
                    return await self._read(reply)
                if reply.status not in (301, 302, 303, 307, 308):
                    raise _StatusError(f"it answered HTTP {reply.status}")
                target = url.join(URL(reply.headers.get("Location", "")))
            if (target.scheme, target.host, target.port) != (url.scheme, url.host, url.port):
                raise _FetchError("it redirected to another server")
            url = target
        raise _FetchError("it redirected too many times")

    async def _read(self, reply: aiohttp.ClientResponse) -> bytes:
        document = bytearray()
        async for chunk in reply.content.iter_any():
            document += chunk
            if len(document) > self._max_bytes:
                raise _FetchError(f"its answer is over {self._max_bytes} bytes")
        return bytes(document)

    def _open(self) -> aiohttp.ClientSession:
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._ssl),
            headers={"Accept": f"{_HELD}, application/pidf+xml", "Accept-Encoding": "identity"},
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            trust_env=False,
        )
        return self._session


def read_host(entry: str) -> tuple[str | None, int | None]:
    """An entry of `allowed_hosts`. Raises `ValueError`."""
    bare_ipv6 = entry.count(":") > 1 and not entry.startswith("[")
    with suppress(ValueError):
        url = URL(f"//[{entry}]" if bare_ipv6 else f"//{entry}")
        if url.host and not re.search(r"[\s*/@?#]", entry):
            return url.host, url.explicit_port
    raise ValueError(f"{entry!r} is not one host; write it as lis.example.net or lis.example.net:8443")
