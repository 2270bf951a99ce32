"""Calls from a peer that does what real ones do."""

import re

import pytest

from keypulse.sip.body import PIDF, SDP, Part, read_parts, write_parts
from keypulse.sip.dialog import Ended, Updated
from keypulse.sip.edge.compose import top_via
from keypulse.sip.message import parse
from tests.peers import SAMPLES, needs_pjsua2, needs_samples
from tests.sip.peer import poll

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]


async def test_a_call_that_has_been_forgotten_still_answers_copies_of_its_requests(rig):
    refused, ended = await rig.offered(), await rig.answered()
    refused.party.dialog.release(486)
    refused.call.ack(await refused.peer.expect(486))
    await ended.peer.ask(bye := ended.call.request("BYE"))
    await poll(
        lambda: not {refused.party.dialog.key, ended.party.dialog.key} & rig.agent._table.relays.keys()
    )
    refused.peer.inbox.clear()
    await refused.peer.ask(refused.invite, 486)
    await ended.peer.ask(bye, 200)
    await ended.peer.ask(ended.invite, 481)
    await ended.peer.ask(ended.call.request("BYE"), 481)
    assert rig.calls.empty()
    assert [refusal.status for refusal in rig.turned_away] == [486]


async def test_early_media_then_answer_then_their_bye(rig):
    scene = await rig.offered()
    await scene.peer.expect(100)
    scene.party.dialog.progress()
    scene.rtp.aim(early := await scene.peer.expect(183))
    await scene.talk()
    scene.party.dialog.progress(180)
    ringing = await scene.peer.expect(180)
    await scene.connect()
    assert early.body == ringing.body == scene.answer.body
    assert early.get("To") == scene.answer.get("To")

    bye = scene.call.request("BYE", ("Reason", "SIP;cause=200, Q.850;cause=31"))
    await scene.peer.ask(bye)
    await scene.peer.ask(bye)
    assert await scene.party.next() == Ended(200, 31, "BYE")
    assert scene.party.events.empty()


async def test_a_repeated_invite_is_one_call_and_gets_the_last_response(rig):
    scene = await rig.offered()
    scene.party.dialog.progress(180)
    first = await scene.peer.expect(180)
    assert await scene.peer.ask(scene.invite, 180) == first
    assert rig.calls.empty()


async def test_the_same_invite_by_another_path_is_a_loop(rig):
    scene = await rig.offered()
    await scene.peer.ask(scene.call.request("INVITE", body=scene.invite.body, cseq=1), 482)
    assert rig.calls.empty()


@pytest.mark.parametrize("status", [200, 486])
async def test_a_final_response_is_repeated_until_its_ack(rig, status):
    scene = await rig.offered()
    scene.party.dialog.answer() if status == 200 else scene.party.dialog.release(486, 17)
    first = await scene.peer.expect(status)
    assert await scene.peer.expect(status) == first
    scene.call.ack(first)
    await scene.peer.sync()
    assert not scene.party.dialog.wire.busy


async def test_our_bye_waits_for_the_ack_and_is_repeated(rig):
    scene = await rig.offered()
    scene.party.dialog.answer()
    answer = await scene.peer.expect(200)
    scene.party.dialog.release()
    await scene.peer.sync()
    assert "BYE" not in [each.method for each in scene.peer.inbox]
    scene.call.ack(answer)
    assert await scene.peer.expect("BYE") == await scene.call.accept("BYE")


@pytest.mark.parametrize("stage", [100, 183, 180])
async def test_cancel_before_the_answer(rig, stage):
    scene = await rig.offered()
    if stage > 100:
        scene.party.dialog.progress(stage)
    await scene.peer.expect(stage)
    await scene.peer.ask(scene.call.cancel(scene.invite))
    scene.call.ack(await scene.peer.expect(487, scene.invite))
    assert await scene.party.next() == Ended(487, None, "CANCEL")


async def test_cancels_on_the_heels_of_their_invites_leave_every_slot_usable(rig):
    peer = await rig.caller("tcp")
    rtp = await peer.rtp()
    for _ in range(20):
        call = peer.call()
        invite = call.request("INVITE", body=rtp.sdp())
        peer.send(bytes(invite) + bytes(call.cancel(invite)))
    for _ in range(20):
        assert (await (await rig.incoming()).next()).status == 487
        await peer.expect(487)
    for scene in [await rig.answered() for _ in range(4)]:
        await scene.talk()


async def test_a_cancel_that_crosses_the_answer_changes_nothing(rig):
    scene = await rig.offered()
    cancel = scene.call.cancel(scene.invite)
    await scene.connect()
    await scene.peer.ask(cancel)
    await scene.talk()
    assert scene.party.events.empty()


async def test_bye_in_an_early_dialog(rig):
    scene = await rig.offered()
    scene.party.dialog.progress()
    scene.call.join(await scene.peer.expect(183))
    await scene.peer.ask(scene.call.request("BYE"))
    await scene.peer.expect(487, scene.invite)
    assert (await scene.party.next()).reason == "BYE"


