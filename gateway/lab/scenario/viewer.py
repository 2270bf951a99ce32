"""The steps of a party that bids for ALI screens, and reads them."""

from collections.abc import Mapping
from typing import Any

from keypulse.dsp.pump import Port
from keypulse.gateway.base.ladder import framed, ruled
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.directory.ali.client import AliError
from keypulse.gateway.lab.scenario import compare, reach
from keypulse.gateway.lab.scenario.party import Talker, listed
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, action, expectation, needing
from keypulse.gateway.lab.scenario.values import Absent, Digits, Ordinal, Text, TwoDigits, Within


def _has_link(viewer: "Viewer", given: Mapping[str, Any]) -> None:
    if running := viewer._lab._running:
        links = (link.listen for link in running.ali.every_link() if link.serves(viewer._bids_for()))
        if not (link := next((each for each in links if isinstance(each, Endpoint)), None)):
            raise ScenarioError(f"the lab gets {viewer}'s screens over TCP; add a tcp: link to ali.listen")
        reach.require_port("ali.listen", link.address)


class Viewer(Talker):
    _screen: str | None = None

    @action
    @needing(_has_link)
    async def bids(
        self,
        number: Digits | None = None,
        *,
        position: TwoDigits | None = None,
        trunk: TwoDigits | None = None,
    ) -> None:
        """Asks the ALI server for a screen: by default, as its latest call would have it ask."""
        if not (number := number or self._number_to_bid()):
            raise StepError("a number to bid with", f"{self} has received none; write one after 'bids'")
        if not (bidder := self._site.bidders.of(self._bids_for())):
            raise StepError("an ALI link", "the gateway has no TCP link in ali.listen")
        seat = [
            own if given is None else given
            for given, own in zip((position, trunk), self._seat(), strict=True)
        ]
        try:
            self._screen = (await bidder(number, *seat)).text
        except (AliError, ValueError) as error:
            raise StepError(f"an answer to a bid for {number}", str(error)) from None

    @expectation
    @needing(_has_link)
    async def sees(
        self, *text: Text, row: Ordinal | None = None, column: Ordinal | None = None, within: Within = None
    ) -> None:
        """Its latest ALI screen has each text: anywhere, or in this row, or from this column."""
        screen = await self._await_screen()
        if missing := [each for each in text if not compare.shows(screen, each, row, column)]:
            place = f", in row {row}" * bool(row) + f", from column {column}" * bool(column)
            shown = "\n".join((ruled if place else framed)(screen))
            raise StepError(f"a screen with {listed(map(repr, missing))}{place}", shown)

    @expectation
    @needing(_has_link)
    async def does_not_see(self, *text: Absent, within: Within = None) -> None:
        """It has an ALI screen, and the latest has none of these."""
        screen = await self._await_screen()
        if screen.startswith("NO ALI: "):
            raise StepError("an ALI screen", screen)
        if found := [each for each in text if compare.shows(screen, each)]:
            raise StepError(f"a screen without {listed(map(repr, found))}", "\n".join(framed(screen)))

    async def _await_screen(self) -> str:
        return await self._until(self._latest_screen, "an ALI screen", lambda: f"{self} has no screen")

    def _number_to_bid(self) -> str | None:
        return None

    def _bids_for(self) -> str | None:
        """The group whose ALI link it uses."""
        return None

    def _seat(self) -> tuple[int, int]:
        """The position and trunk that its bids quote."""
        return 1, 1

    def _latest_screen(self) -> str | None:
        return self._screen

    def _join(self, port: Port) -> None:
        super()._join(port)
        self._screen = None
