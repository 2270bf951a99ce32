import select
from itertools import pairwise, repeat

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import level_at
from keypulse.dsp.events import (
    AlarmChanged,
    Detect,
    FramesLost,
    GapChanged,
    HookChanged,
    Played,
    ToneHeard,
    Woke,
)
from keypulse.dsp.pump import Pump
from keypulse.dsp.rings import Rings

RAMP = np.arange(1, 101, dtype=np.uint8)
SILENCE = 0xFF


@pytest.fixture
def spans(pump):
    return pump.add_loop_spans()


@pytest.fixture
def near(spans):
    return spans[0].channels[0]


@pytest.fixture
def far(spans):
    return spans[1].channels[0]


def sent(pump, port, frames):
    port.record(80 * frames)
    pump.step(frames)
    return port.recording()[0]


def events(pump, port):
    return [event for source, event in pump.events() if source is port]


def voices(ulaw, frequencies):
    return {frequency for frequency in frequencies if level_at(g711.decode(ulaw), frequency) > -15}


def test_clips_follow_each_other_to_the_sample(pump, near):
    near.play(RAMP)
    near.play(RAMP[:0])
    near.play(RAMP[:33])
    assert sent(pump, near, 3).tolist() == [*RAMP, *RAMP[:33], *[SILENCE] * 107]
    assert events(pump, near) == [Played(133)]


def test_a_loop_comes_round_before_it_gives_way(pump, near):
    near.play(RAMP, loop=True)
    assert np.array_equal(sent(pump, near, 4), np.resize(RAMP, 320))
    near.play(RAMP[:5])
    assert sent(pump, near, 2).tolist() == [*RAMP[20:], *RAMP[:5], *[SILENCE] * 75]


def test_stop_drops_what_is_queued_and_its_event(pump, near):
    near.play(RAMP)
    pump.step(2)
    near.play(RAMP, loop=True)
    pump.step()
    near.stop()
    assert (sent(pump, near, 2) == SILENCE).all()
    assert events(pump, near) == []


@pytest.mark.parametrize(("mix", "heard"), [(False, {1000}), (True, {600, 1000})])
def test_a_clip_replaces_the_conversation_unless_it_is_mixed(pump, near, far, mix, heard):
    far.play(tones.sine(600, 1))
    near.hear(near)
    near.play(tones.sine(1000, 1), mix=mix)
    assert voices(sent(pump, near, 50), [600, 1000]) == heard


def test_three_parties_each_hear_the_other_two_and_nobody_else_hears_any(pump, spans):
    ours, theirs = spans[0].channels[:4], spans[1].channels[:4]
    frequencies = [500, 900, 1900]
    for port, party, frequency in zip(ours, theirs, frequencies, strict=False):
        port.hear(*(other for other in ours[:3] if other is not port))
        party.play(tones.sine(frequency, 1), loop=True)
    heard = [voices(sent(pump, port, 50), frequencies) for port in ours]
    assert heard == [{900, 1900}, {500, 1900}, {500, 900}, set()]
    ours[0].hear()
    assert (sent(pump, ours[0], 1) == SILENCE).all()


@pytest.mark.parametrize("loudest", [0x80, 0x00])
def test_a_mix_saturates(pump, spans, near, loudest):
    for party in spans[1].channels[1:4]:
        party.play(np.full(800, loudest, np.uint8))
    near.hear(*spans[0].channels[1:4])
    assert (sent(pump, near, 5)[80:] == loudest).all()


def test_a_call_and_a_trunk_hear_each_other_exactly_and_the_call_hears_no_spill(pump, near, far):
    rings = Rings.create(1)
    call = pump.add_ring_port(rings, 0)
    call.hear(near)
    near.hear(call)
    rings.write(0, g711.decode(RAMP[:80]))
    far.play(RAMP[::-1])
    assert np.array_equal(sent(pump, near, 1), RAMP[:80])
    near.play(tones.mf(["KP"]))
    pump.step(9)
    assert g711.encode(rings.read(0, 800)).tolist() == [*[SILENCE] * 80, *RAMP[::-1], *[SILENCE] * 620]


def test_a_port_hears_only_ports_of_its_own_pump(near):
    for stranger in (None, Pump().add_loop_spans()[0].channels[0]):
        with pytest.raises(ValueError, match="of its own pump"):
            near.hear(stranger)


