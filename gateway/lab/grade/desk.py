"""Stands in for the ALI server, and learns from the PSAP's bids what its receivers heard."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import asdict, dataclass, field
from typing import Literal

from keypulse.gateway.base.events import Condition, Event, EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.links import Listener
from keypulse.gateway.directory.ali.protocol import Bid, Frame, Garbled, Request, RequestReader
from keypulse.gateway.directory.ali.settings import AliSettings, Dialect, Link, LinkSettings
from keypulse.gateway.lab.grade.dialect import Layout, Sample, layouts

EXCHANGE = "55501"
"""555-01xx is nobody's number, should the PSAP call it back."""
PAIRS = 50
_BID = re.compile(rf"(?P<area>\d|\d{{3}})(?P<line>{EXCHANGE}\d\d)(?P<tail>\d+)")
_NOT_OURS = "NO RECORD\nTHIS ALI LINK IS BEING TESTED\nASK THE CALLER WHERE THEY ARE"


@dataclass
class Visit:
    """One call's numbers, which no other call has while it lasts."""

    group: str
    place: int
    callback: str
    pani: str
    """Seven digits each."""
    area: str | None
    """The area code that a ten-digit bid must have, if that is known."""
    screen: str
    on_bid: Callable[[], None]
    bid_for: Literal["callback", "pani"] | None = None


@dataclass
class LinkFigures:
    settings: LinkSettings
    bound: Link
    """With the port that it got."""
    samples: set[Sample] = field(default_factory=set)
    """The bids for our numbers."""
    example: str | None = None
    other_bids: int = 0
    heartbeats: int = 0
    unreadable: int = 0
    received: int = 0
    """Bytes."""
    fault: str | None = None
    layout: Layout | None = None

    @property
    def dialect(self) -> Dialect:
        """As far as it has been learned."""
        return self.settings.model_copy(update=asdict(self.layout)) if self.layout else self.settings


class Desk:
    def __init__(self, links: Sequence[LinkSettings]) -> None:
        self.links = [LinkFigures(link, link.listen) for link in links]
        self._free = asyncio.Queue[int]()
        for pair in range(PAIRS):
            self._free.put_nowait(pair)
        self._visits: dict[str, Visit] = {}

    async def listen(self, settings: AliSettings, stack: AsyncExitStack) -> None:
        """Raises UserError if one will not open, since calls would then ring for nothing."""
        for link in self.links:
            await self._listen(link, settings, stack)

    def serves(self, group: str) -> bool:
        return any(link.settings.serves(group) for link in self.links)

    @asynccontextmanager
    async def numbers(self) -> AsyncIterator[tuple[str, str]]:
        """The pair that has rested longest, so that a late bid is not taken for another call's."""
        pair = await self._free.get()
        try:
            yield f"{EXCHANGE}{pair:02}", f"{EXCHANGE}{pair + PAIRS:02}"
        finally:
            self._free.put_nowait(pair)

    def expect(self, visit: Visit) -> None:
        """Until its numbers are used again, since a bid or a rebid can come after the release."""
        self._visits |= {visit.callback: visit, visit.pani: visit}

    def reader(self, link: LinkFigures) -> RequestReader:
        return _Reader(link, self._visits)

    async def answer(self, link: LinkFigures, bid: Bid) -> Frame:
        """Any other bid may be for a real caller, on a trunk that is not the gateway's."""
        if visit := _visit_of(bid.number, self._visits):
            return Frame(link.settings.type_one_link, bid.position, visit.screen)
        return Frame(link.settings.type_no_record, bid.position, _NOT_OURS)

    async def _listen(self, link: LinkFigures, settings: AliSettings, stack: AsyncExitStack) -> None:
        def note(event: Event) -> None:
            if isinstance(event, Condition):
                link.fault = event.text if event.active else None

        async def answer(bid: Bid) -> Frame:
            listener.dialect = link.dialect
            return await self.answer(link, bid)

        events = EventStream()
        events.subscribe(note)
        own = link.settings
        listener = Listener(
            own.listen, settings, events, answer, time.monotonic, own, lambda _: self.reader(link)
        )
        await listener.start()
        stack.push_async_callback(listener.stop)
        link.bound = listener.link
        if link.fault:
            raise UserError(f"ali.listen: {link.bound} {link.fault}; mend it, or leave it out of the file")


def _visit_of(number: str, visits: Mapping[str, Visit]) -> Visit | None:
    visit, area = visits.get(number[-7:]), number[:-7]
    return visit if visit and (len(area) == 1 or visit.area in (None, area)) else None


class _Reader(RequestReader):
    """Takes a bid for one of our numbers in any layout, and then reads the others as that has taught it."""

    def __init__(self, link: LinkFigures, visits: Mapping[str, Visit]) -> None:
        super().__init__(link.settings)
        self._link, self._visits = link, visits

    def feed(self, data: bytes) -> list[Request]:
        self._link.received += len(data)
        return super().feed(data)

    def _parse(self, line: str) -> Request:
        link = self._link
        if bid := self._learn(line):
            return bid
        self._dialect = link.dialect
        request = super()._parse(line)
        if isinstance(request, Bid):
            link.other_bids += 1
        elif isinstance(request, Garbled):
            link.unreadable += 1
        else:
            link.heartbeats += 1
        return request

    def _learn(self, line: str) -> Bid | None:
        link, parts = self._link, _BID.fullmatch(line)
        if not parts or not (visit := _visit_of(number := parts["area"] + parts["line"], self._visits)):
            return None
        if not visit.bid_for:
            visit.bid_for = "callback" if parts["line"] == visit.callback else "pani"
            visit.on_bid()
        sample = Sample(visit.group, visit.place, number, parts["tail"])
        link.samples.add(sample)
        link.example = line
        link.layout = layout = next(iter(layouts(link.samples, link.settings)), None)
        return Bid(number, layout.position(sample), layout.trunk(sample)) if layout else Bid(number, 0, 0)
