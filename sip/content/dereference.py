"""Fetches from listed hosts only: a location, with HELD or a plain GET (RFC 6753), and other documents."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from ssl import SSLContext
from typing import TypeVar

import aiohttp
from yarl import URL

from keypulse.sip.addresses import canonical, is_local
from keypulse.sip.caller import Caller
from keypulse.sip.content.fetching import client, read_within, why_failed
from keypulse.sip.content.ranking import is_placed
from keypulse.sip.content.reader import read_document, relocated, warned
from keypulse.sip.content.references import is_presence
from keypulse.sip.message import MAX_MESSAGE
from keypulse.sip.tls import system_context

T = TypeVar("T")

MAX_REDIRECTS = 3

_HELD = "application/held+xml"
_LOCATIONS = f"{_HELD}, application/pidf+xml"
_REQUEST = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<locationRequest xmlns="urn:ietf:params:xml:ns:geopriv:held" responseTime="{}">'
    '<locationType exact="false">geodetic civic</locationType></locationRequest>'
)


class FetchError(Exception):
    """Whoever holds a URL can follow the caller, so the text names only its host.

    `broken` unless the server is in order, and only has nothing for this call.
    """

    def __init__(self, text: str, *, broken: bool = True) -> None:
        super().__init__(text)
        self.broken = broken


class _StatusError(FetchError):
    """The server is there, but would not answer this kind of request."""


class Witness:
    """Is told of each request, each response, and how the fetch from that server has ended."""

    def asked(self, uri: str, host: str, method: str, body: bytes = b"") -> None:
        pass

    def answered(self, status: int, label: str, body: bytes = b"") -> None:
        pass

    def ended(self, error: FetchError | None) -> None:
        pass


_NOBODY = Witness()


class Dereferencer:
    """`allowed_hosts` are `host` for any port, or `host:port`. `timeout` bounds a whole `fetch` or `get`."""

    def __init__(
        self,
        allowed_hosts: Iterable[str],
        timeout: float = 5.0,
        max_bytes: int = MAX_MESSAGE,
        ssl: SSLContext | None = None,
    ) -> None:
        self._allowed = {(canonical(host or ""), port) for host, port in map(read_host, allowed_hosts)}
        self._timeout = timeout
        self._max_bytes = max_bytes
        # Loaded now and not during a call, but only if there is a host to fetch from.
        self._ssl = ssl or (system_context() if self._allowed else None)
        self._session: aiohttp.ClientSession | None = None

    def require_listed(self, host: str, port: int | None, what: str) -> None:
        """Raises FetchError."""
        if self._allowed.isdisjoint({(canonical(host), None), (canonical(host), port)}):
            raise FetchError(f"{what} was not fetched: {host}:{port} is not an allowed host")

    async def fetch(self, caller: Caller, *, dispatch: bool = False, witness: Witness = _NOBODY) -> Caller:
        """The caller with what the first URL to give more than a default says. A failure adds a warning.

        `dispatch` asks for the best fix, as a rebid should, in place of the quick one that routing needs.
        """
        request = _REQUEST.format("emergencyDispatch" if dispatch else "emergencyRouting").encode()
        uris, warnings = self._screen(caller.location_uris)
        loop = asyncio.get_running_loop()
        deadline = loop.time() + self._timeout
        for tried, uri in enumerate(uris):
            # A silent server must leave time for the next.
            share = (deadline - loop.time()) / (len(uris) - tried)
            try:
                async with _attempt("location", uri, share, witness):
                    news = await self._locate(uri, request, witness)
            except FetchError as error:
                warnings.append(str(error))
                continue
            caller = relocated(warned(caller, *warnings), news)
            if is_placed(news):
                break
        return warned(caller, *warnings)

    async def get(self, what: str, uri: str, accept: str, read: Callable[[bytes], T], witness: Witness) -> T:
        """By HTTPS, or HTTP on loopback. Raises FetchError, as `read` may."""
        url = self._listed(uri, f"the {what}")
        if url.scheme != "https" and not is_local(url.host or ""):
            raise FetchError(f"the {what} was not fetched: its URL at {url.host} is not HTTPS")
        async with _attempt(what, uri, self._timeout, witness):
            return read(await self._download(uri, accept, None, witness))

    async def close(self) -> None:
        if self._session:
            await self._session.close()
            self._session = None

    def _screen(self, uris: Iterable[str]) -> tuple[list[str], list[str]]:
        listed, warnings = [], []
        for uri in (each for each in uris if not is_presence(each)):
            try:
                self._listed(uri, "a location URI")
                listed.append(uri)
            except FetchError as error:
                warnings.append(str(error))
        return listed, warnings

    def _listed(self, uri: str, what: str) -> URL:
        with suppress(ValueError):
            if (url := URL(uri)).scheme in ("http", "https"):
                self.require_listed(url.host or "", url.port, what)
                return url
        raise FetchError(f"{what} was not fetched: it is not an HTTP URL")

    async def _locate(self, uri: str, request: bytes, witness: Witness) -> Caller:
        try:
            document = await self._download(uri, _LOCATIONS, request, witness)
        except _StatusError:
            document = await self._download(uri, _LOCATIONS, None, witness)
        return read_answer(document)

    async def _download(self, uri: str, accept: str, request: bytes | None, witness: Witness) -> bytes:
        method, headers = ("POST", {"Content-Type": f"{_HELD};charset=utf-8"}) if request else ("GET", {})
        for _ in range(MAX_REDIRECTS + 1):
            url = URL(uri)
            witness.asked(uri, url.host or "", method, request or b"")
            async with self._open().request(
                method, url, data=request, headers=headers | {"Accept": accept}, allow_redirects=False
            ) as reply:
                document = await read_within(reply, self._max_bytes) if reply.status == 200 else b""
                witness.answered(reply.status, f"HTTP {reply.status}", document)
                if reply.status == 200:
                    return document
                if reply.status not in (301, 302, 303, 307, 308):
                    broken = reply.status not in (404, 410)
                    raise _StatusError(f"it answered HTTP {reply.status}", broken=broken)
                target = url.join(URL(reply.headers.get("Location", "")))
            if (target.scheme, target.host, target.port) != (url.scheme, url.host, url.port):
                raise FetchError("it redirected to another server")
            uri = str(target)
        raise FetchError("it redirected too many times")

    def _open(self) -> aiohttp.ClientSession:
        self._session = self._session or client(self._ssl, connections=256)
        return self._session


def read_answer(document: bytes) -> Caller:
    """What a location server has said. Raises FetchError if that is no location."""
    news = read_document(document)
    if news.location is None:
        raise FetchError("; ".join(news.warnings) or "its answer has none", broken=not news.attachments)
    return news


@asynccontextmanager
async def _attempt(what: str, uri: str, seconds: float, witness: Witness) -> AsyncIterator[None]:
    """Whatever goes wrong within it is a FetchError that names the host."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except (FetchError, aiohttp.ClientError, OSError, ValueError) as error:
        cause = error if isinstance(error, FetchError) else FetchError(why_failed(error))
        witness.ended(cause)
        cause.args = (f"no {what} from {URL(uri).host}: {cause}",)
        raise cause from None
    witness.ended(None)


def read_host(entry: str) -> tuple[str | None, int | None]:
    """An entry of `allowed_hosts`. Raises `ValueError`."""
    bare_ipv6 = entry.count(":") > 1 and not entry.startswith("[")
    with suppress(ValueError):
        url = URL(f"//[{entry}]" if bare_ipv6 else f"//{entry}")
        if url.host and not re.search(r"[\s*/@?#]", entry):
            return url.host, url.explicit_port
    raise ValueError(f"{entry!r} is not one host; write it as lis.example.net or lis.example.net:8443")
