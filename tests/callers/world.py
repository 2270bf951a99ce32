"""The real calls, trunks, keys, ALI server and store, beside the truth about who is on each trunk."""

import asyncio
import itertools
from collections import Counter
from dataclasses import dataclass, field
from unittest.mock import patch

from keypulse.dsp.events import Detect, ToneHeard
from keypulse.gateway.base.events import CallChanged, Condition, EventStream, Signal
from keypulse.gateway.calls.legs import Cause, Moved, Offer, Released
from keypulse.gateway.calls.text import VoiceOnly
from keypulse.gateway.directory.ali import database
from keypulse.gateway.directory.ali.protocol import Bid, RequestReader
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.directory.records.settings import StoreSettings
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.service.switch import Switch
from keypulse.gateway.sides.trunks.formats import is_failure_form
from tests.callers.site import CHANNELS, CODES, NPDS, PHONES
from tests.callers.wire import Handset, Wire
from tests.gateway.directory.ali.rig import ESRD, SECTOR


@dataclass(eq=False)
class Call:
    id: str
    phone: int
    streets: list[str | None]
    """Where it has been, the newest last."""
    leg: Handset
    run: int
    ended: float | None = None
    lost: float = 0
    """When the gateway last restarted with its disk at fault."""


@dataclass(eq=False)
class Arrival:
    """A spill that a PSAP has received."""

    call: Call
    group: str
    wire: Wire
    seizure: int
    digits: list[str]
    """Each number in it, in every form that a bid could give."""
    bid: Bid
    answered: bool = False
    screens: list[str] = field(default_factory=list)
    bid_blind: bool = False
    """It was bid for under the `keys_lost` alarm, when any bid may be about a call that is missing."""

    @property
    def on_trunk(self):
        return self.wire.seized and self.wire.seizures == self.seizure


