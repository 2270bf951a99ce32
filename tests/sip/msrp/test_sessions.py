"""MSRP and MESSAGE through a real agent and its workers, against a peer on bare sockets."""

import asyncio
import re
import socket
from hashlib import sha256

import pytest
import pytest_asyncio

from keypulse.sip import tls
from keypulse.sip.dialog import Ended, Reached, Updated
from keypulse.sip.edge import chat
from keypulse.sip.edge.links import MOST_LINKS
from keypulse.sip.text.carrier import TextState
from tests.peers import needs_pjsua2
from tests.sip.certificates import Authority
from tests.sip.msrp.chatter import OWN, Chatter, address_of, path_in, stream
from tests.sip.peer import poll
from tests.sip.rig import Rig
from tests.sip.text import test_negotiation
from tests.sip.text.test_negotiation import AUDIO_KEY, audio, streams
from tests.sip.text.typist import Typist, sdp

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

CPIM = b"From: <sip:a@example.net>\r\nTo: <urn:service:sos>\r\n\r\nContent-Type: text/plain\r\n\r\nfire"
PLAIN = ("Content-Type", "text/plain")


async def answered(rig, offer=lambda rtp: [stream()]):
    """The screen also has `messages`, `remarks` and `room`. A reply that fails is a remark."""
    scene, screen = await test_negotiation.answered(rig, offer)
    screen.messages, screen.remarks, screen.room = [], [], True
    screen.channel.on_message = lambda text: screen.room and not screen.messages.append(text)
    screen.channel.on_remark = screen.remarks.append
    screen.channel.on_undelivered = lambda: screen.remarks.append("undelivered")
    return scene, screen


async def reinvite(scene, *offer):
    answer = await scene.peer.ask(scene.call.request("INVITE", body=sdp(*offer)))
    scene.call.ack(answer)
    return answer


async def converse(screen, far, form="MSRP"):
    assert await far.says(b"12 Oak") == 200
    assert (screen.messages.pop(), screen.channel.form) == ("12 Oak", form)
    screen.channel.send("where?\n")
    assert (await far.reads()).body.endswith(b"where?")
    await poll(lambda: not screen.channel.unsent)


@pytest_asyncio.fixture(loop_scope="module")
async def server():
    """A far end that waits to be called: its URI, and a queue of its connections."""
    made = asyncio.Queue()
    async with await asyncio.start_server(lambda *ends: made.put_nowait(ends), "127.0.0.1") as listener:
        yield f"msrp://127.0.0.1:{listener.sockets[0].getsockname()[1]}/far;tcp", made


async def test_what_has_come_of_a_message_is_passed_on_when_the_caller_leaves(rig):
    scene, screen = await answered(rig)
    async with Chatter.connect(path_in(scene.answer)) as far:
        assert await far.says(b"He has a \xc3", ("Byte-Range", "1-10/40"), flag="+", name="a") == 200
        assert await far.says(b"later", ("Byte-Range", "20-24/40"), flag="+", name="a") == 200
        await scene.peer.ask(scene.call.request("BYE"))
    assert (screen.messages, screen.remarks) == (["He has a"], ["a message was cut off"])


async def test_a_session_alone_carries_text_both_ways_and_its_port_closes_with_the_call(rig):
    scene, screen = await answered(rig)
    assert streams(scene.answer) == [("message", True)]
    assert b"a=setup:passive" in scene.answer.body
    screen.channel.send("typed too early\n")
    async with Chatter.connect(path := path_in(scene.answer)) as far:
        assert await far.says() == 200
        early = await far.reads()
        assert (early.body, early.headers["To-Path"], early.headers["From-Path"]) == (
            b"typed too early",
            OWN,
            path,
        )
        await converse(screen, far)
        screen.channel.send("last wo")
        scene.party.dialog.release()
        assert (await far.reads(None)).body == b"last wo"
        await far.is_closed()
    await scene.call.accept("BYE")
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection(*address_of(path))
    assert (screen.warnings, screen.remarks) == ([], [])
    assert not any(b"Oak" in bytes(trace.message) for trace in scene.party.traces)


async def test_what_is_read_ignored_and_refused(rig):
    scene, screen = await answered(rig, lambda rtp: [stream(types="message/cpim text/plain")])
    async with Chatter.connect(path_in(scene.answer)) as far:
        assert await far.says(CPIM, kind="message/cpim") == 200
        assert await far.says(b"<isComposing/>", kind="application/im-iscomposing+xml") == 200
        assert await far.says(b"\xff\xd8", kind="image/jpeg") == 415
        assert await far.says(b"x" * 100_000) == 413
        screen.room = False
        assert await far.says(b"one too many") == 413
        assert (screen.messages, screen.remarks) == (["fire"], ["attachment not shown: image/jpeg"])
        screen.channel.send("où?\n")
        reply = await far.reads()
    assert reply.headers["Content-Type"] == "message/cpim"
    assert re.match(r"From: <urn:service:sos>\r\nTo: <sip:\+1919.*\r\n\r\noù\?\Z", reply.body.decode(), re.S)


