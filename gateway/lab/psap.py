"""A simulated PSAP: a position on each trunk, the call takers that they share, and an ALI link."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from keypulse.gateway.base.line import Line
from keypulse.gateway.directory.ali.client import AliError
from keypulse.gateway.lab.bidders import Bidder
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.position import Phase, Position
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.trunks.formats import is_failure_form


class Psap:
    """`numbers` gives a line's trunk number where that is not its channel."""

    def __init__(
        self, lines: Sequence[Line], settings: PsapSettings, numbers: Mapping[str, int] | None = None
    ) -> None:
        self.settings = settings
        self.bidder: Bidder | None = None
        self.bidders: Mapping[str, Bidder] = {}
        """By line, while no one `bidder` is set for all."""
        self.changes = Changes()
        self.listener: Callable[[Position], None] = lambda position: None
        self.positions = {
            line.name: Position(line, (numbers or {}).get(line.name, line.channel), settings, self._changed)
            for line in lines
        }
        self._queue: dict[Position, None] = {}
        self._bids: dict[Position, asyncio.Task[None]] = {}

    def configure(self, settings: PsapSettings) -> None:
        self.settings = settings
        for position in self.positions.values():
            position.configure(settings)

    def bid(self, position: Position) -> None:
        """Asks for the position's screen, which is None until it arrives. Calling it again is a rebid."""
        self._cancel_bid(position)
        position.screen = None
        if (bidder := self.bidder or self.bidders.get(position.line.name)) and position.ani:
            numbers = [position.ani.pani or position.ani.number, position.ani.number]
            if position.settings.bid == "callback":
                numbers.reverse()
            number = min(numbers, key=is_failure_form)
            self._bids[position] = asyncio.create_task(self._fetch_screen(bidder, position, number))

    def close(self) -> None:
        for position in tuple(self._bids):
            self._cancel_bid(position)

    async def _fetch_screen(self, bidder: Bidder, position: Position, number: str) -> None:
        try:
            position.screen = (await bidder(number, position.line.channel, position.number)).text
        except AliError as error:
            position.screen = f"NO ALI: {error}"
        self._tell(position)

    def _cancel_bid(self, position: Position) -> None:
        if bid := self._bids.pop(position, None):
            bid.cancel()

    def _changed(self, position: Position) -> None:
        bids_in = Phase.RINGING if position.settings.bid_at == "ring" else Phase.TALKING
        if position.phase is Phase.SEIZED:
            self._cancel_bid(position)
        elif position.phase is bids_in and position not in self._bids:
            self.bid(position)
        if position.wants_answer:
            self._queue[position] = None
        else:
            self._queue.pop(position, None)
        self._tell(position)
        if self._queue and self._has_free_call_taker():
            next(iter(self._queue)).answer()

    def _has_free_call_taker(self) -> bool:
        limit = self.settings.call_takers
        return limit is None or sum(each.phase is Phase.TALKING for each in self.positions.values()) < limit

    def _tell(self, position: Position) -> None:
        self.listener(position)
        self.changes.notify()
