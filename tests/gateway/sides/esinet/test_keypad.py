"""A SIP party's keys as a listener gets them, in line time. spandsp is the listener."""

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.events import SoundChanged, ToneHeard, samples
from keypulse.dsp.pump import Pump
from keypulse.dsp.rings import Rings
from keypulse.gateway.sides.esinet.keypad import Keypad
from tests.dsp import signals
from tests.gateway.rig import virtual
from tests.interop import spandsp


class Bench:
    def __init__(self):
        self.rings, self.pump, self.keys, self.sounds = Rings.create(2), Pump(), [], []
        self.party, self.listener = (self.pump.add_ring_port(self.rings, slot) for slot in range(2))
        self.keypad = Keypad(self.party, lambda *key: self.keys.append(key))
        self.listener.hear(self.party)
        self.listener.record(samples(120))

    def run(self, ulaw=b"", seconds=0.0, sent=()):
        """The party says this, and meanwhile each (time, key, form) comes by signalling."""
        pcm = np.pad(g711.decode(np.frombuffer(bytes(ulaw), np.uint8)), (0, samples(seconds) + 79))
        for frame in range(len(pcm) // 80):
            for _, key, form in (each for each in sent if round(100 * each[0]) == frame):
                self.keypad.sound(key, form)
            self.rings.write(0, pcm[80 * frame : 80 * frame + 80])
            self.pump.step()
            for _, event in self.pump.events():
                if isinstance(event, ToneHeard):
                    self.keypad.heard(event.symbol)
                elif isinstance(event, SoundChanged):
                    self.sounds.append((round(event.at / 8000, 1), event.sounding))

    @property
    def heard(self):
        return g711.decode(self.listener.recording()[0])


@pytest.fixture
def bench():
    yield (bench := Bench())
    bench.pump.close()
    bench.rings.close()


def held(key, after, seconds):
    return b"\xff" * samples(after) + bytes(tones.dtmf(key, seconds, 0.01))


@virtual
async def test_keys_that_come_at_once_sound_in_turn(bench):
    bench.run(seconds=2, sent=[(0, key, "events") for key in "11*#0D"])
    assert spandsp.dtmf_rx(bench.heard) == "".join(key for key, _ in bench.keys) == "11*#0D"


@pytest.mark.parametrize("length", [0.06, 0.2, 3])
@pytest.mark.parametrize(
    "forms",
    [lambda end: [], lambda end: [(0.1, "5", "events")]]
    + [lambda end, late=late: [(end + late, "5", "info")] for late in (-0.06, -0.01, 0, 0.02, 0.04, 0.3)],
)
@virtual
async def test_a_key_in_the_audio_and_in_another_form_too_sounds_once(bench, length, forms):
    bench.run(held("5", 0.18, length), 1, forms(0.18 + length))
    assert (spandsp.dtmf_rx(bench.heard), len(bench.keys)) == ("5", 1)


@virtual
async def test_events_and_info_for_the_same_presses_are_paired_off(bench):
    sent = [(0.3 * n + late, "1", form) for n in range(3) for late, form in ((0, "events"), (0.15, "info"))]
    bench.run(seconds=2, sent=sent)
    assert spandsp.dtmf_rx(bench.heard) == "111"


@virtual
async def test_a_flood_of_keys_is_cut_short_and_none_is_left_for_the_next_call(bench):
    bench.run(seconds=0.1, sent=[(0, "7", "info")] * 500)
    assert len(bench.keys) == 32
    bench.keypad.close()
    bench.keypad = Keypad(bench.party, print)
    bench.run(seconds=1)
    assert spandsp.dtmf_rx(bench.heard) == "7"


@virtual
async def test_a_listener_that_is_deaf_to_keys_gets_too_little_of_one_to_read(bench):
    bench.listener.hear_keys(False)
    for lead in range(0, 80, 9):
        bench.run(b"\xff" * lead + bytes(tones.dtmf("123A456B789C*0#D")), 0.3, [(2.7, "1", "events")])
    assert (spandsp.dtmf_rx(bench.heard), len(bench.keys) >= 9 * 16) == ("", True)


@pytest.mark.parametrize(("voice", "pitch"), [("en-us", 50), ("en-us+f3", 70)])
@virtual
async def test_that_listener_loses_almost_none_of_a_voice(bench, voice, pitch):
    bench.listener.hear_keys(False)
    bench.run(speech := signals.speech(voice, pitch))
    said, heard = (
        each[: len(speech) // 80 * 80].reshape(-1, 80) for each in (g711.decode(speech), bench.heard)
    )
    assert (said != heard).any(axis=1).mean() < 0.002
    assert bench.keys == []


@virtual
async def test_the_pauses_in_a_far_ends_ringing_are_not_silence(bench):
    bench.party.watch_sound(True)
    bench.run(seconds=1)
    bench.run(np.tile(tones.progress("ringing"), 2), 3)
    assert bench.sounds == [(0.5, False), (1.0, True), (13.5, False)]
