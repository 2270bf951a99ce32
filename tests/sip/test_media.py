"""Audio and keys on real sockets: IPv6, other sources, SRTP's options, and descriptions that go stale."""

import base64
import os
import re
import struct

import pytest
from pylibsrtp import Policy, Session

from keypulse.sip.dialog import Ended, Pressed
from keypulse.sip.edge.keypresses import RELAY
from tests.interop import spandsp
from tests.peers import needs_pjsua2
from tests.sip.peer import poll, ulaw_tone
from tests.sip.rig import Rig, Scene
from tests.sip.text.typist import Typist, sdp

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]


async def calling(rig, host="127.0.0.1", describe=lambda rtp: rtp.sdp(), peer=None):
    peer = peer or await rig.caller()
    call, rtp = peer.call(), await peer.rtp(host)
    peer.send(invite := call.request("INVITE", body=describe(rtp)))
    scene = Scene(await rig.incoming(), peer, call, rtp, invite)
    await scene.connect()
    return scene


async def reoffer(scene, body, method="INVITE"):
    answer = await scene.peer.ask(scene.call.request(method, body=body))
    if method == "INVITE":
        scene.call.ack(answer)
    return answer


def press(rtp, code, kind=101):
    start = 160 * rtp.sequence
    for _ in range(3):
        rtp.send(struct.pack("!BBH", code, 138, 160), kind, start)


async def test_a_call_moves_between_the_two_ip_versions(rig):
    scene = await calling(rig, "::1")
    assert b"c=IN IP6 ::1" in scene.answer.body
    await scene.talk()
    scene.rtp.stop()
    scene.rtp = await scene.peer.rtp()
    scene.rtp.aim(await reoffer(scene, scene.rtp.sdp()))
    assert scene.rtp.target[0] == "127.0.0.1"
    await scene.talk(500, 900)


async def test_a_call_out_over_ipv6_offers_that_and_falls_back_to_ipv4():
    async with Rig(listen=[("udp", "::1", 0)]) as rig:
        peer = await rig.callee("::1")
        for host, refusal in ("::1", None), ("127.0.0.1", 488):
            party, invite = rig.dial(peer.uri), await peer.expect("INVITE")
            assert b"c=IN IP6 ::1" in invite.body
            if refusal:
                peer.send(peer.called(invite).response(invite, refusal))
                invite = await peer.until(lambda: next((m for m in peer.inbox if b"IP4" in m.body), None))
            scene = Scene(party, peer, peer.called(invite), await peer.rtp(host), invite)
            scene.rtp.aim(invite)
            await scene.pick_up()
            await scene.talk()
            peer.inbox.clear()


async def test_text_over_ipv6(rig):
    with Typist(host="::1") as typist:
        peer = await rig.caller()
        call = peer.call()
        peer.send(invite := call.request("INVITE", body=sdp(typist.lines("c=IN IP6 ::1"))))
        dialog = (await rig.incoming()).dialog
        dialog.answer()
        typist.aim(await peer.expect(200, invite))
        dialog.text.on_text = dialog.text.send
        typist.type("help")
        await typist.reads("help")


async def test_a_third_party_is_neither_heard_nor_sent_anything_and_is_noted(rig):
    scene = await rig.answered()
    await scene.talk()
    others = [await scene.peer.rtp(host) for host in ("127.0.0.1", "127.0.0.7")]
    for other in others:
        other.aim(scene.answer)
        other.play(1500)
        press(other, 9)
    assert "was ignored" in (await scene.party.next()).text
    await scene.talk(500, 900)
    assert [other.packets.empty() for other in others] == [True, True]


async def test_a_stranger_cannot_aim_audio_at_a_third_host(rig):
    rig.trusted = lambda peer: False
    scene = await calling(rig, "127.0.0.7")
    scene.party.play(1100)
    control = await calling(rig)
    await control.talk()
    assert scene.rtp.packets.empty()
    await scene.talk()


async def test_an_answer_with_both_laws_is_heard_in_either_with_no_new_offer(rig):
    scene = await rig.dialled()
    scene.respond(200, body=scene.rtp.sdp(formats="0 8 101"))
    await scene.talk()
    linear = spandsp.decode(range(256), alaw=True).astype(int)
    payload = bytes(abs(linear - each).argmin() for each in spandsp.decode(ulaw_tone(900)))
    send = scene.rtp.send
    scene.rtp.send = lambda _: send(payload, kind=8)
    scene.rtp.play(900)
    await scene.party.hears(900)
    scene.party.dialog.release()
    assert (await scene.peer.expect("BYE")).get("CSeq") == "2 BYE"


