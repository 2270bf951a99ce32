"""The sender and the receiver, back to back, with no sockets or clocks."""

import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip import sdp
from keypulse.sip.text import rtp, sender, t140
from keypulse.sip.text.receiver import Receiver
from keypulse.sip.text.sender import Formats, Sender
from keypulse.sip.text.srtp import Key

RED, PLAIN = Formats(), Formats(red=None)
STORY = "Fire at 12 Oak St, apt 4\nI can't hear — 2 kids inside 🔥\n" * 20


def packets(text, formats, pause=0.15):
    """Each packet with its time, for text that is typed a character at a time."""
    source, sent, now = Sender(), [], 0.0
    for now, character in zip(itertools.count(0, pause), text):
        while source.packets and source.due < now:
            sent.append((source.due, source.packet(formats, source.due)))
        source.type(character)
        if source.due <= now:
            sent.append((now, source.packet(formats, now)))
    while not source.idle:
        sent.append((source.due, source.packet(formats, source.due)))
    return sent


def shown(arrivals):
    receiver, text = Receiver(), ""
    for now, sent in arrivals:
        packet = rtp.Packet.parse(bytes(sent))
        blocks = rtp.unpack_redundant(packet.payload) if packet.payload_type == RED.red else [packet.payload]
        text += receiver.expire(now) + receiver.receive(packet.source, packet.sequence, blocks, now)
    return text + receiver.flush()


@pytest.mark.parametrize("pause", [0.01, 0.15, 2, 40])
@pytest.mark.parametrize("formats", [RED, PLAIN])
def test_text_arrives_whole(formats, pause):
    assert shown(packets(STORY, formats, pause)) == STORY


@pytest.mark.parametrize("pause", [0.15, 2])
@pytest.mark.parametrize("phase", range(10))
def test_redundancy_loses_nothing_with_one_packet_in_ten_dropped(phase, pause):
    sent = packets(STORY, RED, pause)
    assert shown(each for number, each in enumerate(sent) if number % 10 != phase) == STORY


def test_redundancy_loses_nothing_with_two_packets_in_three_dropped():
    sent = packets(STORY, RED)
    assert shown([*sent[2::3], sent[-1]]) == STORY


@pytest.mark.parametrize(("formats", "lost", "text"), [(PLAIN, 1, "ab\ufffddefg"), (RED, 3, "ab\ufffddefg")])
def test_loss_is_marked_where_it_happened(formats, lost, text):
    sent = packets("abcdefg", formats, pause=0.3)
    assert shown(sent[:2] + sent[2 + lost :]) == text


def test_the_loss_of_the_last_text_is_marked_too():
    sent = packets("abc", PLAIN, pause=0.3)
    assert shown(sent[:2] + sent[3:]) == "ab\ufffd"


@pytest.mark.parametrize("formats", [RED, PLAIN])
def test_late_and_doubled_packets_do_no_harm(formats):
    chance = random.Random(1)
    first, *rest = packets(STORY, formats)
    delayed = [(now + chance.uniform(0, 0.9), packet) for now, packet in rest * 2]
    assert shown([first, *sorted(delayed, key=lambda each: each[0])]) == STORY


def test_text_waits_a_second_behind_a_gap():
    receiver = Receiver()
    assert receiver.receive(1, 65535, [b"a"], 0) == "a"
    assert receiver.receive(1, 1, [b"c"], 5) == receiver.expire(5.99) == ""
    assert receiver.expire(receiver.deadline) == "\ufffdc"
    assert receiver.receive(1, 0, [b"b"], 6.1) == ""


def test_a_sender_may_start_again():
    receiver = Receiver()
    steps = [(1, 5000, b"a"), (2, 5000, b"b"), (2, 7, b"c"), (2, 8, b"d")]
    assert [receiver.receive(source, number, [block], 0) for source, number, block in steps] == list("abcd")


@pytest.mark.parametrize("cps", [1, 6, 30, 9999])
def test_the_receivers_rate_is_kept_to_and_packets_stay_small(cps):
    sent = packets("🔥" * 1000, Formats(cps=cps), pause=0)
    assert len(shown(each for each in sent if each[0] < 9.85)) <= 10 * cps
    assert len(shown(each for each in sent if each[0] < 11)) >= min(10 * cps, 1000)
    assert max(len(bytes(packet)) for _, packet in sent) < 1200


