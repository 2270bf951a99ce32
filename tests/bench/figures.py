"""The gateway's rows of the table: what is measured, what it is set beside, and its target."""

import statistics
import sys
from operator import le, lt

import numpy as np

from tests.bench import load
from tests.bench.dsp import Row
from tests.bench.world import CHANNELS, TO_CALLER, TO_PSAP

DS3 = 672
STARTS, SEIZURES, IDLE_SECONDS = 5, 300, 20
FRAME_MS = 10
STEP_SEIZURES = 100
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
    async with load.gateway(calls // CHANNELS, text=text) as gateway:
        await gateway.fill(calls - CHANNELS)
        waits = await gateway.seizures(SEIZURES)
        await gateway.fill(calls)
        ours = await gateway.cost(seconds)
    return loaded(gateway, waits, ours, await bare(calls, seconds))


async def ceiling(first, seconds, *, text):
    """Adds a T1 of calls at a time to a DS3 of trunks. The rows are those of the last step that held.

    A step that breaks is listened to once more, so that one stall of the host does not end the search.
    """
    held = None
    async with load.gateway(DS3 // CHANNELS, text=text) as gateway:
        await gateway.fill(first - CHANNELS)
        for calls in range(first, DS3 + 1, CHANNELS):
            waits = await gateway.seizures(STEP_SEIZURES)
            await gateway.fill(calls)
            for _ in range(2):
                ours = await gateway.cost(seconds)
                rows = loaded(gateway, waits, ours)
                broken = [each for each in rows if each.met is False]
                verdict = "; ".join(f"{each.name}: {each.ours:.4g} {each.unit}" for each in broken)
                print(f"{calls} calls, {ours.cpu:.0f}% of a core: {verdict or 'held'}", file=sys.stderr)
                if not broken:
                    break
            if broken:
                break
            held = calls, rows, ours
    if not held:
        return rows
    calls, rows, ours = held
    beside = {each.name: each for each in carried(calls, ours, await bare(calls, seconds))}
    return [beside.get(each.name, each) for each in rows]


async def bare(calls, seconds):
    async with load.bare_echo(calls // CHANNELS) as echo:
        return await echo.cost(min(seconds, 60))


def loaded(gateway, waits, ours, peer=None):
    calls, set_up = len(gateway.calls), statistics.median(gateway.set_up_times())
    return [
        seizure(waits, f"{calls - CHANNELS} calls up"),
        row("INVITE to last MF tone, median", "ms", set_up, load.least_set_up_time(), times=1.03),
        row(WRONG, "calls", gateway.wrong_calls(), within=0),
        *carried(calls, ours, peer),
    ]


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
    ]
