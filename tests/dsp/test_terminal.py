"""Terminals on the ports of a real pump, in virtual time."""

import numpy as np
import pytest

from keypulse.dsp import analysis, baudot, g711, modem, terminal, tones
from keypulse.dsp.events import Played, TtyBusy, TtyEvent, TtyHeard, TtySent
from keypulse.dsp.pump import Pump
from keypulse.dsp.terminal import Step, Terminal
from tests.dsp import signals


class Teletype:
    def __init__(self, port):
        self.port, self.terminal, self.heard = port, Terminal(), ""
        port.set_tty(True)
        port.record(8000 * 60)

    def do(self, step):
        self.port.send_tty(step.codes)
        self.heard += step.text

    def type(self, text):
        self.do(self.terminal.type(text))

    @property
    def screen(self):
        return baudot.apply_backspaces(self.heard)

    @property
    def on_the_wire(self):
        return modem.demodulate(self.port.recording()[0])

    @property
    def sent(self):
        return baudot.decode(code for code, _ in self.on_the_wire)


class Bench:
    def __init__(self):
        self.pump = Pump()
        self.near, self.far = self.pump.add_loop_spans()
        self.ours = Teletype(self.near.channels[0])
        self.line = self.far.channels[0]
        self.teletypes = {self.ours.port: self.ours}

    def attach(self):
        self.teletypes[self.line] = Teletype(self.line)
        return self.teletypes[self.line]

    def echo(self, loss):
        self.line.hear(self.line)
        self.far.impair(loss=loss)

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.pump.step()
            for port, event in self.pump.events():
                if isinstance(event, TtyEvent) and (teletype := self.teletypes.get(port)):
                    teletype.do(teletype.terminal.handle(event))


@pytest.fixture
def bench():
    bench = Bench()
    yield bench
    bench.pump.close()


def burst(text):
    return modem.modulate(baudot.encode(text))


def drain(terminal, step):
    codes = b""
    while step.codes:
        codes += step.codes
        step = terminal.handle(TtySent(0))
    return codes


def test_a_conversation(bench):
    theirs = bench.attach()
    theirs.type("911 where? ga")
    bench.run(5)
    bench.ours.type("12 Oak St\r\napt #4 ga")
    bench.run(8)
    assert bench.ours.screen == "911 WHERE? GA"
    assert theirs.screen == "12 OAK ST\nAPT NO.4 GA"


def test_characters_follow_each_other_with_no_gap(bench):
    bench.ours.type("hello there")
    bench.run(4)
    starts = [start for _, start in bench.ours.on_the_wire]
    assert starts == pytest.approx(1200 + 1408 * np.arange(12), abs=80)


def test_text_waits_while_the_far_end_types_slowly(bench):
    theirs = bench.attach()
    for key in "WHERE":
        theirs.type(key)
        bench.run(0.3)
        bench.ours.type("x")
        bench.run(1)
    assert bench.ours.sent == ""
    bench.run(4)
    assert (bench.ours.screen, theirs.screen) == ("WHERE", "XXXXX")


@pytest.mark.parametrize("loss", [0, 12, 25])
def test_our_own_echo_is_not_text(bench, loss):
    bench.echo(loss)
    bench.ours.type("aaa 111 hello")
    bench.run(5)
    for key in "ok 2":
        bench.ours.type(key)
        bench.run(0.9)
    bench.line.play(burst("GA"))
    bench.run(2)
    assert (bench.ours.sent, bench.ours.screen) == ("AAA 111 HELLOOK 2", "GA")


@pytest.mark.parametrize("loss", [None, 15])
@pytest.mark.parametrize("delay", np.arange(0, 3.2, 0.13).round(2))
def test_neither_side_loses_text_when_both_send_at_once(bench, delay, loss):
    if loss:
        bench.echo(loss)
    message, interruption = "AT 1234 MILL ROAD", burst("WHY?")
    bench.ours.type(message)
    bench.run(delay)
    bench.line.play(interruption)
    bench.run(9)
    assert bench.ours.screen == "WHY?"
    # A real TTY reads nothing while it sends.
    wire, start = bench.ours.port.recording()[0], round(delay * 8000)
    before, after = (
        baudot.decode(code for code, _ in modem.demodulate(part))
        for part in (wire[:start], wire[start + len(interruption) :])
    )
    assert message.startswith(before)
    assert message.endswith(after.strip())
    assert set(message.split()) <= {*before.split(), *after.split()}


