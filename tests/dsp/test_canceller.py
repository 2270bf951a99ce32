"""The echo canceller, on recordings."""

from functools import cache

import numpy as np
import pytest

from keypulse.dsp import baudot, canceller, modem, tones
from keypulse.dsp.events import Detect
from tests.dsp import signals
from tests.dsp.lines import RATE, RINGING_PATH, at_level, decibels, echo_of, linear, noise, silence, ulaw

SPILL = np.r_[linear(tones.mf(["KP", *"409195550142", "STP"])), silence(0.52)]
KEYS = "*2159#"


@cache
def voice(name, seconds, level=-16):
    return linear(ulaw(at_level(np.resize(linear(signals.speech(name, 50)), seconds * RATE), level)))


def left_of(sent, received, **options):
    return linear(canceller.scan(ulaw(sent), ulaw(received), **options)[0])


def line(sent, loss=11, delay=0.004):
    return echo_of(sent, RINGING_PATH, loss, delay)


def loss_between(start, end, echo, residue):
    return decibels(*(each[round(start * RATE) : round(end * RATE)] for each in (echo, residue)))


def placed(wave, at, length):
    return np.r_[np.zeros(at), wave, np.zeros(length)][:length]


@pytest.mark.parametrize(("delay", "tail"), [(0, 0.064), (0.031, 0.064), (0.064, 0.064), (0.128, 0.128)])
@pytest.mark.parametrize("loss", [6, 20])
def test_it_converges_within_two_seconds_of_speech_and_measures_the_line(loss, delay, tail):
    sent = voice("en", 6)
    echo = line(sent, loss, delay)
    residue, found = canceller.scan(ulaw(sent), ulaw(echo), tail=tail, suppress=False)
    assert loss_between(2, 3, echo, linear(residue)) > 22
    assert loss_between(4, 6, echo, linear(residue)) > 29
    assert found.return_loss == pytest.approx(decibels(sent, echo), abs=1)
    assert found.delay == pytest.approx(delay, abs=0.0005)


def test_what_subtraction_leaves_is_turned_down_to_the_lines_own_noise():
    sent, hiss = voice("en", 6, -10), noise(6, -70)
    subtracted, suppressed = (left_of(sent, line(sent, 6) + hiss, suppress=each) for each in (False, True))
    assert loss_between(3, 6, subtracted, hiss) > 15
    assert loss_between(3, 6, suppressed, hiss) == pytest.approx(0, abs=7)


@pytest.mark.parametrize("level", [-10, -16, -30])
def test_it_holds_through_double_talk_and_passes_the_far_voice(level):
    sent = voice("en", 14)
    echo, far = line(sent), placed(voice("en+f3", 8, level), 4 * RATE, 14 * RATE)
    residue = left_of(sent, echo + far) - far
    assert loss_between(4, 12, far, residue) > 22
    assert loss_between(12, 13, echo, residue) > 30


@pytest.mark.parametrize(
    "paths", [((11, 0.004), (8, 0.04)), ((11, 0.004), (14, 0.004)), ((200, 0), (11, 0.02))]
)
def test_it_follows_a_changed_path(paths):
    sent = voice("en", 10)
    echo = np.where(np.arange(len(sent)) < 5 * RATE, *(line(sent, *path) for path in paths))
    assert loss_between(7, 10, echo, left_of(sent, echo, suppress=False)) > 24


def test_it_lets_go_of_an_echo_that_has_gone():
    sent = voice("en", 10)
    received = ulaw(line(sent) * (np.arange(len(sent)) < 4 * RATE) + noise(10, -60))
    left, found = canceller.scan(ulaw(sent), received)
    assert np.array_equal(left[5 * RATE :], received[5 * RATE :])
    assert found is None


@pytest.mark.parametrize("level", [-16, -30])
@pytest.mark.parametrize("other", ["en-us", "en+f3"])
def test_a_line_with_no_echo_keeps_every_bit_through_double_talk(other, level):
    received = ulaw(np.roll(voice(other, 20, level), 3 * RATE) + noise(20, -60))
    left, found = canceller.scan(ulaw(voice("en", 20)), received)
    assert (np.array_equal(left, received), found) == (True, None)