class World:
    """`judge` is given each arrival that is bid for, with its screen."""

    def __init__(self, site, disk, judge):
        self.site, self.disk, self.config = site, disk, site.config()
        self.calls, self.arrivals, self.seizures = [], [], Counter()
        self.run = 0
        self.next_position = 1
        self.keys = set()
        """Each pANI that a call was given, with the call's id."""
        self.troubled = self.unsealed = False
        """The disk or the clock has had a fault; and the disk has been read-only at a restart."""
        self.unread_runs = set()
        """Those that could not read the file at their start."""
        self._judge = judge
        self._streets = (f"ROAD{number}X" for number in itertools.count())
        self._homes = [next(self._streets) if phone.located else None for phone in PHONES]
        self._unbid = []
        self._epoch = 1e9

    @property
    def now(self):
        return asyncio.get_running_loop().time()

    @property
    def cut_spills(self):
        """The calls with a seizure that brought no whole spill. The gateway cannot always know that."""
        arrived = Counter(arrival.call.id for arrival in self.arrivals)
        return [self.calls[int(call)] for call in self.seizures - arrived]

    async def start(self):
        names = (f"t1:{channel}" for channels in CHANNELS.values() for channel in channels)
        self.wires = {name: Wire(name, self._spilled) for name in names}
        self.store = Store(StoreSettings(path=self.disk.path, retention_days=0), EventStream())
        await self.store.open()
        router, events = Router.load(self.config.routing), EventStream()
        router.county.sectors[ESRD] = SECTOR
        self.blind = False
        events.subscribe(self._observe)
        lines = {name: wire.line for name, wire in self.wires.items()}
        with patch.object(database, "steady_clock", lambda: lambda: self.now + self._epoch):
            self.switch = Switch(self.config, router, lines, events, self.store)
        self.switch.services.carry_text = lambda call, caller: VoiceOnly()
        npds = [group.npd for group in self.config.groups.values()]
        self.server = AliServer(self.config.ali, self.switch.ali, events, npds=npds)

    async def stop(self, *, crash):
        if crash:
            self.store._task.cancel()
            self.store._loss_shown.cancel()
            self.store._writer.close()
        self.switch.close()
        if not crash:
            await self.store.close()
        for wire in self.wires.values():
            wire.unplug()
        self.run += 1
        self._unbid.clear()
        self._note_endings()

    async def spoil(self, fault):
        self.troubled |= fault is not None
        self.disk.fault = None if fault == "deleted" else fault
        if fault == "deleted":
            self.disk.delete()
        if not self.disk.fault:
            await self.wait(2.5)

    async def restart(self, crash, fault, clock_back):
        """`fault` is that of the disk at the start."""
        lost = self.disk.fault or fault in ("locked", "deleted")
        for call in self.calls:
            call.lost = self.now if lost else call.lost
        self.unsealed |= self.disk.fault == "read-only"
        self.troubled |= bool(lost or clock_back)
        await self.stop(crash=crash)
        if fault != "same":
            self.disk.fault = fault if fault == "locked" else None
        if fault == "deleted":
            self.disk.delete()
        if self.disk.fault == "locked":
            self.unread_runs.add(self.run)
        self._epoch -= clock_back
        await self.start()

    async def wait(self, seconds):
        """Lets time pass in steps short enough for a PSAP that bids as soon as it has the digits."""
        end = self.now + seconds
        while (left := end - self.now) > 1e-6:
            busy = any(trunk.state in ("seized", "winking", "spilling") for trunk in self._trunks.values())
            await asyncio.sleep(min(left, 0.5 if busy else 1))
            while self._unbid:
                await self.bid(self._unbid.pop(0))
            self._note_endings()

    def call(self, index, group):
        phone = self.site.phones[index % len(self.site.phones)]
        street = self._homes[phone]
        call = Call(str(len(self.calls)), phone, [street], Handset(), self.run)
        self.calls.append(call)
        called = "9195550199" if group == "fire" else None
        offer = Offer(call=call.id, leg=call.leg, caller=PHONES[phone].caller(street), called=called)
        self.switch.exchange.offer(offer)

    def move(self, call):
        self._homes[call.phone] = street = next(self._streets)
        call.streets.append(street)
        call.leg.send(Moved(PHONES[call.phone].caller(street)))

    def hang_up(self, call):
        call.leg.send(Released(Cause.NORMAL))

    async def answer(self, arrival, bid_after):
        while self._unbid:
            await self.bid(self._unbid.pop(0))
        arrival.answered = True
        arrival.wire.far_hook(True)
        await asyncio.sleep(bid_after)
        if not arrival.screens:
            await self.bid(arrival)

    async def transfer(self, arrival, group):
        arrival.wire.far_hook(False)
        await self.wait(0.5)
        arrival.wire.far_hook(True)
        await asyncio.sleep(0.01)
        for key in CODES[group]:
            arrival.wire.line.deliver(ToneHeard(arrival.wire.now, Detect.DTMF, key, 800))

    async def bid(self, arrival):
        link = next(each for each in self.server.links if each.serves(arrival.group))
        [bid] = RequestReader(link).feed(arrival.bid.encode(link).encode())
        screen = (await self.server.answer(bid, link)).text
        self._judge(arrival, screen)
        arrival.screens.append(screen)
        arrival.bid_blind |= self.blind

    @property
    def _trunks(self):
        return self.switch.outgoing.trunks

    def _spilled(self, wire):
        if not (trunk := self._trunks[wire.line.name]).call:
            return
        psap, words = self.site.psap(trunk.group), [word for word in trunk.spill.words if word.isdigit()]
        if psap.format[0] == "npd8":
            numbers = ["".join(words)]
            digits = [*numbers, NPDS[trunk.group][int(words[0])] + words[1]]
        else:
            numbers = digits = [word for word in words if len(word) == 10]
        number = min(numbers if psap.bids_callback else numbers[::-1], key=is_failure_form)
        bid = Bid(number, self.next_position, psap.quotes(trunk.group, wire.line.channel))
        self.arrivals.append(
            Arrival(self.calls[int(trunk.call)], trunk.group, wire, wire.seizures, digits, bid)
        )
        self._unbid += self.arrivals[-1:] * psap.bids_at_ring

    def _observe(self, event):
        if isinstance(event, CallChanged):
            self.keys |= {
                (each["pani"], event.call)
                for each in [event.record, *event.record["transfers"]]
                if each.get("pani")
            }
        elif isinstance(event, Signal) and event.call and event.label == "seize":
            self.seizures[event.call] += 1
        elif isinstance(event, Condition) and event.name == "keys_lost":
            self.blind = event.active

    def _note_endings(self):
        for call in self.calls:
            if call.ended is None and call.id not in self.switch.exchange.calls:
                call.ended = self.now
