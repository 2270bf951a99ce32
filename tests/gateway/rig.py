"""A gateway without its network, in virtual time: real pump, trunks, calls, ALI data and simulated PSAPs.

@virtual
async def test_something():
    async with rig(COUNTY) as r:
        caller = r.call()
        position = await r.position(caller, Phase.TALKING)
"""

import asyncio
import functools
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path

from keypulse.gateway.base.events import CallChanged, EventStream, Signal
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.calls.legs import Answered, Cause, Leg, Offer, Progress, Released, new_call_id
from keypulse.gateway.directory.ali.client import Answer
from keypulse.gateway.directory.ali.protocol import Bid
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.virtual import clock, run_virtually
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.switch import Switch
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.sip.caller import Caller, Location

CALLBACK = "9195550100"
HOME = Location(
    lat=35.78,
    lon=-78.64,
    uncertainty_m=25,
    civic={"HNO": "12", "RD": "Alder", "STS": "Ln", "A3": "Larkfield"},
)

COUNTY = """
[spans.t1]
type = "loop"
[groups.county]
format = "emf20"
trunks = ["t1:1-4"]
pani = ["919-511-0000..0099"]
[routing]
default = "county"
esco = "123"
"""


def virtual(test):
    """Runs an async test in virtual time, and fails it if twenty such minutes pass."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        run_virtually(asyncio.wait_for(test(*args, **kwargs), 1200))

    return run


def configure(*layers, folder=Path()):
    """A configuration from TOML texts, each laid over those before it, table by table."""

    def lay(under, over):
        both = isinstance(under, dict) and isinstance(over, dict)
        return under | {key: lay(under.get(key), value) for key, value in over.items()} if both else over

    return validate(Config, functools.reduce(lay, map(tomllib.loads, layers)), "test", folder)


class Person(Leg):
    """A party beyond the gateway: a caller, or whoever a `sip:` destination reaches."""

    def __init__(self, name, ports, call, setup=None):
        near, self.handset = ports
        super().__init__(name, near)
        self.call, self.setup = call, setup
        self.told = []
        self.cause = None
        """Why the gateway released it."""
        self.refused = self.picked_up = False
        self.left_at = None

    @property
    def answered(self):
        return "answer" in self.told

    def progress(self, progress):
        self.told.append(progress)

    def answer(self):
        self.told.append("answer")

    def refuse(self, cause):
        self.refused = True
        super().refuse(cause)

    def _clear(self, cause):
        self.cause = cause
        self._vacate()

    def _vacate(self):
        self.left_at = self.left_at or asyncio.get_running_loop().time()
        for port in (self.port, self.handset):
            port.stop()
            port.hear()

    def send(self, event):
        self._report(event)

    def ring(self):
        self.send(Progress(ringing=True, audio=False))

    def pick_up(self):
        self.picked_up |= not self.left_at
        self.send(Answered())

    def hang_up(self, cause=Cause.NORMAL):
        self._vacate()
        self.send(Released(cause))

    def speak(self, frequency):
        ear.speak(self.handset, frequency)


class Rig:
    def __init__(self, config, store=None):
        self.config = config
        self.stream, self.events, self.records = EventStream(), [], {}
        self.timeline = []
        """Each event with its virtual time."""
        self.stream.subscribe(self._keep)
        self.board = Switchboard()
        self.plant = Plant(self.board, config.spans, self.stream)
        self.switch = Switch(config, config.load_router(), self.plant.lines, self.stream, store)
        self.switch.dial_sip = self._dial_sip
        npds = [group.npd for group in config.groups.values()]
        self.ali = AliServer(config.ali, self.switch.ali, self.stream, npds=npds)
        self.trunks = self.switch.outgoing.trunks
        self.dialled = []
        """A Person for each call to a `sip:` destination."""
        self.psaps, self.positions = {}, {}
        numbers = {name: trunk.number for name, trunk in self.trunks.items()}
        for name, lines in self.plant.far_ends.items():
            psap = Psap([line for line in lines if line.name in numbers], config.spans[name].psap, numbers)
            psap.bidder = functools.partial(self._bid, name)
            self.psaps[name] = psap
            self.positions |= psap.positions
        self._ports = []

    def call(self, caller=None, **offer):
        """Offers a call, by default from CALLBACK at HOME."""
        person = Person("caller", self._spare_ports(), new_call_id())
        caller = caller or Caller(callback=CALLBACK, location=HOME)
        self.switch.exchange.offer(Offer(call=person.call, leg=person, caller=caller, **offer))
        return person

    def record(self, person):
        return self.records[person.call]

    def labels(self, person, protocol):
        mine = (each for each in self.events if isinstance(each, Signal) and each.call == person.call)
        return [each.label for each in mine if each.protocol == protocol]

    async def until(self, condition, within=120):
        """The condition's first true value, tried after each frame of virtual time."""
        async with asyncio.timeout(within):
            while not (value := condition()):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        return value

    async def position(self, person, phase=Phase.RINGING):
        """The position that has this call in this phase, once its screen has come."""

        def find():
            positions = (self.positions[name] for name, t in self.trunks.items() if t.call == person.call)
            return next((each for each in positions if each.phase is phase and each.screen), None)

        return await self.until(find)

    def _spare_ports(self):
        if not self._ports:
            ends = [self.board.add_span("spare", span) for span in self.board.pump.add_loop_spans()]
            self.switch.services.lines |= {line.port: line for end in ends for line in end}
            self._ports = [(near.port, far.port) for near, far in zip(*ends, strict=True)]
        return self._ports.pop()

    def _dial_sip(self, uri, setup):
        self.dialled.append(Person(uri, self._spare_ports(), setup.call, setup))
        return self.dialled[-1]

    async def _bid(self, span, number, position, trunk):
        link = next(each for each in self.ali.links if each.serves(self.trunks[f"{span}:{position}"].group))
        frame = await self.ali.answer(Bid(number, position, link.number_of(trunk) or 0), link)
        return Answer(frame.type != link.type_no_record, frame.text)

    def _keep(self, event):
        self.events.append(event)
        self.timeline.append((asyncio.get_running_loop().time(), event))
        if isinstance(event, CallChanged):
            self.records[event.call] = event.record


@asynccontextmanager
async def rig(*layers, folder=Path(), store=None):
    """Fails the test if any callback raised, which a live gateway would only log."""
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: errors.append(context))
    running = Rig(configure(*layers, folder=folder), store)
    running.board.dispatch = lambda: [
        running.board._lines[port].deliver(event) for port, event in running.board.pump.events()
    ]
    async with asyncio.TaskGroup() as tasks:
        ticking = tasks.create_task(clock(running.board))
        try:
            yield running
        finally:
            ticking.cancel()
            running.switch.close()
            for psap in running.psaps.values():
                psap.close()
    running.board.pump.close()
    assert not errors
