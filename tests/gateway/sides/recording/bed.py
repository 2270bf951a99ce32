"""The recording side on a real user agent, with a pump that the test steps and parties that it seats."""

import asyncio
import re
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np

from keypulse.dsp.pump import Pump
from keypulse.gateway.base.destination import parse_destination
from keypulse.gateway.base.events import Condition, EventStream, Note, Recording
from keypulse.gateway.calls.tap import Seating
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.recorder import Recorder, Stream
from keypulse.gateway.sides.recording.side import RecordingSide
from keypulse.sip.body import SDP, read_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content import with_identifiers
from tests.gateway.rig import CALLBACK, COUNTY, configure
from tests.sip.peer import PATIENCE

CALL = "call-1"
SILENCE = b"\xff"


class Speaker:
    """Stands for a leg, and for the party that has it."""

    def __init__(self, name, near, far):
        self.name, self.port, self.handset, self.leg = name, near, far, self
        self.destination = parse_destination(name)
        self.released = self.remote = False
        self.text = SimpleNamespace(srtp_only=False, encrypted=False)


class Bed:
    def __init__(self, agent, recorders):
        self.pump, self.events, self.changes = Pump(), [], Changes()
        near, far = self.pump.add_loop_spans()
        self._channels = zip(near.channels, far.channels, strict=True)
        self._noise = np.random.default_rng(0)
        self.stream = EventStream()
        self.stream.subscribe(lambda event: (self.events.append(event), self.changes.notify()))
        sections = (f"[recorders.{name}]\n{settings}" for name, settings in recorders.items())
        self.services = services = SimpleNamespace(config=configure(COUNTY, *sections), events=self.stream)
        self.side = RecordingSide(services, self.pump, agent)
        self.identity = with_identifiers(Caller(callback=CALLBACK), "example.test")
        self.tap = services.tap(CALL, lambda: self.identity)
        self.caller, self.taker = self.party("caller"), self.party("county")

    def party(self, name):
        return Speaker(name, *next(self._channels))

    def seat(self, taker=None, added=None):
        self.tap.wire(Seating(self.caller, self.caller.port, taker or self.taker, added))

    def say(self, speaker, seconds=0.1):
        """Passes that time and two frames more, and returns what was said, which is never silence."""
        audio = self._noise.integers(0x10, 0x70, round(seconds * 8000), np.uint8)
        speaker.handset.play(audio)
        self.pump.step(round(seconds * 100) + 2)
        return audio.tobytes()

    async def until(self, condition):
        return await asyncio.wait_for(self.changes.until(condition), PATIENCE)

    async def carries(self, stream, *said):
        """Waits until the stream holds all this, in order, with nothing but silence besides."""
        wanted = b"".join(said)
        await self.until(lambda: len(spoken(stream)) >= len(wanted))
        assert spoken(stream) == wanted

    async def reaches(self, stage, times=1):
        await self.until(lambda: self.stages.count(stage) >= times)

    @property
    def stages(self):
        return [each.stage for each in self.events if isinstance(each, Recording)]

    @property
    def warnings(self):
        return [each.label for each in self.events if isinstance(each, Note) and each.warning]

    @property
    def alarms(self):
        latest = {each.subject: each for each in self.events if isinstance(each, Condition)}
        return {name: each.text for name, each in latest.items() if each.active}

    def listen(self, medium="audio"):
        return Stream(medium, self.changes.notify)


def spoken(stream):
    return stream.audio.tobytes().replace(SILENCE, b"")


def sdp_of(message):
    return next(part.content for part in read_parts(message)[0] if part.content_type == SDP).decode()


def lines_of(message, start):
    return re.findall(rf"(?m)^{start}[^\r]*", sdp_of(message))


def description(*streams, direction="recvonly"):
    """The recorder's, with a stream of None declined."""
    lines = ["v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0"]
    for stream in streams:
        port = stream.port if stream else 0
        lines += [f"m=audio {port} RTP/AVP 0", f"a=rtcp:{port}", f"a={direction}"]
    return "\r\n".join([*lines, ""]).encode()


@asynccontextmanager
async def bed(agent, **recorders):
    """Each recorder is a URI, or a `Recorder`, or a pair of one of those and more settings."""
    pairs = {name: each if isinstance(each, tuple) else (each, "") for name, each in recorders.items()}
    simulated = [each for each, _ in pairs.values() if isinstance(each, Recorder)]
    for each in simulated:
        await each.start()
    made = Bed(
        agent, {name: f'uri = "{getattr(to, "uri", to)}"\n{more}' for name, (to, more) in pairs.items()}
    )
    for each in simulated:
        each.on_change = made.changes.notify
    try:
        yield made
    finally:
        made.tap.close()
        await made.side.stop()
        made.pump.close()
        for each in simulated:
            each.close()
