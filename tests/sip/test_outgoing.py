"""Calls that we place, and REFER in both directions."""

import hashlib
import re

import pytest

from keypulse.sip.body import PIDF, SDP, Part, read_parts
from keypulse.sip.dialog import Confirmed, Credentials, Ended, Provisional, ReferProgress, ReferRequested
from tests.peers import needs_pjsua2

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

LARGE = Part(PIDF, b"x" * 3000, "large@example.test")


async def test_the_invite_is_as_ordered(rig):
    location = Part(PIDF, b"<presence/>", "here@example.test")
    scene = await rig.dialled(
        request_uri="urn:service:sos.fire",
        headers=[("P-Asserted-Identity", "<tel:+19195550100>")],
        parts=[location],
        dress=lambda invite: invite.set("Max-Forwards", "12"),
    )
    invite = scene.invite
    assert (invite.uri, invite.get("Route")) == ("urn:service:sos.fire", f"<{scene.peer.uri};lr>")
    assert (invite.get_all("Max-Forwards"), invite.get("P-Asserted-Identity")) == (
        ["12"],
        "<tel:+19195550100>",
    )
    sdp, carried = read_parts(invite)[0]
    assert (sdp.content_type, carried) == (SDP, location)
    assert await scene.peer.expect("INVITE") == invite

    assert not (await scene.pick_up()).get("Route")
    await scene.talk()
    await scene.peer.ask(scene.call.request("BYE"))
    assert await scene.party.next() == Ended(200, None, "BYE")


async def test_dress_may_change_the_contact(rig):
    contact = "<sip:desk@127.0.0.1>;isfocus"
    scene = await rig.dialled(dress=lambda invite: invite.set("Contact", contact))
    assert scene.invite.get_all("Contact") == [contact]


async def test_ringing_early_media_and_a_repeated_answer(rig):
    scene = await rig.dialled()
    scene.respond(180)
    assert await scene.party.next() == Provisional(180, media=False)
    scene.respond(183, body=scene.rtp.sdp())
    assert await scene.party.next() == Provisional(183, media=True)
    await scene.talk()
    assert await scene.pick_up() == (
        scene.respond(200, body=scene.rtp.sdp()) or await scene.peer.expect("ACK")
    )
    await scene.talk(500, 900)
    assert scene.party.events.empty()


async def test_record_route_is_followed_in_reverse(rig):
    scene = await rig.dialled()
    routes = ["<sip:far.example.test;lr>", f"<sip:{scene.peer.address};lr>"]
    ack = await scene.pick_up(("Record-Route", ", ".join(routes)))
    scene.party.dialog.release()
    assert ack.values("Route") == (await scene.call.accept("BYE")).values("Route") == routes[::-1]


async def test_a_refusal_is_acknowledged_and_reported(rig):
    scene = await rig.dialled()
    scene.respond(486, ("Reason", "Q.850;cause=17"))
    assert await scene.party.next() == Ended(486, 17, "Test")
    assert (await scene.peer.expect("ACK")).get("Via") == scene.invite.get("Via")


async def test_cancel_waits_for_a_provisional_response(rig):
    scene = await rig.dialled()
    scene.party.dialog.release()
    await scene.peer.sync()
    assert "CANCEL" not in [each.method for each in scene.peer.inbox]
    scene.respond(100)
    assert (await scene.call.accept("CANCEL")).get("Via") == scene.invite.get("Via")
    scene.respond(487)
    await scene.peer.expect("ACK")
    assert scene.party.events.empty()


async def test_an_answer_that_crosses_our_cancel_gets_bye(rig):
    scene = await rig.dialled()
    scene.respond(180)
    await scene.party.next(Provisional)
    scene.party.dialog.release()
    await scene.call.accept("CANCEL")
    scene.respond(200, body=scene.rtp.sdp())
    await scene.peer.expect("ACK")
    await scene.call.accept("BYE")


