import pytest

from keypulse.gateway.calls.legs import Answered, Cause, Progress, Released
from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.circuit import State
from keypulse.gateway.sides.tandem.isup import Code, Type
from keypulse.gateway.sides.tandem.parameters import cause_of, range_of
from tests.gateway.sides.tandem.rig import Rig, iam, plain, ranged, rel, settings

ALL = range(1, 5)
RINGING = Progress(ringing=True, audio=True)


@pytest.fixture
def rig():
    return Rig()


def incoming(rig, cic=2):
    rig.receive(iam(cic))
    return rig.arrived[-1].seizure


def connected(rig):
    seizure = rig.dial()
    rig.receive(plain(Type.ANM, 1))
    return seizure


def test_circuits_are_reset_before_use():
    rig = Rig(reset=False)
    assert rig.link(True) == ["GRS 1"] * 2
    assert range_of(rig.sent[0])[0] == ALL
    rig.dial()
    assert rig.events == [Released(Cause.NO_CIRCUIT)]
    assert rig.wait(10) == ["GRS 1"] * 2
    rig.receive(ranged(Type.GRA, ALL, [1]))
    assert rig.dial().iam.cic == 3


def test_a_reset_covers_runs_of_at_most_24_and_a_lone_circuit_gets_its_own():
    rig = Rig(settings(circuits={"a:1-24": 1, "b:1-6": 25, "b:9": 40}), reset=False)
    assert rig.link(True) == ["GRS 1", "GRS 1", "GRS 25", "GRS 25", "RSC 40"]


def test_an_incoming_call(rig):
    seizure = incoming(rig)
    assert rig.do("progress", seizure, Progress(ringing=False, audio=True)) == ["ACM 2"]
    assert rig.do("progress", seizure, RINGING) == ["CPG 2"]
    assert rig.do("progress", seizure, RINGING) == []
    assert rig.do("answer", seizure) == ["ANM 2"]
    assert rig.receive(rel(2)) == ["RLC 2"]
    assert rig.events == [Released(16)]
    assert rig.state(2) is State.IDLE


def test_an_answer_is_never_sent_without_an_acm(rig):
    assert rig.do("answer", incoming(rig)) == ["ACM 2", "ANM 2"]


def test_a_slow_call_gets_its_acm_before_the_far_end_gives_up(rig):
    incoming(rig)
    assert rig.wait(19) == ["ACM 2"]


def test_an_outgoing_call(rig):
    seizure = rig.dial()
    for message in plain(Type.ACM, 1), plain(Type.CPG, 1, 1), plain(Type.ANM, 1):
        assert rig.receive(message) == []
    assert rig.events == [Progress(ringing=False, audio=True), RINGING, Answered()]
    assert rig.do("release", seizure, 16) == ["REL 1"]
    rig.receive(plain(Type.RLC, 1))
    assert rig.state(1) is State.IDLE
    assert rig.group.deadline is None


@pytest.mark.parametrize(
    ("messages", "seconds", "cause"),
    [
        ([], 20, Cause.TIMER_EXPIRED),
        ([plain(Type.ACM, 1)], 240, Cause.NO_ANSWER),
        ([plain(Type.ANM, 1), plain(Type.SUS, 1, 1)], 30, Cause.NORMAL),
    ],
)
def test_a_silent_far_end_loses_the_call(rig, messages, seconds, cause):
    rig.dial()
    for message in messages:
        rig.receive(message)
    assert rig.wait(seconds - 1) == []
    assert rig.wait(1) == ["REL 1"]
    assert rig.events[-1] == Released(cause)


def test_a_resumed_call_goes_on(rig):
    connected(rig)
    rig.receive(plain(Type.SUS, 1, 1))
    rig.receive(plain(Type.RES, 1, 1))
    assert rig.wait(3600) == []


def test_an_unanswered_rel_is_repeated_and_then_the_circuit_is_reset(rig):
    rig.do("release", connected(rig), 16)
    assert rig.wait(70) == ["REL 1"] * 5 + ["RSC 1"] * 2
    rig.receive(plain(Type.RLC, 1))
    assert rig.state(1) is State.IDLE


def test_dual_seizure_is_won_on_our_circuits_and_the_loser_moves(rig):
    first, _, third = rig.dial(), rig.dial(), rig.dial()
    assert (first.iam.cic, third.iam.cic) == (1, 2)
    assert rig.receive(iam(1)) == []
    assert not rig.arrived
    assert rig.receive(iam(2)) == ["IAM 4"]
    assert (len(rig.arrived), rig.events) == (1, [])


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        (plain(Type.RSC, 1), ["RLC 1"]),
        (plain(Type.UCIC, 1), []),
        (plain(Type.BLO, 1), ["BLA 1", "REL 1"]),
        (rel(1, 44), ["RLC 1"]),
    ],
)
def test_a_call_that_loses_its_circuit_early_tries_another(rig, message, reply):
    rig.dial()
    assert rig.receive(message) == [*reply, "IAM 3"]
    assert rig.events == []


