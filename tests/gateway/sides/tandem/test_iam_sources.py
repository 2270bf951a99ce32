"""What an IAM may say of a caller's number and place."""

import pytest

from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import Message, Type
from keypulse.gateway.sides.tandem.parameters import Number
from keypulse.sip.caller import Caller, Location
from tests.gateway.sides.tandem.rig import settings


def received(**fields):
    sent = Iam(called="911", category=0, **fields)
    return Iam.read(Message(Type.IAM, 1, sent.parameters(settings())), settings()).caller(settings())


@pytest.mark.parametrize(
    ("method", "sent"), [("GPS", True), (None, True), ("Cell", False), ("Default", False)]
)
def test_only_the_callers_own_position_is_sent_since_isup_cannot_mark_another(method, sent):
    caller = Caller(location=Location(lat=35.5, lon=-78.5, method=method))
    assert bool(Iam.from_caller(caller, "911", 20, settings()).location) == sent


@pytest.mark.parametrize("digits", ["9199110123", "0009110000", "9110123"])
def test_a_failure_number_is_no_callback(digits):
    caller = received(calling=Number(digits))
    assert (caller.callback, caller.other_number, caller.ani_failure) == (None, None, True)
    assert caller.warnings == (f"no callback number: {digits} reports an ANI failure",)


def test_a_failure_number_is_no_key_and_hides_no_charge_number():
    caller = received(calling=Number("9199110123"), charge=Number("9195550100"), key="0009110123")
    assert (caller.callback, caller.key, caller.key_failure) == ("9195550100", None, True)


def test_a_position_of_zeros_is_none():
    caller = received(calling=Number("9195550100"), location=Location(lat=0, lon=0))
    assert caller.location is None
    assert "no fix" in caller.warnings[0]
