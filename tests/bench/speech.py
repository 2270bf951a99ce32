"""Digits missed under speech, beside spandsp, and false ones, beside the first release."""

import subprocess
import sys
from itertools import product

import numpy as np

from keypulse.dsp import g711
from keypulse.dsp.events import SAMPLE_RATE, Detect
from tests.bench import echo, release
from tests.bench.rows import row
from tests.dsp import signals
from tests.interop import spandsp

VOICES = list(product(("en-us", "en-us+f2", "en-us+f3", "en+m3", "en+f4", "en+m7"), range(0, 100, 14)))
PEERS = {Detect.MF: spandsp.mf_rx, Detect.DTMF: spandsp.dtmf_rx}
TRAINS, ROUNDS = 40, 8
COUNT = """
import sys, numpy
from keypulse.dsp import detectors, events
ulaw = numpy.frombuffer(sys.stdin.buffer.read(), numpy.uint8)[None]
print(sum(len(detectors.scan(ulaw, kind)) for kind in (events.Detect.MF, events.Detect.DTMF)))
"""


def rows():
    voices = {"espeak-ng": np.concatenate([signals.speech(*each) for each in VOICES])}
    if languages := sorted({path.name[:2] for path in echo.SOUNDS.glob("*_*_*")}):
        voices["recordings"] = g711.encode(
            np.concatenate([echo.recorded(each) for each in languages]).astype(np.int16)
        )
    found = [missed(kind, *voice) for kind in PEERS for voice in voices.items()]
    return found + [false_digits(*voice) for voice in voices.items()]


def missed(kind, name, voice):
    trains = [signals.under_speech(kind, each, ROUNDS) for each in np.array_split(voice, TRAINS)]
    ours, theirs = (
        100 * np.mean([signals.missed(sent, list(read(ulaw))) / len(sent) for sent, ulaw in trains])
        for read in (lambda ulaw: signals.heard(ulaw, kind), lambda ulaw: PEERS[kind](g711.decode(ulaw)))
    )
    return no_more(f"{kind.name} missed, {name} 12 dB below", "%", float(ours), float(theirs), "spandsp")


def false_digits(name, voice):
    command = [sys.executable, "-P", "-c", COUNT]
    ours, theirs = (
        int(subprocess.run(command, input=voice.tobytes(), env=env, capture_output=True, check=True).stdout)
        for env in (None, release.environment())
    )
    minutes = len(voice) / SAMPLE_RATE / 60
    return no_more(f"False digits in {minutes:.0f} min of {name}", "digits", ours, theirs, release.NAME)


def no_more(name, unit, ours, theirs, beside):
    return row(name, unit, ours, theirs, beside)._replace(target="no more", met=ours <= theirs)
