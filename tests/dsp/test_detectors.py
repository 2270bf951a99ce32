from itertools import product

import numpy as np
import pytest

from keypulse.dsp import detectors, g711, modem, tones
from keypulse.dsp.events import Detect, samples
from tests.dsp import signals

MF, DTMF = Detect.MF, Detect.DTMF
both = pytest.mark.parametrize("kind", [MF, DTMF], ids=lambda kind: kind.name)
OFF_TUNE = list(product([-0.015, 0.015], repeat=2))
VOICES = [(voice, pitch) for voice in ("en-us", "en-us+f2", "en-us+f3", "en+m3") for pitch in (20, 50, 80)]


def assert_read(kind, line=lambda ulaw: ulaw, **sender):
    symbols, ulaw = signals.train(kind, **sender)
    assert signals.heard(line(ulaw), kind) == symbols, sender


def added(ulaw, pcm):
    return g711.encode((g711.decode(ulaw) + np.resize(pcm, len(ulaw))).astype(np.int16))


@pytest.mark.parametrize("offset", [(0, 0), *OFF_TUNE], ids=str)
def test_mf_at_every_bell_limit_at_once(offset):
    levels = [(-3, 0), (-22, 0), (-16, 6), (-16, -6), (-1, 6), (-1, -6)]
    for (level, twist), (on, kp) in product(levels, [(0.03, 0.055), (0.068, 0.1)]):
        assert_read(MF, level=level, twist=twist, offset=offset, hertz=10, on=on, kp=kp, off=0.025, snr=30)


@pytest.mark.parametrize("offset", [(0, 0), *OFF_TUNE], ids=str)
def test_dtmf_at_every_limit_at_once(offset):
    for level, twist in product([-3, -25], [0, 8, -4]):
        assert_read(DTMF, level=level, twist=twist, offset=offset, on=0.04, off=0.04, snr=30)


@both
def test_every_level_from_0_dbm0_down(kind):
    """At 0 dBm0 each, the two frequencies overload µ-law."""
    for level in range(0, -30, -1):
        assert_read(kind, level=level, rounds=1)


@both
@pytest.mark.parametrize("snr", [20, 14, 11, 9, 7])
def test_in_noise(kind, snr):
    assert_read(kind, snr=snr, rounds=8)


@pytest.mark.parametrize(
    ("kind", "sender"),
    [
        *product([MF, DTMF], [{"level": -46}, {"twist": 12}, {"twist": -12}, {"on": 0.01, "kp": 0.01}]),
        *product([MF, DTMF], [{"offset": (0.05, 0)}, {"offset": (0, -0.05)}]),
        (DTMF, {"on": 0.023}),
        (DTMF, {"offset": (0.035, 0)}),
        (DTMF, {"offset": (0, 0.035)}),
    ],
    ids=str,
)
def test_what_is_outside_the_limits_is_ignored(kind, sender):
    assert signals.heard(signals.train(kind, **sender)[1], kind) == []


def test_kp_must_last_longer_than_a_digit():
    symbols, ulaw = signals.train(MF, on=0.035, kp=0.035)
    assert signals.heard(ulaw, MF) == [symbol for symbol in symbols if symbol != "KP"]


@both
@pytest.mark.parametrize(("delay", "loss"), [(0.004, 11), (0.02, 11), (0.02, 20), (0.045, 15)])
def test_an_echo_costs_no_digit_and_adds_none(kind, delay, loss):
    assert_read(kind, lambda u: added(u, np.roll(g711.decode(u), samples(delay) + 1) / 10 ** (loss / 20)))


@both
def test_a_slip_costs_no_digit(kind):
    assert_read(kind, lambda ulaw: np.delete(ulaw, np.s_[::613]), on=0.054, rounds=20)


@both
def test_a_lost_frame_neither_drops_nor_doubles_a_digit(kind):
    assert_read(kind, lambda ulaw: np.where(np.arange(len(ulaw)) % 2000 < 80, np.uint8(0xFF), ulaw))


def test_dtmf_over_dial_tone_and_over_a_distant_voice():
    for other in (tones.progress("dial"), signals.speech("en-us", 50)):
        assert_read(DTMF, lambda ulaw, other=other: added(ulaw, g711.decode(other) / 5), on=0.08)


@both
def test_one_channel_reads_alike_whatever_its_length_and_however_many_frames_are_taken_at_once(kind):
    ulaw = signals.train(kind, on=0.04, off=0.04, rounds=1)[1]
    for length in range(len(ulaw) - 2400, len(ulaw), 173):
        alone, beside_others = (detectors.scan(np.tile(ulaw[:length], (n, 1)), kind) for n in (1, 17))
        assert len(alone) > 10
        assert alone == [tone for tone in beside_others if tone[0] == 0]
    assert detectors.scan(np.empty((0, 800), np.uint8), kind) == detectors.scan(ulaw[None, :79], kind) == []


@both
def test_a_repeated_digit_is_heard_each_time_with_its_place_and_length(kind):
    audio = tones.mf("555") if kind is MF else tones.dtmf("555", on=0.06, off=0.06)
    for lead in range(400, 480, 7):
        ulaw = np.pad(audio, (lead, 800), constant_values=0xFF)
        _, symbols, starts, lengths = zip(*detectors.scan(ulaw[np.newaxis], kind), strict=True)
        assert symbols == ("5", "5", "5")
        assert starts == pytest.approx([lead, lead + 960, lead + 1920], abs=40)
        assert lengths == pytest.approx([480] * 3, abs=56)


@pytest.mark.parametrize(("voice", "pitch"), VOICES)
def test_speech_is_no_signal_and_no_text(voice, pitch):
    speech = signals.speech(voice, pitch)
    assert [signals.heard(speech, kind) for kind in Detect] == [[], [], []]
    assert modem.demodulate(speech) == []


@both
def test_other_tones_and_noise_are_no_digits(kind):
    others = [np.tile(tones.progress(name), 3) for name in ("dial", "ringing", "busy", "reorder")]
    others += [tones.sine(frequency, 0.1, -7) for frequency in range(300, 3400, 25)]
    others += [modem.modulate(bytes(range(32)))]
    others += [g711.encode(np.random.default_rng(0).normal(0, 3000, samples(60)).astype(np.int16))]
    assert [symbol for other in others for symbol in signals.heard(other, kind)] == []


@pytest.mark.parametrize(
    ("name", "heard", "seconds"),
    [("ringing", "ringing", 2), ("busy", "busy", 0.5), ("reorder", "busy", 0.25)],
)
def test_call_progress_tones_are_named_and_timed(name, heard, seconds):
    found = detectors.scan(np.tile(tones.progress(name), (1, 2)), Detect.PROGRESS)
    assert [(symbol, length) for _, symbol, _, length in found] == [
        (heard, pytest.approx(samples(seconds), abs=240))
    ] * 2


def test_dial_tone_is_reported_once_and_before_it_ends():
    [(_, symbol, start, length)] = detectors.scan(np.tile(tones.progress("dial"), (1, 5)), Detect.PROGRESS)
    assert symbol == "dial"
    assert start + length < samples(0.25)
