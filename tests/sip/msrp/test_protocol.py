"""MSRP's framing, chunks, responses and reports, with no sockets."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.sip.content.chat import read_chat
from keypulse.sip.message import Message
from keypulse.sip.msrp.endpoint import MOST_UNFINISHED, PLAIN, Endpoint, wrapped
from keypulse.sip.msrp.frames import LARGEST, Framer, FramingError
from keypulse.sip.msrp.streams import Address, read_path
from tests.sip.msrp.chatter import OWN, request

RELAY = "msrp://relay.example.net:2855/token;tcp"


class Desk:
    """An endpoint, and all that it has passed up."""

    def __init__(self):
        self.taken, self.warnings, self.failures, self.status = [], [], [], 200
        self.endpoint = Endpoint(self._take, self.warnings.append, lambda: self.failures.append(1))
        self.endpoint.address = self.endpoint.address._replace(host="127.0.0.1", port=2855)
        self.uri = str(self.endpoint.address)

    def replies(self, *arguments, **options):
        frames = Framer().feed(request(self.uri, *arguments, **options))
        return [reply for frame in frames for reply in self.endpoint.receive(frame)]

    def statuses(self, *arguments, **options):
        return [reply.status or reply.method for reply in self.replies(*arguments, **options)]

    def _take(self, message):
        self.taken.append(message.body)
        return self.status


@pytest.fixture
def desk():
    return Desk()


@given(st.lists(st.binary(max_size=80), max_size=4), st.integers(1, 90))
def test_frames_are_the_same_however_the_stream_is_cut(bodies, size):
    bodies = [*bodies, b"\r\n-------other$\r\n\r\n\r\n", b""]
    data, framer = b"".join(sent := [request(OWN, body) for body in bodies]), Framer()
    frames = [frame for at in range(0, len(data), size) for frame in framer.feed(data[at : at + size])]
    assert [frame.body for frame in frames] == bodies
    assert list(map(bytes, frames)) == sent


def test_an_endless_chunk_is_refused_before_its_end_and_the_stream_goes_on(desk):
    framer, big = Framer(), request(desk.uri, bytes(10 * LARGEST), ("Byte-Range", "1-*/*"))
    pieces = [list(framer.feed(big[at : at + 4096])) for at in range(0, len(big), 4096)]
    [(when, [frame])] = [each for each in enumerate(pieces) if each[1]]
    assert when * 4096 < 2 * LARGEST
    assert [reply.status for reply in desk.endpoint.receive(frame)] == [413]
    assert [frame.body for frame in framer.feed(request(desk.uri, b"next"))] == [b"next"]


@pytest.mark.parametrize(
    "data",
    [
        b"GET / HTTP/1.1\r\n",
        b"x" * 300,
        request(OWN, b"", ("Junk", "x" * 5000)),
        request(OWN, b"", *((f"X{n}", "1") for n in range(40))),
        b"MSRP abcd SEND\r\n" + b"x" * 2 * LARGEST,
    ],
    ids=["http", "no line", "long head", "many headers", "endless head"],
)
def test_what_is_not_msrp_is_an_error(data):
    with pytest.raises(FramingError):
        list(Framer().feed(data))


@given(st.permutations([(1, 4), (3, 8), (9, 9), (10, 12)]))
def test_chunks_may_overlap_come_in_any_order_and_split_a_character(ranges):
    desk, whole = Desk(), "fire, café!".encode()
    for first, last in ranges:
        assert not desk.taken or first == 1
        stated, flag = ("Byte-Range", f"{first}-*/*"), "$" if last == 12 else "+"
        assert desk.statuses(whole[first - 1 : last], stated, flag=flag, name="m") == [200]
    assert desk.taken == [whole]


def test_a_message_that_is_given_up_empty_or_repeated_is_not_passed_on(desk):
    assert desk.statuses(b"nev", ("Byte-Range", "1-3/9"), flag="+", name="a") == [200]
    assert desk.statuses(b"er", ("Byte-Range", "4-5/9"), flag="#", name="a") == [200]
    assert desk.statuses() == desk.statuses(b"once", name="b") == desk.statuses(b"once", name="b") == [200]
    assert (desk.taken, desk.endpoint.unfinished) == ([b"once"], {})


def test_a_message_that_was_refused_may_be_sent_again(desk):
    desk.status = 413
    assert desk.statuses(b"help", ("Success-Report", "yes"), name="a") == [413]
    desk.status = 200
    assert (desk.statuses(b"help", name="a"), len(desk.taken)) == ([200], 2)


@pytest.mark.parametrize(
    ("stated", "status"),
    [(f"1-4/{LARGEST + 1}", 413), (f"{10**17}-*/*", 413), ("0-3/4", 400), ("one", 400), ("1-99/99", 200)],
)
def test_byte_ranges(desk, stated, status):
    assert desk.statuses(b"help", ("Byte-Range", stated)) == [status]
    assert (desk.taken, bool(desk.warnings)) == (([b"help"], False) if status == 200 else ([], True))


def test_unfinished_messages_are_bounded(desk):
    for _ in range(MOST_UNFINISHED + 1):
        desk.statuses(b"x", ("Byte-Range", "1-1/2"), flag="+")
    assert len(desk.endpoint.unfinished) == MOST_UNFINISHED
    assert "oldest was dropped" in desk.warnings[0]


@pytest.mark.parametrize(
    ("wanted", "good", "bad"), [("yes", [200], [415]), ("partial", [], [415]), ("no", [], [])]
)
def test_failure_report_says_which_responses_are_wanted(desk, wanted, good, bad):
    assert desk.statuses(b"a", ("Failure-Report", wanted)) == good
    desk.status = 415
    assert desk.statuses(b"b", ("Failure-Report", wanted)) == bad


def test_a_response_goes_one_hop_and_a_report_all_the_way(desk):
    response, report = desk.replies(b"help", ("Success-Report", "yes"), back=f"{RELAY} {OWN}", name="m")
    assert response.headers == [("To-Path", RELAY), ("From-Path", desk.uri)]
    assert (report.method, dict(report.headers)) == (
        "REPORT",
        {"To-Path": f"{RELAY} {OWN}", "From-Path": desk.uri}
        | {"Message-ID": "m", "Byte-Range": "1-4/4", "Status": "000 200 OK"},
    )


def test_only_a_failure_of_our_own_message_is_believed_and_no_report_is_answered(desk):
    ours = desk.endpoint.send([OWN], PLAIN, b"where?").get("Message-ID")
    for name, status, failures in (ours, 200, 0), ("other", 408, 0), (ours, 408, 1), (ours, 408, 1):
        assert desk.statuses(b"", ("Status", f"000 {status}"), method="REPORT", name=name) == []
        assert len(desk.failures) == failures
    assert desk.statuses(method="NICKNAME") == [501]


def test_a_request_must_name_the_session(desk):
    def is_meant(uri):
        return desk.endpoint.is_meant(next(Framer().feed(request(uri))))

    assert is_meant(desk.uri.replace("127.0.0.1:2855", "[2001:db8::1]:9"))
    assert not any(map(is_meant, [Desk().uri, desk.uri.replace(";", "0;"), "msrp://127.0.0.1:2855;tcp", "é"]))
    assert len(desk.endpoint.address.session) == 32


def test_paths():
    assert Address.parse("MSRPS://al@[2001:db8::1]/a/b=;tcp;x=1") == (True, "2001:db8::1", 2855, "a/b=")
    assert read_path(f" {RELAY}  {OWN} ") == (RELAY, OWN)
    assert not any(map(read_path, ["", "http://a/b;tcp", "msrp://a:99999/b;tcp", f"{OWN} x", f"{OWN} " * 9]))


def test_a_callers_uri_stays_within_its_cpim_header():
    body = wrapped("où?", "urn:service:sos", "sip:a>\r\nContent-Type: x@example.net")
    assert body.split(b"\r\n")[1] == b"To: <sip:a%3E%0D%0AContent-Type:%20x@example.net>"
    assert read_chat(Message(headers=[("Content-Type", "message/cpim")], body=body)).text == "où?"