def test_a_stuck_tone_holds_text_only_for_a_while(bench):
    bench.line.play(tones.sine(1400, 1), loop=True)
    bench.run(0.5)
    bench.ours.type("help")
    bench.run(2)
    assert bench.ours.sent == ""
    bench.run(3)
    assert bench.ours.sent == "HELP"


def test_a_very_late_echo_does_not_keep_text_going_round():
    subject, now = Terminal(), 0
    step = subject.type("help")
    for _ in range(50):
        now += 8000
        step = subject.handle(TtySent(now))
        subject.handle(TtyHeard(now, 0x1D))
        subject.handle(TtySent(now))
        step = subject.handle(TtyBusy(now, False))
    assert (step, subject.unsent) == (Step(), "")


def test_voice_passes_between_bursts_in_both_directions(bench):
    caller, microphone = bench.near.channels[1], bench.far.channels[1]
    caller.hear(bench.ours.port)
    bench.ours.port.hear(caller)
    caller.record(8000 * 10)
    microphone.play(tones.sine(500, 1), loop=True)
    bench.line.play(np.concatenate([tones.sine(600, 1), burst("GA"), tones.sine(600, 1)]))
    bench.run(4)
    bench.ours.type("ok")
    bench.run(2)
    to_caller, to_line = g711.decode(caller.recording()[0]), g711.decode(bench.ours.port.recording()[0])
    assert (bench.ours.screen, bench.ours.sent) == ("GA", "OK")
    assert not to_caller[8500:15500].any()
    for audio, frequency in [
        (to_caller[400:8000], 600),
        (to_caller[16400:23000], 600),
        (to_line[41000:], 500),
    ]:
        assert analysis.level_at(audio, frequency) == pytest.approx(-13, abs=0.2)


@pytest.mark.parametrize("decoding", [False, True])
def test_audio_passes_untouched(bench, decoding):
    """Speech while the port decodes, and TTY tones while it does not."""
    audio = signals.speech("en+f2", 50)[: 8000 * 20] if decoding else burst("HELP 123")
    bench.ours.port.set_tty(decoding)
    listener = bench.near.channels[1]
    listener.hear(bench.ours.port)
    listener.record(len(audio) + 80)
    bench.line.play(audio)
    bench.pump.step(len(audio) // 80 + 2)
    assert np.array_equal(listener.recording()[0][80:], audio)
    assert [type(event) for _, event in bench.pump.events()] == [Played]


def test_a_burst_waits_for_a_spill_and_survives_stop(bench):
    spill = tones.mf(["KP", "8", "ST"])
    bench.ours.port.play(spill)
    bench.ours.type("hello")
    bench.run(0.8)
    bench.ours.port.stop()
    bench.run(2)
    assert np.array_equal(bench.ours.port.recording()[0][: len(spill)], spill)
    assert bench.ours.sent == "HELLO"


def test_turning_tty_off_leaves_nothing_for_the_next_call(bench):
    bench.line.play(burst("OLD"))
    bench.ours.port.send_tty(baudot.encode("OLD NEWS" * 5))
    bench.pump.step(130)
    bench.ours.port.set_tty(False)
    bench.ours.port.set_tty(True)
    bench.ours.port.record(8000)
    bench.run(1)
    assert bench.ours.screen == ""
    assert set(bench.ours.port.recording()[0]) == {0xFF}


def test_the_modem_refuses_more_than_it_can_queue(bench):
    with pytest.raises(ValueError, match="at most 256"):
        bench.ours.port.send_tty(bytes(257))


def test_text_typed_before_answer_waits_and_can_be_corrected():
    subject = Terminal(paused=True)
    assert subject.type("fore\b\b\bire @\bat") == Step()
    assert subject.unsent == "FIRE AT"
    assert drain(subject, subject.resume()) == baudot.encode("FIRE AT")


def test_a_backspace_erases_all_of_a_stand_in_already_sent():
    subject = Terminal()
    codes = b"".join(drain(subject, subject.type(text)) for text in ["a@", "\b", "b", "\b\b\b\bc"])
    assert baudot.decode(codes) == "C"
    assert codes.count(0) == 6


def test_line_endings_and_controls():
    subject = Terminal(paused=True)
    for text in ["\ufeffa\r", "\nb\u2028\x1b[31mc\x1ba\r\r\n"]:
        subject.type(text)
    assert subject.unsent == "A\nB\nC\n\n"


def test_the_backlog_is_bounded():
    subject = Terminal(paused=True)
    subject.type("a" * (terminal.BACKLOG + 5))
    assert (len(subject.unsent), subject.dropped) == (terminal.BACKLOG, 5)
