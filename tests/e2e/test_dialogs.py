"""What happens to a whole call when its SIP leg presses keys, is replaced, or is redirected."""

from keypulse.dsp import g711
from keypulse.gateway.lab.position import Phase
from keypulse.sip.headers import NameAddr
from tests.e2e.live import live
from tests.e2e.test_calls import QUICK, address, hears
from tests.e2e.test_phones import ladder, to, transfer
from tests.gateway.rig import COUNTY
from tests.interop import spandsp
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer, poll
from tests.sip.text.typist import Typist

pytestmark = needs_pjsua2


async def connect(peer, *headers, more=(), uri="urn:service:sos"):
    call, rtp = peer.call(uri), await peer.rtp()
    answer = await peer.ask(call.request("INVITE", *headers, body=rtp.sdp(*more)))
    call.ack(answer)
    rtp.aim(answer)
    return call, rtp, answer


async def test_a_replacing_call_takes_over_the_trunk_with_its_audio_and_text(tmp_path):
    async with live(tmp_path, COUNTY, QUICK, lines=0) as r, SipPeer(address(r)) as peer:
        old, _, answer = await connect(peer)
        position = await r.position()
        tags = [NameAddr.parse(each).tag for each in (answer.get("To"), old.local)]
        replaces = ("Replaces", "{};to-tag={};from-tag={}".format(old.call_id, *tags))
        with Typist() as typist:
            new, rtp, answer = await connect(peer, replaces, more=typist.lines(), uri=old.target)
            assert (await old.accept("BYE")).get("Call-ID") == old.call_id
            rtp.play(700)
            await hears(position.line.port, [700], [700])
            await rtp.hears(1100)
            rtp.stop()
            position.speak(None)
            typist.aim(answer)
            typist.type("hello")
            await r.until(lambda: "HELLO" in position.heard)
        await peer.ask(new.request("BYE"))
        await r.until(lambda: position.phase is Phase.IDLE)
        [record] = r.records.values()
        assert any("was replaced" in each for each in record["warnings"])


async def test_a_callers_keys_wait_while_the_call_taker_dials_and_never_start_a_transfer(tmp_path):
    async with (
        live(tmp_path, COUNTY, QUICK, to("sip:a@127.0.0.1:9"), "transfer.first_digit = 60", lines=0) as r,
        SipPeer(address(r)) as peer,
    ):
        call, _, _ = await connect(peer)
        position = await r.position()
        position.flash()
        await hears(port := position.line.port, [350], [350])
        # A hybrid with no loss at all.
        position.speak(None)
        port.hear(port)
        port.record(8000 * 240)
        for key in "*21":
            await peer.ask(call.request("INFO", ("Content-Type", "application/dtmf"), body=key.encode()))
        since = port.now
        await poll(lambda: port.now > since + 8000)
        assert (ladder(r, "caller"), spandsp.dtmf_rx(g711.decode(port.recording()[1]))) == ("*21", "")
        position.flash()
        await poll(lambda: spandsp.dtmf_rx(g711.decode(port.recording()[1])) == "*21")
        assert [each["digits"] for each in r.record()["transfers"]] == [""]


async def test_a_transfer_is_redirected_and_rings_until_its_early_media_is_heard(tmp_path):
    async with SipPeer() as day, SipPeer() as night, SipPeer() as third:
        known = f'[sip.peers."{night.address}"]'
        async with live(tmp_path, COUNTY, QUICK, to(day.uri), known) as r:
            position, invite = await transfer(r), await day.expect("INVITE")
            day.send(day.called(invite).response(invite, 302, ("Contact", f"<{third.uri}>, <{night.uri}>")))
            invite, rtp = await night.expect("INVITE"), await night.rtp()
            assert b"Alder" in invite.body
            rtp.aim(invite)
            night.send(night.called(invite).response(invite, 183, body=rtp.sdp()))
            await hears(position.line.port, [480], [480, 700])
            rtp.play(700)
            await hears(position.line.port, [700], [480, 700])
            assert third.inbox == []
            assert any(f"to {third.uri!a} was not followed" in each for each in r.record()["warnings"])
