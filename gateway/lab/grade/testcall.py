"""The response to a maintenance test call (NENA 03-002 section 2.2)."""

import asyncio

from keypulse.dsp.events import samples
from keypulse.gateway.lab.grade import progress
from keypulse.gateway.lab.grade.figures import Past, Response
from keypulse.gateway.lab.grade.keying import Keying
from keypulse.gateway.lab.grade.probe import Probe, ms
from keypulse.gateway.sides.trunks.formats import FORMATS, FormatName, Spill
from keypulse.gateway.sides.trunks.testcall import BURST

TONE_WAIT = 20.0
RANG = (Response.RINGING, Response.ANSWER)
_HOLD = 2.6
"""Long enough for two whole bursts, and for an answer that should not come."""
_LEEWAY = 0.7


class TestCalls:
    """Those of one group. They go one at a time until a tone shows that the equipment knows the code."""

    def __init__(self, format: FormatName, *, may_ring: bool) -> None:
        self._format = format
        # Equipment that has missed the code rings after this long (section 2.1.1).
        self._wait = TONE_WAIT if may_ring else (4 if FORMATS[format].needs_npd else 6) - _LEEWAY
        self._turn = asyncio.Lock()
        self._is_safe = may_ring
        self._silent: list[str] = []
        self._objection: str | None = None

    async def place(self, probe: Probe) -> None:
        if not (spill := FORMATS[self._format].test_spill):
            probe.figures.test_call_skipped = f"{self._format} has none"
            return
        # It must not sit seized while it waits for its turn.
        probe.release()
        async with self._turn:
            if not self._is_safe:
                probe.figures.test_call_skipped = self._objection
                if not self._objection:
                    self._learn(probe.figures.trunk, await self._place(probe, spill))
                return
        await self._place(probe, spill)

    def _learn(self, trunk: str, response: Response) -> None:
        """Silence may be one deaf trunk, or equipment that rings and gives no tone for it."""
        if response in RANG:
            self._objection = f"{trunk} rang"
        elif response is not Response.SILENCE:
            self._is_safe = True
        else:
            self._silent.append(trunk)
            self._objection = f"{' and '.join(self._silent)} gave no tone" if len(self._silent) > 1 else None

    async def _place(self, probe: Probe, spill: Spill) -> Response:
        response, probe.figures.test_call_ms = await probe.whole(lambda: self._try(probe, spill))
        probe.figures.test_call = response
        probe.release()
        if response in RANG:
            probe.past = Past.CALL
        return response

    async def _try(self, probe: Probe, spill: Spill) -> tuple[Response, int]:
        await probe.take()
        await probe.spill(Keying().audio(spill.symbols))
        probe.port.record(samples(self._wait + 2 * _HOLD))
        began = probe.port.now
        tone = await progress.listen(probe, probe.wink_ended + samples(self._wait))
        heard_at = probe.port.now
        if tone == "busy":
            await probe.within(_HOLD, lambda: probe.edges)
        if probe.edges:
            return Response.ANSWER, ms(probe.edges[0].at - probe.wink_ended)
        if tone != "busy":
            return Response.RINGING if tone else Response.SILENCE, ms(heard_at - probe.wink_ended)
        bursts = progress.bursts(probe, tone)
        response = Response.TONE if any(each.length in BURST for each in bursts) else Response.OTHER_TONE
        return response, ms((began + bursts[0].start if bursts else heard_at) - probe.wink_ended)
