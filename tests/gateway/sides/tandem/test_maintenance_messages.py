"""What a carrier's switch sends besides calls: twins, queries, validation tests and reservations."""

import pytest

from keypulse.gateway.calls.legs import Cause, Released
from keypulse.gateway.sides.tandem.circuit import LOOPED, State
from keypulse.gateway.sides.tandem.isup import Code, Type
from keypulse.gateway.sides.tandem.parameters import cause_of, range_of
from tests.gateway.sides.tandem.rig import Rig, far_settings, iam, plain, ranged, rel

ALL = range(1, 5)
RESETS = [ranged(Type.GRS, ALL), ranged(Type.CGB, ALL, ALL, supervision=1)]


@pytest.fixture
def rig():
    return Rig()


@pytest.mark.parametrize("message", RESETS, ids=lambda message: message.name)
def test_a_twin_is_answered_and_clears_no_call_that_began_in_between(rig, message):
    answer = rig.receive(message)
    rig.receive(iam(2))
    rig.wait(4)
    assert rig.receive(message) == answer
    assert (rig.state(2), rig.events) == (State.OFFERED, [])
    rig.receive(message)
    assert rig.events == [Released(Cause.TEMPORARY_FAILURE)]


def test_the_same_message_after_five_seconds_is_a_new_one(rig):
    rig.receive(RESETS[0])
    rig.receive(iam(2))
    rig.wait(5.1)
    rig.receive(RESETS[0])
    assert rig.state(2) is State.IDLE


def test_twins_are_known_with_another_range_between_them(rig):
    low, high = ranged(Type.GRS, range(1, 3)), ranged(Type.GRS, range(3, 5))
    for message in low, high, iam(2), iam(4), low, high:
        rig.receive(message)
    assert rig.events == []


@pytest.mark.parametrize("undoing", [ranged(Type.CGU, ALL, ALL), plain(Type.UBL, 2), plain(Type.RSC, 2)])
def test_blocking_again_after_it_was_undone_is_no_twin(rig, undoing):
    for message in ranged(Type.CGB, ALL, ALL), undoing, ranged(Type.CGB, ALL, ALL):
        rig.receive(message)
    assert not any(circuit.free for circuit in rig.group.circuits.values())


def states(rig, cics):
    assert rig.receive(ranged(Type.CQM, cics)) == [f"CQR {cics.start}"]
    found = rig.sent[-1][Code.CIRCUIT_STATES]
    assert len(range_of(rig.sent[-1])[0]) == len(found)
    return list(found)


def test_a_query_gets_each_circuits_use_and_blocking(rig):
    seizure = rig.dial()
    rig.receive(iam(2))
    rig.receive(plain(Type.BLO, 2))
    rig.do("alarm", 3, True)
    assert states(rig, range(6)) == [0x03, 0x08, 0x06, 0x0D, 0x0C, 0x03]
    rig.do("release", seizure, 16)
    assert states(rig, range(1, 2)) == [0x00]


def test_a_query_for_strangers_or_too_many_is_still_answered(rig):
    assert states(rig, range(50, 53)) == [0x03] * 3
    assert len(states(rig, range(1, 257))) == 32


@pytest.mark.parametrize(("config", "group"), [(None, 0x56), (far_settings(), 0x5A)])
def test_validation_passes_for_our_circuits_and_says_which_we_control(config, group):
    rig = Rig(config)
    for cic, result in (2, 1), (9, 0):
        assert rig.receive(plain(Type.CVT, cic)) == [f"CVR {cic}"]
        assert (rig.sent[-1].octet(Code.VALIDATION), rig.sent[-1].octet(Code.CHARACTERISTICS)) == (
            result,
            group,
        )


def test_a_reserved_circuit_is_kept_for_its_call(rig):
    assert rig.receive(plain(Type.CRM, 1)) == ["CRA 1"]
    assert rig.dial().iam.cic == 3
    rig.receive(iam(1))
    assert rig.state(1) is State.OFFERED


def test_a_reservation_ends_by_release_or_by_time(rig):
    for cic in 1, 2:
        rig.receive(plain(Type.CRM, cic))
    assert rig.receive(rel(1)) == ["RLC 1"]
    assert rig.state(1) is State.IDLE
    assert rig.wait(30) == ["REL 2"]
    assert cause_of(rig.sent[-1]) == Cause.TIMER_EXPIRED


def test_a_check_made_under_a_reservation_is_not_waited_for_again(rig):
    rig.receive(plain(Type.CRM, 2, 4))
    assert rig.state(2) in LOOPED
    rig.receive(plain(Type.COT, 2, 1))
    assert rig.state(2) not in LOOPED
    rig.receive(iam(2, check=True))
    assert rig.arrived[0].warnings == ()


def test_a_reservation_that_meets_our_call_is_a_dual_seizure(rig):
    rig.dial(), rig.dial(), rig.dial()
    assert rig.receive(plain(Type.CRM, 1)) == []
    assert rig.receive(plain(Type.CRM, 2)) == ["CRA 2", "IAM 4"]


def test_a_blocked_circuit_cannot_be_reserved(rig):
    rig.do("alarm", 2, True)
    assert rig.receive(plain(Type.CRM, 2)) == ["BLO 2"]
