"""The udp span against a plain socket that knows only the published layout."""

import select
import socket
import struct

import numpy as np
import pytest

from keypulse.dsp import g711, tones
from keypulse.dsp.events import AlarmChanged, FramesLost, GapChanged, HookChanged, samples
from keypulse.dsp.pump import Pump
from tests.dsp.lines import decibels, linear, noise, ulaw

SILENCE = b"\xff" * 1920


def frame(sequence, words=(0,) * 6, audio=SILENCE, flags=2):
    return struct.pack("!BBHH6H", 80, flags, sequence % 65536, 24, *words) + audio


def bound(host="127.0.0.1"):
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind((host, 0))
    sock.settimeout(60)
    return sock


class Lab:
    """A pump with one span, and the socket on its far end."""

    def __init__(self, host="127.0.0.1", clock=True):
        self.near, self.far, self.pump = bound(host), bound(host), Pump()
        self.span = self.pump.add_udp_span(self.near, self.far.getsockname()[:2], clock=clock)
        self.ports, self.sequence = self.span.channels, 0

    def send(self, *datagrams, sender=None):
        for datagram in datagrams:
            (sender or self.far).sendto(datagram, self.near.getsockname())
            select.select([self.near], [], [], 60)

    def step(self):
        """Runs a frame, and returns what the span sent."""
        self.pump.step()
        return self.far.recv(4096)

    def exchange(self, count=1, **fields):
        for _ in range(count):
            self.send(frame(self.sequence, **fields))
            self.sequence += 1
            sent = self.step()
        return sent

    def events(self, kind, channel=1):
        port = self.ports[channel - 1]
        return [event for where, event in self.pump.events() if where is port and isinstance(event, kind)]

    def close(self):
        self.pump.close()
        self.far.close()


@pytest.fixture
def lab(request):
    lab = Lab(**getattr(request, "param", {}))
    yield lab
    lab.close()


def test_a_sent_frame_byte_for_byte(lab):
    lab.exchange(258)
    for channel in (1, 6, 7, 24):
        lab.ports[channel - 1].set_hook(True)
    for index, port in enumerate(lab.ports):
        port.play(np.arange(index, index + 80, dtype=np.uint8))
    header = bytes.fromhex("50 02 0102 0018  000f 0ff0 0000 0000 0000 f000")
    sent = lab.exchange()
    assert len(sent) == 1938
    assert sent == header + b"".join(bytes(range(index, index + 80)) for index in range(24))


def test_a_received_frame_reaches_the_right_channels_and_only_a_is_read(lab):
    for port in lab.ports:
        port.record(80)
    audio = np.random.default_rng(0).integers(0, 256, (24, 80), np.uint8)
    lab.exchange(words=(0x0008, 0x7F70, 0, 0, 0x7777, 0x9000), audio=audio.tobytes())
    seized = [
        lab.ports.index(port) + 1 for port, event in lab.pump.events() if isinstance(event, HookChanged)
    ]
    assert seized == [1, 7, 24]
    assert np.array_equal([port.recording()[1] for port in lab.ports], audio)


def test_a_second_of_silence_is_answered_with_yellow_and_three_are_red(lab):
    assert lab.span.alarm == "red"
    lab.exchange()
    assert [lab.step()[1] for _ in range(299)] == [2] * 99 + [3] * 200
    assert lab.span.alarm is None
    lab.step()
    assert lab.exchange()[1] == 2
    assert [event.alarm for event in lab.events(AlarmChanged, 24)] == [None, "red", None]


def test_the_yellow_that_follows_a_gap_has_three_seconds_of_its_own(lab):
    lab.exchange()
    for _ in range(250):
        lab.step()
    lab.exchange(299, flags=3)
    assert lab.span.alarm is None
    lab.exchange(flags=3)
    assert lab.span.alarm == "yellow"


def test_frames_that_are_only_late_lose_nothing(lab):
    lab.exchange()
    lab.pump.step(30)
    lab.send(*(frame(n, [15 * (n <= 25)] * 6) for n in range(1, 31)))
    lab.pump.step()
    assert lab.events((GapChanged, FramesLost, HookChanged)) == [
        *(GapChanged(80, True), HookChanged(80, True)),
        *(HookChanged(80 + samples(0.25), False), GapChanged(31 * 80, False)),
    ]


def test_a_burst_of_frames_after_a_gap_leaves_no_delay(lab):
    lab.ports[0].hear(lab.ports[0])
    lab.exchange()
    for _ in range(150):
        lab.step()
    lab.send(*(frame(n) for n in range(1, 51)))
    lab.sequence = 51
    lab.exchange(210)
    click = tones.sine(1004, 0.01).tobytes() + SILENCE[80:]
    echoes = [lab.exchange(audio=click), *(lab.exchange() for _ in range(3))]
    assert any(g711.decode(np.frombuffer(echo[18:98], np.uint8)).any() for echo in echoes)


def test_hook_states_wait_for_the_end_of_a_yellow_alarm(lab):
    lab.exchange(5, flags=3, words=[0xFFFF] * 6)
    assert lab.span.alarm == "yellow"
    assert not lab.events(HookChanged)
    lab.exchange(words=[0xFFFF] * 6)
    assert [event.off_hook for event in lab.events(HookChanged)] == [True]


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_only_the_peer_is_heard(host):
    try:
        lab = Lab(host)
    except OSError:
        pytest.skip(f"this host has no {host}")
    with bound(host) as stranger:
        lab.send(frame(0), sender=stranger)
        lab.step()
    assert (lab.span.alarm, lab.span.counters()["rejected"]) == ("red", 1)
    lab.exchange()
    assert lab.span.alarm is None
    lab.close()


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        frame(0)[:-1],
        frame(0) + b"x",
        b"\x08" + frame(0)[1:],
        frame(0, flags=0),
        frame(0).replace(b"\x18", b"\x1f"),
    ],
    ids=["empty", "short", "long", "8 samples", "no signalling", "31 channels"],
)
def test_a_malformed_frame_is_counted_and_ignored(lab, datagram):
    lab.send(datagram)
    lab.step()
    assert (lab.span.alarm, lab.span.counters()["rejected"]) == ("red", 1)


