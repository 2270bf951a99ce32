"""The pump on the real driver. It is stepped by hand wherever a test needs it slow, fast or stalled."""

import fcntl
import os
import struct
import time
from contextlib import closing, contextmanager
from itertools import pairwise

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import level_at
from keypulse.dsp.events import AlarmChanged, Detect, HookChanged, samples
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.sides.spans.dahdi import GET_PARAMS, SETGAINS, _gain_table, claimed
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.spans.system_conf import system_conf
from tests.dahdi import card
from tests.gateway.rig import configure

CIRCUITS = """
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-1-1"
peer_point_code = "2-2-2"
circuits = { "t1:23-24" = 1 }
"""
NOISE = np.random.default_rng(1).integers(0, 0x7F, 2000, np.uint8)
VOICE = g711.encode(np.random.default_rng(2).normal(0, 2000, 16000).astype(np.int16))
LOOPBACK = 0x4004_DA3A


class Ends:
    """Both ends of the cable, on one pump."""

    def __init__(self, board, config, far=True):
        self.pump = board.pump
        plant = Plant(board, config.spans, EventStream(), config.signalling())
        self.span = plant.spans["t1"]
        self.near = self.span.channels
        self.far = [line.port for line in open_far_end(board, config, "t1")] if far else []
        self.events = []
        self.run(0.1)

    def run(self, seconds, period=0.01):
        """Sleeping is how the card's time passes. In the guest it is exact."""
        start = time.monotonic()
        for frame in range(round(seconds / period)):
            time.sleep(max(0, start + (frame + 1) * period - time.monotonic()))
            self.pump.step()
        self.events += self.pump.events()

    def pulses(self, port):
        """The seconds between the hook changes that reached this port."""
        edges = [event.at for where, event in self.events if where is port and isinstance(event, HookChanged)]
        return [(end - start) / 8000 for start, end in pairwise(edges)]

    def heard(self, port, seconds, period=0.01):
        port.record(samples(seconds + 1))
        self.run(seconds, period)
        return port.recording()[1]


@contextmanager
def ends(*layers):
    config, board = configure(card.CROSSED, *layers), Switchboard()
    card.install(config)
    try:
        yield Ends(board, config)
    finally:
        board.pump.close()


def sent_bits(channel):
    with open("/dev/dahdi/ctl", "rb") as control:  # noqa: PTH123
        return struct.unpack_from("8i", fcntl.ioctl(control, GET_PARAMS, struct.pack("i132x", channel)))[7]


def test_audio_is_exact_both_ways_on_every_channel():
    with ends('groups.county.trunks = ["t1:1-22"]', CIRCUITS) as cable:
        ports = [*cable.near, *cable.far]
        for number, port in enumerate(ports):
            port.record(8000)
            port.play(np.roll(NOISE, number))
        cable.run(0.5)
        for number, port in enumerate([*cable.far, *cable.near]):
            assert np.roll(NOISE, number).tobytes() in port.recording()[1].tobytes()
        assert cable.span.counters()["starved"] == 0


def test_a_wink_keeps_its_length_and_its_channel():
    with ends() as cable:
        cable.far[1].set_hook(True, hold=samples(0.25))
        cable.far[1].set_hook(False)
        cable.run(0.5)
        assert cable.pulses(cable.near[1]) == [pytest.approx(0.25, abs=0.011)]
        assert {port for port, event in cable.events if isinstance(event, HookChanged)} == {cable.near[1]}


def test_a_stall_does_not_shorten_a_pulse_that_waits_to_be_sent():
    with ends() as cable:
        cable.far[0].set_hook(True, hold=samples(0.25))
        cable.far[0].set_hook(False)
        cable.run(0.2, period=0.2)
        cable.run(0.5)
        assert cable.pulses(cable.near[0]) == [pytest.approx(0.25, abs=0.011)]


def test_line_time_survives_a_stall_longer_than_the_kernel_remembers():
    with ends() as cable:
        before = cable.near[0].now
        cable.run(0.8, period=0.8)
        cable.run(0.2)
        assert (cable.near[0].now - before) / 8000 == pytest.approx(1, abs=0.05)
        assert cable.span.counters()["lost"] == pytest.approx(80 - 32, abs=3)
        assert cable.span.counters()["starved"] == 1
        assert cable.span.alarm is None


