"""The generator, measured with a plain Fourier transform."""

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.events import Detect
from tests.dsp import signals


def assert_chord(ulaw, frequencies, level):
    """Those frequencies at that level, and little else."""
    pcm = g711.decode(ulaw).astype(float)
    window = np.hanning(len(pcm))
    probes = np.exp(2j * np.pi * np.outer(frequencies, np.arange(len(pcm))) / 8000)
    peaks = np.abs(probes @ (pcm * window)) * 2 / window.sum()
    assert 20 * np.log10(peaks / signals.ZERO_DBM0) == pytest.approx(np.resize(level, len(peaks)), abs=0.15)
    assert (peaks**2).sum() / 2 == pytest.approx(np.average(pcm**2, weights=window), rel=0.002)


@pytest.mark.parametrize(("symbol", "pair"), signals.PAIRS[Detect.MF].items())
def test_mf_signals(symbol, pair):
    assert_chord(tones.mf([symbol]), pair, -7)


@pytest.mark.parametrize(("key", "pair"), signals.PAIRS[Detect.DTMF].items())
def test_dtmf_keys_are_followed_by_their_pause(key, pair):
    ulaw = tones.dtmf(key, on=0.1, off=0.05)
    assert_chord(ulaw[:800], pair, -10)
    assert ulaw[800:].tolist() == [0xFF] * 400


def test_a_spill_has_each_length_to_the_sample():
    timing = tones.MfTiming(kp=0.116, digit=0.054, st=0.057, gap=0.056, level=-9)
    parts = np.split(tones.mf(["KP", "8", "STP"], timing), np.cumsum([928, 448, 432, 448]))
    assert len(parts[-1]) == 456
    assert (np.concatenate(parts[1::2]) == 0xFF).all()
    for part, pair in zip(parts[::2], [(1100, 1700), (900, 1500), (900, 1700)], strict=True):
        assert_chord(part, pair, -9)


@pytest.mark.parametrize(
    ("name", "pair", "level", "on", "off"),
    [
        ("dial", (350, 440), -13, 8000, 0),
        ("ringing", (440, 480), -19, 16000, 32000),
        ("busy", (480, 620), -24, 4000, 4000),
        ("reorder", (480, 620), -24, 2000, 2000),
    ],
)
def test_call_progress_cadences(name, pair, level, on, off):
    ulaw = tones.progress(name)
    assert_chord(np.tile(ulaw[:on], 2), pair, level)  # twice, since a click at the joint would spread power
    assert ulaw[on:].tolist() == [0xFF] * off


def test_a_chord_is_what_double_precision_gives_however_long_or_loud():
    frequencies, levels, count = [697.3, 1004, 3399.9], [-4, -9, -30], 480_003
    times = np.arange(count) / 8000
    wave = (
        signals.ZERO_DBM0 * 10 ** (np.array(levels) / 20) @ np.sin(2 * np.pi * np.outer(frequencies, times))
    )
    for gain in (0, 12):
        right = g711.encode((wave * 10 ** (gain / 20)).round().clip(-32768, 32767).astype(np.int16))
        made = tones.chord(frequencies, np.add(levels, gain), count / 8000)
        assert np.mean(made != right) < 1e-3
        assert np.abs(g711.decode(made).astype(int) - g711.decode(right)).max() <= 1024


def test_an_impaired_spill_has_its_twist_and_offset_and_an_unimpaired_one_is_the_usual():
    symbols, timing = ["KP", "8", "ST"], tones.MfTiming(kp=0.2, level=-9)
    assert np.array_equal(tones.impaired_mf(symbols, timing), tones.mf(symbols, timing))
    made = tones.impaired_mf(symbols, timing, twist=4, offset=0.015)
    assert_chord(made[:1600], [1100 * 1.015, 1700 * 1.015], [-13, -9])


@pytest.mark.parametrize(
    "given", [([700], [-7], -1), ([700], [-7], np.nan), ([700], [], 1), ([1] * 65, [0] * 65, 1)]
)
def test_a_chord_that_cannot_be_made_is_refused(given):
    with pytest.raises(ValueError, match=r"cannot last|needs a"):
        tones.chord(*given)


def test_spoiling_a_result_does_not_spoil_the_next():
    tones.mf("1")[:] = 0
    assert_chord(tones.mf("1"), (700, 900), -7)


@pytest.mark.parametrize(("make", "names"), [(tones.mf, "1*"), (tones.dtmf, "1E"), (tones.progress, "hum")])
def test_an_unknown_signal_is_named_beside_the_known(make, names):
    with pytest.raises(ValueError, match=r"'(\*|E|hum)' is not one of \w"):
        make(names)
