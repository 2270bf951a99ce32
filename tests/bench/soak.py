"""10,000 calls through `keypulse run`: `python -m tests.bench.soak [CALLS]`.

The gateway's processes are measured from outside after each tenth of the calls, once it is at rest. It exits
non-zero if anything has leaked.
"""

import asyncio
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median

import psutil

from keypulse.gateway.cli.columns import columns
from keypulse.gateway.lab.phone import open_phone
from keypulse.sip.settings import AgentSettings
from tests.bench.soak_calls import BATCH, TRANSFER_CODE, UNFINISHED, UNJUDGED, Callers, session
from tests.e2e.live import FREE_PORTS, service

ROUNDS = 10
CROWDS = ("udp", "tcp") * 3
BUSY_CALLERS = 16
SHARE = 10
"""One call in this many moves, types or is transferred. As many again are refused, and are not counted."""
FLAT = 200
"""Bytes a call: about one small object."""

SPAN = 'spans.t{} = {{ type = "loop", psap = {{ answer_after = 0.2, {} }} }}\n'
PSAPS = [*["line_hits = 0", "line_hits = 1"] * 3, "hang_up_after = 0.2", 'tty_reply = "GO"']
SITE = (
    "".join(SPAN.format(number, psap) for number, psap in enumerate(PSAPS, 1))
    + """
[groups.county]
format = "emf20"
timing = "fast"
trunks = ["t1:1-24", "t2:1-24", "t3:1-24", "t4:1-24", "t5:1-24", "t6:1-20", "t7:1-24"]
pani = ["919-511-0000..0499"]
overflow = ["backup"]
no_answer = 10
[groups.backup]
format = "npa10"
trunks = ["t6:21-24"]
[groups.desk]
format = "emf20"
timing = "fast"
trunks = ["t8:1-24"]
pani = ["919-511-0500..0599"]
[routing]
default = "county"
numbers.desk = "desk"
"""
)
SHORT_HOLDS = "hold_s = 3\n[eido]\nlifetime = 3\n"
"""Keys and EIDOs would otherwise outlast the soak, and their release would go untested."""


@dataclass
class Reading:
    calls: int
    main: int
    workers: int
    """Bytes. The workers share most of theirs, and here each counts them in full."""
    main_descriptors: int
    worker_descriptors: int
    threads: int
    pids: set[int]

    @classmethod
    def take(cls, main, calls):
        family = main.children(recursive=True)
        return cls(
            calls,
            _heap(main),
            sum(map(_heap, family)),
            main.num_fds(),
            sum(each.num_fds() for each in family),
            sum(each.num_threads() for each in (main, *family)),
            {each.pid for each in family},
        )

    @property
    def handles(self):
        return self.main_descriptors, self.worker_descriptors, self.threads

    def row(self):
        worker = self.workers / len(self.pids)
        return [self.calls, f"{self.main / 1e6:.1f}", f"{worker / 1e6:.2f}", *self.handles]


def _heap(process):
    """Pages of files are left out: they come and go with whoever else maps the same libraries."""
    return sum(each.anonymous + each.swap for each in process.memory_maps())


def growth(readings, part):
    """Bytes a call, in the second half's median round. A leak shows in every round, and a new peak in one."""
    rounds = pairwise(readings[ROUNDS // 2 :])
    return round(median((getattr(b, part) - getattr(a, part)) / (b.calls - a.calls) for a, b in rounds))


async def left_over(gateway):
    """The trunks and keys that are not free again within a minute."""
    deadline = time.monotonic() + 60
    while True:
        trunks, pools = await gateway.get("/api/trunks"), await gateway.get("/api/pools")
        busy = [each for each in trunks if (each["state"], each["service"]) != ("idle", "in_service")]
        left = len(busy), sum(pool["size"] - pool["free"] for pool in pools)
        await asyncio.sleep(2)
        if not any(left) or time.monotonic() > deadline:
            return left


async def soak(gateway, callers, calls):
    main, busy = psutil.Process(gateway.process.pid), calls // ROUNDS // SHARE
    batches, readings = (calls // ROUNDS - busy) // BATCH, [Reading.take(main, 0)]
    for done in range(ROUNDS):
        seeds, numbers = (iter(range(done * count, (done + 1) * count)) for count in (batches, busy))
        await asyncio.gather(
            *(callers.plain(each, seeds) for each in CROWDS),
            *(callers.busy(numbers) for _ in range(BUSY_CALLERS)),
            callers.refused(busy),
        )
        left = await left_over(gateway)
        readings.append(Reading.take(main, callers.statuses.total()))
        print(*readings[-1].row(), dict(callers.statuses), dict(callers.deeds), file=sys.stderr)
    return readings, left


async def main(calls):
    async with AsyncExitStack() as exits:
        lines = AgentSettings(capacity=BUSY_CALLERS)
        phone, agency = [await exits.enter_async_context(open_phone(lines)) for _ in range(2)]
        path = Path(exits.enter_context(tempfile.TemporaryDirectory()), "keypulse.toml")
        codes = f'[transfer.codes]\n"{TRANSFER_CODE}" = "{agency.uri("agency")}"\n'
        path.write_text(SITE + codes + FREE_PORTS + SHORT_HOLDS)  # noqa: ASYNC240
        gateway = await exits.enter_async_context(service(path))
        callers = Callers(gateway, phone, agency, await exits.enter_async_context(session(gateway)))
        readings, (trunks, keys) = await soak(gateway, callers, calls)
    statuses = callers.statuses
    headings = ["CALLS", "MAIN MB", "MEAN WORKER MB", "MAIN FDS", "WORKER FDS", "THREADS"]
    print(columns(headings, (each.row() for each in readings)))
    print("\nFinal responses:", ", ".join(f"{count} of {status}" for status, count in statuses.most_common()))
    print("Among them, and beside:", ", ".join(f"{count} {deed}" for deed, count in callers.deeds.items()))
    print(*(line for line in gateway.output.splitlines() if " INFO " not in line), sep="\n")
    half, last = readings[ROUNDS // 2], readings[-1]
    limits = [
        ("INVITEs with no final response", statuses[0], 0),
        ("batches that SIPp failed", statuses[UNJUDGED] // BATCH, 0),
        ("updates, conversations and transfers not made", callers.deeds[UNFINISHED], 0),
        ("trunks not idle and in service", trunks, 0),
        ("keys not free", keys, 0),
        ("workers replaced", len(readings[0].pids - last.pids), 0),
        ("tracebacks", gateway.output.count("Traceback"), 0),
        ("second half: descriptors and threads gained", sum(last.handles) - sum(half.handles), 0),
        ("second half: main process, bytes a call", growth(readings, "main"), FLAT),
        ("second half: workers, bytes a call", growth(readings, "workers"), FLAT),
    ]
    print(columns(["CHECK", "FOUND", "LIMIT"], limits))
    return any(found > limit for _, found, limit in limits)


if __name__ == "__main__":
    sys.exit(asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 10_000)))
