"""Text through a real agent and its workers, against a peer on bare sockets."""

import base64
import re

import pytest

from keypulse.sip import tls
from keypulse.sip.dialog import Confirmed, Ended
from keypulse.sip.rtp.ports import bind_pair
from keypulse.sip.text import stream
from keypulse.sip.text.channel import TextState
from tests.peers import needs_pjsua2
from tests.sip.certificates import Authority
from tests.sip.peer import poll
from tests.sip.rig import Rig, Scene
from tests.sip.text.typist import PROFILES, Typist, sdp, text_section

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

AUDIO_KEY = f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{base64.b64encode(bytes(range(30))).decode()}"


class Screen:
    """Our end of a dialog's text."""

    def __init__(self, party):
        self.channel, self.heard = party.dialog.text, ""
        self.channel.on_text, self.warnings = self._show, self.channel.warnings

    async def reads(self, text):
        await poll(lambda: text in self.heard, lambda: repr(self.heard))

    async def warned(self, words):
        await poll(lambda: any(words in each for each in self.warnings), lambda: self.warnings)

    async def becomes(self, state):
        await poll(lambda: self.channel.state is state)

    async def converse(self, typist, ours="where?", theirs="12 Oak"):
        self.channel.send(ours)
        typist.type(theirs)
        await self.reads(theirs)
        await typist.reads(ours)

    def _show(self, text):
        self.heard += text


def audio(rtp, *attributes, profile="RTP/AVP"):
    return [f"m=audio {rtp.port} {profile} 0", f"a=rtcp:{rtp.port}", *attributes]


def streams(message):
    return [(kind.decode(), port != b"0") for kind, port in re.findall(rb"m=(\w+) (\d+)", message.body)]


async def answered(rig, offer):
    """`offer` makes the streams from the peer's audio socket."""
    peer = await rig.caller()
    call, rtp = peer.call(), await peer.rtp()
    invite = call.request("INVITE", body=sdp(*offer(rtp)) if offer else b"")
    peer.send(invite)
    scene = Scene(await rig.incoming(), peer, call, rtp, invite)
    screen = Screen(scene.party)
    scene.party.dialog.answer()
    scene.answer = await peer.expect(200, invite)
    if offer:
        call.ack(scene.answer)
    return scene, screen


async def reinvite(scene, *offer, status=200):
    response = await scene.peer.ask(scene.call.request("INVITE", body=sdp(*offer)), status)
    scene.call.ack(response)
    return response


@pytest.mark.parametrize("red", [True, False])
async def test_text_with_voice(rig, red):
    with Typist(red=red) as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines("a=mid:t"), audio(rtp)])
        assert streams(scene.answer) == [("text", True), ("audio", True)]
        assert ("red/1000" in text_section(scene.answer)) == red
        assert "a=mid:t" in text_section(scene.answer)
        typist.aim(scene.answer)
        scene.rtp.aim(scene.answer)
        await screen.converse(typist, "où êtes-vous ?", "🔥 12 Oak")
        await scene.talk()
        assert {packet[1] & 127 for packet in typist.packets} == {112 if red else 111}
        assert screen.warnings == []


