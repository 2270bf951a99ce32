"""Asks the ECRF who serves a place, and tells the call and the alarms how that went."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import aiohttp
from yarl import URL

from keypulse.gateway.base.destination import Destination
from keypulse.gateway.base.events import Condition, EventStream, Note, Query
from keypulse.gateway.directory.lost.discovery import Lookup, url_of
from keypulse.gateway.directory.lost.documents import MEDIA_TYPE, LostError
from keypulse.gateway.directory.lost.questions import (
    ABOUT_THE_PLACE,
    FAULTS,
    Question,
    Redirect,
    ServiceMapping,
    read_answer,
    write_question,
)
from keypulse.gateway.directory.lost.uris import IsOwn, destinations_of
from keypulse.gateway.directory.lost.urns import nearest_role, role_of
from keypulse.gateway.directory.routing.settings import LostSettings, RoutingSettings
from keypulse.sip.content.fetching import client, read_within, why_failed
from keypulse.sip.content.text import clean, decode
from keypulse.sip.headers import Uri

MAX_REDIRECTS = 3
MAX_ANSWER = 1024 * 1024
_TRACED = 16 * 1024
"""Bytes of an answer that the ladder keeps."""
_HEADERS = {"Content-Type": MEDIA_TYPE, "Accept": MEDIA_TYPE, "Cache-Control": "no-cache"}
_MOVED = (301, 302, 307, 308)


@dataclass(frozen=True, kw_only=True)
class Found:
    """A mapping that a call can use."""

    name: str
    destinations: tuple[Destination, ...]
    """Ways to one party, best first."""
    life: float
    """Seconds for which it may be used again."""
    default: bool = False
    substitute: bool = False
    """It is for another service than was asked for."""
    unrelated: bool = False
    """That service is not the PSAP's either, which stands in for any agency."""


Finder = Callable[[RoutingSettings, str, Sequence[Question]], Awaitable[Found | None]]
"""`LostClient.find`."""


class _NoAnswerError(Exception):
    pass


