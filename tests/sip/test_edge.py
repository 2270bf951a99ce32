"""What the edge deals with alone: refusals, framing, keep-alives, limits and garbage."""

import asyncio
import random
import socket

import pytest

from keypulse.sip.message import MAX_MESSAGE
from keypulse.sip.settings import Limits
from tests.peers import needs_pjsua2
from tests.sip.rig import Rig

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]


@pytest.mark.parametrize(
    ("method", "status"), [("OPTIONS", 200), ("PUBLISH", 405), ("BYE", 481), ("CANCEL", 481), ("REFER", 403)]
)
async def test_requests_outside_a_call(rig, method, status):
    peer = await rig.caller()
    await peer.ask(peer.call().request(method), status)


async def test_register_is_granted(rig):
    peer = await rig.caller()
    response = await peer.ask(peer.call("sip:example.test").request("REGISTER", ("Expires", "600")))
    assert response.get("Contact") == f"<{peer.uri};transport=udp>;expires=600"


async def test_draining_refuses_new_calls_and_keeps_old_ones(rig):
    scene = await rig.answered()
    rig.agent.draining = True
    for method in ("OPTIONS", "INVITE"):
        await scene.peer.ask(scene.peer.call().request(method), 503)
    await scene.talk()


async def test_a_sender_that_is_not_allowed(rig):
    rig.allowed = lambda peer: False
    peer = await rig.caller()
    for method in ("OPTIONS", "REGISTER", "INVITE"):
        await peer.ask(peer.call().request(method), 403)
    assert rig.refusals == [403]


async def test_a_refusal_stands_for_its_retransmissions(rig):
    rig.screen = lambda invite, peer: 404
    peer = await rig.caller()
    invite = peer.call().request("INVITE")
    first = await peer.ask(invite, 404)
    rig.screen = lambda invite, peer: None
    assert await peer.ask(invite, 404) == first


async def test_no_usable_media_and_no_free_slot(rig):
    peer = await rig.caller()
    await peer.ask(peer.call().request("INVITE", body=(await peer.rtp()).sdp(formats="18 101")), 488)
    for _ in range(4):
        await rig.offered()
    await peer.ask(peer.call().request("INVITE"), 486)
    assert rig.refusals == [488, 486]


async def test_a_stranger_cannot_end_a_call_by_its_call_id(rig):
    scene = await rig.answered()
    await scene.peer.ask(scene.call.request("BYE", ("To", "<urn:service:sos>;tag=guess")), 481)
    await scene.peer.ask(scene.call.request("BYE", ("To", "<urn:service:sos>")), 481)
    await scene.talk()


@pytest.mark.parametrize("header", [("CSeq", "1 BYE"), ("CSeq", "x"), ("Call-ID", ""), ("From", "")])
async def test_a_request_that_cannot_be_placed_gets_400(rig, header):
    peer = await rig.caller()
    await peer.ask(peer.call().request("INVITE", header), 400)


async def test_tcp_messages_split_and_joined(rig):
    peer, other = await rig.caller("tcp"), await rig.caller("tcp")
    requests = [peer.call().request("OPTIONS", body=b"v=0\r\n\r\n") for _ in range(5)]
    stream = b"\r\n".join(map(bytes, requests))
    for start in range(0, 700, 7):
        peer.send(stream[start : start + 7])
        await other.sync()
    peer.send(stream[700:])
    for request in requests:
        await peer.expect(200, request)


async def test_keep_alives(rig):
    tcp, udp = await rig.caller("tcp"), await rig.caller()
    tcp.send(b"\r\n\r\n")
    assert await tcp.until(lambda: tcp.raw) == b"\r\n"
    for ping in (b"\r\n\r\n", b"\0\0\0\0", b""):
        udp.send(ping)
    await udp.sync()
    assert not udp.inbox


async def test_a_call_outlives_its_connection(rig):
    home = await rig.callee(also_tcp=True)
    scene = await rig.answered(("Contact", f"<{home.uri};transport=tcp>"), transport="tcp")
    await scene.peer.sync()
    scene.peer.stream.write_eof()
    await scene.peer.closed.wait()
    await scene.talk()
    scene.party.dialog.release()
    assert (await home.expect("BYE")).get("Call-ID") == scene.call.call_id


async def test_a_message_past_the_limit_gets_513(rig):
    peer = await rig.caller("tcp")
    await peer.ask(peer.call().request("INVITE", body=b"x" * MAX_MESSAGE), 513)
    await peer.closed.wait()


async def test_garbage_on_every_port_disturbs_no_call(rig):
    scene, chance = await rig.answered(), random.Random(1)
    sound = bytes(scene.peer.call().request("OPTIONS", body=scene.rtp.sdp()))
    host, rtp = scene.rtp.target
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        for round_ in range(200):
            noise = chance.randbytes(chance.choice([1, 11, 12, 172, 1400, 9000]))
            cut = chance.randrange(len(sound))
            stranger.sendto(sound[:cut] + noise[:3] + sound[cut + 1 :], rig.address()[1:])
            for port in (rig.address()[2], rtp, rtp + 1):
                stranger.sendto(noise, (host, port))
                stranger.sendto(
                    bytes([0x80, chance.choice([0, 101, 200, 201, 202, 205, 207])]) + noise, (host, port)
                )
            if round_ % 10 == 0:
                (await rig.caller("tcp")).send(noise + b"\r\n\r\n")
                await scene.peer.sync()
    await scene.talk()


async def test_a_new_connection_displaces_the_longest_idle_one_without_a_call():
    async with Rig(limits=Limits(connections=3)) as rig:
        scene = await rig.answered(transport="tcp")
        peers = []
        for _ in range(3):
            peers.append(await rig.caller("tcp"))
            await peers[-1].sync()
        await peers[0].closed.wait()
        await asyncio.gather(scene.peer.sync(), peers[1].sync())
        await peers[1].ask(peers[1].call().request("REGISTER"), 405)


async def test_an_idle_connection_is_closed():
    async with Rig(limits=Limits(idle_seconds=0.05)) as rig:
        peer = await rig.caller("tcp")
        peer.send(b"INVITE urn:service:sos SIP/2.0\r\nVia: ")
        await peer.closed.wait()
        assert not peer.raw


async def test_a_port_that_is_taken_is_named(rig):
    with pytest.raises(OSError, match=f"udp:127.0.0.1:{rig.address()[2]}: Address already in use"):
        await Rig(listen=[rig.address()]).agent.start()
