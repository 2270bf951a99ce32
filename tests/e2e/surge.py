"""A mass-calling event from SIPp against a live gateway, judged by what SIPp and the PSAP each saw."""

import re
from collections import Counter
from dataclasses import dataclass, field

from keypulse.gateway.base.events import CallChanged, TrunkChanged, WinkFailed
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.sizing import erlangs_for
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.e2e.live import live
from tests.gateway.rig import COUNTY, HOME
from tests.interop import sipp

LOAD = 10
"""Times the traffic that the trunks can be offered at P.01."""

_NUMBER = re.compile(r"(\d{3})-(\d{3})-(\d{4})")


@dataclass
class Tally:
    statuses: Counter = field(default_factory=Counter)
    """Final responses at SIPp, with 0 for none."""
    spills: int = 0
    screens: set[str] = field(default_factory=set)
    """The answered callers for whom the PSAP got one."""
    wrong: list[str] = field(default_factory=list)
    """Spills and screens that were not the caller's, and answered callers whom the PSAP never heard of."""
    wink_failures: int = 0
    lost: set[str] = field(default_factory=set)
    guard: float = 0


class _Witness:
    """Checks each spill that the PSAP reads from the audio, and each screen that it gets."""

    def __init__(self, r, tally):
        self.heard = set()
        self._r, self._tally = r, tally
        self._seized_for = {}
        r.gateway.psaps["t1"].listener = self._at_the_psap
        r.gateway.events.subscribe(self._in_the_gateway)

    def _in_the_gateway(self, event):
        # Kept, the rig's history would lengthen every garbage collection of the gateway under test.
        self._r.events.clear()
        match event:
            case WinkFailed():
                self._tally.wink_failures += 1
            case TrunkChanged(trunk={"service": "out", "name": name}):
                self._tally.lost.add(name)
            case CallChanged(stage="ended", record={"trunk": None}):
                del self._r.records[event.call]

    def _at_the_psap(self, position):
        name, ani = position.line.name, position.ani
        if position.phase is Phase.SEIZED:
            self._seized_for[name] = self._r.gateway.switch.outgoing.trunks[name].call
        record = self._r.records.get(self._seized_for.get(name))
        if position.phase is Phase.RINGING and not position.wants_answer and not position.screen:
            self._tally.spills += 1
            self.heard.add(ani.number)
            if record and (ani.number, ani.pani) != (record["callback"], record["pani"]):
                self._tally.wrong.append(f"{name} heard {ani.spill!r} for {record['spill']}")
        if position.phase is Phase.TALKING and (shown := _NUMBER.findall(position.screen or "")):
            self._tally.screens.add(ani.number)
            if ani.number not in map("".join, shown):
                self._tally.wrong.append(f"{name} showed {position.screen!r} for {ani.spill}")
        self._r.changes.notify()


async def surge(folder, *layers, seconds, talk, abandon):
    """Returns once every trunk in service is idle again. `layers` are laid over the usual county."""
    tally = Tally()
    headers, parts = describe(Caller(location=HOME), "example.test")
    async with live(folder, COUNTY, *layers, lines=0) as r:
        group = r.gateway.switch.outgoing.groups["county"]
        witness = _Witness(r, tally)
        rate = LOAD * erlangs_for(len(group.trunks)) / talk
        attempts = await sipp.load(
            ("udp", r.sip.host, r.sip.port),
            calls=round(rate * seconds),
            rate=rate,
            talk=talk,
            abandon=abandon,
            headers=[each for each in headers if each[0] != "P-Asserted-Identity"],
            parts=parts,
        )
        await r.until(lambda: all(trunk.state == "idle" for trunk in group.trunks if trunk.in_service))
        tally.guard = group.maintenance.guard
    tally.statuses.update(each.status for each in attempts)
    answered = {each.number for each in attempts if each.status == 200}
    tally.wrong += [f"{number} was answered unheard" for number in answered - witness.heard]
    return tally
