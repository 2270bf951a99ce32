"""A survey of simulated PSAPs, in virtual time. Their bids reach the desk as bytes, with no socket."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.directory.ali.client import Answer
from keypulse.gateway.directory.ali.protocol import Bid
from keypulse.gateway.directory.ali.settings import PsapDialect
from keypulse.gateway.lab.grade.card import Card
from keypulse.gateway.lab.grade.survey import Options, Survey
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.virtual import clock
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.spans.switchboard import Switchboard
from tests.gateway.rig import COUNTY, configure


class Site:
    """A trunk for each of `psaps`, the settings of the equipment on it."""

    def __init__(self, psaps, *layers, dialect=None, **options):
        self.config = configure(COUNTY, f'groups.county.trunks = ["t1:1-{len(psaps)}"]', *layers)
        self.board = Switchboard()
        self.plant = Plant(self.board, self.config.spans, EventStream())
        self.survey = Survey(self.config, self.plant, Options(**options))
        self.psap = Psap(self.plant.far_ends["t1"][: len(psaps)], PsapSettings())
        self.positions = list(self.psap.positions.values())
        for position, settings in zip(self.positions, psaps, strict=True):
            position.configure(PsapSettings(**settings))
        self.rung, self.screens, self._phases = [], [], {}
        self.psap.listener = self._watch
        for link in self.survey.desk.links[:1]:
            self.psap.bidder = partial(
                self._bid, link, self.survey.desk.reader(link), dialect or PsapDialect()
            )

    @asynccontextmanager
    async def running(self):
        ticking = asyncio.create_task(clock(self.board))
        try:
            yield asyncio.create_task(self.survey.run())
        finally:
            ticking.cancel()
            self.psap.close()
            self.board.pump.close()

    async def graded(self):
        async with self.running() as work:
            await work
        return Card(self.survey)

    def _watch(self, position):
        if position.phase is Phase.RINGING and self._phases.get(position) is not Phase.RINGING:
            self.rung.append(position.line.name)
        self._phases[position] = position.phase

    async def _bid(self, link, reader, dialect, number, position, trunk):
        [request] = reader.feed(Bid(number, position, dialect.number_of(trunk) or 0).encode(dialect).encode())
        text = (await self.survey.desk.answer(link, request)).text if isinstance(request, Bid) else "NAK"
        self.screens.append((number, text))
        return Answer(True, text)


def verdicts(card, trunk):
    return {each.what: each.verdict for each in card.checks[trunk]}


def faults(card, trunk):
    return {what: verdict for what, verdict in verdicts(card, trunk).items() if verdict != "pass"}