async def test_text_alone_and_then_with_voice(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        assert streams(scene.answer) == [("text", True)]
        typist.aim(scene.answer)
        await screen.converse(typist)
        answer = await reinvite(scene, typist.lines(), audio(scene.rtp))
        assert text_section(answer).strip() == text_section(scene.answer).strip()
        scene.rtp.aim(answer)
        await scene.talk()
        await screen.converse(typist, "again", "still here")


async def test_text_is_added_held_and_removed_by_reinvite(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [audio(rtp)])
        assert screen.channel.state is TextState.OFF
        typist.aim(await reinvite(scene, audio(scene.rtp), typist.lines()))
        await screen.converse(typist)

        assert "a=recvonly" in text_section(
            await reinvite(scene, audio(scene.rtp), typist.lines("a=sendonly"))
        )
        screen.channel.send("kept")
        typist.type("on hold")
        await screen.reads("on hold")
        assert screen.channel.take_back() == "kept"
        screen.channel.send("resumed")
        await reinvite(scene, audio(scene.rtp), typist.lines())
        await typist.reads("resumed")

        answer = await reinvite(scene, audio(scene.rtp), ["m=text 0 RTP/AVP 111"])
        assert streams(answer) == [("audio", True), ("text", False)]
        assert (screen.channel.state, screen.warnings) == (TextState.OFF, [])


async def test_voice_can_be_dropped_for_text(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [audio(rtp)])
        answer = await reinvite(scene, ["m=audio 0 RTP/AVP 0"], typist.lines())
        assert streams(answer) == [("audio", False), ("text", True)]
        typist.aim(answer)
        await screen.converse(typist)


async def test_text_carries_a_call_whose_audio_is_of_no_use(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [[f"m=audio {rtp.port} RTP/AVP 18"], typist.lines()])
        assert streams(scene.answer) == [("audio", False), ("text", True)]
        await screen.warned("text alone")


@pytest.mark.parametrize("accepted", [True, False])
async def test_an_invite_with_no_offer_is_offered_text(rig, accepted):
    with Typist() as typist:
        scene, screen = await answered(rig, None)
        assert streams(scene.answer) == [("audio", True), ("text", True)]
        scene.call.ack(scene.answer, sdp(audio(scene.rtp), *[typist.lines()] * accepted))
        await screen.becomes(TextState.OPEN if accepted else TextState.OFF)
        scene.rtp.aim(scene.answer)
        await scene.talk()
        if accepted:
            typist.aim(scene.answer)
            await screen.converse(typist)


async def test_a_reinvite_with_no_offer_is_offered_the_same_streams(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines("a=inactive")])
        offer = await scene.peer.ask(scene.call.request("INVITE"))
        assert streams(offer) == [("text", True)]
        assert "a=sendrecv" in text_section(offer)
        scene.call.ack(offer, sdp(typist.lines()))
        typist.aim(offer)
        await screen.converse(typist)


@pytest.mark.parametrize("alone", [False, True])
async def test_calling_out_keeps_text_that_outruns_the_answer(rig, alone):
    with Typist() as typist:
        peer = await rig.callee()
        party = rig.dial(peer.uri)
        screen = Screen(party)
        screen.channel.offer(alone=alone)
        screen.channel.send("typed early")
        invite, rtp = await peer.expect("INVITE"), await peer.rtp()
        assert streams(invite) == [("audio", True), ("text", True)][alone:]
        typist.aim(invite)
        typist.type("before the 200")
        peer.send(peer.called(invite).response(invite, 200, body=sdp(*[audio(rtp), typist.lines()][alone:])))
        await party.next(Confirmed)
        await screen.reads("before the 200")
        await typist.reads("typed early")
        assert party.events.empty()


@pytest.mark.parametrize("status", [200, 488])
async def test_we_add_text_by_reinvite(rig, status):
    with Typist() as typist:
        scene = await rig.dialled()
        await scene.pick_up()
        screen = Screen(scene.party)
        screen.channel.offer()
        offer = await scene.peer.expect("INVITE")
        assert streams(offer) == [("audio", True), ("text", True)]
        body = sdp(audio(scene.rtp), typist.lines()) if status == 200 else b""
        scene.peer.send(scene.call.response(offer, status, body=body))
        await screen.becomes(TextState.OPEN if status == 200 else TextState.OFF)
        await scene.talk()
        if status == 200:
            typist.aim(offer)
            await screen.converse(typist)


@pytest.mark.parametrize("suite", PROFILES)
async def test_srtp(rig, suite):
    with Typist(suite=suite) as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        assert f"a=crypto:7 {suite} " in text_section(scene.answer)
        typist.aim(scene.answer)
        await screen.converse(typist, "a secret question", "a secret answer")
        assert not any(b"secret" in datagram for datagram in typist.datagrams)

        typist.rekey()
        answer = await reinvite(scene, typist.lines(), audio(scene.rtp, AUDIO_KEY, profile="RTP/SAVP"))
        assert streams(answer) == [("text", True), ("audio", True)]
        await screen.converse(typist, "new key?", "new key")


