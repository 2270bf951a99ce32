import numpy as np
import pytest

from keypulse.dsp import analysis, baudot, g711, modem, tones
from tests.dsp import signals

CODES = bytes(np.random.default_rng(0).permutation(64).astype(np.uint8) % 32)


def read(pcm):
    return bytes(code for code, _ in modem.demodulate(g711.encode(pcm)))


@pytest.mark.parametrize("snr", [None, 15])
@pytest.mark.parametrize(
    "sender",
    [
        {},
        {"offset": 0.05, "bit": 0.0216},
        {"offset": -0.05, "bit": 0.0224},
        {"level": -45},
        {"level": 0},
        {"lead_in": 0},
        {"stop": 2},
        {"stop": 9.3},
    ],
    ids=str,
)
def test_reads_senders_at_the_edges_of_tolerance(sender, snr):
    assert read(signals.with_noise(signals.fsk(CODES, **sender), snr)) == CODES


def test_reads_through_heavy_noise():
    assert read(signals.with_noise(signals.fsk(CODES), 5)) == CODES


def test_crosstalk_is_too_weak_to_read():
    assert read(signals.fsk(CODES, level=-52)) == b""


def test_a_burst_has_the_stated_timing_and_level():
    ulaw = modem.modulate(CODES)
    starts = [start for _, start in modem.demodulate(ulaw)]
    assert starts == pytest.approx(1200 + 8 * 176 * np.arange(len(CODES)), abs=80)
    assert len(ulaw) == 1200 + 8 * 176 * len(CODES) + 2400
    assert analysis.level_at(g711.decode(ulaw[:1200]), 1400) == pytest.approx(-14, abs=0.2)


def test_speech_just_before_a_burst_costs_no_character():
    speech, burst = (
        g711.decode(signals.speech("en-us", 50)),
        signals.fsk(baudot.encode("HI"), lead_in=0)[333:],
    )
    for end in range(4000, 40000, 1777):
        assert baudot.decode(read(np.concatenate([speech[end - 4000 : end], burst]))) == "HI"


def test_signalling_tones_and_noise_are_not_text():
    noise = g711.encode(np.random.default_rng(0).normal(0, 3000, 400_000).astype(np.int16))
    others = [tones.mf([a, b]) for a in tones.MF for b in tones.MF] + [tones.dtmf("".join(tones.DTMF))]
    others += [tones.progress(name) for name in ("dial", "ringing", "busy", "reorder")]
    others += [tones.sine(1400, 1), tones.sine(1004, 1), tones.sine(1800, 1), noise]
    assert modem.demodulate(np.concatenate(others)) == []
