"""G.711, MF and DTMF against spandsp, both ways."""

from functools import partial

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.events import Detect
from tests.dsp import signals
from tests.interop import spandsp

CODES = np.arange(256, dtype=np.uint8)
SYMBOLS = [*tones.MF, *"1100999"]
KEYS = "".join(tones.DTMF) + "*11##0"
RECEIVERS = {Detect.MF: spandsp.mf_rx, Detect.DTMF: spandsp.dtmf_rx}


def test_every_code_expands_alike():
    assert np.array_equal(g711.decode(CODES), spandsp.decode(CODES))
    assert np.array_equal(g711.decode_alaw(CODES), spandsp.decode(CODES, alaw=True))


def test_every_14_bit_sample_compresses_alike():
    pcm = np.arange(-32768, 32768, 4).astype(np.int16)
    assert np.array_equal(g711.encode(pcm), spandsp.encode(pcm))


@pytest.mark.parametrize("kind", RECEIVERS, ids=lambda kind: kind.name)
def test_we_miss_no_more_digits_than_it_does_under_speech(kind):
    voices = [
        signals.speech(voice, pitch) for voice in ("en-us", "en-us+f2", "en+m3") for pitch in (20, 50, 80)
    ]
    trains = [signals.under_speech(kind, voice, rounds=8) for voice in voices]
    ours = sum(signals.missed(sent, signals.heard(ulaw, kind)) for sent, ulaw in trains)
    theirs = sum(signals.missed(sent, RECEIVERS[kind](g711.decode(ulaw))) for sent, ulaw in trains)
    assert ours <= theirs < sum(len(sent) for sent, _ in trains) / 10


@pytest.mark.parametrize("snr", [None, 15])
def test_we_read_its_mf(snr):
    pcm = signals.with_noise(spandsp.mf_tx(SYMBOLS), snr)
    for lead in range(0, 80, 9):
        assert signals.heard(g711.encode(np.pad(pcm, (lead, 0))), Detect.MF) == SYMBOLS


@pytest.mark.parametrize("snr", [None, 15])
def test_we_read_its_dtmf_at_40_ms_on_and_50_off(snr):
    pcm = signals.with_noise(spandsp.dtmf_tx(KEYS, on=0.04, off=0.05), snr)
    assert len(pcm) == len(KEYS) * 720
    for lead in range(0, 80, 9):
        assert signals.heard(g711.encode(np.pad(pcm, (lead, 0))), Detect.DTMF) == list(KEYS)


def test_it_reads_ours():
    assert spandsp.mf_rx(g711.decode(tones.mf(SYMBOLS))) == SYMBOLS
    assert spandsp.dtmf_rx(g711.decode(tones.dtmf(KEYS))) == KEYS


@pytest.mark.parametrize("sweep", signals.SWEEPS)
@pytest.mark.parametrize("kind", RECEIVERS, ids=lambda kind: kind.name)
def test_our_margin_is_no_worse(kind, sweep):
    values = list(signals.SWEEPS[sweep][0])
    ours = signals.margin(partial(signals.heard, kind=kind), kind, sweep, rounds=1)
    theirs = signals.margin(lambda ulaw: RECEIVERS[kind](g711.decode(ulaw)), kind, sweep, rounds=1)
    assert values.index(ours) >= values.index(theirs), (ours, theirs)