async def test_srtp_ignores_text_in_the_clear(rig):
    with Typist(suite="AES_CM_128_HMAC_SHA1_80") as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        typist.aim(scene.answer)
        typist.rtp.sendto(bytes([128, 111]) + bytes(10) + b"forged" * 5, typist.target)
        typist.type("real")
        await screen.reads("real")
        assert screen.heard == "real"


@pytest.mark.parametrize("profile", ["RTP/SAVP", "RTP/AVP"])
async def test_clear_text_is_declined_beside_encrypted_audio(rig, profile):
    with Typist() as typist:
        scene, screen = await answered(
            rig, lambda rtp: [audio(rtp, AUDIO_KEY, profile=profile), typist.lines()]
        )
        assert streams(scene.answer) == [("audio", True), ("text", False)]
        screen.channel.send("secret")
        await screen.warned("asked for SRTP")
        scene.party.dialog.release()
        await scene.peer.expect("BYE")
        assert typist.datagrams == []


async def test_a_reinvite_cannot_take_text_into_the_clear(rig):
    with Typist(suite="AES_CM_128_HMAC_SHA1_80") as typist, Typist() as clear:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        typist.aim(scene.answer)
        await reinvite(scene, clear.lines(), status=488)
        await reinvite(scene, clear.lines(), audio(scene.rtp), status=488)
        await screen.converse(typist)
        assert clear.datagrams == []


async def test_only_the_negotiated_peer_is_believed(rig):
    with Typist() as typist, Typist() as neighbour, Typist(host="127.0.0.2") as stranger:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        for each in neighbour, stranger, typist:
            each.aim(scene.answer)
            each.type("real" if each is typist else "forged")
        await screen.converse(typist)
        assert screen.heard == "real12 Oak"
        assert neighbour.datagrams == stranger.datagrams == []
        await screen.warned(f"did not come from 127.0.0.1:{typist.port}")


async def test_behind_a_nat_text_goes_back_where_it_came_from(rig):
    with Typist(host="127.0.0.2") as inside, Typist() as outside, Typist() as late:
        scene, screen = await answered(rig, lambda rtp: [inside.lines("c=IN IP4 127.0.0.2")])
        for each in outside, late:
            each.aim(scene.answer)
            each.type("real" if each is outside else "forged")
        await screen.reads("real")
        await screen.converse(outside)
        assert screen.heard == "real12 Oak"


async def test_text_with_an_mki_and_reports_in_the_clear(rig):
    with Typist(suite="AES_CM_128_HMAC_SHA1_80") as typist:
        *lines, key = typist.lines()
        scene, screen = await answered(rig, lambda rtp: [[*lines, f"{key}|2^20|7:2 UNENCRYPTED_SRTCP"]])
        assert b" UNENCRYPTED_SRTCP\r" in scene.answer.body
        typist.aim(scene.answer)
        plain = typist.packet
        typist.packet = lambda text: (sealed := plain(text))[:-10] + b"\0\7" + sealed[-10:]
        await screen.converse(typist)
        assert typist.reports == []


async def test_a_stranger_cannot_aim_text_at_a_third_host(rig):
    rig.trusted = lambda peer: False
    with Typist(host="127.0.0.2") as third:
        scene, screen = await answered(rig, lambda rtp: [third.lines("c=IN IP4 127.0.0.2")])
        scene.party.dialog.text.send("early")
        await (await rig.answered()).talk()
        assert third.datagrams == third.reports == []
        third.aim(scene.answer)
        await screen.converse(third)
        await third.reads("early")


