"""Answers the PSAP's bids: from our own calls, from another ALI server, or from the county's tables."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, Literal, TypeVar, get_args

from keypulse.gateway.base.events import Condition, EventStream, Note, Signal
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.directory.ali.client import AliClient, AliError
from keypulse.gateway.directory.ali.database import AliDatabase, Match
from keypulse.gateway.directory.ali.doubt import MOST_COMPARED, WORD, Doubt
from keypulse.gateway.directory.ali.fields import dashed
from keypulse.gateway.directory.ali.hosts import is_about_another
from keypulse.gateway.directory.ali.links import Listener
from keypulse.gateway.directory.ali.listing import SECTOR_RECORD, Listing
from keypulse.gateway.directory.ali.matching import Question
from keypulse.gateway.directory.ali.protocol import Answer, Bid, Frame
from keypulse.gateway.directory.ali.screens import read_screen
from keypulse.gateway.directory.ali.settings import STEERING_POSITION, AliSettings, LinkSettings, Steering
from keypulse.sip.content.ranking import is_placed

__all__ = ["AliServer", "read_screen"]

log = logging.getLogger(__name__)

T = TypeVar("T")
Result = Literal[
    "screen",
    "ambiguous screen",
    "sector screen",
    "steered screen",
    "manual query",
    "esco screen",
    "no record",
]
_Rules = list[tuple[Steering, AliClient]]


class AliServer:
    def __init__(
        self,
        settings: AliSettings,
        database: AliDatabase,
        events: EventStream,
        *,
        npds: Sequence[Sequence[str]] = (),
        refresh: Callable[[str], Awaitable[None]] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.answered = Counter[Result](dict.fromkeys(get_args(Result), 0))
        """Bids since the start."""
        self._settings = settings
        self._database = database
        self._events = events
        self._npds = npds
        self._refresh = refresh
        self._listeners = {
            Listener(link.listen, settings, events, partial(self.answer, link=link), clock, link): link
            for link in settings.every_link()
        }
        self._steering = [(rule, AliClient(rule.to, rule, wait_s=rule.wait_s)) for rule in settings.steering]
        self._refreshes = _Shared[None]()
        self._steered = _Shared[list[Answer]]()
        self._watcher: asyncio.Task[None] | None = None

    @property
    def addresses(self) -> list[Endpoint]:
        """The TCP links, with the ports that they got."""
        return [listener.link for listener in self._listeners if isinstance(listener.link, Endpoint)]

    @property
    def links(self) -> list[LinkSettings]:
        """Every link with its dialect, and the port that it got."""
        return [link.model_copy(update={"listen": each.link}) for each, link in self._listeners.items()]

    async def start(self) -> None:
        """Raises `UserError` if a TCP port is taken. A serial port that will not open is an alarm."""
        try:
            for listener in self._listeners:
                await listener.start()
        except BaseException:
            await self.stop()
            raise
        for _, client in self._steering:
            client.start()
        self._watcher = asyncio.create_task(self._watch())

    async def stop(self) -> None:
        if self._watcher:
            self._watcher.cancel()
        await asyncio.gather(*(listener.stop() for listener in self._listeners))
        await asyncio.gather(self._refreshes.cancel(), self._steered.cancel())
        await asyncio.gather(*(client.close() for _, client in self._steering))

    def check(self) -> None:
        """Notices silent links. The server calls it every second."""
        for listener in self._listeners:
            listener.check()

    async def steered(self, number: str) -> Answer | None:
        """Where the other ALI servers place ten digits. None if none is to be asked, or none answers."""
        answers = await self._ask([pair for pair in self._rules(number) if pair[0].locate], number, 0)
        return answers[-1] if answers else None

    async def answer(self, bid: Bid, link: LinkSettings) -> Frame:
        """As if the bid had come on that link."""
        result, call, text = await self._screen(bid, link)
        self.answered[result] += 1
        self._signal(call, False, result, text)
        if result == "no record":
            return Frame(link.type_no_record, bid.position, text)
        up = sum(bool(each.up) for each, other in self._listeners.items() if other.groups == link.groups)
        return Frame(link.type_two_links if up > 1 else link.type_one_link, bid.position, text)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(1)
            self.check()

    async def _screen(self, bid: Bid, link: LinkSettings) -> tuple[Result, str | None, str]:
        """What kind of answer it is, the call that it shows, and its text."""
        question = self._question(bid, link)
        found = self._database.bid(question)
        call = (found.listing.call or None) if isinstance(found, Match) else None
        label = f"bid {bid.number}, position {bid.position}, trunk {bid.trunk}"
        self._signal(call, True, label, bid.encode(link))
        if isinstance(found, Match) and call:
            found = await self._freshened(found)
        ask = not isinstance(found, Doubt) and _another_may_know_better(found)
        if ask and (texts := await self._ask_others(bid, question.numbers)):
            if isinstance(found, Match) and found.state == "live":
                if any(is_about_another(text, found.listing.caller.callback, found.number) for text in texts):
                    found = Doubt(found.number, [found.listing], complete=False)
            elif _agree(texts):
                return "steered screen", None, texts[0]
            else:
                found = Doubt(bid.number, [], complete=False)
        display = self._database.displays.of_link(link)
        if isinstance(found, Doubt):
            self._warn(found)
            return "ambiguous screen", None, display.doubt.render(found)
        if found:
            return (
                "screen" if call else "sector screen",
                call,
                display.screens.render(found.listing, found.pani),
            )
        if fixed := self._fixed_record(bid, question):
            return fixed[0], None, display.screens.render(fixed[1], None)
        number = question.numbers[0] if len(question.numbers) == 1 else bid.number
        return "no record", None, f"{dashed(number)} NO RECORD FOUND"

    def _fixed_record(self, bid: Bid, question: Question) -> tuple[Result, Listing] | None:
        """A twin gateway has these records too, and would take one of ours for a call that we have."""
        if not (records := self._database.fixed) or self._was_steered(bid):
            return None
        if listing := records.of_esco(bid.number):
            return "esco screen", listing
        if not (self._settings.manual_queries and (record := records.subscriber(question.numbers))):
            return None
        log.info(
            "manual query for %s, from position %d on %s", record.number, bid.position, question.link.listen
        )
        return "manual query", records.of_subscriber(record)

    def _question(self, bid: Bid, link: LinkSettings) -> Question:
        """NPDs 4 to 7 are 0 to 3 with a flashing display. A steered bid's trunk is not one of ours."""
        digits, numbers = bid.number, [bid.number]
        if len(digits) == 8:
            npd = int(digits[0])
            areas = (codes[npd % 4] for codes in self._npds if npd < 8 and npd % 4 < len(codes))
            numbers = [area + digits[1:] for area in dict.fromkeys(areas) if area]
            digits = f"{npd % 4}{digits[1:]}"
        if bid.position == STEERING_POSITION or self._was_steered(bid):
            return Question([digits], numbers, link)
        return Question([digits], numbers, link, bid.trunk if link.numbers_trunks else None, bid.position)

    def _was_steered(self, bid: Bid) -> bool:
        return any(bid.position == rule.position % 10**rule.position_digits for rule, _ in self._steering)

    def _warn(self, doubt: Doubt) -> None:
        text = f"a bid for {dashed(doubt.number)} could also mean another caller, so its screen said {WORD}"
        for listing in doubt.listings[-MOST_COMPARED:]:
            self._events.publish(Note(call=listing.call, label=text, warning=True))

    async def _freshened(self, match: Match) -> Match:
        """A first bid waits too if there is nothing to show, since the location may be on its way."""
        call = match.listing.call
        rebid = self._database.count_bid(call) > 1
        if match.state == "live" and (rebid or not is_placed(match.listing.caller)):
            await self._freshen(call)
        return replace(match, listing=self._database.listing(call) or match.listing)

    async def _freshen(self, call: str) -> None:
        """A refresh that outlasts the wait goes on, and serves the next rebid."""
        if not (refresh := self._refresh):
            return

        async def run() -> None:
            try:
                await refresh(call)
            except Exception:
                log.exception("the location of call %s could not be refreshed", call)

        await asyncio.wait([self._refreshes.run(call, run)], timeout=self._settings.refresh_wait_s)

    async def _ask_others(self, bid: Bid, numbers: Sequence[str]) -> list[str]:
        """Their screens for the one number that any of them knows. A sector's record yields to a call."""
        if self._was_steered(bid):
            return []
        asked = [await self._ask(self._rules(number), number, bid.trunk) for number in numbers]
        known = [texts for answers in asked if (texts := [each.text for each in answers if each.found])]
        texts = known[0] if len(known) == 1 else []
        return [text for text in texts if SECTOR_RECORD not in text] or texts

    def _rules(self, number: str) -> _Rules:
        return [pair for pair in self._steering if any(number in numbers for numbers in pair[0].numbers)]

    async def _ask(self, rules: _Rules, number: str, trunk: int) -> list[Answer]:
        if not rules:
            return []
        question = (number, trunk, *(client for _, client in rules))
        return await asyncio.shield(self._steered.run(question, lambda: self._steer(rules, number, trunk)))

    async def _steer(self, rules: _Rules, number: str, trunk: int) -> list[Answer]:
        """A twin's answer does not end the search, since another may have a caller with that number."""
        answers = []
        for rule, client in rules:
            fault = ""
            try:
                answers.append(await client.bid(number, rule.position, trunk))
            except AliError as error:
                fault = str(error)
            self._events.publish(
                Condition(name="ali_steering_down", subject=str(rule.to), active=bool(fault), text=fault)
            )
            if rule.locate and any(answer.found for answer in answers):
                break
        return answers

    def _signal(self, call: str | None, inbound: bool, label: str, raw: str) -> None:
        self._events.publish(
            Signal(protocol="ali", party="ali", call=call, inbound=inbound, label=label, raw=raw)
        )


def _agree(screens: Sequence[str]) -> bool:
    """Whether they show one callback and one place, as far as they can be read."""
    first, *others = map(read_screen, screens)
    return all(each == first for each in others)


def _another_may_know_better(match: Match | None) -> bool:
    """Another gateway may have a call with the same callback or ESRD. A key of ours stays with its call."""
    if match is None or match.state == "static":
        return True
    caller = match.listing.caller
    if match.off_trunk:
        return match.number in (caller.callback, caller.key)
    return match.state == "held" and match.number == caller.callback and not match.kept


class _Shared(Generic[T]):
    """Work that is done once for all who ask while it lasts. A PSAP sends each bid on both of its links."""

    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[T]] = {}

    def run(self, question: Hashable, work: Callable[[], Coroutine[Any, Any, T]]) -> asyncio.Task[T]:
        if question not in self._tasks:
            self._tasks[question] = asyncio.create_task(work())
            self._tasks[question].add_done_callback(lambda _: self._tasks.pop(question))
        return self._tasks[question]

    async def cancel(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
