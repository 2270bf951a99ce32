"""The console's history at 100,000 calls, over HTTP: `python -m tests.bench.history`.

Each request is as the page makes it, and its time is set beside that of `/healthz`.
"""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import aiohttp

from tests.bench.records import CALLS, call_id, fill
from tests.e2e.live import FREE_PORTS, service
from tests.gateway.rig import COUNTY

PAGE, RUNS = 51, 9
NEWEST = range(CALLS - 1, CALLS - 1 - PAGE, -1)
QUERIES = {
    "newest page": ({}, NEWEST),
    "oldest page": ({"before": call_id(PAGE)}, range(PAGE - 1, -1, -1)),
    "a common word": ({"q": "quarry"}, NEWEST),
    "a number in one call": ({"number": "919-200-0007"}, [7]),
    "a word in one call": ({"q": "caller7x"}, [7]),
    "a Call-ID in no call": ({"sip_call_id": "a84b4c76e66710@192.0.2.1"}, []),
}


async def timed(session, path, **query):
    times = []
    for _ in range(RUNS):
        start = time.perf_counter()
        async with session.get(path, params=query) as response:
            body = await response.json()
        times.append(time.perf_counter() - start)
    return statistics.median(times) * 1000, body


async def measure(config):
    async with service(config) as gateway, aiohttp.ClientSession(gateway.url) as session:
        floor, _ = await timed(session, "/healthz")
        print(f"{'/healthz':26} {floor:6.1f} ms")
        for name, (query, expected) in QUERIES.items():
            ms, found = await timed(
                session, "/api/calls", limit=PAGE, events="false", findings="true", **query
            )
            assert [call["id"] for call in found] == list(map(call_id, expected))
            print(f"{name:26} {ms:6.1f} ms {ms / floor:6.0f}×")
        searches = asyncio.gather(*(timed(session, "/api/calls", q="nowhere") for _ in range(2)))
        ms, _ = await timed(session, "/healthz")
        await searches
        print(f"{'/healthz during searches':26} {ms:6.1f} ms {ms / floor:6.0f}×")


def main():
    with tempfile.TemporaryDirectory() as folder:
        fill(Path(folder, "keypulse.db"))
        (config := Path(folder, "keypulse.toml")).write_text(
            f"{FREE_PORTS}{COUNTY}[store]\nretention_days = 0"
        )
        asyncio.run(measure(config))


if __name__ == "__main__":
    main()
