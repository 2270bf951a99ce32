"""The real SIP side on a socket that is only a list, so that messages can run in virtual time."""

import asyncio
import secrets
from contextlib import asynccontextmanager

from keypulse.gateway.base.events import Condition
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.esinet.side import SipSide
from keypulse.sip.body import Part, write_parts
from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Datagrams
from keypulse.sip.message import Message, parse
from tests.gateway.rig import CALLBACK, COUNTY, rig

SOS = "urn:service:sos"


def words(text):
    return Part("text/plain", text.encode())


class Sender:
    """A phone at one address. It answers each MESSAGE with `status`, or not at all if that is None."""

    def __init__(self, net, name, host, port):
        self.name, self.peer, self.status = name, Peer("udp", host, port), 200
        self.requests, self.responses = [], []
        self._net = net

    @property
    def texts(self):
        return list({each.get("Call-ID"): each.body.decode() for each in self.requests}.values())

    def compose(self, *parts, uri=SOS, **headers):
        usual = {
            "Via": f"SIP/2.0/UDP {self.peer.host}:{self.peer.port};branch=z9hG4bK{secrets.token_hex(6)}",
            "From": f"<{self.name}>;tag={secrets.token_hex(4)}",
            "To": f"<{uri}>",
            "Call-ID": secrets.token_hex(8),
            "CSeq": "1 MESSAGE",
        }
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        message = Message("MESSAGE", uri, headers=list((usual | named).items()))
        write_parts(message, [words(each) if isinstance(each, str) else each for each in parts])
        return message

    def put(self, message):
        self._net.side.agent._receive(parse(bytes(message)), Datagrams(self._net, self.peer))

    async def ask(self, message):
        before = len(self.responses)
        self.put(message)
        return (await self._net.rig.until(lambda: self.responses[before:]))[0].status

    async def send(self, *parts, **headers):
        return await self.ask(self.compose(*parts, **headers))

    async def is_told(self, text, within=120):
        await self._net.rig.until(lambda: any(text in each for each in self.texts), within)

    def take(self, message):
        (self.requests if message.method else self.responses).append(message)
        if message.method and self.status:
            response = compose.response(message, Peer("udp", *self._net.address), self.status, "phone")
            asyncio.get_running_loop().call_soon(self.put, response)


class Net:
    address = ("127.0.0.1", 5060)

    def __init__(self, running):
        self.rig, self.senders = running, {}
        self.side = SipSide(running.switch.services, running.board, running.switch.exchange.offer)

    @property
    def records(self):
        return list(self.rig.records.values())

    @property
    def alarms(self):
        states = {each.name: each.active for each in self.rig.events if isinstance(each, Condition)}
        return {name for name, active in states.items() if active}

    def sender(self, name=f"sip:+1{CALLBACK}@carrier.example", host="127.0.0.1"):
        sender = Sender(self, name, host, 6000 + len(self.senders))
        self.senders[sender.peer] = sender
        return sender

    def send(self, data, peer):
        """As the gateway's socket. Anything sent to an address that has not spoken fails the test."""
        self.senders[peer].take(parse(data))

    async def position(self, number=0, phase=Phase.TALKING):
        """Of the call with this place in the order of arrival."""
        self.call = self.records[number]["id"]
        return await self.rig.position(self, phase)

    async def reads(self, position, text, within=120):
        await self.rig.until(lambda: text in position.heard, within)


@asynccontextmanager
async def texting(*layers):
    async with rig(COUNTY, *layers) as running:
        net = Net(running)
        try:
            yield net
        finally:
            running.switch.exchange.clear()
            await net.side.inbox.close()
