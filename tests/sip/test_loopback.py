"""The mirror's side of RFC 6849."""

import asyncio
import socket

import pytest

from keypulse.sip.body import Part, read_parts
from tests.peers import needs_pjsua2
from tests.sip.peer import PATIENCE

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

MEDIA, PACKETS = "rtp-media-loopback", "rtp-pkt-loopback"
KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "A" * 40


async def mirrored(rig, *attributes, uri="urn:service:test.sos", formats="0"):
    """The answered call, its RTP, and the lines of the answer's SDP."""
    peer = await rig.caller()
    call, rtp = peer.call(uri), await peer.rtp()
    peer.send(call.request("INVITE", body=rtp.sdp(*attributes, formats=formats)))
    party = await rig.incoming()
    party.dialog.answer([note := Part("text/plain", b"PSAP: Larkfield\r\n")])
    answer = await peer.expect(200)
    call.ack(answer)
    rtp.aim(answer)
    sdp, carried = read_parts(answer)[0]
    assert carried == note
    return party, rtp, sdp.content.decode().splitlines()


async def returned(rtp):
    return await asyncio.wait_for(rtp.packets.get(), PATIENCE)


@pytest.mark.parametrize(
    ("offer", "agreed"),
    [
        ([f"a=loopback:{MEDIA} {PACKETS}", "a=loopback-source"], MEDIA),
        ([f"a=loopback:rtp-start-loopback {PACKETS} {MEDIA}", "a=loopback-source:0"], PACKETS),
        ([f"a=loopback:{PACKETS} {MEDIA}", "a=loopback-source", KEY], MEDIA),
        ([f"a=loopback:{PACKETS}", "a=loopback-source", KEY], None),
        ([f"a=loopback:{MEDIA}", "a=loopback-mirror"], None),
        (["a=loopback-source"], None),
    ],
)
async def test_the_first_kind_that_we_can_give_is_agreed(rig, offer, agreed):
    party, _, lines = await mirrored(rig, *offer)
    assert party.dialog.loopback == agreed
    expected = [f"a=loopback:{agreed}", "a=loopback-mirror"] if agreed else []
    assert [line for line in lines if "loopback" in line] == expected


async def test_an_emergency_call_is_never_mirrored(rig):
    party, rtp, _ = await mirrored(rig, f"a=loopback:{PACKETS}", "a=loopback-source", uri="urn:service:sos")
    rtp.play(700)
    await party.hears(700)


@pytest.mark.parametrize("name", ["rtploopback", "encaprtp", None])
async def test_packets_come_back_in_the_format_that_was_offered(rig, name):
    maps = [f"a=rtpmap:112 {name}/8000"] * bool(name)
    _, rtp, lines = await mirrored(rig, f"a=loopback:{PACKETS}", "a=loopback-source", *maps, formats="0 112")
    assert set(maps) <= set(lines)
    rtp.transport.sendto(b"junk", rtp.target)
    rtp.send(b"a report", kind=200)
    rtp.send(b"first")
    rtp.send(b"second")
    first, second = await returned(rtp), await returned(rtp)
    assert (first[1], int.from_bytes(second[2:4]) - int.from_bytes(first[2:4])) == (112 if name else 0, 1)
    assert first[8:12] == second[8:12] != b"test"
    if name == "encaprtp":
        assert first[16:] == b"\x80\x00\x00\x02" + (320).to_bytes(4) + b"testfirst"
    else:
        assert (first[12:], second[12:]) == (b"first", b"second")


async def test_only_the_callers_packets_come_back_and_the_port_is_freed(rig):
    party, rtp, _ = await mirrored(rig, f"a=loopback:{PACKETS}", "a=loopback-source")
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.2", 0))
        stranger.sendto(b"\x80" + bytes(11) + b"theirs", rtp.target)
    rtp.send(b"ours")
    assert (await returned(rtp))[12:] == b"ours"
    party.dialog.release()
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(rtp.target)