class LostClient:
    """Calls go on asking an ECRF that a reload has removed. Unless one is `in_use`, they raise no alarm."""

    def __init__(
        self, events: EventStream, lookup: Lookup, is_own: IsOwn, in_use: Callable[[], bool]
    ) -> None:
        self.in_use = in_use
        self._events = events
        self._lookup = lookup
        self._is_own = is_own
        self._session: aiohttp.ClientSession | None = None

    async def find(self, routing: RoutingSettings, call: str, questions: Sequence[Question]) -> Found | None:
        """The questions are for one service, at the caller's best place first. A failure is a warning."""
        assert routing.lost
        service = questions[0].service
        try:
            mapping = await self._best(routing.lost, call, questions)
        except (LostError, _NoAnswerError) as error:
            is_fault = not isinstance(error, LostError) or error.name in FAULTS
            self.alarm(f"no answer from {routing.lost.url.host}: {error}" if is_fault else "")
            self._warn(call, service, f"no mapping: {error}")
            return None
        self.alarm("")
        return self._usable(mapping, routing, call, service)

    def alarm(self, fault: str) -> None:
        active = bool(fault) and self.in_use()
        self._events.publish(Condition(name="lost_failed", subject="ecrf", active=active, text=fault))

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def _best(self, settings: LostSettings, call: str, questions: Sequence[Question]) -> ServiceMapping:
        """The first exact mapping, or else the first default."""
        deadline = asyncio.get_running_loop().time() + settings.timeout
        defaults, errors = [], []
        for question in questions:
            try:
                if not (mapping := await self._follow(settings, call, question, deadline)).default:
                    return mapping
                defaults.append(mapping)
            except (LostError, _NoAnswerError) as error:
                errors.append(error)
                if not (isinstance(error, LostError) and error.name in ABOUT_THE_PLACE):
                    break
        if defaults:
            return defaults[0]
        raise errors[-1]

    async def _follow(
        self, settings: LostSettings, call: str, question: Question, deadline: float
    ) -> ServiceMapping:
        visited = [settings.url]
        while True:
            answer = await self._ask(settings, call, question, visited[-1], deadline)
            if isinstance(answer, ServiceMapping):
                return answer
            if len(visited) > MAX_REDIRECTS:
                raise _NoAnswerError(f"it was redirected more than {MAX_REDIRECTS} times")
            if isinstance(answer, Redirect):
                question = replace(question, asked=(*question.asked, *filter(None, [answer.source])))
                answer = await self._resolve(answer.target, settings, deadline)
            if answer in visited:
                raise _NoAnswerError("it was redirected in a loop")
            visited.append(answer)

    async def _resolve(self, name: str, settings: LostSettings, deadline: float) -> URL:
        try:
            async with asyncio.timeout_at(deadline):
                url = await url_of(name, settings, self._lookup)
        except TimeoutError:
            url = None
        if not url:
            raise _NoAnswerError(f"it was redirected to {name}; give its URL in routing.lost.servers")
        return url

    async def _ask(
        self, settings: LostSettings, call: str, question: Question, url: URL, deadline: float
    ) -> ServiceMapping | Redirect | URL:
        """One request and its answer, each a rung of the ladder."""
        request, role = write_question(question), role_of(question.service)
        # A query string may hold a key.
        uri = str(url.with_query(None))
        rung = partial(Query, protocol="lost", party="ecrf", call=call, id=secrets.token_hex(16), uri=uri)
        self._events.publish(rung(inbound=False, label=f"findService {role}", raw=request.decode()))
        status, body, said = 0, b"", "no longer needed"
        try:
            status, moved, body = await self._post(settings, url, request, deadline)
            answer = _read(status, body, question) if moved is None else _moved(url, moved, settings)
            said = _summary(answer)
            return answer
        except (LostError, _NoAnswerError) as error:
            said = str(error)
            raise
        finally:
            raw = decode(body[:_TRACED], None, [])
            self._events.publish(
                rung(inbound=True, answer=True, status=status, label=f"{role}: {said}", raw=raw)
            )

    async def _post(
        self, settings: LostSettings, url: URL, request: bytes, deadline: float
    ) -> tuple[int, str | None, bytes]:
        """The status, where it says that the server has moved to, and the body."""
        self._session = self._session or client(settings.context)
        try:
            async with (
                asyncio.timeout_at(deadline),
                self._session.post(
                    url, data=request, headers=_HEADERS, allow_redirects=False, ssl=settings.context
                ) as reply,
            ):
                moved = reply.headers.get("Location") if reply.status in _MOVED else None
                return reply.status, moved, await read_within(reply, MAX_ANSWER)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise _NoAnswerError(why_failed(error)) from None

    def _usable(
        self, mapping: ServiceMapping, routing: RoutingSettings, call: str, service: str
    ) -> Found | None:
        life = 0 if mapping.expires is None else mapping.expires - time.time()
        role = nearest_role(mapping.service)
        substitute = role != role_of(service)
        for warning in mapping.warnings:
            self._warn(call, service, warning)
        if substitute:
            self._warn(call, service, f"the mapping is for {mapping.service}")
        if life < 0:
            self._warn(call, service, "the mapping had expired, and the server had no newer one")
        if destinations := destinations_of(mapping.uris, routing, self._is_own):
            name = mapping.name or str(destinations[0]).split(":", 1)[-1]
            return Found(
                name=name,
                destinations=destinations,
                life=life,
                default=mapping.default,
                substitute=substitute,
                unrelated=substitute and role != "psap",
            )
        if not any(self._is_own(Uri.parse(uri)) for uri in mapping.uris):
            self._warn(call, service, "the mapping has no URI that can be called")
        elif role_of(service) != "psap":
            self._warn(call, service, "the mapping leads back here, to no entry of routing.numbers")
        return None

    def _warn(self, call: str, service: str, text: str) -> None:
        self._events.publish(Note(call=call, label=f"LoST, {role_of(service)}: {text}", warning=True))


def _read(status: int, body: bytes, question: Question) -> ServiceMapping | Redirect:
    if not 200 <= status < 300:
        raise _NoAnswerError(f"it answered HTTP {status}")
    try:
        return read_answer(body, question.service)
    except ValueError as error:
        raise _NoAnswerError(f"its answer {error}") from None


def _moved(url: URL, location: str, settings: LostSettings) -> URL:
    try:
        target = url.join(URL(location)).with_user(None)
        if settings.has_server(target) or target.origin() == url.origin():
            return target
    except ValueError:
        pass
    raise _NoAnswerError("HTTP sent it to a server that is not in routing.lost.servers")


def _summary(answer: ServiceMapping | Redirect | URL) -> str:
    match answer:
        case ServiceMapping():
            return clean(" ".join([answer.name, *answer.uris]))
        case Redirect(target):
            return f"redirect to {target}"
    return f"moved to {answer.with_query(None)}"
