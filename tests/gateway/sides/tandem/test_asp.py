import pytest
from hypothesis import given
from hypothesis import strategies as st

from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.asp import Asp, Availability, Complaint, Deliver, State, Transmit, wrap
from keypulse.gateway.sides.tandem.m3ua import Error, Kind, Packet, Tag
from tests.gateway.sides.tandem.rig import far_settings, iam, settings

PEER = {Tag.AFFECTED: bytes([0, 1, 2, 3])}


def sent(actions):
    return [Packet.decode(action.frame) for action in actions if isinstance(action, Transmit)]


def feed(asp, kind, parameters=None, now=0):
    asp.receive(Packet(kind, parameters or {}).encode(), now)
    return asp.take()


def converse(client, server):
    """Passes bytes one at a time, as a stream may, and returns each end's other actions."""
    seen = {client: [], server: []}
    for _ in range(4):
        for one, other in (client, server), (server, client):
            for action in one.take():
                seen[one].append(Packet.decode(action.frame).kind if isinstance(action, Transmit) else action)
                for octet in action.frame if isinstance(action, Transmit) else b"":
                    other.receive(bytes([octet]), 0)
    return seen[client], seen[server]


def active(**changes):
    client, server = Asp(far_settings(**changes), 0), Asp(settings(**changes), 0)
    converse(client, server)
    return client, server


def test_an_asp_comes_up_and_becomes_active():
    client, server = converse(Asp(far_settings(), 0), Asp(settings(), 0))
    assert client == [Kind.ASPUP, Kind.ASPAC, Availability(True)]
    assert server == [Kind.ASPUP_ACK, Kind.NTFY, Kind.ASPAC_ACK, Kind.NTFY, Availability(True)]


def test_an_unanswered_request_is_repeated():
    client = Asp(far_settings(), 0)
    client.tick(client.deadline)
    assert [packet.kind for packet in sent(client.take())] == [Kind.ASPUP] * 2


def test_a_wrong_routing_context_is_refused_and_named():
    client, server = Asp(far_settings(routing_context=8), 0), Asp(settings(routing_context=7), 0)
    assert Complaint("the peer reports: invalid routing context") in converse(client, server)[0]
    assert not client.available
    assert not server.available


def test_data_is_delivered_with_its_routing_context():
    _, server = active(routing_context=7)
    server.receive(frame := wrap(iam(1), far_settings(routing_context=7)), 0)
    assert server.take() == [Deliver(isup.encode(iam(1)), frame)]


def test_data_for_other_point_codes_is_dropped_with_the_fix():
    _, server = active()
    server.receive(wrap(iam(1), far_settings(point_code="9-9-9")), 0)
    [complaint] = server.take()
    assert "from 9-9-9 to 1-2-3: check point_code" in complaint.text


def test_a_heartbeat_is_echoed():
    [echo] = sent(feed(active()[1], Kind.BEAT, {Tag.HEARTBEAT: b"abc"}))
    assert echo == Packet(Kind.BEAT_ACK, {Tag.HEARTBEAT: b"abc"})


@pytest.mark.parametrize("answers", [True, False])
def test_silence_ends_the_connection(answers):
    client, actions = active()[0], []
    for _ in range(4):
        client.tick(now := client.deadline)
        actions += feed(client, Kind.BEAT_ACK, now=now) if answers else client.take()
    assert any(isinstance(action, Complaint) and action.fatal for action in actions) != answers


def test_an_unavailable_destination_is_audited_until_it_returns():
    client, _ = active()
    assert feed(client, Kind.DUNA, {Tag.AFFECTED: bytes([0, 7, 7, 7])}) == []
    assert feed(client, Kind.DUNA, {Tag.AFFECTED: bytes([8, 1, 2, 0])}) == [
        Availability(False, "point code 1-2-3 is unavailable")
    ]
    client.tick(client.deadline)
    assert sent(client.take()) == [Packet(Kind.DAUD, PEER)]
    assert feed(client, Kind.DAVA, PEER) == [Availability(True)]


def test_an_audit_is_answered():
    answers = sent(feed(active()[1], Kind.DAUD, {Tag.AFFECTED: bytes([0, 1, 2, 3, 0, 7, 7, 7])}))
    assert answers == [Packet(Kind.DAVA, PEER), Packet(Kind.DUNA, {Tag.AFFECTED: bytes([0, 7, 7, 7])})]


def test_an_asp_that_is_taken_down_comes_back():
    client, _ = active()
    assert feed(client, Kind.ASPDN_ACK) == [Availability(False, "the ASP is down")]
    client.tick(client.deadline)
    assert sent(client.take()) == [Packet(Kind.ASPUP)]


@pytest.mark.parametrize(
    ("data", "error", "fatal"),
    [
        (Packet(Kind.ASPAC).encode(), Error.UNEXPECTED_MESSAGE, False),
        (wrap(iam(1), far_settings()), Error.UNEXPECTED_MESSAGE, False),
        (Packet(0x0901).encode(), Error.UNSUPPORTED_MESSAGE_CLASS, False),
        (Packet(0x0309).encode(), Error.UNSUPPORTED_MESSAGE_TYPE, False),
        (bytes.fromhex("01000301 0000000c 00040002"), Error.PARAMETER_FIELD_ERROR, False),
        (bytes.fromhex("01000301 7fffffff"), Error.PROTOCOL_ERROR, True),
        (b"GET / HTTP/1.1\r\n", Error.INVALID_VERSION, True),
    ],
)
def test_a_bad_message_gets_an_err(data, error, fatal):
    server = Asp(settings(), 0)
    server.receive(data, 0)
    actions = server.take()
    assert sent(actions) == [Packet(Kind.ERR, {Tag.ERROR: error.to_bytes(4)})]
    assert actions[-1].fatal == fatal


packets = st.builds(
    Packet, st.sampled_from(Kind), st.dictionaries(st.sampled_from(Tag), st.binary(max_size=16), max_size=3)
)


@given(st.booleans(), st.lists(packets.map(Packet.encode) | st.binary(max_size=24), max_size=12))
def test_no_bytes_raise_or_leave_an_end_without_a_deadline(serving, chunks):
    asp = active(routing_context=7)[serving]
    for now, chunk in enumerate(chunks):
        asp.receive(chunk, now)
        asp.tick(now)
        assert asp.deadline > now
        assert asp.state is State.ACTIVE or not asp.available
