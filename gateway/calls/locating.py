"""What is known of a caller, and the fetching of what the call only points to."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.intake import complete
from keypulse.gateway.calls.legs import Offer
from keypulse.gateway.calls.services import Locator, Services
from keypulse.sip.caller import Caller
from keypulse.sip.content import with_identifiers
from keypulse.sip.content.ranking import is_placed
from keypulse.sip.content.reader import relocated, with_update


class Locating:
    """`on_news` is told each time that `caller` changes."""

    def __init__(self, offer: Offer, services: Services, on_news: Callable[[], None]) -> None:
        self._services = services
        self._source = services.config.source(offer.source)
        self._on_news = on_news
        self._told = with_identifiers(offer.caller, services.config.domain)
        """The caller without the source's defaults, which yield to whatever a later message says."""
        self.caller = self._complete(self._told)
        self._fetching: asyncio.Task[None] | None = None
        self._on_ready: Callable[[], None] | None = None
        self._wait = Timer()

    def start(self, on_ready: Callable[[], None]) -> None:
        """Calls back once, when the caller can be routed or `location.wait` is up."""
        self._on_ready = on_ready
        if not is_placed(self.caller) and self.fetch():
            self._wait.start(self._services.config.location.wait, self._ready)
        else:
            self._ready()

    def fetch(self) -> asyncio.Task[None] | None:
        """Fetches the location anew, if the call points to one."""
        locator = next((each for each in self._services.locators if each.applies(self.caller)), None)
        if locator and not self._fetching:
            self._fetching = asyncio.create_task(self._fetch(locator))
        return self._fetching

    def moved(self, news: Caller) -> None:
        self._learn(with_update(self._told, news))

    def close(self) -> None:
        self._wait.cancel()
        if self._fetching:
            self._fetching.cancel()

    def _ready(self) -> None:
        self._wait.cancel()
        on_ready, self._on_ready = self._on_ready, None
        if on_ready:
            on_ready()

    async def _fetch(self, locator: Locator) -> None:
        asked = self._told
        try:
            found = await locator.fetch(asked)
        finally:
            self._fetching = None
        self._learn(found if self._told is asked else self._overtaken(asked, found))
        self._ready()

    def _overtaken(self, asked: Caller, found: Caller) -> Caller:
        """A message came during the fetch. Any location that it gave yields only to a better kind."""
        now = replace(self._told, callback=self._told.callback or found.callback)
        news = replace(found, location=None if found.location is asked.location else found.location)
        return relocated(now, news, late=now.location is not asked.location)

    def _complete(self, caller: Caller) -> Caller:
        return complete(caller, self._source, self._services.router, self._services.config.domain)

    def _learn(self, caller: Caller) -> None:
        self._told, self.caller = caller, self._complete(caller)
        self._on_news()
