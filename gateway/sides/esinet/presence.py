"""A caller's location by SIP presence (RFC 3856, and RFC 6442 section 4.1), for as long as the call lasts."""

import asyncio
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from keypulse.gateway.sides.esinet.queries import Queries
from keypulse.sip.body import PIDF, read_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content.dereference import Dereferencer, FetchError, read_answer
from keypulse.sip.content.reader import warned
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.locate import default_port, stated_transport
from keypulse.sip.edge.subscription import Subscription
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message

_IN_ORDER = re.compile(r"404|48[01]|604|the far end")
"""The ends of a subscription that are no fault of the server's."""


class Presence:
    """Keeps one subscription, to the first of the URIs that grants it."""

    def __init__(
        self,
        uris: Sequence[str],
        on_news: Callable[[Caller], None],
        errand_to: Callable[[Uri], Errand],
        hosts: Dereferencer,
        queries: Queries,
        timeout: float,
    ) -> None:
        self._uris = uris
        self._on_news = on_news
        self._errand_to = errand_to
        self._hosts = hosts
        self._queries = queries
        self._timeout = timeout
        self._uri = uris[0]
        self._subscription: Subscription | None = None
        self._heard = asyncio.Event()
        self._notified = False

    async def ask(self) -> None:
        if self._subscription:
            self._subscription.refresh()
            await self._hear(self._timeout)
            return
        for uri in self._uris:
            if self._subscribe(uri):
                await self._hear(self._timeout / len(self._uris))
            if self._notified:
                return
            self.close()

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()
            self._subscription = None

    def _subscribe(self, uri: str) -> bool:
        server, self._uri, self._notified = _server(uri), uri, False
        port = server.port or default_port(stated_transport(server) or "udp")
        try:
            self._hosts.require_listed(server.host, port, "a location URI")
        except FetchError as error:
            self._on_news(warned(Caller(), str(error)))
            return False
        self._subscription = Subscription(self._errand_to(server), "presence", PIDF, self._read, self._ended)
        return True

    async def _hear(self, seconds: float) -> None:
        self._heard.clear()
        self._queries.asked(self._uri, _server(self._uri).host, "SUBSCRIBE")
        with suppress(TimeoutError):
            await asyncio.wait_for(self._heard.wait(), seconds)
        if not self._heard.is_set():
            self._fail(FetchError("it did not answer in time", broken=not self._notified))

    def _read(self, notify: Message) -> None:
        """One with no body says that the server is still looking."""
        self._notified = True
        if not (parts := read_parts(notify)[0]):
            return
        document = next((each for each in parts if each.content_type == PIDF), parts[0]).content
        self._queries.answered(200, "NOTIFY", document)
        try:
            self._on_news(read_answer(document))
            self._queries.ended(None)
            self._heard.set()
        except FetchError as error:
            self._fail(error)

    def _ended(self, why: str) -> None:
        self._subscription = None
        error = FetchError(f"the subscription is over: {why}", broken=not _IN_ORDER.match(why))
        self._fail(error, "further location" if self._notified else "location")

    def _fail(self, error: FetchError, what: str = "location") -> None:
        self._heard.set()
        self._queries.ended(error)
        self._on_news(warned(Caller(), f"no {what} from {_server(self._uri).host}: {error}"))


def _server(uri: str) -> Uri:
    """`maddr` would send the request to a host that is not the listed one."""
    server = Uri.parse(re.sub(r"(?i)^pres:", "sip:", uri))
    return replace(server, params={k: v for k, v in server.params.items() if k != "maddr"}, headers="")
