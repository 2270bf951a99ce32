"""Which messages make one call, which INVITE stands for it, and what became of it."""

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.captures.reader import choose, only
from tests.gateway.directory.captures import wire
from tests.gateway.directory.captures.wire import (
    ELM,
    GATEWAY,
    PROXY,
    calls,
    invite,
    pcap,
    request,
    response,
    udp,
)

INVITE = invite()


def capture(*messages):
    return pcap([(n, udp(each)) for n, each in enumerate(messages)])


@pytest.mark.parametrize(
    ("rest", "outcome"),
    [
        ([INVITE, INVITE], "got no response"),
        (
            [request(INVITE, "ACK", 1), request(INVITE, "BYE", 2)],
            "got a response that is not in the file, which seems to have one direction only",
        ),
        ([request(INVITE, "CANCEL", 1)], "got no response; the caller cancelled after 1.0 s"),
        (
            [response(INVITE, 100, "Trying"), response(INVITE, 180, "Ringing")],
            "got 180 Ringing, and no final response",
        ),
        (
            [response(INVITE, 488, "Not Acceptable Here", Warning='305 gw "no \x1b[1mcodec"')],
            'got 488 Not Acceptable Here (Warning: 305 gw "no [1mcodec")',
        ),
        (
            [
                cancel := request(INVITE, "CANCEL", 1),
                response(cancel, 200),
                response(INVITE, 487, "Terminated"),
            ],
            "got 487 Terminated; the caller cancelled after 1.0 s",
        ),
        (
            [response(INVITE, 200), response(INVITE, 180), request(INVITE, "BYE", 2)],
            "got 200 OK; the caller hung up after 3.0 s",
        ),
        (
            [response(INVITE, 200), request(INVITE, "BYE", 1, back=True, Reason="Q.850;cause=41")],
            "got 200 OK; the far end hung up after 2.0 s (Reason: Q.850;cause=41)",
        ),
        ([response(INVITE, 200), again := request(INVITE, "INVITE", 2), response(again, 491)], "got 200 OK"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_became_of_a_call(rest, outcome):
    (call,) = calls(capture(INVITE, *rest))
    assert (wire.told(call), call.outcome, call.time[17:]) == (ELM, outcome, "00.000Z")


def test_a_response_that_cannot_be_read_is_not_called_none():
    data = pcap([udp(INVITE)]) + pcap([udp(response(INVITE, 200))], snap=60)[24:]
    assert calls(data)[0].outcome == "got no response that could be read"


def test_the_invite_after_a_challenge_is_the_one_shown():
    again = invite(cseq=2, Proxy_Authorization="Digest x")
    (call,) = calls(capture(INVITE, response(INVITE, 407, "Who"), again, response(again, 200)))
    assert (call.sighting.data, call.outcome) == (again, "another try got 407 Who; got 200 OK")


def test_a_call_seen_at_two_hops_is_shown_at_the_first_that_is_whole():
    onward = invite(via=PROXY)
    rest = [
        udp(onward, PROXY, GATEWAY),
        udp(response(onward, 503, "Full")),
        udp(response(INVITE, 500, "Sorry")),
    ]
    (call,) = calls(pcap([udp(INVITE, destination=PROXY), *rest]))
    assert (call.hops, call.sighting.destination, call.status) == (2, "192.0.2.3:5060", 500)
    (call,) = calls(pcap([wire.fragments(INVITE)[0], *rest]))
    assert (call.hops, call.sighting.source, call.status, wire.told(call)) == (2, "192.0.2.3:5060", 503, ELM)


def test_a_call_that_began_before_the_capture_has_no_caller_to_show(caplog):
    late = request(invite(call_id="earlier"), "INVITE", 5, back=True)
    assert wire.found(capture(late, INVITE)) == [ELM]
    assert "part of a call, earlier, without the INVITE that began it" in caplog.text
    with pytest.raises(UserError, match="no INVITE that begins a call"):
        calls(capture(late))


def test_a_script_that_uses_one_call_id_for_two_callers():
    second = invite("9195550177", "Oak")
    data = capture(INVITE, response(INVITE, 486, "Busy"), second, response(second, 200))
    assert [(wire.told(call)[0], call.status) for call in calls(data)] == [(ELM[0], 486), ("9195550177", 200)]


@pytest.mark.parametrize(
    ("at", "second"),
    [(2, invite("9195550177", "Oak", cseq=2)), (900, invite(street="Oak", via=PROXY))],
    ids=["another caller", "much later"],
)
def test_a_call_with_no_final_response_is_not_lost_to_the_next_with_its_call_id(at, second):
    data = pcap([udp(INVITE), udp(response(INVITE, 100)), (at, udp(second))])
    assert [(wire.told(call)[1], call.status) for call in calls(data)] == [
        (ELM[1], 100),
        ("1204 Oak Ave", None),
    ]


def test_a_call_with_no_end_of_messages_keeps_its_bye(caplog):
    keys = (request(INVITE, "INFO", n) for n in range(2, 300))
    (call,) = calls(capture(INVITE, response(INVITE, 200), *keys, request(INVITE, "BYE", 300)))
    assert (len(call.seen), call.outcome) == (201, "got 200 OK; the caller hung up after 300.0 s")
    assert "only the first 200 messages of one@example.com" in caplog.text


THREE = capture(*(invite(call_id=each) for each in ("ab", "abc", "b\x1b[2Jd")))


@pytest.mark.parametrize(("given", "picked"), [("ab", "ab"), ("abc", "abc"), ("b", "b\x1b[2Jd")])
def test_a_call_is_picked_by_its_id_or_the_start_of_that(given, picked):
    assert [call.call_id for call in choose(THREE, given)] == [picked]


def test_a_choice_that_is_not_one_lists_the_calls():
    with pytest.raises(UserError, match=r"several Call-IDs begin with 'a':\n  ab .*\n  abc .*no response$"):
        choose(THREE, "a")
    with pytest.raises(
        UserError, match=r"(?s)no Call-ID begins with 'z'; it has:.* b\[2Jd .* from \+19195550142"
    ):
        choose(THREE, "z")
    many = capture(*(invite(call_id=str(n)) for n in range(30)))
    with pytest.raises(
        UserError, match=r"(?s)pick one to try with --call-id:\n  0 .*\n  19 [^\n]*\n  and more$"
    ):
        only(choose(many, None), "many", "to try")
