"""A SIP peer on bare sockets, which sends exactly what it is told to, and plays and measures RTP tones."""

import asyncio
import contextlib
import os
import re
import secrets
import socket
import time

import numpy as np

from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Framer, Message, parse

PATIENCE = float(os.environ.get("PATIENCE", 60))
"""Seconds after which a wait is called a failure, so that it fails with an explanation."""

_CODES = np.arange(256) ^ 0xFF
ULAW = (((((_CODES & 15) << 3) + 132) << ((_CODES >> 4) & 7)) - 132) * np.where(_CODES & 128, -1, 1)


def tone(hertz, count=8000):
    return (8000 * np.sin(2 * np.pi * hertz * np.arange(count) / 8000)).astype(np.int16)


def ulaw_tone(hertz):
    """20 ms, which hold whole cycles of any multiple of 50 Hz."""
    return np.abs(tone(hertz, 160)[:, None] - ULAW).argmin(axis=1).astype(np.uint8)


def pitch(pcm):
    """The frequency, to 50 Hz, that holds most of the power; None for silence or a mixture."""
    if len(pcm) < 160:
        return None
    power = np.abs(np.fft.rfft(pcm[-160:].astype(float), 160)) ** 2
    return 50 * int(power.argmax()) if power.max() > max(0.8 * power.sum(), 1e9) else None


async def poll(condition, explain=str, patience=PATIENCE):
    """Waits for something that announces itself to no one, such as a line in another program's log."""
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, f"it never happened: {explain()}"
        await asyncio.sleep(0.02)
    return found


class Rtp(asyncio.DatagramProtocol):
    """One µ-law stream."""

    def __init__(self):
        self.packets = asyncio.Queue()
        self.sequence = 0
        self.player = None
        self.seal = lambda packet: packet

    def connection_made(self, transport):
        self.transport = transport
        self.host, self.port = transport.get_extra_info("sockname")[:2]

    def datagram_received(self, data, address):
        self.packets.put_nowait(data)

    def sdp(self, *attributes, formats="0 101"):
        lines = [
            "v=0",
            "o=- 1 1 IN IP4 127.0.0.1",
            "s=-",
            f"c=IN IP{6 if ':' in self.host else 4} {self.host}",
            "t=0 0",
        ]
        lines += [f"m=audio {self.port} RTP/AVP {formats}", "a=rtpmap:101 telephone-event/8000"]
        # Left to its default, RTCP would go to the next port, which is someone else's.
        lines += [f"a=rtcp:{self.port}", *attributes, ""]
        return "\r\n".join(lines).encode()

    def aim(self, message):
        """Sends from now on to the audio stream in this message's SDP."""
        host = re.search(rb"c=IN IP[46] (127\.\S+|::1)", message.body)[1].decode()
        self.target = (host, int(re.search(rb"m=audio ([1-9]\d*)", message.body)[1]))

    def send(self, payload, kind=0, timestamp=None):
        self.sequence += 1
        stamp = 160 * self.sequence if timestamp is None else timestamp
        head = bytes([0x80, kind]) + (self.sequence % 65536).to_bytes(2) + stamp.to_bytes(4) + b"test"
        self.transport.sendto(self.seal(head + payload), self.target)

    def play(self, hertz):
        """Plays a multiple of 50 Hz until `stop`."""
        payload = ulaw_tone(hertz).tobytes()

        async def run():
            loop = asyncio.get_running_loop()
            due = loop.time()
            while True:
                self.send(payload)
                due += 0.02
                await asyncio.sleep(due - loop.time())

        self.stop()
        self.player = asyncio.create_task(run())

    def stop(self):
        if self.player:
            self.player.cancel()

    async def hears(self, hertz):
        """Waits for three packets of this tone that arrive from now on."""
        self.packets = asyncio.Queue()
        found = 0
        async with asyncio.timeout(PATIENCE):
            while found < 3:
                packet = await self.packets.get()
                found += packet[1] & 127 == 0 and pitch(ULAW[np.frombuffer(packet[12:], np.uint8)]) == hertz