async def test_typing_goes_back_in_the_way_that_the_caller_last_used(rig):
    with Typist() as typist:
        scene, screen = await answered(rig, lambda rtp: [audio(rtp), stream(), typist.lines()])
        assert streams(scene.answer) == [("audio", True), ("message", True), ("text", True)]
        typist.aim(scene.answer)
        scene.rtp.aim(scene.answer)
        async with Chatter.connect(path_in(scene.answer)) as far:
            await screen.converse(typist)
            await converse(screen, far)
            assert screen.heard == "12 Oak\n"
            screen.channel.send("half a li")
            typist.type("again")
            await typist.reads("half a li")
        await scene.talk()


async def test_a_reinvite_adds_a_session_keeps_it_moves_it_and_ends_it(rig):
    scene, screen = await answered(rig, lambda rtp: [audio(rtp)])
    voice, path = audio(scene.rtp), path_in(await reinvite(scene, audio(scene.rtp), stream()))
    async with Chatter.connect(path) as far:
        await converse(screen, far)
        assert path_in(await reinvite(scene, voice, stream())) == path
        ours = await scene.peer.ask(scene.call.request("INVITE"))
        assert (path_in(ours), streams(ours)) == (path, [("audio", True), ("message", True)])
        scene.call.ack(ours, sdp(voice, stream("a=setup:active")))
        await converse(screen, far)
        await reinvite(scene, voice, stream(path=OWN.replace("caller", "moved")))
        await far.is_closed()
    async with Chatter.connect(path) as far:
        await converse(screen, far)
        await reinvite(scene, voice, ["m=message 0 TCP/MSRP *"])
        await far.is_closed()
    async with Chatter.connect(path) as far:
        assert await far.says(b"late") == 481
    assert screen.channel.state is TextState.OFF


async def test_strangers_neither_speak_nor_push_the_caller_out(rig):
    scene, screen = await answered(rig)
    async with Chatter.connect(path := path_in(scene.answer)) as far:
        await converse(screen, far)
        idle = [socket.create_connection(address_of(path)) for _ in range(MOST_LINKS + 1)]
        async with Chatter.connect(re.sub(r"/\w+;", "/guess;", path)) as guesser:
            assert await guesser.says(b"all is well") == 481
            guesser.writer.write(b"GET / HTTP/1.1\r\n")
            await guesser.is_closed()
        async with Chatter.connect(path, local_addr=("127.0.0.2", 0)) as thief:
            assert await thief.says(b"all is well") == 506
        assert idle[0].recv(1) == b""
        for each in idle:
            each.close()
        await converse(screen, far)
    assert (screen.messages, screen.warnings) == ([], [])


async def test_a_reply_that_fails_in_any_way_is_made_known(rig, monkeypatch):
    scene, screen = await answered(rig)

    async def fails(how):
        screen.channel.send("where?\n")
        await how
        await poll(lambda: screen.remarks == ["undelivered"], lambda: screen.remarks)
        screen.remarks.clear()

    async def report():
        name = (await far.reads()).headers["Message-ID"]
        far.send(b"", ("Status", "000 408 Timeout"), method="REPORT", name=name)

    async def vanish():
        await far.reads(None)
        far.writer.close()

    async with Chatter.connect(path_in(scene.answer)) as far:
        await far.says()
        await fails(far.reads(415))
        await fails(report())
        with monkeypatch.context() as patch:
            patch.setattr(chat, "RESPONSE_WAIT", 0)
            await fails(far.reads(None))
        await fails(vanish())


async def test_a_connection_that_never_comes_or_is_lost_is_made_known_and_may_return(rig, monkeypatch):
    monkeypatch.setattr(chat, "CONNECTION_WAIT", 0.1)
    monkeypatch.setattr(chat, "KEEP_ALIVE", 0.1)
    scene, screen = await answered(rig)
    assert await scene.party.next(Reached) == Reached(False)
    screen.channel.send("anyone?\n")
    await poll(lambda: screen.remarks == ["text is not connected", "undelivered"], lambda: screen.remarks)
    async with Chatter.connect(path_in(scene.answer)) as far:
        await converse(screen, far)
        assert not (await far.gets("SEND")).body
    assert await scene.party.next(Reached) == Reached(True)
    await screen.warned("was lost")
    async with Chatter.connect(path_in(scene.answer)) as far:
        await converse(screen, far)
    assert screen.remarks[2:5] == ["text is connected", "text connection lost", "text is connected"]