@pytest.mark.parametrize("start", [0, 65520], ids=["plain", "across the wrap"])
def test_a_pulse_keeps_its_length_through_loss_and_bunching(lab, start):
    lab.sequence = start
    lab.exchange()
    lab.send(*(frame(start + n, [15, 0, 0, 0, 0, 0]) for n in range(1, 26) if not 10 <= n < 17))
    lab.sequence += 25
    lab.exchange(2)
    rise, fall = lab.events(HookChanged)
    assert fall.at - rise.at == samples(0.25)
    assert lab.span.counters()["lost"] == 7


def test_a_repeated_or_late_frame_is_ignored(lab):
    lab.exchange(10)
    lab.send(frame(9, [15] * 6), frame(3, [15] * 6))
    lab.exchange(2)
    assert not lab.events(HookChanged)
    assert (lab.span.counters()["rejected"], lab.ports[0].now) == (2, 12 * 80)


def test_a_far_end_that_restarts_is_followed_without_an_alarm(lab):
    lab.exchange(200)
    lab.pump.events()
    lab.sequence = 0
    lab.exchange(10, words=[15] * 6)
    assert [type(event) for event in lab.events((HookChanged, AlarmChanged))] == [HookChanged]


@pytest.mark.parametrize("lab", [{"clock": False}], indirect=True)
def test_the_far_end_answers_each_frame_with_one(lab):
    lab.pump.step(3)
    lab.send(frame(0), frame(1), frame(4))
    while lab.span.counters()["received"] < 3:
        lab.pump.step()
    lab.pump.step(3)
    lab.far.sendto(b"end", lab.far.getsockname())
    assert len(list(iter(lambda: lab.far.recv(4096), b"end"))) == 3


@pytest.mark.parametrize("surplus", [1, -1], ids=["far end fast", "far end slow"])
def test_drift_is_counted_and_builds_no_delay(lab, surplus):
    """One frame in a hundred, for 15 seconds: 150 ms if nothing absorbed it."""
    lab.ports[0].hear(lab.ports[0])
    for _ in range(15):
        lab.exchange(99)
        lab.send(*(frame(lab.sequence + n) for n in range(1 + surplus)))
        lab.sequence += 1 + surplus
        lab.step()
    click = tones.sine(1004, 0.01).tobytes() + SILENCE[80:]
    echoes = [lab.exchange(audio=click), *(lab.exchange() for _ in range(4))]
    assert any(g711.decode(np.frombuffer(echo[18:98], np.uint8)).any() for echo in echoes)
    assert lab.span.counters()["dropped" if surplus > 0 else "underruns"] >= 12


def test_an_echo_stays_cancelled_when_frames_bunch_up_or_are_lost(lab):
    lab.exchange(5)
    lab.send(frame(lab.sequence))
    lab.sequence += 1
    port, waiting = lab.ports[0], []
    port.cancel_echo(0.064)
    port.play(ulaw(noise(5, -16)))
    for tick in range(400):
        sent = lab.step()
        waiting.append(
            frame(lab.sequence, audio=ulaw(linear(np.frombuffer(sent[18:], np.uint8)) / 4).tobytes())
        )
        lab.sequence += 1
        if tick == 200:
            port.record(16000)
        # The far end stalls for 140 ms in each half second, and then loses two frames.
        if not 10 <= tick % 50 < 24:
            lab.send(*waiting[2 * (len(waiting) > 2) :])
            waiting = []
    assert decibels(*map(linear, port.recording())) > 40


@pytest.mark.parametrize("lab", [{"clock": True}, {"clock": False}], indirect=True)
def test_a_cut_span_neither_sends_nor_hears_until_it_is_mended(lab):
    lab.exchange(5)
    lab.span.cut(True)
    for _ in range(320):
        lab.send(frame(lab.sequence, words=(0x000F, 0, 0, 0, 0, 0)))
        lab.sequence += 1
        lab.pump.step()
    assert select.select([lab.far], [], [], 0)[0] == []
    assert (lab.span.alarm, lab.events(HookChanged)) == ("red", [])
    lab.span.cut(False)
    lab.exchange(5)
    assert lab.span.alarm is None


@pytest.mark.parametrize("lab", [{"clock": False}], indirect=True)
def test_what_is_sent_can_be_weakened_and_carry_the_peers_echo(lab):
    tone = tones.sine(1000, 0.01)
    lab.span.impair_sent(loss=3, return_loss=10)
    lab.ports[1].play(tone, loop=True)
    sent = np.frombuffer(lab.exchange(20, audio=tone.tobytes() + SILENCE[80:])[18:], np.uint8).reshape(24, 80)
    whole, echo, voice = (g711.decode(each).astype(float).std() for each in (tone, sent[0], sent[1]))
    assert 20 * np.log10([echo / whole, voice / whole]) == pytest.approx([-16, -3], abs=0.5)
    assert set(sent[2]) == {0xFF}
