import contextlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import LAYOUTS, Code, Message, Type
from keypulse.gateway.sides.tandem.m3ua import Packet, Transfer, next_frame
from keypulse.gateway.sides.tandem.parameters import (
    INTERNATIONAL,
    Number,
    decode_generic_digits,
    decode_geodetic,
    encode_generic_digits,
    encode_geodetic,
    range_of,
)
from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.sides.tandem.rig import CALLBACK, ESRD, WIRELESS, WIRELINE, iam, ranged, settings

SETTINGS = settings()
digits = st.text("0123456789", max_size=15)
octets = st.integers(0, 255)


@st.composite
def messages(draw):
    kind = draw(st.sampled_from(list(LAYOUTS)))
    layout = LAYOUTS[kind]
    parameters = [(code, draw(st.binary(min_size=size, max_size=size))) for code, size in layout.fixed]
    parameters += [(code, draw(st.binary(max_size=40))) for code in layout.variable]
    if layout.optional:
        parameters += draw(st.lists(st.tuples(st.integers(1, 255), st.binary(max_size=20)), max_size=6))
    return Message(kind, draw(st.integers(0, isup.LAST_CIC)), tuple(parameters))


def read(message):
    return Iam.read(isup.decode(isup.encode(message)), SETTINGS)


def with_parameters(**values):
    """A wireline IAM with these parameters in place of its own. None leaves one out."""
    changed = dict(iam(1).parameters) | {Code[name.upper()]: value for name, value in values.items()}
    return Message(Type.IAM, 1, tuple((code, value) for code, value in changed.items() if value is not None))


@given(messages())
def test_messages_round_trip_with_their_unknown_parameters(message):
    assert isup.decode(isup.encode(message)) == message


@given(digits, st.integers(0, 127), octets)
def test_numbers_round_trip(text, nature, indicators):
    assert Number.decode(Number(text, nature, indicators).encode()) == Number(text, nature, indicators)


@given(digits, st.integers(0, 31))
def test_generic_digits_round_trip(text, kind):
    assert decode_generic_digits(encode_generic_digits(kind, text)) == text


@given(st.floats(-90, 90), st.floats(-180, 179.9999), st.floats(0, 1e6))
def test_a_position_round_trips_and_never_gains_precision(lat, lon, radius):
    found = decode_geodetic(encode_geodetic(Location(lat=lat, lon=lon, uncertainty_m=radius)))
    assert (found.lat, found.lon) == pytest.approx((lat, lon), abs=1.2e-5)
    assert radius <= found.uncertainty_m <= radius * 1.1 + 1.2


@given(st.integers(0, 1000), st.integers(1, 24), st.data())
def test_ranges_round_trip(first, count, data):
    cics = range(first, first + count)
    marked = sorted(data.draw(st.sets(st.sampled_from(cics))))
    assert range_of(isup.decode(isup.encode(ranged(Type.CGB, cics, marked)))) == (cics, marked)


@given(st.integers(0, 0xFFFF), st.dictionaries(st.integers(0, 0xFFFF), st.binary(max_size=30), max_size=4))
def test_m3ua_round_trips_and_is_framed_by_its_length(kind, parameters):
    frame = Packet(kind, parameters).encode()
    stream = bytearray(frame + frame[:-1])
    assert Packet.decode(next_frame(stream)) == Packet(kind, parameters)
    assert next_frame(stream) is None
    assert len(frame) % 4 == 0


@given(st.builds(Transfer, *[st.integers(0, 2**24 - 1)] * 2, *[octets] * 4, st.binary()))
def test_protocol_data_round_trips(transfer):
    assert Transfer.decode(transfer.encode()) == transfer


@given(st.lists(st.tuples(st.integers(3, 60), octets), max_size=6), st.integers(3, 70))
def test_any_damage_to_an_iam_still_gives_a_caller(changes, length):
    data = bytearray(isup.encode(iam(1, WIRELESS)))
    for at, value in changes:
        data[3 + at % (len(data) - 3)] = value
    caller = Iam.read(isup.decode(bytes(data[:length])), SETTINGS).caller(SETTINGS)
    assert caller.callback or caller.warnings


@given(st.binary(min_size=1, max_size=16))
def test_any_geodetic_bytes_give_a_place_on_earth_or_a_fault(data):
    with contextlib.suppress(isup.MalformedError):
        place = decode_geodetic(data)
        assert place is None or (abs(place.lat) <= 90 and abs(place.lon) <= 180)


def test_a_wireless_caller_survives_an_iam():
    caller = read(iam(1, WIRELESS)).caller(SETTINGS)
    assert replace(caller, location=None) == replace(WIRELESS, location=None)
    assert (caller.location.lat, caller.location.lon) == pytest.approx((35.78, -78.64), abs=2e-5)


def test_a_wireline_iam_has_no_generic_digits_or_line_information():
    message = iam(1, replace(WIRELINE, key=ESRD))
    assert not message[Code.GENERIC_DIGITS]
    assert not message[Code.LINE_INFORMATION]
    assert read(message).calling.digits == CALLBACK


def test_a_call_with_no_number_says_so():
    assert read(iam(1, Caller())).line_information == 2


def test_a_foreign_number_is_passed_on_whole():
    caller = read(iam(1, Caller(other_number="+442079460123"))).caller(SETTINGS)
    assert (caller.callback, caller.other_number) == (None, "+442079460123")


def test_a_ten_digit_foreign_number_is_not_taken_for_a_callback():
    message = with_parameters(calling=Number("4795550100", INTERNATIONAL).encode())
    assert read(message).caller(SETTINGS).callback is None


def test_the_charge_number_stands_in_for_a_missing_calling_number():
    message = with_parameters(calling=None, charge=Number("9195550142").encode())
    assert read(message).caller(SETTINGS).callback == "9195550142"


def test_a_key_without_line_information_marks_a_wireless_call():
    caller = read(with_parameters(generic_digits=encode_generic_digits(13, ESRD))).caller(SETTINGS)
    assert (caller.key, caller.service) == (ESRD, Service.WIRELESS)


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        ({"generic_digits": encode_generic_digits(13, "2110113")}, "not ten digits"),
        ({"generic_digits": encode_generic_digits(1, ESRD)}, "key_digits_type"),
        ({"generic_digits": b"\x0d\xba"}, "not all digits"),
        ({"geodetic": b"\x03\x85\x00"}, "shape 5"),
        ({"line_information": b"\x02"}, "ANI failure"),
    ],
)
def test_a_bad_parameter_costs_only_itself(values, warning):
    caller = read(with_parameters(**values)).caller(SETTINGS)
    assert (caller.callback, caller.key, caller.location) == (CALLBACK, None, None)
    assert warning in caller.warnings[0]


@pytest.mark.parametrize(
    ("called", "number"), [("911", None), ("11", None), ("19195550111", "9195550111"), ("5550111", "5550111")]
)
def test_the_called_number_chooses_the_kind_of_routing(called, number):
    assert read(iam(1, called=called)).number == number


def test_an_iam_of_endless_parameters_is_read_only_so_far_and_is_still_a_call():
    message = iam(1)
    message = isup.decode(
        isup.encode(replace(message, parameters=message.parameters + ((0xFE, b""),) * 4000))
    )
    caller = Iam.read(message, SETTINGS).caller(SETTINGS)
    assert (len(message.parameters), caller.callback) == (isup.MOST_PARAMETERS, CALLBACK)
    assert "over 136 parameters" in caller.warnings[0]
