"""Each impairment does what it says, so that surviving it means something."""

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import level_at
from keypulse.dsp.events import HookChanged, samples

RAMP = (np.arange(8000) % 100 * 2).astype(np.uint8)


def through(pump, audio, *, off_hook=False, **impairments):
    near, far = pump.add_loop_spans()
    far.impair(**impairments)
    near.channels[4].set_hook(off_hook)
    near.channels[4].play(audio)
    pump.step()
    far.channels[4].record(len(audio))
    pump.step(len(audio) // 80)
    return far.channels[4].recording()[1]


def test_a_clean_loop_is_exact(pump):
    assert np.array_equal(through(pump, RAMP), RAMP)


def test_every_sixth_sample_carries_the_hook_state(pump):
    heard = through(pump, RAMP, off_hook=True, robbed_bits=True)
    assert set(np.diff(np.flatnonzero(heard != RAMP))) == {6}
    assert np.array_equal(heard & 0xFE, RAMP)


def test_loss_is_in_db(pump):
    heard = g711.decode(through(pump, tones.sine(1004, 1, level=-10), loss=6))
    assert level_at(heard, 1004) == pytest.approx(-16, abs=0.2)


def test_noise_is_in_dbm0_and_follows_its_seed(pump):
    one, same, other = (
        through(pump, np.full(8000, 0xFF, np.uint8), noise=-40, seed=seed) for seed in (1, 1, 2)
    )
    assert g711.decode(one).std() * 2**0.5 == pytest.approx(g711.amplitude(-40), rel=0.05)
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_slips_repeat_and_drop_a_sample_in_turn_at_their_rate(pump):
    heard = through(pump, np.tile(RAMP, 10), slips=10)
    jumps = [step for step in np.diff(heard[1:].astype(int)) % 200 if step != 2]
    assert 70 < len(jumps) < 130
    assert {(*set(jumps[::2]),), (*set(jumps[1::2]),)} == {(0,), (4,)}


@pytest.mark.parametrize(("bounce", "absorbed"), [(0.03, True), (0.2, False)])
def test_bounce_of_up_to_30_ms_leaves_a_pulse_whole(pump, bounce, absorbed):
    near, far = pump.add_loop_spans()
    far.impair(bounce=bounce)
    for port in near.channels:
        port.set_hook(True, hold=samples(0.25))
        port.set_hook(False)
    pump.step(60)
    edges = {event.at for _, event in pump.events() if isinstance(event, HookChanged)}
    assert (edges == {80, 80 + samples(0.25)}) is absorbed


def test_a_hybrid_sends_back_what_was_sent_and_its_echo_meets_the_loss_twice(pump):
    near, _ = pump.add_loop_spans()
    near.impair(return_loss=11, loss=3, delay=0.0315)
    near.channels[4].play(tones.sine(1004, 1, level=-10))
    near.channels[4].record(8000)
    pump.step(100)
    heard = g711.decode(near.channels[4].recording()[1])
    assert level_at(heard[800:], 1004) == pytest.approx(-27, abs=0.3)
    assert np.flatnonzero(heard)[0] == pytest.approx(80 + samples(0.0315), abs=1)


def test_delay_holds_back_the_far_ends_audio_and_hook(pump):
    heard = through(pump, RAMP, off_hook=True, delay=0.1)
    assert np.array_equal(heard[800:], RAMP[:-800])
    assert [event.at for _, event in pump.events() if isinstance(event, HookChanged)] == [880]


def test_hits_come_at_their_rate_and_length(pump):
    near, _ = pump.add_loop_spans()
    near.impair(hits=30, hit_length=0.02)
    for port in near.channels:
        port.debounce(False)
    pump.step(6000)
    events = pump.events()
    edges = [event.at for port, event in events if port is near.channels[0]]
    assert len(events) / 2 / 24 == pytest.approx(30, rel=0.15)
    assert np.median(np.diff(edges)[::2]) == samples(0.02)