class SipPeer(asyncio.Protocol):
    """`async with SipPeer(address)` talks to (transport, host, port); `SipPeer()` waits for a UDP call."""

    def __init__(self, address=("udp", "127.0.0.1", 0), *, tls=None, also_tcp=False):
        self.kind, self.host, self.remote_port = address
        self.sender = self.host
        """Where its datagrams go: to whoever last sent it one."""
        self.tls = tls
        self.also_tcp = also_tcp
        self.inbox = []
        self.raw = b""
        self.arrived = asyncio.Event()
        self.closed = asyncio.Event()
        self.stream = None
        self.framer = Framer()
        self.exits = contextlib.ExitStack()

    async def __aenter__(self):
        loop = asyncio.get_running_loop()
        if self.kind == "udp":
            udp, tcp = free_pair(self.host)
            self.exits.enter_context(udp)
            # Even unused, the TCP port is held, so that a connection to it is refused.
            self.exits.enter_context(tcp)
            self.udp, self.port = udp, udp.getsockname()[1]
            udp.setblocking(False)
            loop.add_reader(udp, self._read_datagram)
            self.exits.callback(loop.remove_reader, udp)
            if self.also_tcp:
                self.exits.callback((await loop.create_server(lambda: self, sock=tcp)).close)
        else:
            await loop.create_connection(lambda: self, self.host, self.remote_port, ssl=self.tls)
            self.port = self.stream.get_extra_info("sockname")[1]
        self.address = f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        self.uri = f"sip:peer@{self.address}"
        return self

    async def __aexit__(self, *_):
        self.exits.close()

    def connection_made(self, transport):
        self.stream = transport
        self.exits.callback(transport.abort)

    def connection_lost(self, error):
        self.closed.set()

    def data_received(self, data):
        self.raw += data
        self.inbox += [item for item in self.framer.feed(data) if isinstance(item, Message)]
        self.arrived.set()

    def _read_datagram(self):
        data, source = self.udp.recvfrom(65535)
        self.remote_port, self.sender = self.remote_port or source[1], source[0]
        self.inbox.append(parse(data))
        self.arrived.set()

    async def rtp(self, host="127.0.0.1"):
        loop = asyncio.get_running_loop()
        transport, rtp = await loop.create_datagram_endpoint(Rtp, local_addr=(host, 0))
        self.exits.callback(transport.close)
        self.exits.callback(rtp.stop)
        return rtp

    def send(self, message):
        if self.stream:
            self.stream.write(bytes(message))
        else:
            self.udp.sendto(bytes(message), (self.sender, self.remote_port))

    async def until(self, condition):
        try:
            async with asyncio.timeout(PATIENCE):
                while not (found := condition()):
                    self.arrived.clear()
                    await self.arrived.wait()
        except TimeoutError:
            seen = [(each.method or each.status, each.get("CSeq")) for each in self.inbox]
            raise AssertionError(f"it never came; unread: {seen}") from None
        return found

    async def expect(self, what, to=None):
        """Takes the first request with this method or response with this status, to `to` if given."""

        def matches(message):
            same = to is None or all(message.get(name) == to.get(name) for name in ("Call-ID", "CSeq"))
            return same and what in (message.method, message.status)

        found = await self.until(lambda: next(filter(matches, self.inbox), None))
        self.inbox.remove(found)
        return found

    async def ask(self, request, status=200):
        self.send(request)
        return await self.expect(status, request)

    async def sync(self):
        """Returns once the other side has dealt with all that was sent before."""
        await self.ask(self.call().request("OPTIONS"))

    def call(self, uri="urn:service:sos"):
        caller = f'"Test Caller" <sip:+19195550100@{self.address}>;tag={secrets.token_hex(4)}'
        return Call(self, secrets.token_hex(8), caller, f"<{uri}>", uri)

    def called(self, invite):
        """Our side of the call that this INVITE starts."""
        local = f"{invite.get('To')};tag={secrets.token_hex(4)}"
        return Call(self, invite.get("Call-ID"), local, invite.get("From"), _contact(invite))


class Call:
    def __init__(self, peer, call_id, local, remote, target):
        self.peer, self.call_id, self.local, self.remote, self.target = peer, call_id, local, remote, target
        self.cseq = 0

    def request(self, method, *headers, body=b"", cseq=None):
        """Builds a request. A header given here replaces the usual one."""
        self.cseq += cseq is None
        via = f"SIP/2.0/{self.peer.kind.upper()} {self.peer.address};branch=z9hG4bK{secrets.token_hex(6)}"
        usual = [("Via", via), ("From", self.local), ("To", self.remote), ("Call-ID", self.call_id)]
        usual += [("CSeq", f"{cseq or self.cseq} {method}"), ("Max-Forwards", "70")]
        return self._finish(Message(method, self.target, headers=usual), headers, body)

    def response(self, request, status, *headers, body=b""):
        usual = [
            (name, value) for name in ("Via", "From", "Call-ID", "CSeq") for value in request.get_all(name)
        ]
        return self._finish(Message("", "", status, "Test", [*usual, ("To", self.local)]), headers, body)

    def cancel(self, invite):
        same = [(name, invite.get(name)) for name in ("Via", "To")]
        return self.request("CANCEL", *same, cseq=int(invite.get("CSeq").split()[0]))

    def join(self, response):
        self.remote = response.get("To")
        self.target = _contact(response) if response.get("Contact") else self.target

    def ack(self, response, body=b""):
        self.join(response)
        self.peer.send(self.request("ACK", body=body, cseq=int(response.get("CSeq").split()[0])))

    async def accept(self, method):
        """Waits for a request, and answers it with 200."""
        request = await self.peer.expect(method)
        self.peer.send(self.response(request, 200))
        return request

    def _finish(self, message, headers, body):
        message.add("Contact", f"<{self.peer.uri};transport={self.peer.kind}>")
        if body:
            message.add("Content-Type", "application/sdp")
        message.remove(*(name for name, _ in headers))
        message.headers += headers
        message.body = body
        return message


def _contact(message):
    return str(NameAddr.parse(message.get("Contact")).uri)


def free_pair(host):
    """A UDP and a TCP socket, bound to the same free port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    while True:
        udp, tcp = socket.socket(family, socket.SOCK_DGRAM), socket.socket(family)
        tcp.bind((host, 0))
        try:
            udp.bind(tcp.getsockname())
        except OSError:
            udp.close()
            tcp.close()
        else:
            return udp, tcp
