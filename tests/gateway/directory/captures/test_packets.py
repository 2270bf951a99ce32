"""From a capture's bytes to its messages: file formats, links, tunnels, fragments and segments."""

import bz2
import gzip
import itertools
import lzma
import random
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.captures import fragments, ledger, streams
from keypulse.gateway.directory.captures.reader import read_calls
from tests.gateway.directory.captures import wire
from tests.gateway.directory.captures.wire import ELM, calls, found, invite, pcap, pcapng, tcp, udp

INVITE = invite()
OTHER, OAK = invite("9195550177", "Oakhaven", "two@example.com"), ("9195550177", "1204 Oakhaven Ave")
FAMILIES = [(wire.CALLER, wire.GATEWAY), (wire.CALLER6, wire.GATEWAY6)]
NO_PLACE = (ELM[0], None)


@pytest.mark.parametrize("ends", FAMILIES, ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("name", wire.LINKS)
def test_every_link_and_tunnel(name, ends, caplog):
    link, wrap = wire.LINKS[name]
    packets = [udp(INVITE, *ends), udp(b"\x80" + bytes(171), *ends), *wire.fragments(OTHER, 400, *ends)]
    first, second = calls(pcap(map(wrap, packets), link))
    assert (first.sighting.data, second.sighting.data) == (INVITE, OTHER)
    assert first.sighting.source in ("192.0.2.1:5062", "[2001:db8::1]:5062")
    assert not caplog.text


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("fine", [False, True])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_every_form_of_file(order, fine, pack):
    packets = [(1.25, udp(INVITE))]
    for data in (
        pcap(packets, order=order, nano=fine),
        pcapng((101, packets), order=order, digits=6 + 3 * fine),
    ):
        (call,) = calls(pack(data))
        assert (wire.told(call), call.time) == (ELM, "2027-01-15T08:00:01.250Z")


def test_each_section_and_interface_has_its_own_link_type_and_clock():
    third = invite("9195550188", "Ash", "three")
    first = pcapng((1, [(2, wire.ethernet(udp(INVITE)))]), (101, [(1, udp(OTHER))]))
    second = pcapng((113, [(3, wire.LINKS["cooked"][1](udp(third)))]), order=">", digits=9)
    assert [(call.call_id[:3], call.time[17:]) for call in calls(first + second)] == [
        ("two", "01.000Z"),
        ("one", "02.000Z"),
        ("thr", "03.000Z"),
    ]


def test_hep_gives_the_addresses_and_the_time_that_its_agent_saw():
    (call,) = calls(pcap([(9, udp(wire.hep(INVITE), wire.PROXY, ("192.0.2.9", 9060)))]))
    assert (wire.told(call), call.time[11:]) == (ELM, "08:00:00.000Z")
    assert call.path == "192.0.2.1:5062 -> 192.0.2.2:5080 over UDP"


def test_an_exported_pdu_and_one_that_is_only_a_segment():
    tags = b"\0\x0c\0\4sip\0" + b"\0\x18\0\4\0\0\0\2" + b"\0\x14\0\4" + wire.packed(wire.CALLER) + bytes(4)
    first, second = calls(pcap([tags + INVITE, tags + OTHER[: OTHER.index(b"<ca:STS")]], 252))
    assert (wire.told(first), first.path) == (ELM, "from 192.0.2.1:0 over TCP")
    assert (wire.told(second), "exported as TCP segments" in second.sighting.cut) == ((OAK[0], None), True)


def test_sctp():
    chunk = b"\0\3" + (16 + len(INVITE)).to_bytes(2) + bytes(12) + INVITE + bytes(-len(INVITE) % 4)
    (call,) = calls(pcap([wire.ip(b"\x13\xc4\x13\xc4" + bytes(8) + chunk, 132)]))
    assert (call.sighting.data, call.sighting.transport) == (INVITE, "sctp")


@pytest.mark.parametrize("ends", FAMILIES, ids=["ipv4", "ipv6"])
def test_fragments_in_any_order_and_twice(ends, caplog):
    for order in itertools.permutations(wire.fragments(INVITE, 304, *ends)):
        assert found(pcap([each for piece in order for each in (piece, piece)])) == [ELM]
    assert not caplog.text


@pytest.mark.parametrize("lost", [1, 2])
def test_a_lost_fragment_costs_the_location_and_the_response_still_counts(lost):
    pieces = wire.fragments(INVITE)
    del pieces[lost]
    (call,) = calls(pcap([*pieces, udp(wire.response(INVITE, 486, "Busy Here"))]))
    assert (wire.told(call), call.status) == (NO_PLACE, 486)
    assert "IP fragments is not in the capture" in call.invite.warnings[0]


def test_a_retransmission_makes_up_for_a_lost_fragment():
    (call,) = calls(pcap([*wire.fragments(INVITE)[:-1], *wire.fragments(INVITE, identification=8)]))
    assert (wire.told(call), call.invite.warnings) == (ELM, [])


def test_a_lost_first_fragment_is_named():
    with pytest.raises(UserError, match="lacks the first IP fragment"):
        calls(pcap(wire.fragments(INVITE)[1:]))


@pytest.mark.parametrize("later", [5, 100])
def test_fragments_of_two_calls_with_one_identification_are_never_joined(later):
    stale = wire.fragments(INVITE)[1:]
    assert found(pcap([*stale, *((later, each) for each in wire.fragments(OTHER))])) == [OAK]


@pytest.mark.parametrize("seed", range(30))
def test_segments_late_repeated_and_overlapping(seed, caplog):
    chance, stream = random.Random(seed), b"\r\n\r\n" + INVITE + b"\r\n\r\n" + OTHER
    first = chance.choice([5, 2**32 - 700])
    cuts = [0, *sorted(chance.sample(range(1, len(stream)), 12)), len(stream)]
    pieces = [tcp(stream[a : b + chance.choice([0, 40])], first + a) for a, b in itertools.pairwise(cuts)]
    pieces += chance.sample(pieces, 3)
    chance.shuffle(pieces)
    data = pcap([wire.syn(first)] * (seed % 2) + pieces)
    assert sorted(call.sighting.data for call in calls(data)) == sorted([INVITE, OTHER])
    assert not caplog.text


def test_a_stream_of_single_bytes_and_one_of_a_single_segment():
    for size in 1, 9000:
        assert found(pcap(wire.segments(INVITE + OTHER, size))) == [ELM, OAK]


def test_a_stream_joined_in_the_middle_of_a_message():
    assert found(pcap(wire.segments(INVITE[500:-2] + OTHER))) == [OAK]


def test_a_lost_segment_costs_its_own_message_only(caplog):
    pieces = wire.segments(INVITE + OTHER)
    first, second = calls(pcap([wire.syn(1000), *pieces[:2], *pieces[3:]]))
    assert [wire.told(first), wire.told(second)] == [NO_PLACE, OAK]
    assert "TCP segments is not in the capture" in first.invite.warnings[0]
    assert "lacks a TCP segment" in caplog.text


def test_a_new_connection_between_the_same_ports():
    data = pcap(
        [wire.syn(9000), *wire.segments(INVITE, first=9000), wire.syn(50), *wire.segments(OTHER, first=50)]
    )
    assert found(data) == [ELM, OAK]


def test_websocket():
    handshake = b"GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n"
    split = (
        wire.websocket(OTHER[:600], 0x01) + wire.websocket(b"ping", 0x89) + wire.websocket(OTHER[600:], 0x80)
    )
    frames = wire.segments(wire.websocket(INVITE) + split, first=len(handshake))
    first, second = calls(pcap([wire.syn(0), tcp(handshake, 0), *frames]))
    assert (first.sighting.data, second.sighting.data, first.sighting.transport) == (INVITE, OTHER, "ws")


def whole_or_nothing(data, caplog, cause):
    """What is shown of a call is true, and what is not shown is accounted for."""
    caplog.clear()
    try:
        (call,) = calls(data)
    except UserError as error:
        assert cause in str(error)
        return None
    assert wire.told(call) in (ELM, NO_PLACE)
    assert wire.told(call) == ELM or cause in call.invite.warnings[0]
    assert cause in caplog.text
    return wire.told(call)


@pytest.mark.parametrize("packet", [udp(INVITE), tcp(INVITE, 1)], ids=["udp", "tcp"])
def test_no_snap_length_shows_half_a_number_or_a_street(packet, caplog):
    shown = {
        whole_or_nothing(pcap([packet], snap=snap), caplog, f"only {snap} bytes")
        for snap in range(1, len(packet))
    }
    assert shown == {None, NO_PLACE, ELM}


@pytest.mark.parametrize("whole", [pcap([udp(INVITE)]), pcapng((101, [udp(INVITE)]))], ids=["pcap", "pcapng"])
def test_nor_does_a_file_that_ends_anywhere(whole, caplog):
    shown = {whole_or_nothing(whole[:end], caplog, "file ends") for end in range(70, len(whole), 3)}
    assert shown == {None, NO_PLACE, ELM}


def test_the_calls_before_damage_are_kept(caplog):
    noise = [udp(b"\x80" + random.Random(n).randbytes(171)) for n in range(900)]
    whole = pcap([udp(INVITE), *noise])
    for data in gzip.compress(whole)[:-5000], whole + b"\xff" * 40, whole + bytes(64):
        caplog.clear()
        assert found(data) == [ELM]
        assert "damaged" in caplog.text


TLS = b"\x17\x03\x03\x00\x20" + bytes(32)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pcap([]), "has no call"),
        (pcap([udp(wire.request(INVITE, "OPTIONS", 1))]), "no INVITE that begins a call, in 1 SIP message$"),
        (
            pcap([tcp(TLS, 1, destination=("192.0.2.2", 5061))]),
            "TLS from .* to 192.0.2.2:5061, which is encrypted",
        ),
        (pcap([wire.ip(bytes(40), 50)]), "IPsec, which is encrypted"),
        (pcap([bytes(60)], link=127), r"link type 127 \(IEEE802_11_RADIO\)"),
        (b"PK\3\4" + bytes(99), "compressed with zip"),
        (b"snoop\0\0\0" + bytes(99), "convert it: editcap"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_with_no_call_says_why(data, message):
    with pytest.raises(UserError, match=message):
        calls(data)


@pytest.mark.parametrize(("port", "said"), [(5061, True), (443, False)])
def test_tls_beside_a_call_is_mentioned_unless_it_is_the_web(port, said, caplog):
    assert found(pcap([udp(INVITE), tcp(TLS, 1, destination=("192.0.2.2", port))])) == [ELM]
    assert ("encrypted" in caplog.text) == said


MIXED = [
    udp(INVITE, *FAMILIES[1]),
    udp(wire.hep(INVITE[:300])),
    *wire.fragments(OTHER[:500], 200, *FAMILIES[1]),
    *wire.segments(wire.websocket(INVITE[:300]), 200),
]
SEEDS = [pcap(MIXED), pcapng(*((link, [wrap(udp(INVITE[:40]))]) for link, wrap in wire.LINKS.values()))]


@settings(max_examples=300)
@given(st.sampled_from(SEEDS), st.dictionaries(st.integers(0, 2600), st.integers(0, 255), max_size=30))
def test_damage_anywhere_gives_calls_or_a_clear_error(seed, damage):
    try:
        assert all(str(call) for call in calls(bytes(damage.get(at, byte) for at, byte in enumerate(seed))))
    except UserError as error:
        assert str(error).startswith("the data: ")


def test_memory_does_not_grow_with_the_capture(tmp_path, monkeypatch):
    """Of calls, of fragments that never meet, and of connections with a hole."""
    for module, name in (fragments, "_MOST_BYTES"), (streams, "_MOST_BYTES"), (ledger, "MOST_BYTES"):
        monkeypatch.setattr(module, name, 50_000)

    def peak(count):
        packets = []
        for n in range(count):
            packets += [udp(INVITE.replace(b"one@", b"%d@" % n)), tcp(bytes(1000), 5, (wire.CALLER[0], n))]
            packets.append(wire.ip(bytes(1000), fragment=(n, 800, True)))
        (path := tmp_path / "many.pcap").write_bytes(pcap(packets))
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_calls(path)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(500) < peak(100) + 200_000
