"""Each new call that is turned away is reported once, and a costly one is hardly read but goes through."""

import pytest

from keypulse.sip.content import read_caller
from keypulse.sip.dialog import Ended, Updated
from keypulse.sip.element import EVENT
from keypulse.sip.message import MAX_MESSAGE
from tests.peers import needs_pjsua2
from tests.sip.content.build import ADDRESS
from tests.sip.hostile import HOSTILE, LARGE, ORDINARY

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]


def statuses(rig):
    return [refusal.status for refusal in rig.turned_away]


@pytest.mark.parametrize(
    ("status", "old", "new"),
    [
        (400, b"1 INVITE", b"1 BYE"),
        (400, b"urn:service:sos SIP", b"urn:service: sos SIP"),
        (505, b"SIP/2.0\r\n", b"SIP/3.0\r\n"),
        (513, b"Max-Forwards", b"a: b\r\n" * 1000 + b"Max-Forwards"),
        (488, b"RTP/AVP 0", b"RTP/AVP 3"),
    ],
    ids=["cseq", "start", "version", "headers", "media"],
)
async def test_a_bad_invite_counts_once_however_often_it_comes(rig, status, old, new):
    peer = await rig.caller()
    data = bytes(peer.call().request("INVITE", body=(await peer.rtp()).sdp())).replace(old, new)
    for _ in range(3):
        peer.send(data)
        await peer.expect(status)
    assert statuses(rig) == [status]


async def test_refusals_at_every_stage_are_reported(rig):
    scene, stream = await rig.offered(), await rig.caller("tcp")
    await scene.peer.ask(scene.call.request("INVITE", cseq=1), 482)
    scene.party.dialog.release(500)
    await stream.ask(stream.call().request("INVITE", body=bytes(MAX_MESSAGE)), 513)
    rig.screen = lambda invite, peer: 404
    await scene.peer.ask(scene.peer.call().request("INVITE"), 404)
    rig.agent.draining = True
    await scene.peer.ask(scene.peer.call().request("INVITE"), 503)
    assert statuses(rig) == [482, 500, 513, 404, 503]


async def test_what_refuses_no_new_call_is_not_reported(rig):
    cancelled, up = await rig.offered(), await rig.answered()
    await cancelled.peer.ask(cancelled.call.cancel(cancelled.invite))
    await up.peer.ask(up.call.request("INVITE", body=up.rtp.sdp(formats="18")), 488)
    await up.peer.ask(up.peer.call().request("OPTIONS", ("CSeq", "x")), 400)
    up.party.dialog.release()
    assert statuses(rig) == []


async def test_a_strangers_other_headers_are_not_read(rig):
    rig.allowed = lambda peer: False
    peer = await rig.caller("tcp")
    invite = peer.call().request("INVITE")
    peer.send(HOSTILE["a thousand identities"].dress(invite, b""))
    await peer.expect(403, invite)
    (refusal,) = rig.turned_away
    assert {name for name, _ in refusal.invite.headers} == {
        "Via",
        "From",
        "To",
        "Call-ID",
        "CSeq",
        "Content-Length",
    }


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_a_dialog_is_read_in_full_from_any_sender(rig, transport):
    scene = await rig.answered(transport=transport)
    watch = scene.peer.call("sip:gateway@127.0.0.1")
    watch.join(await scene.peer.ask(watch.request("SUBSCRIBE", ("Event", EVENT))))
    rig.allowed = lambda peer: False
    scene.peer.send(ORDINARY.dress(scene.call.request("UPDATE"), scene.rtp.sdp()))
    assert read_caller((await scene.party.next(Updated)).message).location.civic == ADDRESS
    renewed = await scene.peer.ask(watch.request("SUBSCRIBE", ("Event", EVENT), ("Expires", "0")))
    assert renewed.get("Expires") == "0"
    await scene.peer.ask(scene.call.request("BYE", ("Reason", "Q.850;cause=16")))
    assert await scene.party.next(Ended) == Ended(200, 16, "BYE")


@pytest.mark.parametrize("name", ["every header at once", "a long Call-ID", "many SDP attributes, gzipped"])
async def test_a_call_that_is_past_its_budget_is_answered_heard_and_ended(rig, name):
    peer = await rig.caller("tcp")
    call, rtp = peer.call(), await peer.rtp()
    peer.send(HOSTILE[name].dress(invite := call.request("INVITE"), rtp.sdp()))
    call.call_id, party = invite.get("Call-ID"), await rig.incoming()
    party.dialog.answer()
    rtp.aim(answer := await peer.expect(200, invite))
    call.ack(answer)
    party.play(700)
    await rtp.hears(700)
    await peer.ask(call.request("BYE"))
    assert (await party.next(Ended)).status == 200


@pytest.mark.parametrize(
    ("name", "whole"), [("a long comment", True), ("a long unknown header", False), ("SRTP keys", False)]
)
async def test_a_trace_keeps_only_the_start_of_a_heavy_message(rig, name, whole):
    peer = await rig.caller("tcp")
    peer.send(
        data := (HOSTILE | LARGE)[name].dress(
            invite := peer.call().request("INVITE"), (await peer.rtp()).sdp()
        )
    )
    traced = (await rig.incoming()).traces[0].message
    assert (bytes(traced) == data, bool(traced.get("Keypulse-Trace"))) == (whole, not whole)
    assert traced.get("From") == invite.get("From")
    assert whole or len(bytes(traced)) < 40_000