async def test_what_is_not_text_costs_nothing(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        typist.aim(scene.answer)
        head = bytes([128, 112]) + bytes(10)
        for junk in (
            b"",
            b"\0" * 20,
            head,
            head + b"\xef\xff\xff\xff",
            bytes([128, 0]) + bytes(170),
            bytes(9000),
        ):
            typist.rtp.sendto(junk, typist.target)
        await screen.converse(typist)
        assert screen.heard == "12 Oak"
        await screen.warned("1,500 bytes")


async def test_a_flood_is_cut_short_and_marked(rig, monkeypatch):
    monkeypatch.setattr(stream, "CHARACTERS_A_SECOND", 0)
    with Typist(red=False) as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        typist.aim(scene.answer)
        typist.type(*["x" * 1000] * 12)
        await screen.warned("characters a second")
        assert screen.heard.startswith("x" * 10_000 + "\ufffd")
        assert screen.heard.count("x") == 10_000


async def test_last_words_cross_a_bye_either_way(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        typist.aim(scene.answer)
        screen.channel.send("help is coming SK")
        scene.party.dialog.release()
        await typist.reads("help is coming SK")
    with Typist(red=False) as typist:
        scene, screen = await answered(rig, lambda rtp: [typist.lines()])
        typist.aim(scene.answer)
        typist.lose = iter([False, True, False, False, False]).__next__
        typist.type("12 ", "Oak ", "St")
        scene.peer.send(scene.call.request("BYE"))
        await scene.party.next(Ended)
        assert screen.heard == "12 \ufffdSt"


async def test_a_caller_who_types_outlasts_the_rtp_timeout():
    async with Rig(rtp_timeout=2) as rig:
        with Typist() as typist:
            silent = await rig.answered()
            scene, screen = await answered(rig, lambda rtp: [audio(rtp), typist.lines()])
            typist.aim(scene.answer)
            screen.channel.heard_within, really_heard = lambda _: True, screen.channel.heard_within
            later = await rig.answered()
            await silent.party.next(Ended)
            await later.party.next(Ended)
            await screen.converse(typist)
            assert really_heard(600)
            screen.channel.heard_within = really_heard
            assert "no RTP" in (await scene.party.next(Ended)).reason


@pytest.mark.parametrize("alone", [False, True])
async def test_a_call_out_over_tls_has_its_text_in_srtp(tmp_path, alone):
    authority = Authority(tmp_path)
    client = tls.client_context(authorities=authority.certificate)
    server = tls.server_context(*authority.issue("far"))
    async with (
        Rig(tls_client=client) as near,
        Rig(listen=[("tls", "127.0.0.1", 0)], tls_server=server) as far,
    ):
        caller = near.dial(f"sips:911@127.0.0.1:{far.address('tls')[2]}")
        ours = Screen(caller)
        ours.channel.offer(alone=alone)
        callee = await far.incoming()
        theirs = Screen(callee)
        callee.dialog.answer()
        await caller.next(Confirmed)
        ours.channel.send("help")
        await theirs.reads("help")
        theirs.channel.send("where?")
        await ours.reads("where?")
        assert ours.channel.encrypted
        assert caller.events.empty()


async def test_a_clear_answer_to_an_offer_of_srtp_text_gets_none(rig):
    with Typist() as typist:
        peer = await rig.callee()
        screen = Screen(party := rig.dial(peer.uri))
        screen.channel.srtp_only = True
        screen.channel.offer()
        screen.channel.send("secret")
        invite, rtp = await peer.expect("INVITE"), await peer.rtp()
        assert " RTP/SAVP " in text_section(invite)
        peer.send(peer.called(invite).response(invite, 200, body=sdp(audio(rtp), typist.lines())))
        await party.next(Confirmed)
        await screen.warned("asked for SRTP")
        assert (screen.channel.state, screen.channel.unsent) == (TextState.OFF, "secret")


async def test_with_no_port_for_text_voice_goes_on_and_text_alone_is_refused(rig, monkeypatch):
    monkeypatch.setattr(stream, "bind_pair", lambda host, ports: bind_pair(host, (2, 2)))
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [audio(rtp), typist.lines()])
        assert streams(scene.answer) == [("audio", True), ("text", False)]
        await screen.warned("no two ports are free")
        scene.peer.send(invite := scene.peer.call().request("INVITE", body=sdp(typist.lines())))
        (await rig.incoming()).dialog.answer()
        await scene.peer.expect(488, invite)
