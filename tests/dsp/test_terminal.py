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


class Pair:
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
def pair():
    pair = Pair()
    yield pair
    pair.pump.close()


def burst(text):
    return modem.modulate(baudot.encode(text))


def drain(terminal, step):
    codes = b""
    while step.codes:
        codes += step.codes
        step = terminal.handle(TtySent(0))
    return codes


def test_a_conversation(pair):
    theirs = pair.attach()
    theirs.type("911 where? ga")
    pair.run(5)
    pair.ours.type("12 Oak St\r\napt #4 ga")
    pair.run(8)
    assert pair.ours.screen == "911 WHERE? GA"
    assert theirs.screen == "12 OAK ST\nAPT NO.4 GA"


def test_characters_follow_each_other_with_no_gap(pair):
    pair.ours.type("hello there")
    pair.run(4)
    starts = [start for _, start in pair.ours.on_the_wire]
    assert starts == pytest.approx(1200 + 1408 * np.arange(12), abs=80)


def test_text_waits_while_the_far_end_types_slowly(pair):
    theirs = pair.attach()
    for key in "WHERE":
        theirs.type(key)
        pair.run(0.3)
        pair.ours.type("x")
        pair.run(1)
    assert pair.ours.sent == ""
    pair.run(4)
    assert (pair.ours.screen, theirs.screen) == ("WHERE", "XXXXX")


@pytest.mark.parametrize("loss", [0, 12, 25])
def test_our_own_echo_is_not_text(pair, loss):
    pair.echo(loss)
    pair.ours.type("aaa 111 hello")
    pair.run(5)
    for key in "ok 2":
        pair.ours.type(key)
        pair.run(0.9)
    pair.line.play(burst("GA"))
    pair.run(2)
    assert (pair.ours.sent, pair.ours.screen) == ("AAA 111 HELLOOK 2", "GA")


@pytest.mark.parametrize("loss", [None, 15])
@pytest.mark.parametrize("delay", np.arange(0, 3.2, 0.13).round(2))
def test_neither_side_loses_text_when_both_send_at_once(pair, delay, loss):
    if loss:
        pair.echo(loss)
    message, interruption = "AT 1234 MILL ROAD", burst("WHY?")
    pair.ours.type(message)
    pair.run(delay)
    pair.line.play(interruption)
    pair.run(9)
    assert pair.ours.screen == "WHY?"
    # A real TTY reads nothing while it sends.
    wire, start = pair.ours.port.recording()[0], round(delay * 8000)
    before, after = (
        baudot.decode(code for code, _ in modem.demodulate(part))
        for part in (wire[:start], wire[start + len(interruption) :])
    )
    assert message.startswith(before)
    assert message.endswith(after.strip())
    assert set(message.split()) <= {*before.split(), *after.split()}


def test_a_stuck_tone_holds_text_only_for_a_while(pair):
    pair.line.play(tones.sine(1400, 1), loop=True)
    pair.run(0.5)
    pair.ours.type("help")
    pair.run(2)
    assert pair.ours.sent == ""
    pair.run(3)
    assert pair.ours.sent == "HELP"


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


def test_voice_passes_between_bursts_in_both_directions(pair):
    caller, microphone = pair.near.channels[1], pair.far.channels[1]
    caller.hear(pair.ours.port)
    pair.ours.port.hear(caller)
    caller.record(8000 * 10)
    microphone.play(tones.sine(500, 1), loop=True)
    pair.line.play(np.concatenate([tones.sine(600, 1), burst("GA"), tones.sine(600, 1)]))
    pair.run(4)
    pair.ours.type("ok")
    pair.run(2)
    to_caller, to_line = g711.decode(caller.recording()[0]), g711.decode(pair.ours.port.recording()[0])
    assert (pair.ours.screen, pair.ours.sent) == ("GA", "OK")
    assert not to_caller[8500:15500].any()
    for audio, frequency in [
        (to_caller[400:8000], 600),
        (to_caller[16400:23000], 600),
        (to_line[41000:], 500),
    ]:
        assert analysis.level_at(audio, frequency) == pytest.approx(-13, abs=0.2)


@pytest.mark.parametrize("decoding", [False, True])
def test_audio_passes_untouched(pair, decoding):
    """Speech while the port decodes, and TTY tones while it does not."""
    audio = signals.speech("en+f2", 50)[: 8000 * 20] if decoding else burst("HELP 123")
    pair.ours.port.set_tty(decoding)
    listener = pair.near.channels[1]
    listener.hear(pair.ours.port)
    listener.record(len(audio) + 80)
    pair.line.play(audio)
    pair.pump.step(len(audio) // 80 + 2)
    assert np.array_equal(listener.recording()[0][80:], audio)
    assert [type(event) for _, event in pair.pump.events()] == [Played]


def test_a_burst_waits_for_a_spill_and_survives_stop(pair):
    spill = tones.mf(["KP", "8", "ST"])
    pair.ours.port.play(spill)
    pair.ours.type("hello")
    pair.run(0.8)
    pair.ours.port.stop()
    pair.run(2)
    assert np.array_equal(pair.ours.port.recording()[0][: len(spill)], spill)
    assert pair.ours.sent == "HELLO"


def test_turning_tty_off_leaves_nothing_for_the_next_call(pair):
    pair.line.play(burst("OLD"))
    pair.ours.port.send_tty(baudot.encode("OLD NEWS" * 5))
    pair.pump.step(130)
    pair.ours.port.set_tty(False)
    pair.ours.port.set_tty(True)
    pair.ours.port.record(8000)
    pair.run(1)
    assert pair.ours.screen == ""
    assert set(pair.ours.port.recording()[0]) == {0xFF}


def test_the_modem_refuses_more_than_it_can_queue(pair):
    with pytest.raises(ValueError, match="at most 256"):
        pair.ours.port.send_tty(bytes(257))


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
