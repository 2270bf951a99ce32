"""Whole calls, which ring the call takers: the formats, the receiver's margins, and an answered call."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial

from keypulse.dsp.events import samples
from keypulse.gateway.lab.grade import progress
from keypulse.gateway.lab.grade.desk import Desk, Visit
from keypulse.gateway.lab.grade.echo import measure_echo
from keypulse.gateway.lab.grade.figures import Edge, Past
from keypulse.gateway.lab.grade.keying import MARGINS, REMEDIES, Keying, Margin
from keypulse.gateway.lab.grade.probe import FRAME, Probe, TrunkError, ms
from keypulse.gateway.lab.grade.recovery import time_recovery_after_calls
from keypulse.gateway.lab.grade.search import last_that_works
from keypulse.gateway.sides.trunks.formats import FORMATS, FormatName
from keypulse.gateway.sides.trunks.settings import GroupSettings

LONGEST_FLASH = 3.0
_USUAL_AREA = "919"
_BID_WAIT = 5.0
_SETTLING = 0.4
_RINGING_CYCLE = 6.5
_HEADING = "TEST CALL, NOT AN EMERGENCY\nKEYPULSE IS GRADING TRUNK {place}\n\n"
_JUST_ANSWER = "ANSWER AND SAY NOTHING.\nTHE CALL ENDS BY ITSELF."
_FLASH = "ANSWER AND SAY NOTHING.\nYOU WILL HEAR A HISS.\nWHEN IT ENDS, FLASH ONCE,\nAS FOR A TRANSFER."


def area_of(group: GroupSettings) -> str:
    """An area code that the group's PSAP serves, if the configuration shows one."""
    keys = (
        next(iter(numbers))[:3] for pool in (group.pani, *group.carrier_pani.values()) for numbers in pool
    )
    return next(iter([*group.npd, *keys]), _USUAL_AREA)