async def test_an_answer_with_several_codecs_gets_an_offer_of_one(rig):
    scene = await rig.dialled()
    scene.respond(200, body=scene.rtp.sdp(formats="9 0 101"))
    offer = await scene.peer.until(
        lambda: next((m for m in scene.peer.inbox if m.get("CSeq") == "2 INVITE"), None)
    )
    assert re.search(rb"m=audio \d+ RTP/AVP 0 \d{2,3}\r", offer.body)
    scene.peer.send(scene.call.response(offer, 200, body=scene.rtp.sdp()))
    await scene.talk()


@pytest.mark.parametrize(
    ("suite", "tail", "mki"),
    [
        ("80", "|2^31|1:1", b"\1"),
        ("32", "|258:4;inline:" + "A" * 40 + "|259:4 WSH=128", b"\0\0\1\2"),
        ("80", "|1048576 KDR=0 UNENCRYPTED_SRTCP -VENDOR=1", b""),
    ],
    ids=["MKI", "two keys", "parameters"],
)
async def test_srtp_with_options_carries_audio_and_only_authentic_keys(rig, suite, tail, mki):
    secret, profile = os.urandom(30), getattr(Policy, f"SRTP_PROFILE_AES128_CM_SHA1_{suite}")
    line = f"a=crypto:3 AES_CM_128_HMAC_SHA1_{suite} inline:{base64.b64encode(secret).decode()}{tail}"
    scene = await calling(rig, describe=lambda rtp: rtp.sdp(line).replace(b"/AVP", b"/SAVP"))
    assert (b" UNENCRYPTED_SRTCP\r" in scene.answer.body) == ("SRTCP" in tail)
    sealer, tag = Session(Policy(secret, Policy.SSRC_ANY_OUTBOUND, srtp_profile=profile)), int(suite) // 8

    scene.rtp.seal = lambda packet: packet + mki + bytes(tag)
    press(scene.rtp, 9)
    scene.rtp.seal = lambda packet: (sealed := sealer.protect(packet))[:-tag] + mki + sealed[-tag:]
    scene.rtp.play(700)
    await scene.party.hears(700)
    press(scene.rtp, 4)
    assert await scene.party.next() == Pressed("4", "events")

    ours = base64.b64decode(re.search(rb"inline:(\S+)", scene.answer.body)[1])
    while 200 <= (packet := await scene.rtp.packets.get())[1] <= 207:
        assert "SRTCP" not in tail
    assert len(Session(Policy(ours, Policy.SSRC_ANY_INBOUND, srtp_profile=profile)).unprotect(packet)) == 172


@pytest.mark.parametrize(
    "change", [(b"RTP/AVP", b"UDP/TLS/RTP/SAVPF"), (b" 0 101", b" 18")], ids=["DTLS", "G.729"]
)
async def test_a_488_says_what_to_offer(rig, change):
    scene = await rig.answered()
    for call in scene.call, scene.peer.call():
        refusal = await scene.peer.ask(call.request("INVITE", body=scene.rtp.sdp().replace(*change)), 488)
        advice = r'305 \S+ "Offer PCMU, PCMA, G722 audio .* SDES key; or MSRP"'
        assert re.fullmatch(advice, refusal.get("Warning"))


async def test_the_200_repeats_what_an_update_agreed(rig):
    scene = await rig.offered()
    scene.party.dialog.progress()
    scene.call.join(early := await scene.peer.expect(183))
    updated = await reoffer(scene, scene.rtp.sdp(formats="8"), "UPDATE")
    await scene.connect()
    assert scene.answer.body == updated.body != early.body


async def test_of_two_offers_in_a_row_the_audio_goes_to_the_last_that_is_accepted(rig):
    scene, streams = await rig.answered(), []
    for _ in range(2):
        streams.append(await scene.peer.rtp())
    requests = [
        scene.call.request(method, body=rtp.sdp())
        for method, rtp in zip(("INVITE", "UPDATE"), streams, strict=True)
    ]
    for request in requests:
        scene.peer.send(request)
    scene.call.ack(await scene.peer.expect(200, requests[0]))
    second = await scene.peer.until(
        lambda: next((m for m in scene.peer.inbox if "UPDATE" in m.get("CSeq")), None)
    )
    scene.party.play(1100)
    await streams[second.status == 200].hears(1100)


async def test_the_form_of_keys_follows_a_new_offer(rig):
    scene, forms = await rig.dialled(), []
    scene.party.dialog.on_key_form = lambda: forms.append(scene.party.dialog.key_form)
    await scene.pick_up()
    await reoffer(scene, scene.rtp.sdp(formats="0"))
    assert forms == ["events", "tones"]