@pytest.mark.parametrize(
    "sounds",
    [
        (linear(tones.sine(1004, 6, -10)), linear(tones.sine(1004, 6, -19))),
        (signals.fsk(range(32)), signals.fsk(range(31, -1, -1), level=-25)),
        (
            np.tile(noise(0.01, -25), 600) + noise(6, -16, seed=1),
            np.tile(noise(0.01, -25), 600) + noise(6, -16, seed=2),
        ),
    ],
    ids=["one tone", "two TTYs", "one hum"],
)
def test_nor_is_it_touched_when_both_ends_make_the_same_sound(sounds):
    sent, received = (
        ulaw(np.r_[first, sound]) for first, sound in zip((SPILL, 0 * SPILL), sounds, strict=True)
    )
    assert np.array_equal(canceller.scan(sent, received)[0], received)


@pytest.mark.parametrize("delay", [0, 0.01, 0.0425])
@pytest.mark.parametrize("before", [SPILL[:0], SPILL], ids=["at once", "after a spill"])
def test_a_loop_is_left_alone(delay, before):
    for sound in voice("en", 8), voice("en+f3", 8, -26), linear(tones.sine(2010, 5, -12)):
        received = ulaw(np.r_[0 * before, silence(delay), sound])
        assert np.array_equal(canceller.scan(ulaw(np.r_[before, sound]), received)[0], received)


@pytest.mark.parametrize("delay", [0.002, 0.017, 0.06])
def test_faint_keys_are_read_under_the_echo_of_dial_tone(delay):
    sent = np.r_[SPILL, np.tile(linear(tones.progress("dial")), 2)]
    keys = placed(linear(tones.dtmf(KEYS)) * 10 ** (-15 / 20), len(SPILL) + RATE // 4, len(sent))
    received = line(sent, 6, delay) + keys
    assert "".join(signals.heard(ulaw(received), Detect.DTMF)) != KEYS
    assert "".join(signals.heard(ulaw(left_of(sent, received)), Detect.DTMF)) == KEYS


@pytest.mark.parametrize("loss", [8, 11, 20])
def test_keys_and_baudot_do_not_come_back_and_the_far_ends_get_through_speech(loss):
    codes = baudot.encode("HELP 12 OAK")
    signalling = np.r_[linear(tones.dtmf(KEYS)), signals.fsk(codes)]
    sent = np.r_[SPILL, signalling, voice("en", 5)]
    far = placed(signalling, len(SPILL) + len(signalling) + 800, len(sent))
    left = ulaw(left_of(sent, line(sent, loss) + far))[len(SPILL) :]
    assert "".join(signals.heard(left, Detect.DTMF)) == KEYS
    assert bytes(code for code, _ in modem.demodulate(left)) == codes


def test_steady_tones_both_ways_are_told_apart():
    sent, far = linear(tones.sine(560, 4)), linear(tones.sine(1004, 4))
    assert loss_between(2, 4, line(sent), left_of(sent, line(sent) + far) - far) > 18


def test_any_bytes_are_safe_and_speech_is_cancelled_afterwards():
    random, speech = np.random.default_rng(0), voice("en", 8)
    sent, received = (linear(random.choice(np.array([0, 0x80, 0xFF], np.uint8), 4 * RATE)) for _ in range(2))
    left = left_of(np.r_[sent, speech], np.r_[received, line(speech)])
    assert loss_between(5, 8, line(speech), left[4 * RATE :]) > 28


def test_each_instruction_set_cancels_alike():
    sent, losses = voice("en", 4), []
    for name in reversed(canceller.instruction_sets()):
        canceller.use(name)
        losses.append(loss_between(1, 4, line(sent), left_of(sent, line(sent), suppress=False)))
    assert losses[0] > 20
    assert losses == pytest.approx([losses[0]] * len(losses), abs=0.5)
    with pytest.raises(ValueError, match="portable, not mmx"):
        canceller.use("mmx")