def test_hook_states_keep_their_holds(pump, near, far):
    for off_hook, hold in [(True, 2000), (False, 4000), (True, 0)]:
        near.set_hook(off_hook, hold=hold)
    pump.step(100)
    assert events(pump, far) == [HookChanged(80, True), HookChanged(2080, False), HookChanged(6080, True)]


def test_cancelled_hook_states_never_reach_the_wire(pump, near, far):
    near.set_hook(True, hold=800)
    near.set_hook(False)
    pump.step()
    near.cancel_hooks()
    pump.step(50)
    assert events(pump, far) == [HookChanged(80, True)]


def test_only_the_latest_wake_counts(pump, near):
    near.wake_at(100)
    pump.step(2)
    near.wake_at(333)
    pump.step(2)
    assert events(pump, near) == []
    pump.step()
    assert events(pump, near) == [Woke(333)]


def test_each_channel_runs_only_the_detectors_asked_of_it(pump, spans):
    choices = [Detect.MF, Detect.DTMF, Detect.MF | Detect.DTMF, Detect.NOTHING] * 6
    for number, (sender, listener) in enumerate(zip(spans[0].channels, spans[1].channels, strict=True)):
        listener.detect(choices[number])
        sender.play(np.concatenate([tones.dtmf("*"), tones.mf(f"{number:02}".replace("7", "8"))]))
    pump.step(50)
    found = pump.events()
    for number, listener in enumerate(spans[1].channels):
        heard = "".join(event.symbol for port, event in found if port is listener)
        digits = f"{number:02}".replace("7", "8")  # MF 7 is also DTMF 3
        assert heard == "*" * (Detect.DTMF in choices[number]) + digits * (Detect.MF in choices[number])


def test_a_ring_port_detects_too(pump):
    rings = Rings.create(1)
    call = pump.add_ring_port(rings, 0)
    call.detect(Detect.DTMF)
    rings.write(0, g711.decode(tones.dtmf("9")))
    pump.step(20)
    [heard] = events(pump, call)
    assert (heard.symbol, heard.at, heard.length) == ("9", *[pytest.approx(640, abs=8)] * 2)


def test_a_ports_time_never_runs_backwards(pump, near, far):
    far.detect(Detect.MF)
    near.play(tones.mf("1"))
    near.set_hook(False, hold=560)
    near.set_hook(True)
    pump.step(20)
    found = events(pump, far)
    assert [type(event) for event in found] == [HookChanged, ToneHeard]
    assert found[0].at == found[1].at


def test_time_stands_still_in_a_gap_and_runs_again_in_an_alarm(pump, spans, near):
    pump.step(10)
    near.wake_at(1200)
    near.record(8000)
    spans[1].cut(True)
    pump.step(299)
    assert events(pump, near) == [FramesLost(800, since=720), GapChanged(800, True)]
    assert [len(tape) for tape in near.recording()] == [0, 0]
    pump.step(11)
    spans[1].cut(False)
    pump.step()
    assert events(pump, near) == [
        *(AlarmChanged(800, "red"), GapChanged(800, False)),
        *(Woke(1200), AlarmChanged(1600, None)),
    ]
    assert spans[0].counters()["gaps"] == 1


def test_the_descriptor_is_readable_only_while_events_wait(pump, near):
    near.wake_at(0)
    assert select.select([pump], [], [], 0)[0] == []
    pump.step()
    assert select.select([pump], [], [], 0)[0] == [pump]
    pump.events()
    assert select.select([pump], [], [], 0)[0] == []


def test_the_thread_plays_a_whole_spill_while_python_keeps_the_gil(pump, near, far):
    symbols = ["KP", *"911", "ST"]
    far.detect(Detect.MF)
    near.play(tones.mf(symbols))
    pump.start()
    # A loop made of C calls alone never offers the GIL to another thread.
    assert any(map((6000).__lt__, map(getattr, repeat(far), repeat("now"))))
    heard = events(pump, far)
    assert [tone.symbol for tone in heard] == symbols
    assert [b.at - a.at for a, b in pairwise(heard)] == pytest.approx([960] * 4, abs=8)


def test_a_running_or_closed_pump_cannot_be_stepped(pump):
    pump.start()
    with pytest.raises(RuntimeError, match="already running"):
        pump.step()
    pump.close()
    with pytest.raises(RuntimeError, match="closed"):
        pump.start()