@pytest.mark.parametrize("reliable", [[], [("Require", "100rel"), ("RSeq", "1")]], ids=["183", "100rel"])
async def test_a_200_that_repeats_the_first_answer_does_not_undo_an_update(rig, reliable):
    scene = await rig.dialled()
    scene.respond(183, *reliable, body=(first := scene.rtp.sdp()))
    scene.rtp = await scene.peer.rtp()
    scene.rtp.aim(await reoffer(scene, scene.rtp.sdp(), "UPDATE"))
    scene.respond(200, body=first)
    await scene.peer.expect("ACK")
    scene.party.play(1100)
    await scene.rtp.hears(1100)
    await scene.talk(500, 900)


@pytest.mark.parametrize(("asked", "least", "agreed"), [(600, 1800, 1800), (7200, 3600, 7200)])
async def test_a_session_interval_is_never_under_the_callers_least(rig, asked, least, agreed):
    scene = await rig.answered(
        ("Supported", "timer"), ("Session-Expires", str(asked)), ("Min-SE", str(least))
    )
    assert least <= int(scene.answer.get("Session-Expires").partition(";")[0]) <= agreed


async def test_keys_come_under_either_ends_payload_type_and_go_under_theirs(rig):
    scene = await rig.dialled()
    ours = int(re.search(rb"rtpmap:(\d+) telephone-event/8000", scene.invite.body)[1])
    await scene.pick_up()
    await scene.talk()
    for code, kind in (11, ours), (1, 101):
        press(scene.rtp, code, kind)
    assert [(await scene.party.next()).key for _ in range(2)] == ["#", "1"]
    assert scene.party.dialog.key_form == "events"
    for key in "*00":
        scene.party.dialog.press(key)
    sent = {}
    while len(sent) < 3:
        if (packet := await scene.rtp.packets.get())[1] & 127 == 101:
            sent[packet[4:8]] = packet[12]
    assert list(sent.values()) == [10, 0, 0]


@pytest.mark.parametrize(
    ("kind", "body", "key"),
    [
        (RELAY, b"Signal=5\r\nDuration=160\r\n", "5"),
        ("Application/DTMF-Relay;charset=utf-8", b"duration= 9000\nsignal = 11", "#"),
        ("application/dtmf", b"a", "A"),
        (RELAY, b"Signal=16\r\n", None),
        ("text/plain", b"Signal=5", None),
    ],
)
async def test_a_key_in_info_is_taken_once_however_often_it_is_sent(rig, kind, body, key):
    scene = await rig.answered()
    info = scene.call.request("INFO", ("Content-Type", kind), body=body)
    for _ in range(2):
        await scene.peer.ask(info)
    events = [scene.party.events.get_nowait() for _ in range(scene.party.events.qsize())]
    assert events == [Pressed(key, "info")] * bool(key)


@pytest.mark.parametrize(
    ("formats", "accept", "chosen", "form"),
    [("0", RELAY, None, "info"), ("0", "application/sdp", None, "tones"), ("0 101", "", "info", "info")],
)
async def test_a_party_with_no_events_gets_info_only_if_it_or_the_site_says_so(
    rig, formats, accept, chosen, form
):
    scene = await rig.dialled(keys=chosen)
    scene.respond(200, ("Accept", accept), body=scene.rtp.sdp(formats=formats))
    await scene.peer.expect("ACK")
    assert scene.party.dialog.key_form == form
    for key in "1#" * (form == "info"):
        scene.party.dialog.press(key)
    for key in "1#" * (form == "info"):
        assert (await scene.call.accept("INFO")).body.startswith(f"Signal={key}\r\n".encode())


@pytest.mark.parametrize("reports", [False, True], ids=["asked", "by its RTCP"])
async def test_a_call_with_text_alone_ends_when_its_peer_has_gone_and_not_before(reports):
    async with Rig(rtp_timeout=0.5) as rig:
        with Typist() as typist:
            peer = await rig.caller()
            call = peer.call()
            peer.send(invite := call.request("INVITE", body=sdp(typist.lines())))
            party = await rig.incoming()
            party.dialog.answer()
            typist.aim(answer := await peer.expect(200, invite))
            if reports:
                typist.rtcp.sendto(b"\x80\xc9\0\1text", (typist.target[0], typist.target[1] + 1))
                await poll(lambda: party.dialog.text.reported)
            call.ack(answer)
            if not reports:
                for status in (200, 405, 481):
                    assert party.events.empty()
                    peer.send(call.response(await peer.expect("OPTIONS"), status))
                    await peer.sync()
                    peer.inbox.clear()
            assert await party.next() == Ended(408, 102, "no RTP for 0.5 s")
