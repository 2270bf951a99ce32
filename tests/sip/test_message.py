import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.message import MAX_HEADERS, MAX_MESSAGE, Framer, Message, Ping, SipError, parse

START = b"INVITE urn:service:sos SIP/2.0\r\n"

values = st.text(st.characters(categories=["L", "N", "P", "S"]), max_size=30)
messages = st.builds(
    Message,
    method=st.sampled_from(["INVITE", "BYE"]),
    uri=st.just("sip:911@127.0.0.1"),
    headers=st.lists(st.tuples(st.sampled_from(["Via", "To", "X-Site"]), values), max_size=5),
    body=st.binary(max_size=60) | st.just(b"\r\n\r\n"),
)


def test_compact_folded_and_bare_lf_headers():
    message = parse(b"\r\nINVITE tel:911 SIP/2.0\nv: one,\n\ttwo\nVIA : three\nf: <a>\nl: 2\n\nhi")
    assert (message.method, message.uri, message.body, message.warnings) == ("INVITE", "tel:911", b"hi", [])
    assert message.values("Via") == ["one", "two", "three"]
    assert ("From", "<a>") in message.headers


def test_a_response():
    message = parse(b"SIP/2.0 486 Busy Here\r\n\r\n")
    assert (message.method, message.status, message.reason) == ("", 486, "Busy Here")


def test_commas_inside_quotes_and_brackets_do_not_split():
    message = Message(headers=[("To", r'"Caller, \"Test" <sip:a,b@c>, <tel:911>')])
    assert message.values("t") == [r'"Caller, \"Test" <sip:a,b@c>', "<tel:911>"]


def test_editing_keeps_order_and_leaves_the_original():
    original = Message(headers=[("Via", "1"), ("To", "a"), ("via", "2")])
    message = original.copy()
    message.set("Via", "3")
    message.add("Route", "r", first=True)
    message.remove("t")
    assert message.headers == [("Route", "r"), ("Via", "3")]
    assert len(original.headers) == 3


@pytest.mark.parametrize("length", [b"2", b"900", b"-1", b"many", b"9" * 5000])
def test_a_wrong_length_in_a_datagram_is_a_warning(length):
    message = parse(START + b"Content-Length: " + length + b"\r\n\r\nwhole")
    assert message.body == b"whole"
    assert "Content-Length" in message.warnings[0]


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"hello\r\nCall-ID: x\r\n\r\n", 400),
        (b"INVITE tel:911 SIP/3.0\r\nCall-ID: x\r\n\r\n", 505),
        (START + b"Call-ID: x\r\n" + b"X-A: b\r\n" * MAX_HEADERS, 513),
        (START + b"Call-ID: x\r\n\r\n" + bytes(MAX_MESSAGE), 513),
    ],
    ids=["start", "version", "headers", "size"],
)
def test_a_refusal_carries_the_headers(data, status):
    with pytest.raises(SipError) as refusal:
        parse(data)
    assert (refusal.value.status, refusal.value.message.get("Call-ID")) == (status, "x")


def test_bytes_that_are_not_utf8_are_forwarded_unchanged():
    data = START + b"From: Caf\xe9\r\nContent-Length: 0\r\n\r\n"
    assert bytes(parse(data)) == data


@given(st.text() | st.sampled_from(["a\r\nEvil: 1", "a\nEvil: 1", "a\r\n\r\nbody"]))
def test_no_value_injects_a_header(value):
    message = parse(bytes(Message(status=200, reason=value, headers=[("Subject", value)])))
    assert [name for name, _ in message.headers] == ["Subject", "Content-Length"]
    assert message.body == b""


@given(st.lists(messages, min_size=1, max_size=4), st.integers(1, 200), st.sampled_from([b"", b"\r\n"]))
def test_a_stream_gives_its_messages_however_it_is_cut(sent, size, gap):
    stream, framer = gap.join(map(bytes, sent)), Framer()
    found = [item for at in range(0, len(stream), size) for item in framer.feed(stream[at : at + size])]
    for message in found:
        message.remove("Content-Length")
    assert found == sent
    assert not framer.partial


def test_a_ping_may_be_split():
    framer = Framer()
    assert [framer.feed(piece) for piece in (b"\r\n", b"\r", b"\n", b"\r\n\r\n")] == [
        [],
        [],
        [Ping()],
        [Ping()],
    ]


@pytest.mark.parametrize(
    ("rest", "status"),
    [
        (b"Content-Length: 262144\r\n\r\n", 513),
        (b"Subject: " + b"a" * MAX_MESSAGE, 513),
        (b"Content-Length: -4\r\n\r\n", 400),
        (b"Content-Length: 1\r\nl: 2\r\n\r\n", 400),
    ],
    ids=["body", "head", "negative", "two"],
)
def test_a_stream_ends_at_its_first_error_and_keeps_what_came_before(rest, status):
    framer = Framer()
    good, error = framer.feed(START + b"\r\n" + START + b"Call-ID: x\r\n" + rest)
    assert (good.method, error.status, error.message.get("Call-ID")) == ("INVITE", status, "x")
    assert framer.feed(START + b"\r\n") == []


@given(st.lists(st.sampled_from([START, b"\r\n", b"\n", b" ", b"l:", b"3", b":"]) | st.binary(max_size=4)))
def test_noise_is_read_or_refused(pieces):
    data = b"".join(pieces)
    assert all(isinstance(item, Message | Ping | SipError) for item in Framer().feed(data))
    with contextlib.suppress(SipError):
        message = parse(data)
        assert parse(bytes(message)).body == message.body
