"""A real user agent, with a pump on its rings, for tests to call and be called by."""

import asyncio
import contextlib
import os
from dataclasses import dataclass

from keypulse.dsp.pump import Pump
from keypulse.dsp.rings import Rings
from keypulse.sip.agent import AgentSettings, UserAgent
from keypulse.sip.dialog import Confirmed
from keypulse.sip.element import ElementState
from keypulse.sip.message import Message
from tests.sip.peer import PATIENCE, ULAW, Call, Rtp, SipPeer, pitch, poll, ulaw_tone


class Party:
    """Our end of one dialog: its events, its messages and its audio."""

    def __init__(self, dialog, ports):
        self.dialog = dialog
        self.port = None if dialog.slot is None else ports[dialog.slot]
        self.events = asyncio.Queue()
        self.traces = []
        dialog.listener = self.events.put_nowait
        dialog.tracer = self.traces.append

    async def next(self, kind=object):
        """The next event of this kind. Others before it are dropped."""
        async with asyncio.timeout(PATIENCE):
            while not isinstance(event := await self.events.get(), kind):
                pass
        return event

    async def sees(self, what, count=1):
        """Waits until this many messages with this method or status have passed, either way."""
        await poll(lambda: sum(what in (t.message.method, t.message.status) for t in self.traces) >= count)

    def play(self, hertz):
        self.port.stop()
        self.port.play(ulaw_tone(hertz), loop=True)

    async def hears(self, hertz):
        """Waits for this tone in audio that arrives from now on."""
        async with asyncio.timeout(PATIENCE):
            while True:
                self.port.record(8000)
                await asyncio.sleep(0.05)
                if pitch(ULAW[self.port.recording()[1]]) == hertz:
                    return


class Rig:
    """`async with Rig(**settings)`. `screen`, `allowed` and `trusted` can be replaced at any time."""

    def __init__(self, **settings):
        self.settings = AgentSettings(**settings)
        self.rings = Rings.create(self.settings.capacity)
        self.calls, self.faults, self.refusals = asyncio.Queue(), asyncio.Queue(), []
        self.turned_away = []
        self.screen = lambda invite, peer: None
        self.allowed = self.trusted = lambda peer: True
        self.agent = UserAgent(
            self.settings,
            self.rings,
            screen=lambda invite, peer: self.screen(invite, peer),
            allowed=lambda peer: self.allowed(peer),
            trusted=lambda peer: self.trusted(peer),
            on_call=lambda dialog: self.calls.put_nowait(self._party(dialog)),
            on_fault=self.faults.put_nowait,
            on_refused=lambda invite, peer, status: self.refusals.append(status),
            on_any_refusal=lambda refusal: self.turned_away.append(refusal),
        )
        self._parties = []
        self._peers = contextlib.AsyncExitStack()

    async def __aenter__(self):
        self.pump = Pump()
        self.ports = [self.pump.add_ring_port(self.rings, slot) for slot in range(self.rings.slots)]
        self.pump.start()
        await self.agent.start()
        return self

    async def __aexit__(self, *_):
        await self.agent.stop()
        await self._peers.aclose()
        self.pump.close()
        self.rings.close()

    def address(self, transport="udp"):
        return next(each for each in self.agent.addresses if each[0] == transport)

    def uri(self, transport="udp"):
        _, host, port = self.address(transport)
        return f"sip:911@{host}:{port};transport={transport}"

    async def caller(self, transport="udp", address=None, **options):
        return await self._peers.enter_async_context(SipPeer(address or self.address(transport), **options))

    async def callee(self, host="127.0.0.1", **options):
        return await self._peers.enter_async_context(SipPeer(("udp", host, 0), **options))

    async def incoming(self):
        return await asyncio.wait_for(self.calls.get(), PATIENCE)

    def dial(self, target, **options):
        return self._party(self.agent.dial(target, from_="sip:+19195550100@example.test", **options))

    async def offered(self, *headers, transport="udp", attributes=(), peer=None):
        """A call from a new peer, which has reached `on_call`."""
        peer = peer or await self.caller(transport)
        call, rtp = peer.call(), await peer.rtp()
        invite = call.request("INVITE", *headers, body=rtp.sdp(*attributes))
        peer.send(invite)
        return Scene(await self.incoming(), peer, call, rtp, invite)

    async def answered(self, *headers, **options):
        """The same, answered and acknowledged."""
        scene = await self.offered(*headers, **options)
        await scene.connect()
        return scene

    async def dialled(self, *, also_tcp=False, **options):
        """A call to a new peer, which has received the INVITE."""
        peer = await self.callee(also_tcp=also_tcp)
        party = self.dial(peer.uri, **options)
        invite, rtp = await peer.expect("INVITE"), await peer.rtp()
        rtp.aim(invite)
        return Scene(party, peer, peer.called(invite), rtp, invite)

    async def clear(self):
        """Makes it ready for another test, and fails if the last one cost a worker."""
        for party in self._parties:
            party.dialog.release()
        await self._peers.aclose()
        self.calls, self.refusals, self.turned_away, self._parties = asyncio.Queue(), [], [], []
        self.screen, self.allowed = lambda invite, peer: None, lambda peer: True
        self.trusted = self.allowed
        self.agent.draining, self.agent.health = False, ElementState
        assert self.faults.empty(), self.faults.get_nowait()

    def _party(self, dialog):
        self._parties.append(Party(dialog, self.ports))
        return self._parties[-1]


@dataclass
class Scene:
    """Both ends of a call: `party` is ours, and the rest is the peer's."""

    party: Party
    peer: SipPeer
    call: Call
    rtp: Rtp
    invite: Message
    answer: Message | None = None

    async def connect(self):
        """Answers an incoming call."""
        self.party.dialog.answer()
        self.answer = await self.peer.expect(200, self.invite)
        self.rtp.aim(self.answer)
        self.call.ack(self.answer)

    def respond(self, status, *headers, body=b""):
        """Responds to an outgoing call's INVITE."""
        self.peer.send(self.call.response(self.invite, status, *headers, body=body))

    async def pick_up(self, *headers):
        self.respond(200, *headers, body=self.rtp.sdp())
        await self.party.next(Confirmed)
        return await self.peer.expect("ACK")

    async def talk(self, ours=1100, theirs=700):
        """Proves that each end hears the other."""
        self.party.play(ours)
        self.rtp.play(theirs)
        await asyncio.gather(self.party.hears(theirs), self.rtp.hears(ours))


def sabotage(monkeypatch, folder, statement):
    """Runs a statement in the nursery, once it has loaded the real PJSUA2."""
    (folder / "sitecustomize.py").write_text(
        "from keypulse.sip.workers import supply\nsupply.load()\nsupply.load = lambda: None\n"
        f"import os\nfrom keypulse.sip.workers import media, survey\n{statement}\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
