"""The gateway's rows of the table: what is measured, what it is set beside, and its target."""

import statistics
import sys
from operator import le, lt

import numpy as np

from keypulse.gateway.cli.columns import columns
from tests.bench import load
from tests.bench.dsp import Row
from tests.bench.world import CHANNELS, TO_CALLER, TO_PSAP

DS3 = 672
STARTS, SEIZURES, IDLE_SECONDS = 5, 300, 20
FRAME_MS = 10
WRONG = "Calls with a wrong digit or crossed audio"
WAYS = {"caller to PSAP": TO_PSAP, "PSAP to caller": TO_CALLER}


def row(name, unit, ours, peer=None, *, within=None, under=None, times=None):
    """`within` and `under` bound our figure, and `times` bounds its ratio to the peer's."""
    ratio = ours / peer if peer else None
    bounds = [("≤ {}", le, ours, within), ("< {}", lt, ours, under), ("≤ {}×", le, ratio, times)]
    for target, holds, value, bound in bounds:
        if bound is not None and value is not None:
            return Row(name, ours, peer, ratio, target.format(bound), unit, bool(holds(value, bound)))
    return Row(name, ours, peer, ratio, None, unit, None)


async def at_rest(trunks):
    starts = []
    for _ in range(STARTS - 1):
        async with load.gateway(trunks // CHANNELS) as gateway:
            starts.append(gateway.start_up)
    async with load.gateway(trunks // CHANNELS) as gateway:
        starts.append(gateway.start_up)
        idle = await gateway.cost(IDLE_SECONDS)
        waits = await gateway.seizures(SEIZURES)
    return [
        row(f"Start to ready, {trunks} trunks", "s", statistics.median(starts), under=3),
        row(f"Idle, {trunks} trunks", "% of a core", idle.cpu, under=3),
        seizure(waits, "idle"),
    ]


async def under_load(calls, seconds, *, text):
    rows, ours = await carry(calls, seconds, text)
    return rows + carried(calls, ours, await bare(calls, seconds))


async def ceiling(first, seconds, *, text):
    """Adds a T1 at a time until a figure breaks. The rows are those of the last size that held."""
    held = None
    for calls in range(first, DS3 + 1, CHANNELS):
        rows, ours = await carry(calls, seconds, text)
        broken = [each for each in rows + carried(calls, ours, None) if each.met is False]
        verdict = "; ".join(f"{each.name}: {each.ours:.4g} {each.unit}" for each in broken)
        print(f"{calls} calls, {ours.cpu:.0f}% of a core: {verdict or 'held'}", file=sys.stderr)
        if broken:
            break
        held = calls, rows, ours
    calls, rows, ours = held or (calls, rows, ours)
    return rows + carried(calls, ours, await bare(calls, seconds))


async def carry(calls, seconds, text):
    """The rows about signalling, and the cost of the calls once they are all up."""
    async with load.gateway(calls // CHANNELS, text=text) as gateway:
        await gateway.fill(calls - CHANNELS)
        waits = await gateway.seizures(SEIZURES)
        await gateway.fill(calls)
        cost = await gateway.cost(seconds)
    set_up = statistics.median(gateway.set_up_times())
    return [
        seizure(waits, f"{calls - CHANNELS} calls up"),
        row("INVITE to last MF tone, median", "ms", set_up, load.least_set_up_time(), times=1.03),
        row(WRONG, "calls", gateway.wrong_calls(), within=0),
    ], cost


async def bare(calls, seconds):
    async with load.bare_echo(calls // CHANNELS) as echo:
        return await echo.cost(min(seconds, 60))


def seizure(waits, when):
    return row(f"INVITE to seizure, p99, {when}", "ms", float(np.percentile(waits, 99)), FRAME_MS, within=25)


def carried(calls, ours, peer):
    audio, echo = ours.audio, peer and peer.audio
    rows = [
        row(f"Delay, {way}, median", "ms", audio.delay(n), echo and echo.delay(TO_CALLER), within=60)
        for way, n in WAYS.items()
    ]
    rows += [
        row(f"Delay, {way}, p99", "ms", audio.delay(n, 0.99), echo and echo.delay(TO_CALLER, 0.99))
        for way, n in WAYS.items()
    ]
    if (minutes := len(ours.minutes)) >= 10:
        first, last = ours.minutes[0], ours.minutes[-1]
        show_minutes(ours.minutes)
        # Queues grow by whole frames, so half of one in the mean is growth in most calls.
        rows += [
            row(f"Growth in {minutes} minutes, {way}", "ms", last.mean(n) - first.mean(n), under=FRAME_MS / 2)
            for way, n in WAYS.items()
        ]
    return [
        *rows,
        row(f"CPU, {calls} calls", "% of a core", ours.cpu, peer and peer.cpu, times=1.3),
        row(f"Memory, {calls} calls", "MB", ours.memory, peer and peer.memory, under=1000),
        row(f"Frames lost, {calls} calls", "%", audio.lost, echo and echo.lost, under=0.1),
        row("Longest stall of the callers themselves", "ms", audio.late, echo and echo.late),
    ]


def show_minutes(minutes):
    """Tells a drift from the step that a stall leaves for a while."""
    cells = (
        [number, *(f"{each.mean(n):.1f}" for n in WAYS.values()), f"{each.late:.1f}"]
        for number, each in enumerate(minutes, 1)
    )
    print(columns(["MINUTE", *(f"MS, {way.upper()}" for way in WAYS), "MS, STALL"], cells), file=sys.stderr)
