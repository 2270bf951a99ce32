import numpy as np
import pytest

from keypulse.dsp import tones
from keypulse.dsp.events import Detect, samples
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.gateway.watch.decode.windows import measure
from tests.dsp import signals

SPILL = ["KP", *"1234567890", "ST"]


def silence(seconds):
    return np.full(samples(seconds), 0xFF, np.uint8)


def hooks(*seconds):
    return [(samples(at), bool(number % 2)) for number, at in enumerate([0, *seconds])]


def outside(*channels):
    return {each.what for each in measure(channels) if not each.ok}


@pytest.mark.parametrize(
    ("timing", "faults"),
    [
        ({"kp": 0.115, "digit": 0.053, "st": 0.055, "gap": 0.055, "level": -7.9}, []),
        ({"kp": 0.125, "digit": 0.065, "st": 0.065, "gap": 0.065, "level": -6.1}, []),
        ({"kp": 0.114, "gap": 0.066}, ["KP", "MF gap"]),
        ({"kp": 0.126, "gap": 0.054}, ["KP", "MF gap"]),
        ({"digit": 0.052, "level": -8.3}, ["MF digit", "MF level"]),
        ({"digit": 0.066, "level": -5.7}, ["MF digit", "MF level"]),
        ({"digit": 0.054, "st": 0.054}, ["ST"]),
        ({"gap": 0.9}, ["MF gap"]),
    ],
)
def test_the_edges_of_each_window(timing, faults):
    audio = np.concatenate([silence(0.0137), tones.mf(SPILL, tones.MfTiming(**timing))])
    channel = Channel.read("line", audio)
    assert channel.mf == "KP 1234567890 ST"
    assert outside(channel) == set(faults)


@pytest.mark.parametrize("offset", [-0.018, 0.012])
def test_frequency_level_and_length_are_measured_in_noise(offset):
    symbols, ulaw = signals.train(
        Detect.MF, level=-12, twist=3, offset=(offset, 0), kp=0.06, snr=25, rounds=1
    )
    measured = measure([Channel.read("line", ulaw)])

    def values(*whats):
        return [each.measured for each in measured if each.what in whats]

    assert values("MF frequency") == pytest.approx([100 * offset, 0] * len(symbols), abs=0.05)
    assert values("MF level") == pytest.approx([-12, -15] * len(symbols), abs=0.3)
    assert values("KP", "MF digit", "ST") == pytest.approx([60] * len(symbols), abs=1)
    assert all(each.ok for each in measured if each.what == "MF frequency") == (abs(offset) < 0.015)


def test_the_time_between_two_spills_is_no_gap():
    channel = Channel.read(
        "line", np.concatenate([tones.mf(["KP", *"911", "ST"]), silence(0.5), tones.mf(SPILL)])
    )
    assert channel.mf == "KP 911 ST\nKP 1234567890 ST"
    assert outside(channel) == set()


@pytest.mark.parametrize("order", [1, -1])
def test_supervision(order):
    seizer = Channel.read("sent", np.concatenate([silence(0.7), tones.mf(SPILL)]), hooks(0.1))
    winker = Channel.read("received", silence(3), hooks(0.3, 0.61, 1.2, 4, 4.5, 6, 6.1, 8, 12))
    found = [(m.what, m.measured, m.ok) for m in measure([seizer, winker][::order]) if not m.symbol]
    assert found == [
        ("wink delay", 200, True),
        ("wink", 310, False),
        ("spill delay", 90, True),
        ("flash", 500, True),
        ("flash", 100, False),
    ]


def test_a_seizure_with_no_wink_measures_nothing():
    assert measure([Channel.read("a", silence(1), hooks(0.1)), Channel.read("b", silence(0), hooks())]) == []


def test_mf_7_and_dtmf_3_are_told_apart():
    low_mf = signals.train(Detect.MF, offset=(-0.01, -0.01), rounds=1)[1]
    parts = [tones.dtmf("3"), tones.mf("7"), tones.dtmf("1233"), low_mf]
    channel = Channel.read("line", np.concatenate([np.concatenate([part, silence(4)]) for part in parts]))
    assert (channel.dtmf, channel.mf) == ("3\n1233", "7\n1234567890 KP ST STP ST2P ST3P")
