import pytest
from pydantic import ValidationError

from keypulse.gateway.directory.routing.keys import by_exchange
from keypulse.gateway.sides.endoffice.formats import read
from keypulse.gateway.sides.endoffice.settings import OfficeSettings
from keypulse.gateway.sides.trunks.formats import Spill
from keypulse.sip.caller import Caller, Service

CALLBACK, ESRD = "9195550100", "9192110113"


def reading(kind, *fields, npa="919", is_key=by_exchange, **more):
    settings = OfficeSettings(format=kind, trunks=["t1:1"], npa=npa, **more)
    return read(*(tuple(Spill(tuple(field.split())).symbols) for field in fields), settings, is_key)


@pytest.mark.parametrize("address", ["KP 911 ST", "KP 11 ST", "KP 1 ST", "KP ST", "KP 911 STP"])
@pytest.mark.parametrize(
    "identity", [f"KP {i} {npa}5550100 ST" for i in ("0", "00", "27") for npa in ("", "919")]
)
def test_cama(address, identity):
    assert reading("cama", address, identity) == (Caller(callback=CALLBACK), None)


def test_cama_to_a_psaps_own_number():
    assert reading("cama", "KP 5550111 ST", "KP 0 5550100 ST").called == "9195550111"


@pytest.mark.parametrize(
    ("identity", "address", "key", "service"),
    [
        ("KP 00 9195550100 ST", "KP 911 ST", None, None),
        ("KP 62 9195550100 ST", "KP 911 ST", None, Service.WIRELESS),
        ("KP 61 9195550100 ST", "KP 9192110113 ST", ESRD, Service.WIRELESS),
        ("KP 00 5550100 ST", "KP 2110113 ST", ESRD, Service.WIRELESS),
    ],
)
def test_feature_group_d(identity, address, key, service):
    assert reading("fgd", identity, address) == (Caller(callback=CALLBACK, key=key, service=service), None)


def test_a_phone_with_no_service_keeps_its_number():
    assert reading("fgd", "KP 61 9119110100 ST", "KP 911 ST").caller.callback == "9119110100"


@pytest.mark.parametrize(
    ("identity", "warning"),
    [
        ("", "sent no ANI"),
        ("KP 2 ST", "ANI failure"),
        ("KP 2 5550100 ST", "ANI failure"),
        ("KP 02 ST", "ANI failure"),
        ("KP 02 5550100 ST", "ANI failure"),
        ("KP 0 9110456 ST", "ANI failure: KP 09110456 ST"),
        ("KP 0 555010 ST", "garbled: KP 0555010 ST"),
        ("KP 0 55501000 ST", "garbled"),
        ("0 5550100 ST", "garbled"),
        ("KP 0 5550100", "garbled"),
        ("KP 0 0550100 ST", "not a whole number"),
    ],
)
def test_a_bad_ani_gives_no_number(identity, warning):
    caller = reading("cama", "KP 911 ST", identity).caller
    assert (caller.callback, caller.ani_failure) == (None, True)
    assert warning in caller.warnings[0]


def test_an_office_that_is_known_to_send_one_information_digit_is_held_to_it():
    caller = reading("cama", "KP 911 ST", "KP 0 65550100 ST", information_digits=1).caller
    assert (caller.callback, caller.ani_failure) == (None, True)


@pytest.mark.parametrize(
    ("kind", "fields", "service"),
    [
        ("cama", ["KP 911 ST", "KP 0 2110113 ST"], None),
        ("cama", ["KP 911 ST", "KP 61 2110113 ST"], Service.WIRELESS),
        ("fgd", ["KP 61 9192110113 ST", "KP 911 ST"], Service.WIRELESS),
        ("fgd", ["KP 00 9192110113 ST", "KP 9192110113 ST"], Service.WIRELESS),
    ],
)
def test_a_key_in_the_anis_place_is_no_callback(kind, fields, service):
    assert reading(kind, *fields) == (Caller(key=ESRD, service=service), None)


@pytest.mark.parametrize(
    ("address", "callback", "key"),
    [("KP 911 ST", None, CALLBACK), ("KP 9192110113 ST", CALLBACK, ESRD), ("KP 91921 ST", CALLBACK, None)],
)
def test_an_ani_that_is_only_likely_to_be_a_key_is_one_if_the_call_has_no_esrd_whole_or_not(
    address, callback, key
):
    caller = reading("fgd", "KP 61 9195550100 ST", address, is_key=lambda number, wireless: wireless).caller
    assert (caller.callback, caller.key) == (callback, key)


def test_each_field_fails_on_its_own():
    assert reading("fgd", "KP 61 91955 ST", "KP 9192110113 ST").caller.key == ESRD
    assert reading("cama", "KP 91 ST", "KP 0 5550100 ST").caller.callback == CALLBACK
    caller = reading("fgd", "KP 61 9195550100 ST", "KP 2110113 ST", npa=None).caller
    assert (caller.callback, caller.key) == (CALLBACK, None)
    assert "no npa" in caller.warnings[0]


def test_cama_needs_its_area_code():
    with pytest.raises(ValidationError, match='as in npa = "919"'):
        OfficeSettings(format="cama", trunks=["t1:1"])