def test_a_call_tries_each_circuit_once(rig):
    rig.dial()
    for cic in 1, 3, 2, 4:
        rig.receive(rel(cic, 44))
    assert rig.events == [Released(Cause.NO_CIRCUIT)]


def test_a_group_reset_ends_calls_and_reports_our_blocking(rig):
    connected(rig)
    rig.do("alarm", 4, True)
    assert rig.receive(ranged(Type.GRS, ALL)) == ["BLO 4", "GRA 1"]
    assert range_of(rig.sent[-1]) == (ALL, [4])
    assert rig.events[-1] == Released(Cause.TEMPORARY_FAILURE)


def test_blocked_circuits_are_not_hunted_and_their_calls_stay(rig):
    connected(rig)
    assert rig.receive(ranged(Type.CGB, ALL, [1, 2, 3])) == ["CGBA 1"]
    assert range_of(rig.sent[-1]) == (ALL, [1, 2, 3])
    assert (rig.state(1), rig.dial().iam.cic) == (State.CONNECTED, 4)
    assert rig.receive(ranged(Type.CGU, ALL, [2])) == ["CGUA 1"]
    assert rig.dial().iam.cic == 2
    assert rig.receive(plain(Type.UBL, 3)) == ["UBA 3"]
    assert rig.dial().iam.cic == 3


def test_blocking_with_release_ends_calls(rig):
    connected(rig)
    assert rig.receive(ranged(Type.CGB, ALL, ALL, supervision=1)) == ["CGBA 1"]
    assert rig.events[-1] == Released(Cause.TEMPORARY_FAILURE)


def test_a_span_alarm_blocks_its_circuits_until_it_clears(rig):
    connected(rig)
    for cic in ALL:
        rig.group.alarm(cic, True, 0)
    assert rig.settle() == ["CGB 1", "CGB 1", "REL 1"]
    rig.receive(plain(Type.RLC, 1))
    assert rig.wait(10) == ["CGB 1"] * 2
    rig.receive(ranged(Type.CGBA, ALL, ALL))
    assert rig.wait(600) == []
    assert rig.receive(iam(2)) == ["BLO 2"]
    for cic in ALL:
        rig.group.alarm(cic, False, rig.now)
    assert rig.settle() == ["CGU 1"] * 2


def test_a_call_waits_for_its_continuity_check(rig):
    rig.receive(iam(2, check=True))
    assert not rig.arrived
    rig.receive(plain(Type.COT, 2, 1))
    assert rig.arrived[0].warnings == ()


def test_a_call_goes_through_when_no_cot_comes(rig):
    rig.receive(iam(2, check=True))
    rig.wait(15)
    assert "unchecked" in rig.arrived[0].warnings[0]


def test_a_failed_check_is_retested_or_reset(rig):
    rig.receive(iam(2, check=True))
    rig.receive(plain(Type.COT, 2, 0))
    assert rig.receive(plain(Type.CCR, 2)) == ["LPA 2"]
    assert rig.wait(240) == ["RSC 2"]
    assert not rig.arrived


def test_an_unknown_circuit_is_unequipped(rig):
    assert rig.receive(iam(9)) == ["UCIC 9"]
    assert rig.receive(plain(Type.UCIC, 9)) == []


@pytest.mark.parametrize(("data", "cause"), [(b"\x01\x00\x7e", 97), (b"\x01\x00\x06\x14", 111)])
def test_an_unknown_or_malformed_message_gets_confusion(rig, data, cause):
    assert rig.receive(data) == ["CFN 1"]
    assert cause_of(rig.sent[-1]) == cause
    assert rig.sent[-1][Code.CAUSE][-1] == data[2]
    assert rig.receive(rig.sent[-1]) == []


def test_a_cut_iam_is_still_a_call_and_a_cut_rel_ends_it(rig):
    rig.receive(isup.encode(iam(2))[:9])
    assert len(rig.arrived) == 1
    assert rig.receive(b"\x02\x00\x0c") == ["RLC 2"]
    assert rig.events == [Released(31)]


def test_a_call_message_on_an_idle_circuit_resets_it(rig):
    assert rig.receive(plain(Type.ANM, 3)) == ["RSC 3"]


def test_an_answered_call_outlives_a_short_loss_of_the_link(rig):
    connected(rig)
    unanswered = rig.dial()
    rig.link(False)
    assert rig.reports[-1] == (unanswered, Released(Cause.TEMPORARY_FAILURE))
    rig.wait(50)
    assert rig.link(True) == ["REL 3"]
    rig.receive(plain(Type.RLC, 3))
    assert rig.wait(600) == []
    assert rig.state(1) is State.CONNECTED


def test_an_answer_given_while_the_link_was_down_is_sent_when_it_returns(rig):
    seizure = incoming(rig)
    rig.link(False)
    assert rig.do("answer", seizure) == []
    assert rig.link(True) == ["ANM 2"]


def test_a_long_loss_of_the_link_ends_calls(rig):
    connected(rig)
    rig.link(False)
    rig.wait(120)
    assert rig.events[-1] == Released(Cause.TEMPORARY_FAILURE)
    rig.dial()
    assert rig.events[-1] == Released(Cause.OUT_OF_ORDER)