@pytest.mark.parametrize("period", [0.0095, 0.0105], ids=["host fast", "host slow"])
def test_drift_is_counted_and_builds_no_delay(period):
    """Five percent is 1,500 times a T1's tolerance. Unchecked, it would add 300 ms here."""

    def round_trip():
        cable.far[0].play(tones.sine(1004, 0.1))
        return np.argmax(abs(g711.decode(cable.heard(cable.far[0], 0.6, period))) > 1000) / 8000

    with ends() as cable:
        cable.near[0].hear(cable.near[0])
        first = round_trip()
        cable.run(6, period)
        assert 0 < first <= 0.12
        assert round_trip() == pytest.approx(first, abs=0.15)
        assert cable.span.counters()["dropped"] > 20
        assert cable.span.counters()["underruns"] > 20


def test_bit_patterns_are_sent_and_read():
    with ends('[spans.t1]\ntx_on_hook = "0101"\ntx_off_hook = "0000"\nrx_off_hook = "0xxx"') as cable:
        assert (sent_bits(1), sent_bits(25)) == (0b0101, 0b1000)
        assert not cable.events
        cable.near[0].set_hook(True)
        cable.far[0].set_hook(True)
        cable.run(0.1)
        assert (sent_bits(1), sent_bits(25)) == (0b0000, 0b0111)
        assert {port for port, event in cable.events if event.off_hook} == {cable.near[0], cable.far[0]}
    assert sent_bits(1) == 0b0101, "a stopped gateway leaves its trunks on-hook"


def test_gain_applies_in_each_direction():
    with ends("[spans.t1]\nrx_gain = 3\ntx_gain = -6", CIRCUITS) as cable:
        for channel in (0, 23):
            for port in (cable.near[channel], cable.far[channel]):
                port.play(tones.sine(1004, 1, level=-13), loop=True)
        cable.run(0.1)
        for channel in (0, 23):
            for port, level in ((cable.near[channel], -10), (cable.far[channel], -19)):
                assert level_at(g711.decode(cable.heard(port, 0.2)), 1004) == pytest.approx(level, abs=0.3)


def test_echo_is_cancelled_only_in_conversation():
    def echo():
        cable.run(0.2)
        return 20 * np.log10(max(1, g711.decode(cable.heard(near, 0.3)).std()) / g711.decode(VOICE).std())

    # The far end returns the voice 60 ms later, and 12 dB down.
    settings = '[spans.t1]\necho_canceller = "mg2"\necho_taps = 1024\nbuffer = 0.03'
    with ends(settings, 'groups.county.trunks = ["t1:1-2"]') as cable:
        near, far = cable.near[0], cable.far[0]
        with open("/dev/dahdi/ctl", "rb") as control:  # noqa: PTH123
            fcntl.ioctl(control, SETGAINS, struct.pack("i", 25) + _gain_table(0) + _gain_table(-12))
        far.hear(far)
        near.hear(cable.near[1])
        near.play(VOICE, loop=True)
        near.set_hook(True)
        assert echo() == pytest.approx(-12, abs=1)
        far.set_hook(True)
        cable.run(3)
        assert echo() < -22
        near.detect(Detect.DTMF)
        assert echo() == pytest.approx(-12, abs=1)


@contextmanager
def echoing(setting):
    """The driver itself returns the first channel's voice, 12 dB down, however late the pump is."""
    config, board = configure(card.CROSSED, f"[spans.t1]\n{setting}"), Switchboard()
    card.install(config)
    far_end = config.spans["t1"].far_end().model_copy(update={"tx_gain": -12})
    with closing(board.pump), claimed("t1", far_end, {"t1:1": "cas"}) as channels:
        fcntl.ioctl(channels[0], LOOPBACK, struct.pack("i", 1))
        cable = Ends(board, config, far=False)
        cable.near[0].play(VOICE, loop=True)
        yield cable


