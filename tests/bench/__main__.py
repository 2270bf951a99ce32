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
from keypulse.gateway.cli.columns import columns
from tests.bench import county, dsp, figures
from tests.bench.world import CHANNELS

PARTS = ("dsp", "rest", "calls", "county", "ceiling")


def options():
    parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS[:-1], help="by default, all but the ceiling")
    add("--calls", type=whole_spans, default=96, help="a multiple of 24; the ceiling's search starts here")
    add("--seconds", type=at_least_ten, default=30, help="of audio; from 600, growth in delay is judged")
    add("--text", action="store_true", help="give each call real-time text, and so a Baudot receiver")
    add("--json", type=argparse.FileType("w"), metavar="FILE", help="also write the table here")
    return parser.parse_args()


def whole_spans(text):
    if not text.isdecimal() or int(text) not in range(CHANNELS, figures.DS3 + 1, CHANNELS):
        raise argparse.ArgumentTypeError(f"write a multiple of {CHANNELS}, up to {figures.DS3}")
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


def measure(part, chosen):
    if part == "dsp":
        return dsp.rows()
    if part == "county":
        return list(county.rows())
    if part == "rest":
        return asyncio.run(figures.at_rest(chosen.calls))
    run = figures.ceiling if part == "ceiling" else figures.under_load
    return asyncio.run(run(chosen.calls, chosen.seconds, text=chosen.text))


def cells(row):
    ratio = None if row.ratio is None else f"{row.ratio:.2f}×"
    met = {True: "yes", False: "NO", None: None}[row.met]
    return [row.name, row.unit, number(row.ours), number(row.peer), ratio, row.target, met]


def number(value):
    return None if value is None else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def main():
    chosen, machine, rows = options(), host(), []
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    print(", ".join(f"{name} {value}" for name, value in machine.items()), flush=True)
    for part in chosen.only:
        print(f"Measuring: {part}", file=sys.stderr)
        try:
            rows += measure(part, chosen)
        except pytest.skip.Exception as missing:
            sys.exit(missing.msg)
    print(columns(["WHAT", "UNIT", "OURS", "PEER", "RATIO", "TARGET", "MET"], map(cells, rows)))
    if chosen.json:
        with chosen.json:
            json.dump({"host": machine, "rows": [row._asdict() for row in rows]}, chosen.json, indent=2)
    sys.exit(any(row.ours for row in rows if row.name == figures.WRONG))


if __name__ == "__main__":
    main()
