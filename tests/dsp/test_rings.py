import mmap
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.dsp import g711
from keypulse.dsp.rings import Rings

CAPACITY = 4096
VOICE = g711.decode(np.random.default_rng(0).integers(0x80, 0xFF, 40_000, np.uint8))
"""Exact in µ-law, and never zero, so that padding shows."""


@pytest.fixture
def rings():
    return Rings.create(2)


@pytest.fixture
def echo(pump, rings):
    """What is written to slot 1 comes back."""
    port = pump.add_ring_port(rings, 1)
    port.hear(port)


def round_trip(pump, rings, pcm):
    rings.write(1, pcm)
    pump.step()
    return rings.read(1, 80)


@pytest.mark.usefixtures("echo")
def test_audio_keeps_its_order_and_its_slot_as_the_ring_wraps(pump, rings):
    heard = [round_trip(pump, rings, frame) for frame in VOICE.reshape(-1, 80)]
    assert np.array_equal(np.concatenate(heard), VOICE)
    assert not rings.read(0, 80).any()
    assert rings.counters(1) == {"underruns": 0, "dropped_samples": 0}


@pytest.mark.usefixtures("echo")
def test_a_dry_ring_gives_silence_and_counts_once(pump, rings):
    round_trip(pump, rings, VOICE[:80])
    assert round_trip(pump, rings, VOICE[:30]).tolist() == [*VOICE[:30], *[0] * 50]
    assert not round_trip(pump, rings, VOICE[:0]).any()
    assert rings.counters(1)["underruns"] == 1


@pytest.mark.usefixtures("echo")
def test_a_full_ring_keeps_the_oldest_and_counts_the_rest(pump, rings):
    assert np.array_equal(round_trip(pump, rings, VOICE[:5000]), VOICE[:80])
    assert rings.counters(1)["dropped_samples"] == 5000 - CAPACITY


@pytest.mark.usefixtures("echo")
def test_delay_left_by_a_stall_is_shed_within_a_second(pump, rings):
    rings.write(1, VOICE[:2000])
    for start in range(2000, 2000 + 80 * 101, 80):
        heard = round_trip(pump, rings, VOICE[start : start + 80])
    assert np.array_equal(heard, VOICE[start - 80 : start])
    assert rings.counters(1) == {"underruns": 0, "dropped_samples": 2000 - 80}


@pytest.mark.usefixtures("echo")
@pytest.mark.parametrize(("stalls", "dropped"), [(False, 80), (True, 0)], ids=["calm", "stalling"])
def test_the_last_spare_frame_goes_only_if_no_stall_needs_it(pump, rings, stalls, dropped):
    rings.write(1, VOICE[:80])
    for _ in range(4):
        for _ in range(1000):
            round_trip(pump, rings, VOICE[:80])
        if stalls:
            assert round_trip(pump, rings, VOICE[:0]).all()
            rings.write(1, VOICE[:80])
    assert np.array_equal(round_trip(pump, rings, VOICE[80:160]), VOICE[dropped : dropped + 80])
    assert rings.counters(1) == {"underruns": 0, "dropped_samples": dropped}


@pytest.mark.usefixtures("echo")
def test_a_reset_leaves_nothing_of_the_last_call(pump, rings):
    rings.write(1, VOICE[:800])
    pump.step(5)
    rings.reset(1)
    assert np.array_equal(round_trip(pump, rings, VOICE[800:880]), VOICE[800:880])


@pytest.mark.usefixtures("echo")
def test_another_process_shares_them(pump, rings):
    script = f"from keypulse.dsp.rings import Rings; Rings.attach({rings.fileno()}).write(1, [132] * 80)"
    subprocess.run([sys.executable, "-c", script], pass_fds=[rings.fileno()], check=True)
    pump.step()
    assert rings.read(1, 80).tolist() == [132] * 80


def test_a_scribbled_slot_spoils_only_itself(pump, rings):
    for port in (pump.add_ring_port(rings, 0), pump.add_ring_port(rings, 1)):
        port.hear(port)
    memory = mmap.mmap(rings.fileno(), 0)

    @given(st.binary(min_size=1, max_size=64))
    def scribble(pattern):
        memory[: len(memory) // 2] = (pattern * len(memory))[: len(memory) // 2]
        rings.write(0, VOICE[:5000])
        assert np.array_equal(round_trip(pump, rings, VOICE[:80]), VOICE[:80])
        assert len(rings.read(0, 5000)) == 5000

    scribble()


def test_a_worker_cannot_shrink_them_under_the_pump(rings):
    with pytest.raises(PermissionError):
        os.ftruncate(rings.fileno(), 0)


def test_wrong_slots_and_descriptors_are_refused(rings, tmp_path):
    for slot in (-1, 2):
        with pytest.raises(IndexError, match="no slot"):
            rings.read(slot, 80)
    with pytest.raises(ValueError, match="at least one slot"):
        Rings.create(0)
    with (tmp_path / "other").open("wb") as other, pytest.raises(ValueError, match="not hold audio rings"):
        Rings.attach(other.fileno())
