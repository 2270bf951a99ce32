"""The rows about starting, and about a gateway with no call."""

import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.bench import load, release
from tests.bench.calls import SEIZURES, seizure
from tests.bench.rows import row
from tests.bench.world import CHANNELS, world
from tests.e2e.live import KEYPULSE, service

TRUNKS, TURNS, IDLE_SECONDS = 96, 7, 10


def rows():
    old = release.environment()
    helping = by_turns(
        lambda: printing([KEYPULSE, "--help"], "translate"),
        lambda: printing([sys.executable, "-c", "import typer.rich_utils"], ""),
    )
    starting = by_turns(lambda: asyncio.run(start(None)), lambda: asyncio.run(start(old)))
    return [
        row("keypulse --help", "s", *helping, "Importing typer.rich_utils", times=2),
        row(f"Start to ready, {TRUNKS} trunks", "s", *starting, release.NAME, times=1),
        *asyncio.run(idle()),
    ]


def by_turns(ours, theirs):
    """The median of each. A first turn, which may compile bytecode, does not count."""
    turns = [(ours(), theirs()) for _ in range(TURNS + 1)]
    return [median(side) for side in zip(*turns[1:], strict=True)]


def printing(command, expected):
    began = time.monotonic()
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert expected in output, output
    return time.monotonic() - began


async def start(env):
    with tempfile.TemporaryDirectory() as folder, world(TRUNKS // CHANNELS) as outside:
        path, began = load.configure(Path(folder), outside), time.monotonic()
        async with service(path, env=env) as gateway:
            seconds = time.monotonic() - began
            assert len(await gateway.get("/api/trunks")) == TRUNKS
    return seconds


async def idle():
    async with load.gateway(TRUNKS // CHANNELS) as gateway:
        cost = await gateway.cost(IDLE_SECONDS)
        waits = await gateway.seizures(SEIZURES)
    return [row(f"Idle, {TRUNKS} trunks", "% of a core", cost.cpu, under=3), seizure(waits, "idle")]
