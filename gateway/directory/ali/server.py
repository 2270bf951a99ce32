"""Answers the PSAP's bids: from our own calls, from another ALI server, or from the tower list."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from typing import Any, Generic, TypeVar

from keypulse.gateway.base.events import Condition, EventStream, Signal
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.directory.ali.client import AliClient, AliError
from keypulse.gateway.directory.ali.database import AliDatabase, Match
from keypulse.gateway.directory.ali.fields import dashed
from keypulse.gateway.directory.ali.links import Listener
from keypulse.gateway.directory.ali.protocol import Answer, Bid, Frame
from keypulse.gateway.directory.ali.screens import read_screen
from keypulse.gateway.directory.ali.settings import AliSettings, Steering

__all__ = ["AliServer", "read_screen"]

log = logging.getLogger(__name__)

T = TypeVar("T")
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
        self._settings = settings
        self._database = database
        self._events = events
        self._npds = npds
        self._refresh = refresh
        self._listeners = [Listener(link, settings, events, self._answer, clock) for link in settings.listen]
        self._steering = [(rule, AliClient(rule.to, rule, wait_s=rule.wait_s)) for rule in settings.steering]
        self._refreshes = _Shared[None]()
        self._steered = _Shared[Answer | None]()
        self._watcher: asyncio.Task[None] | None = None

    @property
    def addresses(self) -> list[Endpoint]:
        """The TCP links, with the ports that they got."""
        return [listener.link for listener in self._listeners if isinstance(listener.link, Endpoint)]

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
        return await self._ask([pair for pair in self._rules(number) if pair[0].locate], number, 0)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(1)
            self.check()

    async def _answer(self, bid: Bid) -> Frame:
        numbers = self._numbers(bid.number)
        match = self._database.match(numbers, bid.trunk)
        call = (match.listing.call if match else None) or None
        label = f"bid {bid.number}, position {bid.position}, trunk {bid.trunk}"
        self._signal(call, True, label, bid.encode(self._settings))
        rebid = call is not None and self._database.count_bid(call) > 1
        # A first bid waits too if there is nothing to show, since the location may be on its way.
        if call and match and match.state == "live" and (rebid or not match.listing.caller.location):
            await self._freshen(call)
            match = self._still(match, numbers, bid.trunk)
        if _another_may_know_better(match) and (text := await self._ask_others(bid, numbers)):
            call, label = None, "steered screen"
        elif match:
            text = self._database.render(match.listing, match.pani)
            label = "screen" if call else "sector screen"
        else:
            text = f"{dashed(numbers[0] if len(numbers) == 1 else bid.number)} NO RECORD FOUND"
            self._signal(None, False, "no record", text)
            return Frame(self._settings.type_no_record, bid.position, text)
        self._signal(call, False, label, text)
        both = sum(bool(listener.up) for listener in self._listeners) > 1
        return Frame(
            self._settings.type_two_links if both else self._settings.type_one_link, bid.position, text
        )

    def _numbers(self, number: str) -> list[str]:
        """The ten-digit numbers that a bid can mean. NPDs 4 to 7 are 0 to 3 with a flashing display."""
        if len(number) == 10:
            return [number]
        npd = int(number[0])
        areas = (codes[npd % 4] for codes in self._npds if npd < 8 and npd % 4 < len(codes))
        return [area + number[1:] for area in dict.fromkeys(areas) if area]

    def _still(self, match: Match, numbers: Sequence[str], trunk: int) -> Match:
        """The newest listing of the same call, though another may have taken the number meanwhile."""
        newer = self._database.match(numbers, trunk)
        return newer if newer and newer.listing.call == match.listing.call else match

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

    async def _ask_others(self, bid: Bid, numbers: Sequence[str]) -> str | None:
        if any(bid.position == rule.position % 10**rule.position_digits for rule, _ in self._steering):
            return None
        answers = [await self._ask(self._rules(number), number, bid.trunk) for number in numbers]
        texts = [answer.text for answer in answers if answer and answer.found]
        return texts[0] if len(texts) == 1 else None

    def _rules(self, number: str) -> _Rules:
        return [pair for pair in self._steering if any(number in numbers for numbers in pair[0].numbers)]

    async def _ask(self, rules: _Rules, number: str, trunk: int) -> Answer | None:
        if not rules:
            return None
        question = (number, trunk, *(client for _, client in rules))
        return await asyncio.shield(self._steered.run(question, lambda: self._steer(rules, number, trunk)))

    async def _steer(self, rules: _Rules, number: str, trunk: int) -> Answer | None:
        answer = None
        for rule, client in rules:
            fault = ""
            try:
                answer = await client.bid(number, rule.position, trunk)
            except AliError as error:
                fault = str(error)
            self._events.publish(
                Condition(name="ali_steering_down", subject=str(rule.to), active=bool(fault), text=fault)
            )
            if answer and answer.found:
                break
        return answer

    def _signal(self, call: str | None, inbound: bool, label: str, raw: str) -> None:
        self._events.publish(
            Signal(protocol="ali", party="ali", call=call, inbound=inbound, label=label, raw=raw)
        )


def _another_may_know_better(match: Match | None) -> bool:
    """A caller who has hung up may have rung again through another gateway. A key stays with its call."""
    if match is None or match.state == "static":
        return True
    return match.state == "held" and match.number == match.listing.caller.callback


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
