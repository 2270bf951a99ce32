"""SIPp as a caller, as the target of a call, and as a load. An `address` is (transport, host, port).

async with sipp.caller(address, headers=[...], parts=[...]) as run:
    answer = await run.expect(200)
    await run.hang_up()
    await run.finished()
"""

import asyncio
import contextlib
import random
import re
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path

from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.message import Message, parse, write_headers
from tests.interop import sipp_scenarios as scenarios
from tests.peers import program
from tests.sip.peer import PATIENCE, poll, ulaw_tone

_ENTRY = re.compile(rb"^(?:UDP|TCP) message (sent|received) [(\[](\d+)[^\n]*\n\n", re.MULTILINE)
_SDP_MARK = b"the-sdp"
_PORTS = range(10_000, 14_000, 4)
"""Below the gateway's for RTP and the kernel's own, so that nothing takes one before SIPp binds it."""


class Sipp:
    """One running SIPp. `uri` reaches it."""

    def __init__(self, folder, transport, port):
        self.folder, self.transport, self.port = folder, transport, port
        self.uri = f"sip:sipp@127.0.0.1:{port}" + (";transport=tcp" if transport == "tcp" else "")
        self.process = None
        self._log = {b"sent": [], b"received": []}
        self._read_to = 0

    @property
    def received(self):
        return self._messages(b"received")

    @property
    def sent(self):
        return self._messages(b"sent")

    async def expect(self, what):
        """The first request it received with this method, or response with this status."""

        def find():
            ended = self.process.returncode is not None
            found = next((each for each in self.received if what in (each.method, each.status)), None)
            assert found or not ended, f"SIPp ended without {what}: {self._story()}"
            return found

        return await poll(find, self._story)

    async def answer(self):
        """Answers, as a target that was told to ring."""
        await self._nudge()

    async def hang_up(self):
        """CANCEL or BYE. Call it once the stage that is meant has been seen with `expect`."""
        await self._nudge()

    async def finished(self, patience=PATIENCE):
        """Waits for the end, and fails unless SIPp found every call in order."""
        await poll(lambda: self.process.returncode is not None, self._story, patience)
        assert self.process.returncode == 0, self._story()

    async def _nudge(self):
        """A scenario can wait only for time or for a message, so its cue is a MESSAGE in the same call."""
        first = (await poll(lambda: self.sent, self._story))[-1]
        copied = [(name, first.get(name)) for name in ("Via", "From", "To", "Call-ID")]
        cseq = f"{len(self.received) + 1000} MESSAGE"
        cue = bytes(Message("MESSAGE", self.uri, headers=[*copied, ("CSeq", cseq)]))
        if self.transport == "udp":
            with socket.socket(type=socket.SOCK_DGRAM) as sock:
                sock.sendto(cue, ("127.0.0.1", self.port))
        else:
            _, writer = await asyncio.open_connection("127.0.0.1", self.port)
            writer.write(cue)
            self.exits.callback(writer.close)
        await poll(lambda: any(each.get("CSeq") == cseq for each in self.received), self._story)

    def _messages(self, direction):
        with contextlib.suppress(FileNotFoundError), (self.folder / "messages").open("rb") as log:
            log.seek(self._read_to)
            data, at = log.read(), 0
            while (entry := _ENTRY.search(data, at)) and entry.end() + int(entry[2]) <= len(data):
                at = entry.end() + int(entry[2])
                self._log[entry[1]].append(parse(data[entry.end() : at]))
            self._read_to += at
        return self._log[direction]

    def _story(self):
        errors = "".join(path.read_text(errors="replace") for path in self.folder.glob("errors*"))
        return f"it received {[each.method or each.status for each in self.received[-20:]]}\n{errors[-3000:]}"


def caller(
    address,
    *,
    uri="urn:service:sos",
    from_="<sip:+19195550100@example.test>",
    headers=(),
    parts=(),
    audio="echo",
    attributes=(),
):
    """Places one call, which lasts until `hang_up` or the far end ends it. A refusal is in order too.

    `attributes` end the SDP, and `parts` follow it.

    `audio` is "echo", a tone for SIPp to send (a multiple of 50 Hz), or a
    `tests.sip.peer.Rtp` to be the call's media, which is aimed with `rtp.aim(await run.expect(200))`.
    """
    invite, files = _invite(uri, from_, headers, parts, audio, attributes)
    return _run(
        scenarios.caller(invite, uri, from_, _plays(audio)), address[0], files, audio, *_toward(address)
    )


def target(transport="udp", *, status=200, ring=False, password=None, audio="echo"):
    """Takes one call at `uri`, and gives `status`: at once, or with `ring` after `answer`.

    With a `password` it first challenges, and checks the digest of the user "keypulse".
    """
    scenario = scenarios.target(_sdp(audio), status, ring, password, _plays(audio))
    return _run(scenario, transport, {}, audio, "-m", 1)


def subscriber(address):
    """Subscribes to the element's state, and checks and answers each NOTIFY until the last."""
    return _run(scenarios.subscriber(), address[0], {}, None, *_toward(address))


@dataclass
class Attempt:
    number: str
    """Its ten-digit callback number."""
    status: int
    """The final response to its INVITE, or 0 if none came."""
    abandoned: bool
    """Whether it sent CANCEL."""