async def test_record_route_is_echoed_and_followed(rig):
    peer, proxy = await rig.caller(), await rig.callee()
    routes = [f"<sip:{proxy.address};lr>", "<sip:far.example.test;lr;x=1>"]
    scene = await rig.answered(("Record-Route", ", ".join(routes)), peer=peer)
    assert scene.answer.values("Record-Route") == routes
    scene.party.dialog.release()
    bye = await proxy.expect("BYE")
    assert (bye.uri, bye.values("Route")) == (f"{peer.uri};transport=udp", routes)


async def test_a_caller_behind_a_nat_is_reached_where_it_came_from(rig):
    via = ("Via", "SIP/2.0/UDP 127.9.9.9:5060;rport;branch=z9hG4bKnat")
    scene = await rig.answered(via, ("Contact", "<sip:phone@127.9.9.9:5060>"))
    params = top_via(scene.answer).params
    assert (params["received"], params["rport"]) == ("127.0.0.1", str(scene.peer.port))
    scene.party.dialog.release()
    assert (await scene.call.accept("BYE")).uri == "sip:phone@127.9.9.9:5060"


async def test_without_rport_a_response_goes_to_the_port_in_the_via(rig):
    sender, listener = await rig.caller(), await rig.callee()
    request = sender.call().request("OPTIONS", ("Via", f"SIP/2.0/UDP {listener.address};branch=z9hG4bK1"))
    sender.send(request)
    await listener.expect(200, request)


@pytest.mark.parametrize(("held", "answer"), [("sendonly", b"a=recvonly"), ("inactive", b"a=inactive")])
async def test_hold_and_resume_at_another_port(rig, held, answer):
    scene = await rig.answered()
    holding = await scene.peer.ask(scene.call.request("INVITE", body=scene.rtp.sdp(f"a={held}")))
    scene.call.ack(holding)
    assert answer in holding.body
    scene.rtp = await scene.peer.rtp()
    resumed = await scene.peer.ask(scene.call.request("INVITE", body=scene.rtp.sdp()))
    scene.call.ack(resumed)
    scene.rtp.aim(resumed)
    await scene.talk()
    assert [_version(each) for each in (scene.answer, holding, resumed)] == [1, 2, 3]


async def test_hold_by_a_null_address(rig):
    scene = await rig.answered()
    null = scene.rtp.sdp().replace(b"c=IN IP4 127.0.0.1", b"c=IN IP4 0.0.0.0")
    for body in (null, scene.rtp.sdp()):
        scene.call.ack(await scene.peer.ask(scene.call.request("INVITE", body=body)))
    await scene.talk()


async def test_an_unusable_reinvite_is_refused_and_the_call_goes_on(rig):
    scene = await rig.answered()
    scene.call.ack(await scene.peer.ask(scene.call.request("INVITE", body=scene.rtp.sdp(formats="18")), 488))
    await scene.talk()


async def test_an_invite_without_an_offer(rig):
    peer = await rig.caller()
    call, rtp = peer.call(), await peer.rtp()
    peer.send(call.request("INVITE"))
    party = await rig.incoming()
    party.dialog.progress(180)
    assert not (await peer.expect(180)).body
    party.dialog.answer()
    rtp.aim(offer := await peer.expect(200))
    call.ack(offer, rtp.sdp(formats="0"))
    party.play(900)
    await rtp.hears(900)


async def test_a_reinvite_without_an_offer(rig):
    scene = await rig.answered()
    offer = await scene.peer.ask(scene.call.request("INVITE"))
    scene.rtp = await scene.peer.rtp()
    scene.rtp.aim(offer)
    scene.call.ack(offer, scene.rtp.sdp())
    await scene.talk()


async def test_an_ack_that_leaves_our_offer_unanswered_ends_the_call(rig):
    peer = await rig.caller()
    call = peer.call()
    peer.send(call.request("INVITE"))
    party = await rig.incoming()
    party.dialog.answer()
    call.ack(await peer.expect(200))
    await call.accept("BYE")
    await party.next(Ended)


@pytest.mark.parametrize("offer", [True, False])
async def test_reliable_provisional_responses(rig, offer):
    peer = await rig.caller()
    call, rtp = peer.call(), await peer.rtp()
    invite = call.request("INVITE", ("Require", "100rel"), body=rtp.sdp() * offer)
    peer.send(invite)
    party = await rig.incoming()
    party.dialog.progress()
    party.dialog.progress(180)
    first = await peer.expect(183)
    assert first.get("Require") == "100rel"
    assert (await peer.expect(183)).get("RSeq") == first.get("RSeq")
    call.join(first)
    rtp.aim(first)
    await peer.ask(
        call.request("PRACK", ("RAck", f"{first.get('RSeq')} 1 INVITE"), body=rtp.sdp() * (not offer))
    )
    second = await peer.expect(180)
    assert int(second.get("RSeq")) == int(first.get("RSeq")) + 1
    await peer.ask(call.request("PRACK", ("RAck", f"{second.get('RSeq')} 1 INVITE")))
    party.play(900)
    await rtp.hears(900)
    party.dialog.answer()
    call.ack(await peer.expect(200, invite))


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
async def test_a_session_timer_is_agreed_and_refreshed(rig, method):
    timer = [("Supported", "timer"), ("Session-Expires", "120;refresher=uac")]
    scene = await rig.answered(*timer)
    refresh = scene.call.request(method, *timer, body=scene.rtp.sdp() * (method == "INVITE"))
    for response in (scene.answer, await scene.peer.ask(refresh)):
        assert response.get("Session-Expires") == "120;refresher=uac"
        assert response.get("Require") == "timer"
    await scene.talk()


