"""`keypulse run` with its defaults, and bare PJSUA2, each under the same calls and measured from outside."""

import asyncio
import random
import re
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from keypulse.dsp import tones
from keypulse.dsp.events import SAMPLE_RATE
from keypulse.gateway.sides.trunks.outpulse import MF_TIMING
from keypulse.gateway.sides.trunks.timers import Timers
from tests.bench.world import CHANNELS, HOST, IDLE, WINK_ENDS, Audio, Call, world
from tests.e2e.live import FREE_PORTS, free_udp_port, service
from tests.sip.peer import SipPeer, poll

CALLS_A_SECOND = 12
"""Slow enough for one T1's guard time to free a trunk for each of a run of cancelled calls."""
SETTLE = 4
"""Seconds for jitter buffers and rings to shed what they gathered while calls were being set up."""
SPAN = '[spans.t{0}]\ntype = "udp"\nlisten = "{1}:{2}"\npeer = "{1}:{3}"\n'
GROUP = """
[groups.county]
format = "emf20"
trunks = {}
pani = ["919-511-0000..9999"]
[routing]
default = "county"
"""


@dataclass(frozen=True)
class Cost:
    cpu: float
    """Per cent of one core."""
    memory: float
    """Megabytes of PSS, which counts a shared page once."""
    minutes: list[Audio]

    @property
    def audio(self):
        return sum(self.minutes[1:], self.minutes[0])


class Family:
    """A process and its descendants."""

    def __init__(self, pid, outside):
        parent = psutil.Process(pid)
        self.processes, self.world = [parent, *parent.children(recursive=True)], outside

    def cpu_seconds(self):
        # clock_getcpuclockid(3). The times in /proc are in ticks, too coarse for many light processes.
        return sum(time.clock_gettime(~each.pid << 3 | 2) for each in self.processes)

    async def cost(self, seconds):
        began, used = time.monotonic(), self.cpu_seconds()
        minutes = [await self.world.listen(min(60, left)) for left in range(seconds, 0, -60)]
        cpu = 100 * (self.cpu_seconds() - used) / (time.monotonic() - began)
        return Cost(cpu, sum(each.memory_full_info().pss for each in self.processes) / 1e6, minutes)


class Gateway(Family):
    def __init__(self, pid, outside, peer, start_up, text):
        super().__init__(pid, outside)
        self.start_up, self.calls = start_up, []
        self.dial = partial(Call, outside, peer, text=text)

    async def seizures(self, count):
        """Milliseconds from each INVITE to its seizure on the span. The call is then cancelled."""
        waits, free = [], [trunk for trunk in self.world.trunks if trunk.state == IDLE]
        for _ in range(count):
            await asyncio.sleep(random.uniform(0.5, 1) / CALLS_A_SECOND)
            call = self.dial(len(self.calls))
            trunk = await poll(
                lambda since=call.invited_at: next((each for each in free if each.seized_at > since), None),
                lambda: "a seizure",
            )
            waits.append((trunk.seized_at - call.invited_at) * 1000)
            await call.cancel()
        await asyncio.sleep(Timers().guard + 0.2)
        return waits

    async def fill(self, count):
        """Places calls until this many are up."""
        self.calls += await place(range(len(self.calls), count), self.dial)

    def trunk_of(self, call):
        """The one that the caller hears, if it hears the caller too."""
        trunks = self.world.trunks
        if 0 <= call.party.hears < len(trunks) and trunks[call.party.hears].hears == len(trunks) + call.index:
            return trunks[call.party.hears]
        return None

    def wrong_calls(self):
        """How many calls did not put their own number, and a key that no other has, on their own trunk."""
        keys = set()
        for call in self.calls:
            trunk = self.trunk_of(call)
            right = f"KP40{call.callback}STKP(919511[0-9]{{4}})ST"
            if trunk and (spill := re.fullmatch(right, trunk.spill().replace(" ", ""))):
                keys.add(spill[1])
        return len(self.calls) - len(keys)

    def set_up_times(self):
        """Milliseconds from each INVITE to the end of its last MF tone."""
        trunks = ((call, self.trunk_of(call)) for call in self.calls)
        return [(trunk.spilled_at - call.invited_at) * 1000 for call, trunk in trunks if trunk]


def least_set_up_time():
    """Milliseconds: the PSAP's wink, and then the timers and tones of a 20-digit spill."""
    spill = tones.mf(["KP", *"0" * 12, "ST", "KP", *"0" * 10, "ST"], MF_TIMING["standard"])
    return (WINK_ENDS + Timers().spill_delay + len(spill) / SAMPLE_RATE) * 1000


async def place(indexes, dial):
    answers = []
    for index in indexes:
        answers.append(asyncio.create_task(dial(index).talk()))
        await asyncio.sleep(random.uniform(0.5, 1.5) / CALLS_A_SECOND)
    calls = await asyncio.gather(*answers)
    await asyncio.sleep(SETTLE)
    return calls


def configure(folder, outside, settings=""):
    spans = []
    for number, far_end in enumerate(outside.spans, 1):
        port = free_udp_port()
        far_end.connect((HOST, port))
        spans.append(SPAN.format(number, HOST, port, far_end.getsockname()[1]))
    trunks = [f"t{number}:1-{CHANNELS}" for number in range(1, len(spans) + 1)]
    path = folder / "keypulse.toml"
    path.write_text(FREE_PORTS + "".join(spans) + GROUP.format(trunks) + settings)
    return path


@asynccontextmanager
async def gateway(spans, *, text=False, settings=""):
    with tempfile.TemporaryDirectory() as folder, world(spans) as outside:
        path, began = configure(Path(folder), outside, settings), time.monotonic()
        async with service(path) as ran:
            start_up = time.monotonic() - began
            # A span starts in red alarm, and its trunks keep their guard time when that clears.
            await asyncio.sleep(Timers().guard + 0.5)
            trunks = await ran.get("/api/trunks")
            assert [trunk["state"] for trunk in trunks] == ["idle"] * spans * CHANNELS, ran.output
            async with SipPeer(("udp", ran.sip.host, ran.sip.port)) as peer:
                yield Gateway(ran.process.pid, outside, peer, start_up, text)


@asynccontextmanager
async def bare_echo(spans):
    """With all its calls up. Their INVITEs have no location, which PJSUA2 has no room for."""
    count, pipe, peers = spans * CHANNELS, asyncio.subprocess.PIPE, []
    arguments = (sys.executable, "-m", "tests.bench.bare", str(count))
    async with AsyncExitStack() as exits:
        outside = exits.enter_context(world(spans))
        process = await asyncio.create_subprocess_exec(*arguments, stdin=pipe, stdout=pipe)
        exits.push_async_callback(process.wait)
        exits.callback(process.stdin.close)
        while len(peers) < count:
            port, limit = map(int, (await process.stdout.readline()).split())
            peers += [await exits.enter_async_context(SipPeer(("udp", HOST, port)))] * limit
        calls = await place(range(count), lambda n: Call(outside, peers[n], n, located=False))
        assert all(call.party.hears == count + call.index for call in calls), "an echo is missing"
        yield Family(process.pid, outside)
