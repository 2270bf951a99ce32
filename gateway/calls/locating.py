"""What is known of a caller, and the fetching of what the call only points to."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial

from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.intake import complete
from keypulse.gateway.calls.legs import Offer
from keypulse.gateway.calls.references import Locator, References, Watch
from keypulse.gateway.calls.services import Services
from keypulse.sip.caller import Caller
from keypulse.sip.content import with_identifiers
from keypulse.sip.content.dereference import FetchError
from keypulse.sip.content.eido_reader import WrongIncidentError, with_eido
from keypulse.sip.content.ranking import is_placed
from keypulse.sip.content.reader import relocated, warned, with_data, with_update
from keypulse.sip.content.references import is_block, is_eido, is_presence, read_reference

MAX_FETCHES = 32
"""Of references, between two rebids, however many a call's updates bring."""

_EIDO, _LOCATION, _PRESENCE, _REBID = "eido", "location", "presence", "rebid"
_TOO_MANY = f"only {MAX_FETCHES} references are fetched between two bids"


class Locating:
    """`on_news` is told each time that `caller` changes. No fetch waits for another."""

    def __init__(self, offer: Offer, services: Services, on_news: Callable[[], None]) -> None:
        self._services = services
        self._source = services.config.source(offer.source)
        self._references = services.references(offer.call) if services.references else None
        self._on_news = on_news
        self._identifiers = offer.caller.nena_call_id, offer.caller.nena_incident_id
        """Those that the call brought."""
        self._told = with_identifiers(offer.caller, services.config.domain)
        """The caller without the source's defaults, which yield to whatever a later message says."""
        self.caller = self._complete(self._told)
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._tried: list[str] = []
        self._fetched: set[str] = set()
        self._watch: Watch | None = None
        self._watched: list[str] = []
        self._on_ready: Callable[[], None] | None = None
        self._wait, self._waits_left = Timer(), 2

    @property
    def awaited(self) -> bool:
        """Whether a fetch is under way that routing would wait for."""
        names = [_EIDO] if is_placed(self.caller) else [_EIDO, _LOCATION, _PRESENCE]
        return any(name in self._tasks for name in names)

    def start(self, on_ready: Callable[[], None]) -> None:
        """Calls back once, when the caller can be routed or the wait is up."""
        self._on_ready = on_ready
        self._begin()

    def fetch(self) -> asyncio.Task[None] | None:
        """For a rebid: fetches the location anew, and whatever else has failed."""
        self._tried, self._fetched = [], self._fetched.intersection(self._told.data_references)
        self._follow()
        self._locate()
        if self._watch:
            self._spawn(_PRESENCE, self._watch.ask)
        if tasks := [self._tasks[name] for name in (_EIDO, _LOCATION, _PRESENCE) if name in self._tasks]:
            self._spawn(_REBID, partial(_all_of, tasks))
        return self._tasks.get(_REBID)

    def moved(self, news: Caller) -> None:
        self._learn(with_update(self._told, news))
        self._follow()

    def close(self) -> None:
        self._on_ready = None
        self._wait.cancel()
        self._cancel(*self._tasks)
        if self._watch:
            self._watch.close()

    def _begin(self) -> None:
        """Routing waits once for an EIDO, and once more for the location that it points to."""
        self._follow()
        if not is_placed(self.caller):
            self._locate()
        if self._on_ready and self._waits_left:
            self._waits_left -= 1
            self._wait.start(self._services.config.location.wait, self._ready)
        self._settle()

    def _settle(self) -> None:
        if not self.awaited:
            self._ready()

    def _ready(self) -> None:
        self._wait.cancel()
        on_ready, self._on_ready = self._on_ready, None
        if on_ready:
            on_ready()

    def _follow(self) -> None:
        """Starts on each reference that has not been tried."""
        if not (references := self._references):
            return
        for reference in self._told.data_references:
            if is_block(reference):
                self._try(reference, reference, partial(self._fetch_block, references, reference))
            elif is_eido(reference) and self._told.unconfirmed:
                self._try(_EIDO, reference, partial(self._fetch_eido, references, reference))
        if (uris := list(filter(is_presence, self._told.location_uris))) != self._watched:
            self._rewatch(references, uris)

    def _try(self, name: str, reference: str, work: Callable[[], Coroutine[None, None, None]]) -> None:
        fresh = reference not in self._tried and reference not in self._fetched
        if fresh and name not in self._tasks and self._may_try(reference):
            self._spawn(name, work)

    def _may_try(self, reference: str) -> bool:
        if len(self._tried) < MAX_FETCHES:
            self._tried.append(reference)
            return True
        if _TOO_MANY not in self._told.warnings:
            self._learn(warned(self._told, _TOO_MANY))
        return False

    def _rewatch(self, references: References, uris: list[str]) -> None:
        self._cancel(_PRESENCE)
        if self._watch:
            self._watch.close()
        self._watch, self._watched = None, []
        if uris and self._may_try(uris[0]):
            self._watch, self._watched = references.watch(uris, self._notified), uris
            self._spawn(_PRESENCE, self._watch.ask)

    def _notified(self, news: Caller) -> None:
        self._learn(relocated(self._told, news))

    def _locate(self) -> None:
        locators = [*([self._references.locator] if self._references else []), *self._services.locators]
        if locator := next((each for each in locators if each.applies(self.caller)), None):
            self._spawn(_LOCATION, partial(self._fetch_location, locator))

    async def _fetch_location(self, locator: Locator) -> None:
        asked = self._told
        found = await locator.fetch(asked)
        self._learn(found if self._told is asked else self._overtaken(asked, found))

    def _overtaken(self, asked: Caller, found: Caller) -> Caller:
        """Other news came during the fetch. Any location that it gave yields only to a better kind."""
        now = replace(self._told, callback=self._told.callback or found.callback)
        news = replace(
            found,
            location=None if found.location is asked.location else found.location,
            attachments=tuple(each for each in found.attachments if each not in asked.attachments),
        )
        return relocated(now, news, late=now.location is not asked.location)

    async def _fetch_block(self, references: References, reference: str) -> None:
        try:
            block = await references.block(read_reference(reference)[0])
        except FetchError as error:
            self._learn(warned(self._told, str(error)))
        else:
            self._fetched.add(reference)
            self._learn(with_data(self._told, [block]))

    async def _fetch_eido(self, references: References, reference: str) -> None:
        try:
            told = await references.eido(read_reference(reference)[0], *self._identifiers)
        except FetchError as error:
            # Passed on, another incident's could mislead a PSAP that does not check.
            wrong = [reference] if isinstance(error, WrongIncidentError) else []
            kept = tuple(each for each in self._told.data_references if each not in wrong)
            self._learn(warned(replace(self._told, data_references=kept), str(error)))
            del self._tasks[_EIDO]
            self._follow()
        else:
            self._fetched.add(reference)
            self._identify(told)

    def _identify(self, told: Caller) -> None:
        before, (call_id, incident_id) = self._told, self._identifiers
        caller = replace(
            with_eido(before, told),
            nena_call_id=call_id or told.nena_call_id or before.nena_call_id,
            nena_incident_id=incident_id or told.nena_incident_id or before.nena_incident_id,
        )
        if (caller.callback, caller.location_uris) != (before.callback, before.location_uris):
            self._cancel(_LOCATION)
        self._learn(caller)
        del self._tasks[_EIDO]
        self._begin()

    def _spawn(self, name: str, work: Callable[[], Coroutine[None, None, None]]) -> None:
        """Unless such work is under way."""

        async def run() -> None:
            try:
                await work()
            finally:
                if self._tasks.get(name) is task:
                    del self._tasks[name]
            self._settle()

        if name not in self._tasks:
            self._tasks[name] = task = asyncio.create_task(run())

    def _cancel(self, *names: str) -> None:
        for name in names:
            if task := self._tasks.pop(name, None):
                task.cancel()

    def _complete(self, caller: Caller) -> Caller:
        return complete(caller, self._source, self._services.router, self._services.config.domain)

    def _learn(self, caller: Caller) -> None:
        self._told, self.caller = caller, self._complete(caller)
        self._on_news()


async def _all_of(tasks: list[asyncio.Task[None]]) -> None:
    await asyncio.wait(tasks)
