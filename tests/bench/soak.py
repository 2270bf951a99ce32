"""10,000 calls from SIPp through `keypulse run`: `python -m tests.bench.soak [CALLS]`.

The gateway's processes are measured from outside after each tenth of the calls, once it is at rest. It exits
non-zero if anything has leaked.
"""

import asyncio
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median

import psutil

from keypulse.gateway.cli.columns import columns
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.e2e.live import FREE_PORTS, service
from tests.gateway.rig import HOME
from tests.interop import sipp

ROUNDS = 10
CROWDS = ("udp", "tcp") * 2
BATCH = 20
"""Each crowd places this many calls, and waits for their end, so that a slow host is offered less."""
UNJUDGED = "a batch that SIPp failed"
FLAT = 200
"""Bytes a call: about one small object."""

SITE = """
[spans]
t1 = { type = "loop", psap = { answer_after = 0.2 } }
t2 = { type = "loop", psap = { answer_after = 0.2, hang_up_after = 0.2 } }
t3 = { type = "loop", psap = { answer_after = 0.2, line_hits = 1 } }
[groups.county]
format = "emf20"
timing = "fast"
trunks = ["t1:1-24", "t2:1-24", "t3:1-20"]
pani = ["919-511-0000..0199"]
overflow = ["backup"]
no_answer = 10
[groups.backup]
format = "npa10"
trunks = ["t3:21-24"]
[routing]
default = "county"
"""
SHORT_HOLD = "hold_s = 3\n"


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
        trunks, [pool] = await gateway.get("/api/trunks"), await gateway.get("/api/pools")
        busy = [each for each in trunks if (each["state"], each["service"]) != ("idle", "in_service")]
        left = len(busy), pool["size"] - pool["free"]
        await asyncio.sleep(1)
        if not any(left) or time.monotonic() > deadline:
            return left


async def crowd(address, seeds, statuses):
    headers, parts = describe(Caller(location=HOME), "example.test")
    headers = [each for each in headers if each[0] != "P-Asserted-Identity"]
    for seed in seeds:
        try:
            attempts = await sipp.load(
                address, calls=BATCH, rate=10, talk=1.5, abandon=0.3, headers=headers, parts=parts, seed=seed
            )
        except AssertionError as complaint:
            print(str(complaint)[:500], file=sys.stderr)
            statuses[UNJUDGED] += BATCH
        else:
            statuses.update(each.status for each in attempts)


async def soak(gateway, calls):
    main, statuses, batches = psutil.Process(gateway.process.pid), Counter(), calls // ROUNDS // BATCH
    readings = [Reading.take(main, 0)]
    for done in range(ROUNDS):
        seeds = iter(range(done * batches, (done + 1) * batches))
        await asyncio.gather(
            *(crowd((each, gateway.sip.host, gateway.sip.port), seeds, statuses) for each in CROWDS)
        )
        left = await left_over(gateway)
        readings.append(Reading.take(main, statuses.total()))
        print(*readings[-1].row(), dict(statuses), file=sys.stderr)
    return readings, statuses, left


async def main(calls):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "keypulse.toml")
        path.write_text(SITE + FREE_PORTS + SHORT_HOLD)  # noqa: ASYNC240
        async with service(path) as gateway:
            readings, statuses, (trunks, keys) = await soak(gateway, calls)
    headings = ["CALLS", "MAIN MB", "MEAN WORKER MB", "MAIN FDS", "WORKER FDS", "THREADS"]
    print(columns(headings, (each.row() for each in readings)))
    print("\nFinal responses:", ", ".join(f"{count} of {status}" for status, count in statuses.most_common()))
    print(*(line for line in gateway.output.splitlines() if " INFO " not in line), sep="\n")
    half, last = readings[ROUNDS // 2], readings[-1]
    limits = [
        ("INVITEs with no final response", statuses[0], 0),
        ("batches that SIPp failed", statuses[UNJUDGED] // BATCH, 0),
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
