import pytest

from keypulse.sip.content import read_caller, read_document
from tests.sip.content.build import CIVIC, held_by, invite, presence


@pytest.mark.parametrize(
    "uri",
    [
        "sip:+19199110123@example.com",
        "sip:0009110000@example.com",
        "tel:919-911-4567",
        "tel:911-0123;phone-context=+1919",
        "sip:0000000000@example.com",
    ],
)
def test_a_failure_number_is_no_number_at_all(uri):
    document = presence(held_by("tuple", CIVIC), entity=uri)
    for caller in (read_caller(invite(From=f"<{uri}>")), read_document(document)):
        assert (caller.callback, caller.other_number, caller.ani_failure) == (None, None, True)
        assert ["ANI failure" in warning for warning in caller.warnings] == [True]


def test_a_later_header_may_have_the_number_that_the_first_lost():
    caller = read_caller(invite(P_Asserted_Identity="<tel:+19199110123>"))
    assert (caller.callback, caller.ani_failure) == ("9195550100", False)


def test_a_failure_number_is_no_key():
    caller = read_caller(invite(P_Charge_Info="<tel:+19199110123>"))
    assert (caller.key, caller.key_failure) == (None, True)


@pytest.mark.parametrize("number", ["9115550100", "9119110123"])
def test_a_phone_with_no_service_keeps_its_number(number):
    assert read_caller(invite(From=f"<sip:{number}@example.com>")).callback == number
