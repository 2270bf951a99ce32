"""Runs the state machine for as many steps as asked: `python -m tests.callers --steps 1000000`."""

import argparse
import itertools

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.callers.machine import TALLY, Callers

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=100_000)
parser.add_argument("--seed", type=int, default=0, help="of the first round; each later one takes the next")
parser.add_argument("--shrink", action="store_true", help="spend up to five minutes shortening a failure")
options = parser.parse_args()

ROUND = settings(
    max_examples=200,
    stateful_step_count=80,
    deadline=None,
    database=None,
    phases=[Phase.generate, *[Phase.shrink] * options.shrink],
    report_multiple_bugs=False,
    suppress_health_check=list(HealthCheck),
)

for number in itertools.count(options.seed):
    run_state_machine_as_test(seed(number)(lambda: Callers()), settings=ROUND)
    print(
        f"seed {number}:", ", ".join(f"{count:,} {kind}" for kind, count in TALLY.most_common()), flush=True
    )
    if TALLY["steps"] >= options.steps:
        break