async def test_a_call_released_at_once_sends_nothing(rig):
    peer = await rig.callee()
    rig.dial(peer.uri).dialog.release()
    second = rig.dial(peer.uri)
    assert (await peer.expect("INVITE")).get("Call-ID") == second.dialog.call_id


async def test_the_fork_that_answers_first_has_the_audio(rig):
    scene = await rig.dialled()
    other, other_rtp = scene.peer.called(scene.invite), await scene.peer.rtp()
    scene.peer.send(other.response(scene.invite, 183, body=other_rtp.sdp()))
    await scene.party.next(Provisional)
    await scene.pick_up()
    scene.peer.send(other.response(scene.invite, 200, body=other_rtp.sdp()))
    assert (await other.accept("BYE")).get("To") == other.local
    await scene.talk()
    scene.party.dialog.release()
    assert (await scene.call.accept("BYE")).get("To") == scene.call.local


async def test_an_answer_may_move_the_early_media(rig):
    scene = await rig.dialled()
    scene.respond(183, body=(await scene.peer.rtp()).sdp())
    await scene.party.next(Provisional)
    await scene.pick_up()
    scene.party.play(900)
    await scene.rtp.hears(900)


async def test_a_reliable_provisional_response_gets_prack(rig):
    scene = await rig.dialled()
    scene.respond(183, ("Require", "100rel"), ("RSeq", "41"), body=scene.rtp.sdp())
    assert (await scene.call.accept("PRACK")).get("RAck") == "41 1 INVITE"
    scene.respond(200)
    await scene.party.next(Confirmed)
    await scene.talk()


async def test_the_callee_puts_us_on_hold(rig):
    scene = await rig.dialled()
    await scene.pick_up()
    for direction, answer in (("a=sendonly", b"a=recvonly"), ("a=sendrecv", b"a=sendrecv")):
        response = await scene.peer.ask(scene.call.request("INVITE", body=scene.rtp.sdp(direction)))
        scene.call.ack(response)
        assert answer in response.body
    await scene.talk()


async def test_an_answer_without_usable_audio_is_ended(rig):
    scene = await rig.dialled()
    scene.respond(200, body=scene.rtp.sdp(formats="18"))
    assert (await scene.party.next()).status == 488
    await scene.call.accept("BYE")


@pytest.mark.parametrize("listens", [True, False])
async def test_a_large_invite_goes_by_tcp_if_it_can(rig, listens):
    scene = await rig.dialled(parts=[LARGE], also_tcp=listens)
    assert scene.invite.get("Via").startswith("SIP/2.0/TCP" if listens else "SIP/2.0/UDP")
    assert bool(scene.peer.stream) == listens
    await scene.pick_up()
    await scene.talk()


@pytest.mark.parametrize(("status", "prefix", "algorithm"), [(401, "WWW", "MD5"), (407, "Proxy", "SHA-256")])
async def test_a_digest_challenge_is_answered_once(rig, status, prefix, algorithm):
    scene = await rig.dialled(credentials=Credentials("gateway", "sesame"))
    challenge = (f"{prefix}-Authenticate", f'Digest realm="r", nonce="n", algorithm={algorithm}')
    scene.respond(status, challenge)
    scene.invite = await scene.peer.until(
        lambda: next((each for each in scene.peer.inbox if each.get("CSeq") == "2 INVITE"), None)
    )

    def digest(text):
        return hashlib.new(algorithm.replace("-", ""), text.encode()).hexdigest()

    proof = digest(f"{digest('gateway:r:sesame')}:n:{digest(f'INVITE:{scene.invite.uri}')}")
    answer = scene.invite.get("Authorization" if status == 401 else "Proxy-Authorization")
    assert re.search(r'response="(\w+)"', answer)[1] == proof
    scene.respond(status, challenge)
    assert (await scene.party.next()).status == status


