import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from keypulse.dsp.events import samples
from keypulse.gateway.sides.trunks.machine import AT_REST, Kind, LineMachine, Report, SetHook, State
from keypulse.gateway.sides.trunks.timers import Timers

TIMERS = Timers()


class Line:
    """A machine with a clock. Times are in seconds."""

    def __init__(self):
        self.machine, self.now, self.kinds = LineMachine(TIMERS), 0, []

    def do(self, method, *arguments):
        outputs = getattr(self.machine, method)(self.now, *arguments)
        self.kinds += [each.kind for each in outputs if isinstance(each, Report)]
        return self

    def wait(self, seconds):
        self.now += samples(seconds)
        return self.do("tick")

    def far(self, off_hook, seconds):
        return self.do("far_hook", off_hook).wait(seconds)

    def to(self, state):
        steps = [
            lambda: self.do("seize"),
            lambda: self.far(True, 0.25),
            lambda: self.far(False, 2),
            lambda: self.do("spilled"),
            lambda: self.far(True, 1),
        ]
        while self.machine.state is not state:
            steps.pop(0)()
        self.kinds.clear()
        return self


def test_a_whole_call():
    line = Line().do("seize").far(True, 0.25).far(False, 2).do("spilled").far(True, 9).far(False, 3)
    assert line.kinds == [Kind.WINK, Kind.SPILLED, Kind.ANSWER, Kind.DISCONNECT]
    assert line.machine.state is State.IDLE


@pytest.mark.parametrize(
    ("length", "kind"),
    [(0.05, Kind.HIT), (0.1, Kind.WINK), (0.3, Kind.WINK), (0.99, Kind.WINK), (1, Kind.NO_WINK)],
)
def test_a_wink_is_known_by_its_length(length, kind):
    assert Line().do("seize").far(True, length).far(False, 0).kinds == [kind]


def test_a_hit_does_not_put_off_the_wink_timeout():
    line = Line().do("seize").wait(4).far(True, 0.02).far(False, 0.47)
    assert line.kinds == [Kind.HIT]
    assert line.wait(0.01).kinds == [Kind.HIT, Kind.NO_WINK]


@pytest.mark.parametrize(
    ("length", "kind"),
    [
        (samples(0.3) - 1, Kind.HIT),
        (samples(0.3), Kind.FLASH),
        (samples(1.0), Kind.FLASH),
        (samples(1.0) + 1, Kind.HIT),
        (samples(1.2) - 1, Kind.HIT),
        (samples(1.2), Kind.DISCONNECT),
    ],
)
def test_hit_flash_and_disconnect_differ_by_one_sample(length, kind):
    line = Line().to(State.ANSWERED).do("far_hook", False)
    line.now += length
    assert line.do("far_hook", True).kinds == [kind]


def test_a_hit_while_ringing_is_no_answer():
    assert Line().to(State.RINGING).far(True, 0.03).far(False, 5).kinds == []


def test_an_answer_during_the_spill_is_reported_after_it():
    line = Line().to(State.SPILLING).far(True, 1)
    assert line.kinds == []
    assert line.do("spilled").wait(0.1).kinds == [Kind.SPILLED, Kind.ANSWER]


@pytest.mark.parametrize("state", [State.SEIZED, State.SPILLING, State.RINGING])
def test_an_abandoned_call_is_followed_by_the_guard(state):
    line = Line().to(state).do("release").wait(1.19)
    assert line.machine.state is State.GUARD
    assert line.wait(0.01).machine.state is State.IDLE


def test_the_guard_starts_when_the_far_end_goes_on_hook():
    line = Line().to(State.ANSWERED).do("release").wait(10)
    assert line.machine.state is State.CLEARING
    assert line.far(False, 1.19).machine.state is State.GUARD
    assert line.wait(0.01).machine.state is State.IDLE


def test_a_far_end_that_stays_off_hook_is_stuck_until_it_clears():
    line = Line().far(True, TIMERS.stuck)
    assert line.machine.state is State.STUCK
    assert line.far(False, TIMERS.guard).machine.state is State.IDLE


def test_an_alarm_loses_the_call_and_its_end_brings_the_trunk_back():
    line = Line().to(State.RINGING).do("alarm", True).wait(100)
    assert (line.kinds, line.machine.state) == ([Kind.LOST], State.DOWN)
    assert line.do("alarm", False).wait(TIMERS.guard).machine.state is State.IDLE


class AnyOrder(RuleBasedStateMachine):
    """Keeps its own account of the wire, and holds the machine to it."""

    def __init__(self):
        super().__init__()
        self.machine, self.now = LineMachine(TIMERS), 0
        self.near = self.far = self.alarmed = False
        self.last_off_hook = None
        self.story = []

    def apply(self, outputs):
        for output in outputs:
            if isinstance(output, SetHook):
                assert output.off_hook != self.near
                self.near = output.off_hook
            elif output.kind is not Kind.HIT:
                self.story.append(output.kind)

    @rule(length=st.sampled_from([1, 80, 400, 800, 2000, 4000, 8000, 9599, 9600, 40000, 500000]))
    def wait(self, length):
        end = self.now + length
        while self.now < end:
            self.now = min(end, self.machine.deadline or end)
            if self.near or self.far:
                self.last_off_hook = self.now
            self.apply(self.machine.tick(self.now))

    @precondition(lambda self: self.machine.state is State.IDLE)
    @rule()
    def seize(self):
        assert not (self.far or self.alarmed)
        assert self.last_off_hook is None or self.now - self.last_off_hook >= samples(TIMERS.guard)
        self.story = []
        self.apply(self.machine.seize(self.now))

    @rule(length=st.sampled_from([0, 400, 2000, 4000]))
    def far_hook(self, length):
        self.far = not self.far
        self.apply(self.machine.far_hook(self.now, self.far))
        self.wait(length)

    @rule()
    def spilled(self):
        self.apply(self.machine.spilled(self.now))

    @rule(unnoticed=st.sampled_from([80, 8800]))
    def gap(self, unnoticed):
        self.apply(self.machine.frames_lost(self.now, self.now - unnoticed))

    @rule(event=st.sampled_from(["release", "alarm", "clear", "clear"]))
    def interrupt(self, event):
        if event == "release":
            self.apply(self.machine.release(self.now))
        else:
            self.alarmed = event == "alarm"
            self.apply(self.machine.alarm(self.now, self.alarmed))

    @invariant()
    def the_hook_follows_the_state(self):
        assert self.near == (self.machine.state not in AT_REST)
        assert self.machine.deadline is None or self.machine.deadline > self.now

    @invariant()
    def reports_come_in_the_order_of_a_call(self):
        story = [kind for kind in self.story if kind not in (Kind.FLASH, Kind.LOST)]
        whole = [Kind.WINK, Kind.SPILLED, Kind.ANSWER, Kind.DISCONNECT]
        assert story in ([Kind.NO_WINK], whole[: len(story)])
        assert Kind.FLASH not in self.story or Kind.ANSWER in self.story

    def teardown(self):
        self.apply(self.machine.release(self.now) + self.machine.alarm(self.now, False))
        self.apply(self.machine.far_hook(self.now, False))
        self.machine.tick(self.now + samples(TIMERS.longest_guard))
        assert self.machine.state is State.IDLE


TestAnyOrder = AnyOrder.TestCase
