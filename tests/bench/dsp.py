"""MF generation, MF detection and DTMF detection beside spandsp: `python -m tests.bench.dsp`.

The two sides take turns on the same input, timed by the thread's CPU clock, and a row is the turn with the
median ratio. Every turn's output is checked. Margins are from the same sweeps on both receivers.
"""

import argparse
import ctypes
import importlib.util
import json
import os
import subprocess
import sysconfig
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from Cython.Build import cythonize

from keypulse.dsp import detectors, g711, tones
from keypulse.dsp.events import Detect, samples
from tests.bench.rows import Row, row, table
from tests.dsp import signals
from tests.interop import spandsp

HERE = Path(__file__).resolve().parent
CHANNELS, TURNS, SPILLS_A_TURN = 24, 41, 100
LINE_SECONDS = 12
SPANDSP_TIMING = tones.MfTiming(kp=0.1, digit=0.068, st=0.068, gap=0.068)
"""spandsp's generator has only this timing, so ours is set to make the same audio."""
RECEIVERS = {Detect.MF: ("bell_mf", spandsp.mf_rx), Detect.DTMF: ("dtmf", spandsp.dtmf_rx)}
UNIT = "M samples/s"


def rows():
    with tempfile.TemporaryDirectory() as folder:
        peer, port = build_peer(Path(folder)), build_port(Path(folder))
    speeds = [detection(peer, kind, *each) for each in ((CHANNELS, 10), (1, 4)) for kind in RECEIVERS]
    return [*generation(peer, port), *speeds]


def margins():
    """How far each sweep gets before a receiver's first mistake in any of about 240 signals."""
    found = []
    for kind, (_, receive) in RECEIVERS.items():
        for sweep, (values, _) in signals.SWEEPS.items():
            ours = signals.margin(partial(signals.heard, kind=kind), kind, sweep, rounds=16)
            peer = signals.margin(lambda ulaw, rx=receive: rx(g711.decode(ulaw)), kind, sweep, rounds=16)
            name, _, unit = sweep.rpartition(", ")
            met = bool((ours - peer) * (values[1] - values[0]) >= 0)
            found.append(Row(f"{kind.name} {name}", unit, ours, "spandsp", peer, None, "no worse", met))
    return found


def generation(peer, port):
    """Afresh, each spill has a level and a frequency of its own. Silence counts on both sides."""
    symbols = spill(np.random.default_rng(0))
    letters = spelled(symbols).encode()
    ulaw = np.full(samples(5), 0xFF, np.uint8)
    timings = [replace(SPANDSP_TIMING, level=-7 - n / 20) for n in range(SPILLS_A_TURN)]

    def check(length):
        heard = spandsp.mf_rx(g711.decode(ulaw[:length]))
        assert heard == symbols, f"{symbols} was sent as {heard}"
        ulaw[:] = 0xFF
        return length * SPILLS_A_TURN

    def afresh():
        for n, timing in enumerate(timings):
            made = tones.impaired_mf(symbols, timing, offset=n * 1e-4)
        ulaw[: len(made)] = made
        return len(made) + samples(SPANDSP_TIMING.gap)

    stored = partial(port.generate, symbols, SPANDSP_TIMING, SPILLS_A_TURN, ulaw)
    theirs = partial(peer.generate, letters, SPILLS_A_TURN, ulaw.ctypes), check
    return [
        race("MF synthesis to µ-law, nothing stored", 4, (afresh, check), theirs),
        race("MF copied from stored tones, beside synthesis", None, (stored, check), theirs),
    ]


def detection(peer, kind, channels, target):
    """spandsp is given linear audio, so only we pay for expanding the µ-law."""
    sent, ulaw = zip(*(line(kind, seed) for seed in range(channels)), strict=True)
    ulaw = np.array(ulaw)
    pcm, letters = g711.decode(ulaw), np.zeros(channels, "S129")

    def check_ours(found):
        heard = [[symbol for at, symbol, _, _ in found if at == channel] for channel in range(channels)]
        assert heard == list(sent), f"we misread {kind.name}"
        return ulaw.size

    def check_theirs(_):
        assert letters.tolist() == [spelled(each).encode() for each in sent], f"spandsp misread {kind.name}"
        letters[:] = b""
        return pcm.size

    ours = partial(detectors.scan, ulaw, kind)
    theirs = partial(getattr(peer, f"detect_{RECEIVERS[kind][0]}"), pcm.ctypes, *pcm.shape, letters.ctypes)
    name = f"{kind.name} detection, {channels} channel{'s' * (channels > 1)}"
    return race(name, target, (ours, check_ours), (theirs, check_theirs))


def race(name, target, *sides):
    """Each side is the work to time, and a check of its result that returns the number of samples."""
    turns = sorted(([rate(*side) for side in sides] for _ in range(TURNS)), key=lambda t: t[0] / t[1])
    return row(name, UNIT, *turns[TURNS // 2], "spandsp", gain=target)


def rate(work, check):
    start = time.thread_time()
    result = work()
    seconds = time.thread_time() - start
    return check(result) / seconds / 1e6


def spill(random):
    callback, key = (map(str, random.integers(10, size=10)) for _ in range(2))
    return ["KP", "4", "0", *callback, "ST", "KP", *key, "ST"]


def spelled(symbols):
    return "".join(spandsp.MF_SPELLING.get(symbol, symbol) for symbol in symbols)


def line(kind, seed):
    """A channel that signals nearly all the time, out of step with the others, over faint noise."""
    random = np.random.default_rng(seed)
    if kind is Detect.MF:
        bursts = [spill(random) for _ in range(3)]
        audio = map(tones.mf, bursts)
    else:
        bursts = [random.choice(list(tones.DTMF), 20).tolist() for _ in range(3)]
        audio = map(tones.dtmf, bursts)
    wave = np.concatenate([np.pad(g711.decode(each), (random.integers(1600, 5600), 0)) for each in audio])
    pcm = signals.with_noise(np.pad(wave, (0, samples(LINE_SECONDS) - len(wave))), 40)
    return [symbol for burst in bursts for symbol in burst], g711.encode(pcm)


def build_peer(folder):
    spandsp.library()
    return ctypes.CDLL(compile_shared(HERE / "dsp_spandsp.c", folder, "-march=native", "-lspandsp"))


def build_port(folder):
    # Cython looks for `keypulse.dsp.port` at keypulse/dsp/port.pxd.
    (folder / "keypulse").mkdir()
    (folder / "keypulse/__init__.pxd").touch()
    (folder / "keypulse/dsp").symlink_to(HERE.parents[1] / "dsp")
    source = folder / "dsp_port.pyx"
    source.write_bytes((HERE / source.name).read_bytes())
    cythonize(str(source), include_path=[str(folder)], language_level=3, quiet=True)
    library = compile_shared(source.with_suffix(".c"), folder, f"-I{sysconfig.get_path('include')}")
    spec = importlib.util.spec_from_file_location(source.stem, library)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def compile_shared(source, folder, *flags):
    library = folder / f"{source.stem}.so"
    command = [os.environ.get("CC", "cc"), "-O3", "-shared", "-fPIC", source, "-o", library, *flags]
    subprocess.run(command, check=True)
    return library


def main():
    sets = detectors.instruction_sets()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instructions", choices=sets, default=sets[0], help="for our filters")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    detectors.use(options.instructions)
    found = rows() + margins()
    print(json.dumps([each._asdict() for each in found], indent=2) if options.json else table(found))


if __name__ == "__main__":
    main()
