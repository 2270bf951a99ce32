"""The echo canceller beside spandsp's and Speex's: `python -m tests.bench.echo`.

All three get the same µ-law, and only subtract. docs/echo.md has the method.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import wave
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

import numpy as np
import pytest

from keypulse.dsp import canceller, g711
from keypulse.gateway.cli.columns import columns
from tests import peers
from tests.dsp.lines import RATE, at_level, decibels, echo_of, noise, ulaw

TAIL = 0.064
LEARNING, BOTH_TALK, RECOVERY, NEW_PATH = 8, 4, 2, 8
"""Seconds of each stage of a call."""
SECONDS = LEARNING + BOTH_TALK + RECOVERY + NEW_PATH
CONVERGED, WINDOW = 20, RATE // 4
SOUNDS = Path("/usr/share/asterisk/sounds")


class Score(NamedTuple):
    loss: float
    convergence: float
    double_talk: float
    afterwards: float
    new_path: float
    cpu: float


HEADINGS = "Loss, dB", "To converge, s", "Double talk, dB", "After it, dB", "New path, s", "CPU, µs a frame"


class Call(NamedTuple):
    sent: np.ndarray
    echo: np.ndarray
    far: np.ndarray
    """The far end's own voice, and the line's noise."""


def build_peers(folder):
    peers.library("spandsp", "libspandsp-dev")
    peers.library("speexdsp", "libspeexdsp-dev")
    source, program = Path(__file__).with_name("echo_peers.c"), folder / "echo_peers"
    flags = ["-O2", "-U_FORTIFY_SOURCE", "-rdynamic", "-lspandsp", "-lspeexdsp"]
    subprocess.run([os.environ.get("CC", "cc"), source, "-o", program, *flags], check=True)
    return program


def paths(program):
    lines = subprocess.run([program, "paths"], capture_output=True, check=True).stdout.splitlines()
    return [np.array(line.split(), float) for line in lines]


def ours(sent, received):
    start = time.thread_time()
    left, _ = canceller.scan(sent, received, tail=TAIL, suppress=False)
    return left, time.thread_time() - start


def theirs(program, name, sent, received):
    samples = g711.decode(np.concatenate([sent, received])).tobytes()
    command = [program, name, str(round(TAIL * RATE))]
    out = subprocess.run(command, input=samples, capture_output=True, check=True).stdout
    return g711.encode(np.frombuffer(out[:-8], np.int16)), np.frombuffer(out[-8:])[0]


def cancellers(program):
    return {"Keypulse": ours} | {
        name: partial(theirs, program, name.lower()) for name in ("spandsp", "Speex")
    }


def calls(voices, level, shapes, count):
    """The two voices take turns to be the one that is sent. Return losses are 6 to 20 dB."""
    for n in range(count):
        random = np.random.default_rng(n)
        one, other = (np.resize(np.roll(voices[(n + k) % 2], -n * 170_001), SECONDS * RATE) for k in (0, 1))
        sent = g711.decode(ulaw(at_level(one, level))).astype(float)
        old, new = (
            echo_of(sent, shapes[(n + k) % len(shapes)], (6, 11, 20)[n % 3], random.uniform(0.001, 0.046))
            for k in (0, 3)
        )
        second = np.arange(len(sent)) / RATE
        talking = (second >= LEARNING) & (second < LEARNING + BOTH_TALK)
        far = at_level(other, level) * talking + noise(SECONDS, -80, seed=n)
        yield Call(sent, np.where(second < SECONDS - NEW_PATH, old, new), far)


def score(cancel, call):
    """What is left of the echo includes any harm to the far voice, beyond a fixed filter such as Speex's."""
    left, seconds = cancel(ulaw(call.sent), ulaw(call.echo + call.far))
    alone, _ = cancel(ulaw(0 * call.sent), ulaw(call.far))
    residue = g711.decode(left).astype(float) - g711.decode(alone)
    edges = np.cumsum([LEARNING, BOTH_TALK, RECOVERY]) * RATE
    first, both, after, last = np.split(np.array([call.echo, residue]), edges, axis=1)
    return Score(
        loss=decibels(*first[:, -3 * RATE :]),
        convergence=time_to_converge(*first),
        double_talk=decibels(*both),
        afterwards=decibels(*after),
        new_path=time_to_converge(*last),
        cpu=seconds / SECONDS * 1e4,
    )


def time_to_converge(echo, residue):
    """The end of the last quarter second that has sound in it, and too little loss."""
    before, after = ((each.reshape(-1, WINDOW) ** 2).sum(axis=1) for each in (echo, residue))
    short = np.flatnonzero((before > before.mean() / 3) & (before < after * 10 ** (CONVERGED / 10)))
    return (short[-1] + 1) * WINDOW / RATE if len(short) else 0


def compare(program, voices, level, count):
    """Each one's mean in dB and in CPU, and its median time."""
    every = list(calls(voices, level, paths(program), count))
    scores = {name: [score(cancel, call) for call in every] for name, cancel in cancellers(program).items()}
    averages = mean, median, mean, mean, median, mean
    return {
        name: Score(
            *(
                float(average(column))
                for average, column in zip(averages, zip(*rows, strict=True), strict=True)
            )
        )
        for name, rows in scores.items()
    }


def recorded(language):
    """The longer prompts, end to end. The canceller's constants were chosen on other voices."""
    files = [path for path in sorted(SOUNDS.glob(f"{language}_*_*/*.wav")) if path.stat().st_size > 60_000]
    if not files:
        peers.missing(f"speech in {language!r}", f"asterisk-core-sounds-{language}-wav")
    pieces = []
    for path in files[:100]:
        with wave.open(str(path)) as file:
            pieces.append(np.frombuffer(file.readframes(file.getnframes()), np.int16))
    return np.concatenate(pieces).astype(float)


def main():
    sets = canceller.instruction_sets()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instructions", choices=sets, default=sets[0], help="for our filters")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    canceller.use(options.instructions)
    try:
        speech, hiss = [recorded("es"), recorded("ru")], [noise(600, -20, seed=seed) for seed in (100, 101)]
        signals = {
            "Speech at −16": (speech, -16),
            "Speech at −26": (speech, -26),
            "Noise at −20": (hiss, -20),
        }
        with tempfile.TemporaryDirectory() as folder:
            program = build_peers(Path(folder))
            table = {name: compare(program, *signal, count=24) for name, signal in signals.items()}
    except pytest.skip.Exception as missing:
        sys.exit(missing.msg)
    rows = [(signal, name, each) for signal, scores in table.items() for name, each in scores.items()]
    if options.json:
        print(
            json.dumps(
                [{"signal": s, "canceller": name, **each._asdict()} for s, name, each in rows], indent=2
            )
        )
    else:
        cells = ([signal, name, *(f"{figure:.2f}" for figure in each)] for signal, name, each in rows)
        print(columns(["Sent, dBm0", "Canceller", *HEADINGS], cells))


if __name__ == "__main__":
    main()