async def test_an_invite_whose_connection_is_lost_is_sent_once_more(rig):
    peer = await rig.callee(also_tcp=True)
    party = rig.dial(f"{peer.uri};transport=tcp")
    first = await peer.expect("INVITE")
    peer.stream.close()
    assert await peer.expect("INVITE") == first
    peer.stream.close()
    ended = await party.next()
    assert (ended.status, "was lost" in ended.reason) == (503, True)


async def test_a_target_where_nothing_listens(rig):
    peer = await rig.callee()
    ended = await rig.dial(f"{peer.uri};transport=tcp").next()
    assert (ended.status, "Connection refused" in ended.reason) == (503, True)
    # A connected socket keeps its port, and refuses everyone else.
    peer.udp.connect(peer.udp.getsockname())
    ended = await rig.dial(peer.uri).next()
    assert (ended.status, "nothing listens" in ended.reason) == (503, True)


@pytest.mark.parametrize("target", ["", "tel:911", "sip:", "sip:a@" + "x" * 70 + "..y"])
async def test_a_target_that_is_no_address(rig, target):
    assert (await rig.dial(target).next()).status == 503


async def test_a_dial_with_no_free_slot(rig):
    peer = await rig.callee()
    parties = [rig.dial(peer.uri) for _ in range(5)]
    assert [each.dialog.slot for each in parties] == [0, 1, 2, 3, None]
    assert (await parties[-1].next()).status == 486


async def test_a_failing_dress_ends_the_call(rig):
    party = rig.dial((await rig.callee()).uri, dress=lambda invite: 1 / 0)
    assert (await party.next()).status == 500


async def test_update_carries_a_location_once_answered(rig):
    scene = await rig.dialled()
    location = Part(PIDF, b"<presence/>", "new@example.test")
    scene.party.dialog.update([location], [("Geolocation", "<cid:new@example.test>")])
    await scene.pick_up()
    assert read_parts(await scene.call.accept("UPDATE"))[0] == [location]


async def test_our_refer_reports_each_stage(rig):
    scene = await rig.answered()
    scene.party.dialog.refer("sip:fire@example.test")
    refer = await scene.peer.expect("REFER")
    assert refer.get("Refer-To") == "<sip:fire@example.test>"
    scene.peer.send(scene.call.response(refer, 202))
    assert await scene.party.next() == ReferProgress(100)
    for status in (180, 486):
        headers = [("Event", "refer"), ("Content-Type", "message/sipfrag")]
        await scene.peer.ask(scene.call.request("NOTIFY", *headers, body=b"SIP/2.0 %d Test\r\n" % status))
        assert await scene.party.next() == ReferProgress(status)


async def test_a_refused_refer_leaves_the_call_up(rig):
    scene = await rig.answered()
    scene.party.dialog.refer("sip:fire@example.test")
    scene.peer.send(scene.call.response(await scene.peer.expect("REFER"), 405))
    assert await scene.party.next() == ReferProgress(405)
    await scene.talk()


async def test_their_refer_is_the_listeners_to_decide(rig):
    scene = await rig.answered()
    await scene.peer.ask(scene.call.request("REFER"), 400)
    scene.peer.send(scene.call.request("REFER", ("Refer-To", "<sip:nobody@example.test>")))
    (await scene.party.next(ReferRequested)).report(403)
    await scene.peer.expect(403)

    scene.peer.send(scene.call.request("REFER", ("r", "<sip:fire@example.test>")))
    event = await scene.party.next(ReferRequested)
    assert event.target == "sip:fire@example.test"
    event.report(100)
    await scene.peer.expect(202)
    assert (await scene.call.accept("NOTIFY")).body == b"SIP/2.0 100 Trying\r\n"
    event.report(200)
    last = await scene.call.accept("NOTIFY")
    assert (last.body, last.get("Subscription-State")[:10]) == (b"SIP/2.0 200 OK\r\n", "terminated")