class Calls:
    """`wait` is the seconds that a call taker has to answer, and then to flash."""

    def __init__(self, probe: Probe, desk: Desk, group: GroupSettings, place: int, wait: float) -> None:
        self._probe, self._desk, self._group, self._place, self._wait = probe, desk, group, place, wait
        self._figures = probe.figures
        self._keying = Keying()
        self._area = area_of(group)

    async def try_formats(self) -> None:
        figures, own = self._figures, self._group.format
        if not self._desk.serves(figures.group):
            return
        await self._try_each_format()
        if any(figures.formats.values()) or not any(link.received for link in self._desk.links):
            return
        for name, keying in REMEDIES.items():
            if await self._is_read(own, keying):
                figures.keying, self._keying = name, keying
                await self._try_each_format()
                return

    async def find_margins(self) -> None:
        if self._format:
            for name, margin in MARGINS.items():
                self._figures.margins[name] = await self._edge(self._format, margin)

    async def talk(self) -> None:
        await self._probe.whole(self._talk)

    async def time_recovery(self) -> None:
        """The two cases of ATIS-0100034: a caller who hangs up on the call taker, or else on the ringing."""

        async def call() -> None:
            await self._send(numbers, self._format or self._group.format, self._keying, _JUST_ANSWER)
            if self._figures.answered:
                await self._probe.within(self._wait, lambda: self._probe.far_off_hook)
            await self._probe.pause(1)

        self._probe.release()
        async with self._desk.numbers() as numbers:
            await time_recovery_after_calls(self._probe, call)

    @property
    def _format(self) -> FormatName | None:
        """The shortest spill that is read, of the group's own kind if it can be."""
        own = "emf10" if self._group.format == "emf20" else self._group.format
        return next((name for name in (own, *FORMATS) if self._figures.formats.get(name)), None)

    async def _try_each_format(self) -> None:
        for name in dict.fromkeys([self._group.format, *FORMATS]):
            is_read = await self._is_read(name, self._keying)
            # One lost bid should not condemn the format that is in use.
            if not is_read and name == self._group.format and any(link.received for link in self._desk.links):
                is_read = await self._is_read(name, self._keying)
            self._figures.formats[name] = is_read

    async def _edge(self, format: FormatName, margin: Margin) -> Edge:
        base, limit = self._keying, margin.limit
        if margin.field == "twist":
            # As loud as it may be, so that the weaker frequency is not lost for its level alone.
            weakest, strongest = (
                self._figures.margins[f"{end}_dbm0"].value for end in ("weakest", "strongest")
            )
            base = replace(base, level=max(base.level, strongest - 1))
            limit = math.copysign(min(abs(limit), base.level - weakest), limit)
        start = getattr(base, margin.field)
        visits: dict[int, list[Visit]] = defaultdict(list)

        def value(steps: int) -> float:
            return float(round(start + steps * margin.step, 1)) + 0.0

        async def works(steps: int) -> bool:
            visits[steps].append(await self._try(format, replace(base, **{margin.field: value(steps)})))
            return any(each.bid_for for each in visits[steps])

        most = round((limit - start) / margin.step)
        best, good = -1, 0
        # A bid that comes after its trial has ended still shows that the spill was read.
        while good > best:
            best = await last_that_works(works, good, most)
            good = max(
                (steps for steps, own in visits.items() if any(each.bid_for for each in own)), default=0
            )
        trials = [(value(steps), bool(each.bid_for)) for steps, own in visits.items() for each in own]
        return Edge(value(best), best == most, trials)

    async def _is_read(self, format: FormatName, keying: Keying) -> bool:
        visit = await self._try(format, keying)
        if format == "emf20":
            self._figures.bids_for = visit.bid_for
        return visit.bid_for is not None

    async def _try(self, format: FormatName, keying: Keying) -> Visit:
        self._probe.release()
        async with self._desk.numbers() as numbers:
            return await self._probe.whole(partial(self._call, numbers, format, keying))

    async def _call(self, numbers: tuple[str, str], format: FormatName, keying: Keying) -> Visit:
        await self._probe.take()
        visit = await self._send(numbers, format, keying, _JUST_ANSWER)
        ended = self._probe.port.now
        await self._await_bid(visit)
        visit.on_bid = lambda: self._allow_for(ended)
        return visit

    def _allow_for(self, spill_ended: int) -> None:
        """A bid has come too late for its trial, so the next ones wait longer."""
        late = min(self._probe.port.now - spill_ended, samples(self._wait))
        self._figures.bid_ms = max(self._figures.bid_ms or 0, ms(late))

    async def _await_bid(self, visit: Visit) -> None:
        probe, figures = self._probe, self._figures
        began = probe.port.now
        patience = _BID_WAIT if figures.bid_ms is None else 2 * figures.bid_ms / 1000 + 1.5
        if figures.bids_at != "ring" and not await probe.within(
            self._wait, lambda: visit.bid_for or probe.edges
        ):
            if figures.bids_at:
                raise TrunkError("nobody answered, and this PSAP bids only for a call that is answered")
            return
        if not await probe.within(patience, lambda: visit.bid_for):
            return
        bid = probe.port.now
        if figures.bids_at != "ring":
            # The bid can outrun the hook state, which has to settle.
            await probe.pause(_SETTLING)
            figures.bids_at = "answer" if probe.edges and probe.edges[0].at <= bid + 5 * FRAME else "ring"
        if figures.bids_at == "answer":
            began = probe.edges[0].at
        figures.bid_ms = max(figures.bid_ms or 0, ms(bid - began))

    async def _send(self, numbers: tuple[str, str], format: FormatName, keying: Keying, asks: str) -> Visit:
        probe, form = self._probe, FORMATS[format]
        # With no table of its own, the gateway cannot know which area code the PSAP has for NPD 0.
        area = None if form.needs_npd and not self._group.npd else self._area
        screen = _HEADING.format(place=self._place) + asks
        visit = Visit(self._figures.group, self._place, *numbers, area, screen, probe.changes.notify)
        self._desk.expect(visit)
        spill = form.spill(*(self._area + each for each in numbers), flashing=False, npds=[self._area])
        await probe.spill(keying.audio(spill.symbols))
        probe.past = Past.CALL
        return visit

    async def _talk(self) -> None:
        probe, figures = self._probe, self._figures
        probe.release()
        async with self._desk.numbers() as numbers:
            await probe.take()
            await self._send(numbers, self._format or self._group.format, self._keying, _FLASH)
            await self._hear_ringing()
            await probe.pause(0.5)
            await measure_echo(probe)
            figures.answered = bool(probe.edges)
            if figures.answered:
                await self._time_flash()

    async def _hear_ringing(self) -> None:
        """Until the answer. One that comes within a cycle of the ringing may have hidden it."""
        probe = self._probe
        began = probe.port.now
        probe.port.record(samples(self._wait + 1))
        if await progress.listen(probe, began + samples(self._wait)) == "ringing":
            self._figures.rings = True
        elif probe.port.now - began > samples(_RINGING_CYCLE):
            self._figures.rings = False
        await probe.until(lambda: probe.edges, began + samples(self._wait))

    async def _time_flash(self) -> None:
        probe = self._probe
        if await probe.within(self._wait, lambda: probe.edges[1:]):
            left = probe.edges[1].at
            if await probe.until(lambda: probe.edges[2:], left + samples(LONGEST_FLASH)):
                self._figures.flash_ms = ms(probe.edges[2].at - left)
