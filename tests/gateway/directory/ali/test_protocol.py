import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from keypulse.gateway.directory.ali.protocol import (
    ACK,
    Bid,
    Frame,
    Garbled,
    Heartbeat,
    ReplyReader,
    RequestReader,
)
from keypulse.gateway.directory.ali.settings import AliSettings, Dialect, SerialPort

DEFAULT = Dialect()
numbers = st.sampled_from([8, 10]).flatmap(lambda n: st.text("0123456789", min_size=n, max_size=n))
bids = st.builds(Bid, numbers, st.integers(0, 99), st.integers(0, 99))
dialects = st.builds(
    Dialect,
    check_digit=st.sampled_from(["verify", "ignore", "absent"]),
    position_digits=st.integers(2, 4),
    trunk_digits=st.integers(2, 4),
    line_end=st.sampled_from(["\r", "\n", "\r\n"]),
)


def in_pieces(reader, data, size):
    return [item for start in range(0, len(data), size) for item in reader.feed(data[start : start + size])]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"202555012301051\r", Bid("2025550123", 1, 5)),
        (b"1555012301054\r\n", Bid("15550123", 1, 5)),
        (b"\x06\x00H\r", Heartbeat()),
        (b"\x48\x8d", Heartbeat()),
        (b"202555012301052\r", Garbled("202555012301052", "wrong check digit")),
        (b"20255501230105\r", Garbled("20255501230105", "not a bid or a heartbeat")),
    ],
)
def test_requests(data, expected):
    assert RequestReader(DEFAULT).feed(data) == [expected]


def test_the_bytes_of_a_bid_and_an_answer():
    assert Bid("2025550123", 1, 5).encode(DEFAULT) == "202555012301051\r"
    assert Frame(1, 7, "A\nB").encode(DEFAULT) == "\x02107A\rB\x03"


def test_the_check_digit_can_be_ignored():
    assert RequestReader(Dialect(check_digit="ignore")).feed(b"202555012301059\r") == [
        Bid("2025550123", 1, 5)
    ]


@given(st.lists(bids, max_size=5), dialects, st.integers(1, 40))
def test_bids_survive_any_splitting(sent, dialect, size):
    data = "".join(bid.encode(dialect) for bid in sent).encode()
    assert in_pieces(RequestReader(dialect), data, size) == sent


@given(st.binary(max_size=300), bids, st.integers(1, 40))
def test_a_bid_is_read_after_any_noise(noise, bid, size):
    data = noise + b"\r" + bid.encode(DEFAULT).encode()
    assert in_pieces(RequestReader(DEFAULT), data, size)[-1] == bid


@given(bids, st.integers(0, 12), st.integers(1, 7))
def test_a_changed_digit_is_caught_unless_it_is_off_by_eight(bid, index, change):
    text = bid.encode(DEFAULT)
    wrong = text[:index] + str((int(text[index]) + change) % 8) + text[index + 1 :]
    assert isinstance(RequestReader(DEFAULT).feed(wrong.encode())[0], Garbled)


def test_an_endless_line_is_not_kept():
    reader = RequestReader(DEFAULT)
    assert in_pieces(reader, b"9" * 100_000, 1000) == []
    assert len(reader.feed(b"\r")[0].text) == 64


@given(st.binary(max_size=200), st.text("AB 1\n", max_size=200), dialects, st.integers(1, 40))
def test_an_answer_is_read_after_any_noise(noise, text, dialect, size):
    frame = Frame(2, 14, text)
    data = noise + (ACK + frame.encode(dialect)).encode()
    assert in_pieces(ReplyReader(dialect), data, size)[-2:] == [ACK, frame]


@pytest.mark.parametrize(("line_end", "last"), [("\r", 16), ("\r\n", 1)])
def test_only_the_last_line_of_a_full_screen_is_cut(line_end, last):
    text = Frame(1, 1, "\n".join(["X" * 32] * 16)).encode(Dialect(line_end=line_end))[4:-1]
    assert len(text) == 511
    assert [len(line) for line in text.split(line_end)] == [32] * 15 + [last]


def test_serial_ports_are_spelled_with_speed_and_framing():
    settings = AliSettings(listen=["serial:/dev/ttyS0", "serial:/dev/ttyS1,9600,7e1"])
    assert settings.listen == [SerialPort("/dev/ttyS0", 1200, "8N1"), SerialPort("/dev/ttyS1", 9600, "7E1")]


@pytest.mark.parametrize(
    ("link", "hint"),
    [("tcp:0.0.0.0:4100", "allow = "), ("serial:COM1", "/dev/ttyS0"), ("udp:127.0.0.1:1", "tcp: or serial:")],
)
def test_a_wrong_link_names_the_fix(link, hint):
    with pytest.raises(ValidationError, match=hint):
        AliSettings(listen=[link])


def test_a_screen_of_endless_rows_is_cut_and_the_next_is_whole():
    data = Frame(1, 1, "").encode(DEFAULT).replace("\x03", "A\r" * 1500 + "\x03")
    long, short = ReplyReader(DEFAULT).feed((data + Frame(1, 2, "B\nC").encode(DEFAULT)).encode())
    assert (long.text.split("\n"), short.text) == (["A"] * 100, "B\nC")