def test_our_own_canceller_allows_for_the_cards_buffers_before_and_after_they_run_dry():
    with echoing("buffer = 0.08") as cable:
        for stall in (0.05, 0.205, 0.5):
            cable.run(stall, period=stall)
            cable.run(2)
            assert g711.decode(cable.heard(cable.near[0], 0.3)).std() < 20
            assert cable.near[0].echo.return_loss == pytest.approx(12, abs=1)
            assert cable.near[0].echo.delay < 0.016
        assert cable.span.counters()["starved"] == 2


def test_our_own_canceller_yields_to_the_drivers():
    with echoing('echo_canceller = "mg2"') as cable:
        cable.run(2)
        assert g711.decode(cable.heard(cable.near[0], 0.3)).std() == pytest.approx(500, rel=0.1)
        assert cable.near[0].echo is None


def test_a_missing_echo_canceller_is_a_warning(caplog):
    card.install(configure(card.CROSSED))
    board = Switchboard()
    Ends(board, configure(card.CROSSED, 'spans.t1.echo_canceller = "mg2"'))
    board.pump.close()
    assert "no echo canceller" in caplog.text


def test_a_cut_cable_is_red_here_and_yellow_at_the_far_end():
    config = configure(
        card.CROSSED,
        '[spans.tap]\ntype = "dahdi"\nspan = 3\n[groups.tap]\nformat = "emf10"\ntrunks = ["tap:1"]',
    )
    card.install(config)
    board = Switchboard()
    try:
        spans = Plant(board, config.spans, EventStream(), config.signalling()).spans
        alarms = {span.channels[0]: [] for span in spans.values()}

        def await_alarms(*wanted):
            for _ in range(1000):
                time.sleep(0.01)
                board.pump.step()
                for port, event in board.pump.events():
                    if port in alarms and isinstance(event, AlarmChanged):
                        alarms[port].append(event.alarm)
                if tuple(alarms.values()) == wanted:
                    return
            pytest.fail(f"the alarms were {[*alarms.values()]}")

        card.unplug(2)
        await_alarms(["red"], ["yellow"])
        card.plug_in_far_end()
        await_alarms(["red", None], ["yellow", None])
    finally:
        board.pump.close()


def refusal(*layers):
    config, board = configure(card.CROSSED, *layers), Switchboard()
    before = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    with pytest.raises(UserError) as error:
        Plant(board, config.spans, EventStream(), config.signalling())
    assert len(os.listdir("/proc/self/fd")) <= before  # noqa: PTH208
    board.pump.close()
    return str(error.value)


def test_a_busy_channel_is_named():
    with ends('groups.county.trunks = ["t1:3"]'):
        assert "channel 3 (t1:3) is in use; stop the program" in refusal()


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ("spans.t1.span = 5", "channel 97 (t1:1) does not exist; set `span`"),
        ("spans.t1.first_channel = 3", "is channel 3 of span 1; set `first_channel`"),
        (CIRCUITS, "channel 23 (t1:23) does not have `clear` signalling; write /etc/dahdi/system.conf"),
    ],
    ids=["span", "first_channel", "clear"],
)
def test_settings_that_the_card_does_not_bear_out(layer, message):
    card.install(configure(card.CROSSED))
    assert message in refusal(layer)


@pytest.mark.parametrize(
    ("line", "message"),
    [("e&m=1-24", "does not have `cas` signalling; write"), ("cas=5-24:0000", "is not configured; write")],
)
def test_a_system_conf_meant_for_something_else(line, message):
    card.install(configure(card.CROSSED))
    card.unplug(2)
    card.unplug(1)
    card.dahdi_cfg(f"dynamic=loc,1:0,24,0\n{line}\n")
    assert message in refusal()


def test_a_user_without_permission_is_sent_to_the_udev_rule():
    config, board = configure(card.CROSSED), Switchboard()
    os.seteuid(65534)
    try:
        with pytest.raises(UserError, match=r"Permission denied; install deploy/dahdi/.*\.rules"):
            Plant(board, config.spans, EventStream(), config.signalling())
    finally:
        os.seteuid(0)
        board.pump.close()


def test_dahdi_cfg_accepts_a_system_conf_for_a_card():
    settings = (
        '[spans.t1]\nframing = "d4"\ncoding = "ami"\ntiming = 1\nbuild_out = 2\necho_canceller = "hwec"'
    )
    card.dahdi_cfg(system_conf(configure(card.CROSSED, settings, CIRCUITS)), "-t")
