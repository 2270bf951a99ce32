import pytest

from keypulse.gateway.calls.legs import Answered, Cause, Progress, Released
from keypulse.gateway.tandem import isup
from keypulse.gateway.tandem.circuit import State
from keypulse.gateway.tandem.isup import Code, Type
from keypulse.gateway.tandem.parameters import cause_of, range_of
from tests.gateway.tandem.bench import Bench, iam, plain, ranged, rel, settings

ALL = range(1, 5)
RINGING = Progress(ringing=True, audio=True)


@pytest.fixture
def bench():
    return Bench()


def incoming(bench, cic=2):
    bench.receive(iam(cic))
    return bench.arrived[-1].seizure


def connected(bench):
    seizure = bench.dial()
    bench.receive(plain(Type.ANM, 1))
    return seizure


def test_circuits_are_reset_before_use():
    bench = Bench(reset=False)
    assert bench.link(True) == ["GRS 1"] * 2
    assert range_of(bench.sent[0])[0] == ALL
    bench.dial()
    assert bench.events == [Released(Cause.NO_CIRCUIT)]
    assert bench.wait(10) == ["GRS 1"] * 2
    bench.receive(ranged(Type.GRA, ALL, [1]))
    assert bench.dial().iam.cic == 3


def test_a_reset_covers_runs_of_at_most_24_and_a_lone_circuit_gets_its_own():
    bench = Bench(settings(circuits={"a:1-24": 1, "b:1-6": 25, "b:9": 40}), reset=False)
    assert bench.link(True) == ["GRS 1", "GRS 1", "GRS 25", "GRS 25", "RSC 40"]


def test_an_incoming_call(bench):
    seizure = incoming(bench)
    assert bench.do("progress", seizure, Progress(ringing=False, audio=True)) == ["ACM 2"]
    assert bench.do("progress", seizure, RINGING) == ["CPG 2"]
    assert bench.do("progress", seizure, RINGING) == []
    assert bench.do("answer", seizure) == ["ANM 2"]
    assert bench.receive(rel(2)) == ["RLC 2"]
    assert bench.events == [Released(16)]
    assert bench.state(2) is State.IDLE


def test_an_answer_is_never_sent_without_an_acm(bench):
    assert bench.do("answer", incoming(bench)) == ["ACM 2", "ANM 2"]


def test_a_slow_call_gets_its_acm_before_the_far_end_gives_up(bench):
    incoming(bench)
    assert bench.wait(19) == ["ACM 2"]


def test_an_outgoing_call(bench):
    seizure = bench.dial()
    for message in plain(Type.ACM, 1), plain(Type.CPG, 1, 1), plain(Type.ANM, 1):
        assert bench.receive(message) == []
    assert bench.events == [Progress(ringing=False, audio=True), RINGING, Answered()]
    assert bench.do("release", seizure, 16) == ["REL 1"]
    bench.receive(plain(Type.RLC, 1))
    assert bench.state(1) is State.IDLE
    assert bench.group.deadline is None


@pytest.mark.parametrize(
    ("messages", "seconds", "cause"),
    [
        ([], 20, Cause.TIMER_EXPIRED),
        ([plain(Type.ACM, 1)], 240, Cause.NO_ANSWER),
        ([plain(Type.ANM, 1), plain(Type.SUS, 1, 1)], 30, Cause.NORMAL),
    ],
)
def test_a_silent_far_end_loses_the_call(bench, messages, seconds, cause):
    bench.dial()
    for message in messages:
        bench.receive(message)
    assert bench.wait(seconds - 1) == []
    assert bench.wait(1) == ["REL 1"]
    assert bench.events[-1] == Released(cause)


def test_a_resumed_call_goes_on(bench):
    connected(bench)
    bench.receive(plain(Type.SUS, 1, 1))
    bench.receive(plain(Type.RES, 1, 1))
    assert bench.wait(3600) == []


def test_an_unanswered_rel_is_repeated_and_then_the_circuit_is_reset(bench):
    bench.do("release", connected(bench), 16)
    assert bench.wait(70) == ["REL 1"] * 5 + ["RSC 1"] * 2
    bench.receive(plain(Type.RLC, 1))
    assert bench.state(1) is State.IDLE


def test_dual_seizure_is_won_on_our_circuits_and_the_loser_moves(bench):
    first, _, third = bench.dial(), bench.dial(), bench.dial()
    assert (first.iam.cic, third.iam.cic) == (1, 2)
    assert bench.receive(iam(1)) == []
    assert not bench.arrived
    assert bench.receive(iam(2)) == ["IAM 4"]
    assert (len(bench.arrived), bench.events) == (1, [])


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        (plain(Type.RSC, 1), ["RLC 1"]),
        (plain(Type.UCIC, 1), []),
        (plain(Type.BLO, 1), ["BLA 1", "REL 1"]),
        (rel(1, 44), ["RLC 1"]),
    ],
)
def test_a_call_that_loses_its_circuit_early_tries_another(bench, message, reply):
    bench.dial()
    assert bench.receive(message) == [*reply, "IAM 3"]
    assert bench.events == []


