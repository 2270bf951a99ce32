"""Each key is read once, whatever becomes of its packets."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.rtp.events import KEYS, KeyReader
from keypulse.sip.rtp.packet import Packet


def event(code, start, duration, *, end=False, marker=False):
    return Packet(101, 0, start % 2**32, 7, struct.pack("!BBH", code, 10 | 128 * end, duration), marker)


def press(key, start, frames=5, segment=0xFFFF):
    """As RFC 4733 section 2.5.1 has it, with the end sent three times."""
    code, packets = KEYS.index(key), []
    for frame in range(1, frames + 1):
        whole, rest = divmod(160 * frame - 1, segment)
        packets.append(event(code, start + whole * segment, rest + 1, marker=frame == 1))
    return packets + [event(code, start + whole * segment, rest + 1, end=True)] * 3


def read(packets):
    reader = KeyReader()
    return "".join(map(reader.read, packets))


@given(st.text("11#A0", min_size=1, max_size=8), st.sampled_from([0, 2**32 - 2000]), st.data())
def test_any_packet_of_a_press_is_enough_and_repeats_add_nothing(keys, first, data):
    arrived = []
    for index, key in enumerate(keys):
        sent = press(key, first + 1280 * index)
        arrived += data.draw(st.lists(st.sampled_from(sent), min_size=1, max_size=10))
        arrived += data.draw(st.lists(st.sampled_from(arrived), max_size=2))
    assert read(arrived) == keys


@pytest.mark.parametrize("segment", [0xFFFF, 65440])
def test_a_press_of_twenty_seconds_is_one_key(segment):
    assert read(press("5", 0, 1000, segment) + press("5", 170_000)) == "55"


def test_a_long_press_whose_segment_ends_in_a_lost_packet():
    packets = press("5", 0, 500)
    assert read(packets[:400] + packets[415:]) == "5"


def test_a_sender_that_moves_the_timestamp_on_in_every_packet():
    def one(start):
        return [event(1, start + 160 * n, 160 * min(n, 5), end=n >= 5, marker=not n) for n in range(8)]

    assert read(one(0) + one(2400)) == "11"


def test_the_same_key_twice_with_no_gap():
    assert read(press("7", 0) + press("7", 800)) == "77"


def test_several_events_in_one_packet():
    both = Packet(101, 0, 0, 7, struct.pack("!BBHBBH", 1, 138, 800, 2, 10, 160))
    assert read([both, event(2, 800, 800, end=True)]) == "12"


@pytest.mark.parametrize("payload", [b"", b"\x01\x0a", b"\x10\x8a\x03\x20", b"\xff\x0a\0\0"])
def test_a_flash_and_what_is_no_event_are_no_key(payload):
    assert read([Packet(101, 0, 0, 7, payload)]) == ""