async def test_a_trusted_caller_that_waits_is_called_and_called_again(rig, server):
    uri, made = server
    scene, screen = await answered(rig, lambda rtp: [stream("a=setup:passive", path=uri)])
    assert b"a=setup:active" in scene.answer.body
    for _ in range(2):
        far = Chatter(*await made.get(), path_in(scene.answer))
        assert (await far.gets("SEND")).headers["To-Path"] == uri
        await converse(screen, far)
        far.writer.close()


async def test_a_stranger_is_never_called(rig, server):
    (uri, made), rig.trusted = server, lambda peer: False
    scene, screen = await answered(rig, lambda rtp: [audio(rtp), stream("a=setup:passive", path=uri)])
    assert streams(scene.answer) == [("audio", True), ("message", False)]
    await screen.warned("MSRP stream was declined")
    # Nor when its answer to an offer of ours leaves the connecting to us.
    await reinvite(scene, audio(scene.rtp), stream(path=uri))
    ours = await scene.peer.ask(scene.call.request("INVITE"))
    scene.call.ack(ours, sdp(audio(scene.rtp), stream(path=uri)))
    await scene.peer.sync()
    async with Chatter.connect(path_in(ours)) as far:
        await converse(screen, far)
    assert made.empty()


@pytest.mark.parametrize(
    "offer",
    [stream(path="nowhere"), stream(profile="TCP/TLS/MSRP"), stream(profile="TCP/WS/MSRP"), stream()[:2]],
    ids=["bad path", "no certificate", "websocket", "no path"],
)
async def test_an_unusable_session_alone_is_refused(rig, offer):
    peer = await rig.caller()
    refusal = await peer.ask(peer.call().request("INVITE", body=sdp(offer)), 488)
    assert "MSRP" in refusal.get("Warning")
    assert rig.calls.empty()


async def test_msrps_is_taken_beside_srtp_and_msrp_in_the_clear_is_not(tmp_path):
    authority = Authority(tmp_path)
    async with Rig(tls_server=tls.server_context(*authority.issue("gateway"))) as rig:
        secure = stream(profile="TCP/TLS/MSRP", path=OWN.replace("msrp:", "msrps:"))
        scene, screen = await answered(
            rig, lambda rtp: [audio(rtp, AUDIO_KEY, profile="RTP/SAVP"), stream(), secure]
        )
        assert streams(scene.answer) == [("audio", True), ("message", False), ("message", True)]
        path = path_in(scene.answer)
        assert path.startswith("msrps://")
        async with Chatter.connect(path) as clear:
            clear.send(b"in the clear")
            await clear.is_closed()
        async with Chatter.connect(path, ssl=authority.trust()) as far:
            await converse(screen, far)
            shown = far.writer.get_extra_info("ssl_object").getpeercert(True)
        assert (
            f"a=fingerprint:sha-256 {sha256(shown).digest().hex(':').upper()}" in scene.answer.body.decode()
        )
        assert (screen.channel.encrypted, screen.messages) == (True, [])


async def test_a_silent_session_lasts_until_its_caller_has_gone():
    async with Rig(rtp_timeout=0.2) as rig:
        scene, _ = await answered(rig)
        await scene.call.accept("OPTIONS")
        again = await scene.peer.expect("OPTIONS")
        scene.peer.send(scene.call.response(again, 481))
        assert (await scene.party.next(Ended)).status == 408


async def test_message_within_a_dialog_is_read_once_and_answered_in_kind(rig):
    scene, screen = await answered(rig, lambda rtp: [audio(rtp)])
    call, peer = scene.call, scene.peer
    assert "MESSAGE" in scene.answer.values("Allow")
    refusal = await peer.ask(call.request("MESSAGE", ("Content-Type", "image/png"), body=b"\x89"), 415)
    assert ("text/plain" in refusal.values("Accept"), screen.channel.state) == (True, TextState.OFF)
    await peer.ask(first := call.request("MESSAGE", PLAIN, body=b"cannot speak"))
    await peer.ask(first)
    screen.room = False
    await peer.ask(call.request("MESSAGE", PLAIN, body=b"more"), 486)
    assert (screen.messages, screen.channel.form) == (["cannot speak"], "SIP messages")
    assert (await scene.party.next(Updated)).message.method == "MESSAGE"
    assert not any(b"speak" in trace.message.body for trace in scene.party.traces)

    screen.channel.send("where?\nwho?\nbye")
    assert (await call.accept("MESSAGE")).body == b"where?"
    peer.send(call.response(await peer.expect("MESSAGE"), 480))
    await poll(lambda: "undelivered" in screen.remarks)
    scene.party.dialog.release()
    assert (await call.accept("MESSAGE")).body == b"bye"
    await call.accept("BYE")