def test_a_call_tries_each_circuit_once(bench):
    bench.dial()
    for cic in 1, 3, 2, 4:
        bench.receive(rel(cic, 44))
    assert bench.events == [Released(Cause.NO_CIRCUIT)]


def test_a_group_reset_ends_calls_and_reports_our_blocking(bench):
    connected(bench)
    bench.do("alarm", 4, True)
    assert bench.receive(ranged(Type.GRS, ALL)) == ["BLO 4", "GRA 1"]
    assert range_of(bench.sent[-1]) == (ALL, [4])
    assert bench.events[-1] == Released(Cause.TEMPORARY_FAILURE)


def test_blocked_circuits_are_not_hunted_and_their_calls_stay(bench):
    connected(bench)
    assert bench.receive(ranged(Type.CGB, ALL, [1, 2, 3])) == ["CGBA 1"]
    assert range_of(bench.sent[-1]) == (ALL, [1, 2, 3])
    assert (bench.state(1), bench.dial().iam.cic) == (State.CONNECTED, 4)
    assert bench.receive(ranged(Type.CGU, ALL, [2])) == ["CGUA 1"]
    assert bench.dial().iam.cic == 2
    assert bench.receive(plain(Type.UBL, 3)) == ["UBA 3"]
    assert bench.dial().iam.cic == 3


def test_blocking_with_release_ends_calls(bench):
    connected(bench)
    assert bench.receive(ranged(Type.CGB, ALL, ALL, supervision=1)) == ["CGBA 1"]
    assert bench.events[-1] == Released(Cause.TEMPORARY_FAILURE)


def test_a_span_alarm_blocks_its_circuits_until_it_clears(bench):
    connected(bench)
    for cic in ALL:
        bench.group.alarm(cic, True, 0)
    assert bench.settle() == ["CGB 1", "REL 1"]
    bench.receive(plain(Type.RLC, 1))
    assert bench.wait(10) == ["CGB 1"]
    bench.receive(ranged(Type.CGBA, ALL, ALL))
    assert bench.wait(600) == []
    assert bench.receive(iam(2)) == ["BLO 2"]
    for cic in ALL:
        bench.group.alarm(cic, False, bench.now)
    assert bench.settle() == ["CGU 1"]


def test_a_call_waits_for_its_continuity_check(bench):
    bench.receive(iam(2, check=True))
    assert not bench.arrived
    bench.receive(plain(Type.COT, 2, 1))
    assert bench.arrived[0].warnings == ()


def test_a_call_goes_through_when_no_cot_comes(bench):
    bench.receive(iam(2, check=True))
    bench.wait(15)
    assert "unchecked" in bench.arrived[0].warnings[0]


def test_a_failed_check_is_retested_or_reset(bench):
    bench.receive(iam(2, check=True))
    bench.receive(plain(Type.COT, 2, 0))
    assert bench.receive(plain(Type.CCR, 2)) == ["LPA 2"]
    assert bench.wait(240) == ["RSC 2"]
    assert not bench.arrived


def test_an_unknown_circuit_is_unequipped(bench):
    assert bench.receive(iam(9)) == ["UCIC 9"]
    assert bench.receive(plain(Type.UCIC, 9)) == []


@pytest.mark.parametrize(("data", "cause"), [(b"\x01\x00\x7e", 97), (b"\x01\x00\x06\x14", 111)])
def test_an_unknown_or_malformed_message_gets_confusion(bench, data, cause):
    assert bench.receive(data) == ["CFN 1"]
    assert cause_of(bench.sent[-1]) == cause
    assert bench.sent[-1][Code.CAUSE][-1] == data[2]
    assert bench.receive(bench.sent[-1]) == []


def test_a_cut_iam_is_still_a_call_and_a_cut_rel_ends_it(bench):
    bench.receive(isup.encode(iam(2))[:9])
    assert len(bench.arrived) == 1
    assert bench.receive(b"\x02\x00\x0c") == ["RLC 2"]
    assert bench.events == [Released(31)]


def test_a_call_message_on_an_idle_circuit_resets_it(bench):
    assert bench.receive(plain(Type.ANM, 3)) == ["RSC 3"]


def test_an_answered_call_outlives_a_short_loss_of_the_link(bench):
    connected(bench)
    unanswered = bench.dial()
    bench.link(False)
    assert bench.reports[-1] == (unanswered, Released(Cause.TEMPORARY_FAILURE))
    bench.wait(50)
    assert bench.link(True) == ["REL 3"]
    bench.receive(plain(Type.RLC, 3))
    assert bench.wait(600) == []
    assert bench.state(1) is State.CONNECTED


def test_an_answer_given_while_the_link_was_down_is_sent_when_it_returns(bench):
    seizure = incoming(bench)
    bench.link(False)
    assert bench.do("answer", seizure) == []
    assert bench.link(True) == ["ANM 2"]


def test_a_long_loss_of_the_link_ends_calls(bench):
    connected(bench)
    bench.link(False)
    bench.wait(120)
    assert bench.events[-1] == Released(Cause.TEMPORARY_FAILURE)
    bench.dial()
    assert bench.events[-1] == Released(Cause.OUT_OF_ORDER)