def test_a_burst_is_marked_repeated_twice_and_then_silent():
    sent = packets("ab", RED, pause=10)
    assert [round(now, 1) for now, _ in sent] == [0, 0.3, 0.6, 10, 10.3, 10.6]
    assert [packet.marker for _, packet in sent] == [True, False, False] * 2
    assert sent[-1][1].payload == bytes.fromhex("e2 096001 e2 000000 62") + b"b"


def test_the_backlog_is_bounded():
    source = Sender()
    source.type("x" * (sender.BACKLOG + 5))
    assert (len(source.take_back()), source.dropped) == (sender.BACKLOG, 5)


def test_t140_is_read_however_it_is_split():
    data = "\ufeffé\r\nb\u2028\x1b[1;31mred\x9b0m\x1ba\x07\x98hidden\x9c\tx\b\ry\n".encode()
    for size in range(1, 8):
        reader = t140.Reader()
        text = "".join(reader.read(data[at : at + size]) for at in range(0, len(data), size))
        assert text == "é\nb\nred x\b\ny\n"


def test_an_extension_that_never_ends_is_not_searched_past_the_start_of_the_next():
    reader = t140.Reader()
    assert reader.read("\x98a".encode() * 400) == "a" * 399
    assert reader.read("\x9cb".encode()) == "b"


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 65535), st.binary(max_size=40))))
def test_any_payload_gives_plain_text(arrivals):
    receiver, text = Receiver(), ""
    for now, (source, sequence, data) in enumerate(arrivals):
        try:
            blocks = rtp.unpack_redundant(rtp.Packet.parse(b"\x80" + bytes(11) + data).payload)
        except ValueError:
            blocks = [data]
        text += receiver.receive(source, sequence, blocks, now) + receiver.expire(now)
    assert not {each for each in text if each < " " or "\x7f" <= each <= "\x9f"} - {"\b", "\n"}


def test_contributors_extensions_and_padding_are_skipped():
    data = bytes.fromhex("b1 62 0001 00000002 00000003  00000004  bede0001 00000000") + b"hi\0\x02"
    assert rtp.Packet.parse(data) == rtp.Packet(98, 1, 2, 3, b"hi")
    with pytest.raises(ValueError, match="longer than the packet"):
        rtp.Packet.parse(data[:-1] + b"\x09")


@pytest.mark.parametrize(
    ("lines", "formats"),
    [
        ("RTP/AVP 98|a=rtpmap:98 t140/1000|a=cps:20", Formats(98, None, 20)),
        ("RTP/AVP 97 96|a=rtpmap:96 RED/1000|a=rtpmap:97 T140/1000|a=fmtp:97 cps=90", Formats(97, 96, 90)),
        ("RTP/AVP 98|a=rtpmap:98 t140/1000|a=rtpmap:100 red/1000|a=fmtp:98 cps=0", Formats(98, None, 30)),
        ("RTP/AVP 100|a=rtpmap:100 red/1000", None),
        ("RTP/AVP 998|a=rtpmap:998 t140/1000", None),
        ("TCP/MSRP 98|a=rtpmap:98 t140/1000", None),
        ("RTP/SAVP 98|a=rtpmap:98 t140/1000", None),
    ],
)
def test_which_text_streams_can_be_used(lines, formats):
    description = sdp.read(f"v=0|m=text 4000 {lines}".replace("|", "\r\n").encode(), "127.0.0.1")
    assert (description and description.texts[0].formats) == formats


@pytest.mark.parametrize(
    "tail", ["|2^20|1:129", " UNENCRYPTED_SRTP", " UNAUTHENTICATED_SRTP", " KDR=1", "AAAA"]
)
def test_keys_that_cannot_be_honoured_are_passed_over(tail):
    key = Key.create()
    assert Key.read(key.line()[2:] + "|2^31") == key
    assert Key.read(key.line()[2:] + tail) is None


def test_a_key_that_is_not_base64_is_no_key():
    line = "crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "A" * 40
    assert Key.read(line)
    assert Key.read(line + "A") is None
