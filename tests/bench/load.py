"""`keypulse run` with its defaults, and bare PJSUA2, each under the same calls and measured from outside."""

import asyncio
import random
import re
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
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

CALLS_A_SECOND = 24
SEIZURES_A_SECOND = 12
"""Slow enough for one T1's guard time to free a trunk for each of a run of cancelled calls."""
SETTLE = 4
"""Seconds for jitter buffers and rings to shed what they gathered while calls were being set up."""
MOST_MEMORY = 3e9
"""Bytes that the host may lose to what is measured, before that is killed."""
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
    wrong: int
    """Calls."""

    def __str__(self):
        used, audio = f"{self.cpu:.0f}% of a core, {self.memory:.0f} MB", self.audio
        return f"{used}, {audio.lost:.3f}% lost, {self.wrong} wrong, callers {audio.late:.0f} ms late"

    @property
    def audio(self):
        return sum(self.minutes[1:], self.minutes[0])


class Family:
    """A process and its descendants, and the calls that they carry."""

    def __init__(self, pid, outside):
        self.parent, self.world, self.calls = psutil.Process(pid), outside, []

    @property
    def processes(self):
        return [self.parent, *self.parent.children(recursive=True)]

    async def fill(self, count):
        """Places calls until this many are up."""
        answers = []
        for index in range(len(self.calls), count):
            answers.append(asyncio.create_task(self.place(index)))
            await asyncio.sleep(random.uniform(0.5, 1.5) / CALLS_A_SECOND)
        self.calls += await asyncio.gather(*answers)
        await asyncio.sleep(SETTLE)

    async def cost(self, seconds):
        processes = self.processes
        began, used = time.monotonic(), cpu_seconds(processes)
        minutes = [await self.world.listen(min(60, left)) for left in range(seconds, 0, -60)]
        cpu = 100 * (cpu_seconds(processes) - used) / (time.monotonic() - began)
        memory = sum(each.memory_full_info().pss for each in processes) / 1e6
        return Cost(cpu, memory, minutes, self.wrong_calls())


def cpu_seconds(processes):
    # clock_getcpuclockid(3). The times in /proc are in ticks, too coarse for many light processes.
    return sum(time.clock_gettime(~each.pid << 3 | 2) for each in processes)


class Bare(Family):
    """Its INVITEs have no location, which PJSUA2 has no room for."""

    def __init__(self, pid, outside, peers):
        super().__init__(pid, outside)
        self._peers = peers

    async def place(self, index):
        return await Call(self.world, self._peers[index], index, located=False).talk()

    def wrong_calls(self):
        return sum(call.party.hears != len(self.world.trunks) + call.index for call in self.calls)


class Gateway(Family):
    def __init__(self, pid, outside, peer, text):
        super().__init__(pid, outside)
        self.dial = partial(Call, outside, peer, text=text)

    async def place(self, index):
        return await self.dial(index).talk()

    async def seizures(self, count):
        """Milliseconds from each INVITE to its seizure on the span. The call is then cancelled."""
        waits, free = [], [trunk for trunk in self.world.trunks if trunk.state == IDLE]
        for _ in range(count):
            await asyncio.sleep(random.uniform(0.5, 1) / SEIZURES_A_SECOND)
            call = self.dial(len(self.calls))
            trunk = await poll(
                lambda since=call.invited_at: next((each for each in free if each.seized_at > since), None),
                lambda: "a seizure",
            )
            waits.append((trunk.seized_at - call.invited_at) * 1000)
            await call.cancel()
        return waits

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


def configure(folder, outside, settings="", span_settings=""):
    spans = []
    for number, far_end in enumerate(outside.spans, 1):
        port = free_udp_port()
        far_end.connect((HOST, port))
        spans.append(SPAN.format(number, HOST, port, far_end.getsockname()[1]) + span_settings)
    trunks = [f"t{number}:1-{CHANNELS}" for number in range(1, len(spans) + 1)]
    path = folder / "keypulse.toml"
    path.write_text(FREE_PORTS + "".join(spans) + GROUP.format(trunks) + settings)
    return path


@contextmanager
def memory_cap(process, free):
    """`free` is what the host had before the process started. Its children end with it."""

    async def watch():
        while free - psutil.virtual_memory().available < MOST_MEMORY:  # noqa: ASYNC110
            await asyncio.sleep(0.25)
        print(f"Killed: it took over {MOST_MEMORY / 1e9:g} GB", file=sys.stderr)
        process.kill()

    watching = asyncio.create_task(watch())
    try:
        yield
    finally:
        watching.cancel()


@asynccontextmanager
async def gateway(spans, *, text=False, settings="", echoing=False, canceller=True, env=None):
    free = psutil.virtual_memory().available
    with tempfile.TemporaryDirectory() as folder, world(spans, echoing=echoing) as outside:
        path = configure(Path(folder), outside, settings, "" if canceller else "echo_tail = 0\n")
        async with service(path, env=env) as ran:
            # A span starts in red alarm, and its trunks keep their guard time when that clears.
            await asyncio.sleep(Timers().guard + 0.5)
            trunks = await ran.get("/api/trunks")
            assert [trunk["state"] for trunk in trunks] == ["idle"] * spans * CHANNELS, ran.output
            async with SipPeer(("udp", ran.sip.host, ran.sip.port)) as peer:
                with memory_cap(ran.process, free):
                    yield Gateway(ran.process.pid, outside, peer, text)


@asynccontextmanager
async def bare_echo(spans, *, env=None):
    count, pipe, peers = spans * CHANNELS, asyncio.subprocess.PIPE, []
    arguments, free = (
        (sys.executable, "-m", "tests.bench.bare", str(count)),
        psutil.virtual_memory().available,
    )
    async with AsyncExitStack() as exits:
        outside = exits.enter_context(world(spans))
        process = await asyncio.create_subprocess_exec(*arguments, stdin=pipe, stdout=pipe, env=env)
        exits.push_async_callback(process.wait)
        exits.callback(process.stdin.close)
        exits.enter_context(memory_cap(process, free))
        while len(peers) < count:
            port, limit = map(int, (await process.stdout.readline()).split())
            peers += [await exits.enter_async_context(SipPeer(("udp", HOST, port)))] * limit
        yield Bare(process.pid, outside, peers)
