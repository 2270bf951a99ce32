import base64
import zlib

import numpy as np
import pytest
from lxml import etree

from keypulse.dsp import tones
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.gateway.watch.decode.picture import picture

SECOND = np.full(8000, 0xFF, np.uint8)


def find(channels, path, **layout):
    return etree.fromstring(picture(channels, **layout)).xpath(
        path, namespaces={"s": "http://www.w3.org/2000/svg"}
    )


def test_tones_and_pulses_are_labelled_and_faults_marked():
    sent = Channel.read("Sent", tones.mf(["KP", "8", "ST"], tones.MfTiming(kp=0.1)), [(0, True)])
    received = Channel.read("Received", SECOND, [(0, False), (800, True), (2800, False)])
    assert {"Sent", "KP", "8", "ST", "wink 250 ms"} <= set(find([sent, received], "//s:text/text()"))
    assert find([sent], "//s:text[@class='bad']/text()") == ["KP", "▲"]


def test_the_spectrogram_has_a_tone_at_its_time_and_frequency():
    (source,) = find([Channel.read("a", np.concatenate([SECOND, tones.sine(1500, 1)]))], "//s:image/@href")
    png = base64.b64decode(source.removeprefix("data:image/png;base64,"))
    greys = np.frombuffer(zlib.decompress(png[41:]), np.uint8).reshape(png[23], -1)
    assert not greys[:, :420].any()
    assert 2000 - 1800 * greys[:, 600].argmax() / (len(greys) - 1) == pytest.approx(1500, abs=20)


def test_a_name_stays_text():
    name = '"><script>alert(1)</script>'
    assert name in find([Channel.read(name, SECOND)], "//s:text/text()")


def test_a_long_recording_shows_only_its_signals_and_says_where_it_stops():
    key = np.concatenate([np.tile(SECOND, 13), tones.dtmf("5", off=10.92)])
    texts = find([Channel.read("a", np.tile(key, 14))], "//s:text/text()")
    assert texts.count("5") == texts.count("a") == 12
    assert "after 282 s are not drawn" in texts[-1]


def test_no_audio_at_all():
    assert "a" in find([Channel.read("a", SECOND[:0], [(0, False)])], "//s:text/text()")


def test_a_narrow_picture_has_each_digit_once_and_a_name_for_each_lane():
    spill = ["KP", *"409195550100", "ST", "KP", *"9195110000", "ST"]
    for lead in range(0, 960, 160):
        sent = Channel.read("Sent", np.concatenate([SECOND[: 4000 + lead], tones.mf(spill)]), [(0, True)])
        assert find([sent], "//s:g[s:title]/s:text/text()", narrow=True) == spill
    assert int(*find([sent], "/s:svg/@width", narrow=True)) < 390
    lanes = "//s:text[@class='name' or @class='lane']/text()"
    assert find([sent], lanes) == ["Sent", "Hook", "Tones", "Spectrum"]
    assert find([sent], lanes, narrow=True) == find([sent], lanes) * 2
