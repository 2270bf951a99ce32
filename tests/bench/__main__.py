"""Keypulse beside its peers and its targets: `make bench`. docs/performance.md has the method.

It exits non-zero if an output is wrong. A missed target is only reported, since speed depends on the host.
"""

import argparse
import asyncio
import json
import os
import platform
import re
import resource
import sys
from pathlib import Path

import pytest

from keypulse.dsp import detectors
from tests.bench import calls, county, dsp, flood, rest, speech
from tests.bench.rows import table
from tests.bench.world import CHANNELS

PLAIN = {
    "dsp": dsp.rows,
    "speech": speech.rows,
    "rest": rest.rows,
    "flood": flood.rows,
    "county": county.rows,
}
PARTS = ("dsp", "speech", "calls", "flood", "rest", "county", "ceiling")


def options():
    parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS[:-1], help="by default, all but the ceiling")
    add("--pjsip", type=Path, metavar="FOLDER", help="also carry calls on the build of PJSUA2 that is here")
    add("--calls", type=whole_spans, help="a multiple of 24; by default, each supply's target")
    add("--seconds", type=at_least_ten, default=30, help="of audio; from 600, growth in delay is judged")
    add("--text", action="store_true", help="give each call real-time text, and so a Baudot receiver")
    add("--json", type=Path, metavar="FILE", help="also write the table here, after each part")
    return parser.parse_args()


def whole_spans(text):
    if not text.isdecimal() or int(text) not in range(CHANNELS, calls.DS3 + 1, CHANNELS):
        raise argparse.ArgumentTypeError(f"write a multiple of {CHANNELS}, up to {calls.DS3}")
    return int(text)


def at_least_ten(text):
    if not text.isdecimal() or int(text) < 10:
        raise argparse.ArgumentTypeError("write a whole number, 10 or more")
    return int(text)


def host():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "instructions": detectors.instruction_sets()[0],
        "python": platform.python_version(),
        "load": round(os.getloadavg()[0], 1),
    }


def find_supplies(folder):
    """The one in use, which the other parts run on, and any other."""
    usual, other = calls.Supply.find(), folder and calls.Supply.find(folder.resolve())
    if other and not (other.own and any(folder.glob("_pjsua2*.so"))):
        sys.exit(f"{folder} has no pjsua2.py and _pjsua2.*.so; see docs/pjsip.md")
    return [usual, other] if other else [usual]


def measure(part, chosen, supplies):
    """Yields its rows, some at a time."""
    if part in PLAIN:
        yield list(PLAIN[part]())
        return
    for supply in reversed(supplies):
        if part == "ceiling":
            yield asyncio.run(calls.ceiling(supply, chosen.seconds, text=chosen.text))
        else:
            yield asyncio.run(
                calls.rows(supply, chosen.calls or supply.target, chosen.seconds, text=chosen.text)
            )
    yield calls.untried(supplies)


def main():
    chosen, machine, rows = options(), host(), []
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    # An installed package has its bytecode, and a checkout must be let keep its own.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    supplies = find_supplies(chosen.pjsip) if {"calls", "ceiling", "flood", "rest"} & set(chosen.only) else []
    machine |= {
        "supply": " and ".join(f"{each.version} ({each.name.lower()})" for each in supplies) or "unused"
    }
    heading = ", ".join(f"{name} {value}" for name, value in machine.items())
    try:
        for part in chosen.only:
            print(f"Measuring: {part}", file=sys.stderr)
            for some in measure(part, chosen, supplies):
                rows += some
                if chosen.json:
                    found = {"host": machine, "rows": [row._asdict() for row in rows]}
                    chosen.json.write_text(json.dumps(found, indent=2))
    except pytest.skip.Exception as missing:
        sys.exit(missing.msg)
    finally:
        print(heading, table(rows), sep="\n")
    sys.exit(any(row.ours for row in rows if calls.WRONG in row.name))


if __name__ == "__main__":
    main()
