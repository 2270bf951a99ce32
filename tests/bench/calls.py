"""The rows about carrying calls, on one supply of PJSIP. Load rises in steps until a figure breaks."""

import json
import os
import re
import statistics
import subprocess
import sys
from dataclasses import dataclass

import numpy as np

from keypulse.gateway.cli.columns import columns
from tests.bench import load
from tests.bench.rows import Row, row
from tests.bench.world import CHANNELS, TO_CALLER, TO_PSAP
from tests.e2e.live import KEYPULSE

DS3, ON_THE_WHEEL = 672, 384
STEP, STEP_SECONDS = 4 * CHANNELS, 3
SEIZURES, FRAME_MS = 300, 10
MOST_LOST, BROKEN = 0.1, 1
"""Per cent of frames: the target, and what stops the load from rising. One stall can miss the first."""
WRONG = "calls with a wrong digit or crossed audio"
WAYS = {"caller to PSAP": TO_PSAP, "PSAP to caller": TO_CALLER}


@dataclass(frozen=True)
class Supply:
    version: str
    own: bool
    env: dict[str, str]

    @classmethod
    def find(cls, folder=None):
        """The one that a gateway would use, with this folder on its path."""
        env = os.environ | ({"PYTHONPATH": str(folder)} if folder else {})
        report = subprocess.run([KEYPULSE, "doctor", "--json"], env=env, capture_output=True, text=True)
        [text] = [each["text"] for each in json.loads(report.stdout) if each["subject"] == "pjsua2"]
        if not (found := re.fullmatch(r"(PJSIP \S+), (the wheel|a site's own build) in [^;]*", text)):
            sys.exit(text)
        return cls(found[1], found[2] != "the wheel", env)

    @property
    def name(self):
        return "Own build" if self.own else "Wheel"

    @property
    def target(self):
        return DS3 if self.own else ON_THE_WHEEL


def untried(supplies):
    """A row for each supply that this run did not have."""
    ways = {True: ("Own build", "give one with --pjsip"), False: ("Wheel", "not in use here")}
    lacking = [way for own, way in ways.items() if own not in {each.own for each in supplies}]
    return [Row(f"{name}: calls carried, echo cancelled", "calls", None, why) for name, why in lacking]


async def rows(supply, calls, seconds, *, text):
    found = await with_echo(supply, calls, seconds, text) + await beside_bare(supply, calls, seconds, text)
    return [each._replace(name=f"{supply.name}: {each.name}") for each in found]


async def ceiling(supply, seconds, *, text):
    """Up to a DS3. The rows are those of the last step that held."""
    async with load.gateway(DS3 // CHANNELS, text=text, echoing=True, env=supply.env) as gateway:
        costs = await climb(gateway, DS3, seconds, "Ceiling", step_seconds=seconds)
    most = most_held(costs)
    found = [
        row(f"most calls carried, under {BROKEN}% lost", "calls", most),
        *carried(most, costs[most or min(costs)]),
    ]
    return [each._replace(name=f"{supply.name}, ceiling: {each.name}") for each in found]


async def climb(family, most, seconds, what, step_seconds=STEP_SECONDS):
    """The cost at each step. One that breaks is measured once more, since the host may only have stalled."""
    costs = {}
    for calls in [*range(STEP, most, STEP), most]:
        await family.fill(calls)
        for _ in range(2):
            cost = costs[calls] = await family.cost(seconds if calls == most else step_seconds)
            print(f"{what}, {calls} calls: {cost}", file=sys.stderr, flush=True)
            if holds(cost):
                break
        else:
            break
    return costs


def holds(cost):
    return cost.audio.lost < BROKEN and not cost.wrong


def most_held(costs):
    return max((calls for calls, cost in costs.items() if holds(cost)), default=0)


async def with_echo(supply, most, seconds, text):
    """The gateway has one T1 more, for the seizures."""
    async with load.gateway(most // CHANNELS + 1, text=text, echoing=True, env=supply.env) as gateway:
        costs = await climb(gateway, most, seconds, f"{supply.name}, echo cancelled")
        calls, cost = list(costs.items())[-1]
        set_up = statistics.median(gateway.set_up_times())
        waits = await gateway.seizures(SEIZURES)
    return [
        row(f"calls carried, echo cancelled, under {BROKEN}% lost", "calls", most_held(costs), least=most),
        *carried(calls, cost),
        seizure(waits, f"{calls} calls up"),
        row("INVITE to seizure, median", "ms", float(np.median(waits))),
        row(
            "INVITE to last MF tone, median", "ms", set_up, load.least_set_up_time(), "Its timers", times=1.03
        ),
    ]


async def beside_bare(supply, most, seconds, text):
    """At the most calls that both hold."""
    spans, seconds = most // CHANNELS, min(seconds, 15)
    async with load.bare_echo(spans, env=supply.env) as bare:
        theirs = await climb(bare, most, seconds, f"{supply.name}, bare")
    async with load.gateway(spans, text=text, canceller=False, env=supply.env) as gateway:
        ours = await climb(gateway, most_held(theirs) or min(theirs), seconds, f"{supply.name}, no canceller")
    calls = most_held(ours) or min(ours)
    we, they, beside = ours[calls], theirs[calls], "Bare PJSUA2"
    return [
        row(f"CPU, {calls} calls, canceller off", "% of a core", we.cpu, they.cpu, beside, times=0.8),
        row(f"memory, {calls} calls, canceller off", "MB", we.memory, they.memory, beside),
        row(f"{WRONG}, canceller off", "calls", max(each.wrong for each in ours.values()), within=0),
    ]


def seizure(waits, when):
    p99 = float(np.percentile(waits, 99))
    return row(f"INVITE to seizure, p99, {when}", "ms", p99, FRAME_MS, "A frame", within=25)


def carried(calls, cost):
    audio = cost.audio
    found = [
        row(WRONG, "calls", cost.wrong, within=0),
        row(f"frames lost, {calls} calls", "%", audio.lost, under=MOST_LOST),
        row(f"memory, {calls} calls", "MB", cost.memory, under=1000),
        row(f"CPU, {calls} calls, echo cancelled", "% of a core", cost.cpu),
        row("echo taken off in double talk, median call", "dB", float(np.median(audio.cancelled))),
        row("echo taken off in double talk, worst call", "dB", float(audio.cancelled.min()), least=6),
        *(row(f"delay, {way}, median", "ms", audio.delay(n), within=60) for way, n in WAYS.items()),
        row("longest stall of the callers themselves", "ms", audio.late),
    ]
    if (minutes := len(cost.minutes)) >= 10:
        first, last = cost.minutes[0], cost.minutes[-1]
        show_minutes(cost.minutes)
        # Queues grow by whole frames, so half of one in the mean is growth in most calls.
        found += [
            row(f"growth in {minutes} minutes, {way}", "ms", last.mean(n) - first.mean(n), under=FRAME_MS / 2)
            for way, n in WAYS.items()
        ]
    return found


def show_minutes(minutes):
    """Tells a drift from the step that a stall leaves for a while."""
    cells = (
        [number, *(f"{each.mean(n):.1f}" for n in WAYS.values()), f"{each.late:.1f}"]
        for number, each in enumerate(minutes, 1)
    )
    print(columns(["MINUTE", *(f"MS, {way.upper()}" for way in WAYS), "MS, STALL"], cells), file=sys.stderr)