async def load(
    address,
    *,
    calls,
    rate,
    talk=1.0,
    abandon=0.0,
    after=(0.05, 0.5, 2.0),
    headers=(),
    parts=(),
    audio="echo",
    seed=0,
):
    """Places `calls` at `rate` a second, each from its own number, and returns their attempts in order.

    An answered caller hangs up after `talk` seconds. The share `abandon` gives up, when one of the times
    `after` has passed since the last response.
    """
    chance = random.Random(seed)
    areas = [code for code in range(201, 1000) if code % 100 != 11]
    numbers = [f"{areas[index // 100]}55501{index % 100:02}" for index in range(calls)]
    kinds = [chance.randint(1, len(after)) if chance.random() < abandon else 0 for _ in numbers]
    uri, from_ = "urn:service:sos", "<sip:+1[field0]@example.test>"
    invite, files = _invite(uri, from_, headers, parts, audio)
    files["calls"] = "".join(["SEQUENTIAL\n", *map("{};{}\n".format, numbers, kinds)]).encode()
    scenario = scenarios.caller(invite, uri, from_, _plays(audio), talk, after)
    options = (*_toward(address, calls), "-inf", "calls", "-r", rate, "-l", calls)
    # A response that crosses a CANCEL is a surprise to SIPp, but no reason to give the call up.
    options += ("-default_behaviors", "all,-abortunexp")
    async with _run(scenario, address[0], files, audio, *options) as run:
        await run.finished(PATIENCE + calls / rate + talk)
        return _attempts(run)


def _attempts(run):
    attempts = {}
    for message in run.sent:
        if message.method == "INVITE":
            number = re.search(r"\+1(\d{10})", message.get("From"))[1]
            attempts.setdefault(message.get("Call-ID"), Attempt(number, 0, False))
        elif message.method == "CANCEL":
            attempts[message.get("Call-ID")].abandoned = True
    for message in run.received:
        if message.status >= 200 and message.get("CSeq").endswith("INVITE"):
            attempts[message.get("Call-ID")].status = message.status
    return list(attempts.values())


def _toward(address, calls=1):
    return f"{address[1]}:{address[2]}", "-m", calls


def _plays(audio):
    return isinstance(audio, int)


def _sdp(audio):
    if audio == "echo" or _plays(audio):
        return scenarios.SDP.format(port="[media_port]")
    return scenarios.SDP.format(port=audio.port) + f"\na=rtcp:{audio.port}"


def _invite(uri, from_, headers, parts, audio, attributes=()):
    """What the test supplies goes through files, as SIPp rewrites a scenario's spaces and brackets."""
    message = Message(headers=list(headers))
    write_parts(message, [Part(SDP, _SDP_MARK), *parts])
    before, _, after = message.body.partition(_SDP_MARK)
    files = {"headers": write_headers(message.headers).rstrip(), "before": before, "after": after}
    sdp = "\n".join([_sdp(audio), *attributes])
    body = f'[file name="before"]{sdp}\n[file name="after"]' if parts else sdp
    return scenarios.INVITE.format(uri=uri, from_=from_, body=body), files


@contextlib.asynccontextmanager
async def _run(scenario, transport, files, audio, *options):
    command = program("sipp", "sip-tester")
    with contextlib.ExitStack() as exits:
        folder = Path(exits.enter_context(tempfile.TemporaryDirectory()))
        tone = ulaw_tone(audio if _plays(audio) else 0).tobytes() * 50
        for name, content in {**files, "scenario": scenario.encode(), "tone": tone}.items():
            (folder / name).write_bytes(content)
        # The port stays ours on the other transport, so that an attempt there is refused.
        udp, tcp = map(exits.enter_context, _reserve())
        run = Sipp(folder, transport, udp.getsockname()[1])
        run.exits = exits
        (udp if transport == "udp" else tcp).close()
        arguments = [*options, "-sf", "scenario", "-t", f"{transport[0]}1", "-p", run.port, "-nostdin", "-aa"]
        arguments += ["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-max_socket", 100]
        arguments += ["-trace_msg", "-message_file", "messages", "-trace_err", "-error_file", "errors"]
        arguments += ["-mp", _media_port(exits), *["-rtp_echo"] * (audio == "echo")]
        run.process = await asyncio.create_subprocess_exec(
            command,
            *map(str, arguments),
            cwd=folder,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=exits.enter_context((folder / "errors.out").open("w")),
        )
        try:
            await poll(lambda: _bound(transport, run.port) or run.process.returncode is not None, run._story)
            yield run
        finally:
            with contextlib.suppress(ProcessLookupError):
                run.process.kill()
            await run.process.wait()


def _reserve():
    """A UDP and a TCP socket on one port. While either is open, no other run can reserve it."""
    while True:
        address = "127.0.0.1", random.SystemRandom().choice(_PORTS)
        with contextlib.suppress(OSError), contextlib.ExitStack() as sockets:
            udp = sockets.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            tcp = sockets.enter_context(socket.socket())
            udp.bind(address)
            tcp.bind(address)
            sockets.pop_all()
            return udp, tcp


def _media_port(exits):
    """SIPp binds this port and the next but one. The one between, where RTCP goes, is held here."""
    udp, tcp = map(exits.enter_context, _reserve())
    port = tcp.getsockname()[1]
    udp.close()
    exits.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port + 1))
    return port


def _bound(transport, port):
    state = "0A" if transport == "tcp" else "07"
    return f"0100007F:{port:04X} 00000000:0000 {state}" in Path("/proc/net", transport).read_text()