@pytest.mark.parametrize(
    "header",
    [("Session-Expires", "30"), ("Min-SE", "7200"), ("Require", "precondition"), ("Max-Forwards", "x")],
)
async def test_a_demand_we_cannot_meet_does_not_cost_the_call(rig, header):
    await (await rig.answered(("Supported", "timer"), header)).talk()


async def test_compact_and_folded_headers(rig):
    peer = await rig.caller()
    sdp = (await peer.rtp()).sdp()
    head = (
        f"INVITE urn:service:sos SIP/2.0\r\nv: SIP/2.0/UDP\r\n {peer.address}\r\n\t;branch=z9hG4bK7\r\n"
        f"f:\r\n <{peer.uri}>\r\n ;tag=1\r\nt : <urn:service:sos>\r\ni: compact\r\ncseq: 1\r\n INVITE\r\n"
        f"m: <{peer.uri}>\r\nc: application/sdp\r\nl: {len(sdp)}\r\n\r\n"
    )
    peer.send(head.encode() + sdp)
    (await rig.incoming()).dialog.answer()
    assert (await peer.expect(200)).get("Call-ID") == "compact"


async def test_a_new_location_reaches_the_listener_whole(rig):
    scene = await rig.answered()
    update, location = scene.call.request("UPDATE"), Part(PIDF, b"<presence/>" * 1000, "new@example.test")
    write_parts(update, [location])
    await scene.peer.ask(update)
    assert read_parts((await scene.party.next(Updated)).message)[0] == [location]


async def test_other_streams_are_declined_in_place(rig):
    peer = await rig.caller()
    rtp = await peer.rtp()
    offer = (
        rtp.sdp().replace(b"m=audio", b"m=video 9 RTP/AVP 96\r\nm=audio") + b"m=image 9 udptl t38\r\n" * 40
    )
    peer.send(peer.call().request("INVITE", body=offer))
    (await rig.incoming()).dialog.answer()
    streams = re.findall(rb"m=(\w+) (\d)", (await peer.expect(200)).body)
    assert [(kind, port != b"0") for kind, port in streams] == [
        (b"video", False),
        (b"audio", True),
        *[(b"image", False)] * 40,
    ]


@pytest.mark.parametrize("kind", [8, 9])
async def test_pcma_and_g722(rig, kind):
    peer = await rig.caller()
    rtp = await peer.rtp()
    peer.send(peer.call().request("INVITE", body=rtp.sdp(formats=f"18 {kind}")))
    (await rig.incoming()).dialog.answer()
    while (packet := await rtp.packets.get())[1] >= 200:
        pass
    assert (packet[1] & 127, len(packet)) == (kind, 172)


async def test_sixty_kilobytes_over_tcp(rig):
    peer = await rig.caller("tcp")
    rtp, invite = await peer.rtp(), peer.call().request("INVITE")
    write_parts(invite, [Part(PIDF, b"x" * 60_000, "big@example.test"), Part(SDP, rtp.sdp())])
    peer.send(invite)
    party = await rig.incoming()
    assert party.dialog.invite.body == invite.body
    party.dialog.answer()
    party.play(900)
    await rtp.hears(900)


@needs_samples
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("invite/*.sip")), ids=lambda path: path.stem)
async def test_the_media_of_captured_invites(rig, path):
    """Only the body is taken from the capture, with every address and port in its SDP replaced."""
    peer, saved = await rig.caller("tcp"), parse(path.read_bytes())
    rtp, invite = await peer.rtp(), peer.call().request("INVITE", ("Content-Type", saved.get("Content-Type")))
    body = re.sub(rb"(?m)^\s*a=rtcp:.*\n", b"", re.sub(rb"c=IN \S+ \S+", b"c=IN IP4 127.0.0.1", saved.body))
    invite.body = re.sub(rb"m=(audio|text) \d+(.*)", rb"m=\1 %d\2\na=rtcp:%d" % (rtp.port, rtp.port), body)
    peer.send(invite)
    (await rig.incoming()).dialog.answer()
    await peer.expect(200)


def _version(message):
    return int(re.search(rb"o=\S+ \d+ (\d+)", message.body)[1])
