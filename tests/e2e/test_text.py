"""Text through a live gateway: real SIP, RTP and SRTP on one side, and Baudot on the other."""

import itertools
import json
import re

import pytest

from keypulse.dsp import g711
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.position import Phase
from keypulse.sip.content import read_file
from tests.e2e.live import FREE_PORTS, command, free_udp_port, live, service
from tests.gateway.rig import COUNTY
from tests.interop import minimodem
from tests.peers import SAMPLES, needs_pjsua2, needs_samples
from tests.sip.peer import SipPeer
from tests.sip.text.typist import Typist, sdp

pytestmark = needs_pjsua2

BY_HAND = 'spans.t1 = { impairments = "channel-bank", psap = { answer = false, audio = "silence" } }'
TAMU = SAMPLES / "invite/tamu_bridge003.sip"


def peer_of(rig):
    return SipPeer(("udp", rig.sip.host, rig.sip.port))


@needs_samples
async def test_a_captured_text_only_invite_completes_with_typing_both_ways(tmp_path):
    async with live(tmp_path, COUNTY, BY_HAND, lines=0) as rig, peer_of(rig) as peer:
        with Typist(red=False) as typist:
            saved, call = read_file(TAMU.read_bytes()), peer.call()
            body = saved.body.replace(b"[media_ip]", b"127.0.0.1").replace(b"16126", b"%d" % typist.port)
            headers = [(name, saved.get(name)) for name in ("Content-Type", "Geolocation")]
            peer.send(invite := call.request("INVITE", *headers, body=body))
            typist.aim(await peer.expect(183, invite))
            typist.type("Fire ", "@ 12 Oak\u2028")
            position = await rig.position(phase=Phase.RINGING)
            position.line.port.record(8000 * 120)
            position.answer()
            call.ack(answer := await peer.expect(200, invite))
            assert re.findall(rb"m=(\w+) [1-9]\d* (.*)\r", answer.body) == [(b"text", b"RTP/AVP 98")]

            await rig.until(lambda: position.heard == "FIRE (AT) 12 OAK\n")
            position.line.port.play(g711.encode(minimodem.send("ON OUR WAY GA")))
            await typist.reads("ON OUR WAY GA")
            assert "FIRE (AT) 12 OAK" in minimodem.receive(g711.decode(position.line.port.recording()[1]))
            await peer.ask(call.request("BYE"))
            await rig.until(lambda: rig.record()["outcome"] == "answered")
            assert rig.record()["location"]["lat"] == pytest.approx(40.71668, abs=1e-5)


async def test_srtp_text_reaches_the_tty_whole_with_one_packet_in_ten_dropped(tmp_path):
    text = "SMOKE AT 12 OAK ST, APT 4"
    async with live(tmp_path, COUNTY, BY_HAND, lines=0) as rig, peer_of(rig) as peer:
        with Typist(suite="AES_CM_128_HMAC_SHA1_80") as typist:
            call = peer.call()
            peer.send(invite := call.request("INVITE", body=sdp(typist.lines())))
            (position := await rig.position(phase=Phase.RINGING)).answer()
            call.ack(answer := await peer.expect(200, invite))
            typist.aim(answer)
            typist.lose = itertools.cycle([True, *[False] * 9]).__next__
            typist.type(*text)
            # The caller's last words outlast the caller.
            await peer.ask(call.request("BYE"))
            await rig.until(lambda: position.phase is Phase.IDLE)
            assert position.heard == text
            assert not any("text" in warning for warning in rig.record()["warnings"])
            kept = json.dumps(await rig.gateway.store.call(rig.record()["id"]))
            assert "25 characters" in kept
            assert '"kind": "text"' not in kept
            assert "OAK" not in kept


async def test_text_added_by_reinvite_follows_a_transfer_to_sip(tmp_path):
    codes = 'transfer.codes."*21" = "{}"'.format
    async with open_phone() as far, live(tmp_path, COUNTY, BY_HAND, codes(far.uri("poison"))) as rig:
        call = rig.call()
        (position := await rig.position(call, Phase.RINGING)).answer()
        await call.outcome()
        call.add_text()
        call.type("pills")
        await rig.until(lambda: position.heard == "PILLS")
        position.flash()
        await rig.until(lambda: rig.record(call)["transfers"])
        position.dial("*21")
        added = await far.next_call()
        call.type(" — 20")
        added.answer()
        await added.changes.until(lambda: added.heard.endswith(" — 20"))
        position.hang_up()
        added.type("Which?")
        await call.changes.until(lambda: call.heard == "Which?")
        call.hang_up()


async def test_call_and_psap_type_to_each_other(tmp_path):
    path = tmp_path / "keypulse.toml"
    span = f'type = "udp"\nlisten = "127.0.0.1:{free_udp_port()}"\npeer = "127.0.0.1:{free_udp_port()}"'
    path.write_text(FREE_PORTS + COUNTY.replace('type = "loop"', f'{span}\nimpairments = "channel-bank"'))
    async with service(path) as gateway, command("psap", path, "--ali", gateway.ali) as psap:
        while {trunk["state"] for trunk in await gateway.get("/api/trunks")} != {"idle"}:
            pass
        async with command("call", gateway.sip, "--text-only", "--text", "-", "--talk", 0) as call:
            call.process.stdin.write(b"help me\n")
            await psap.expect("t1:1 reads: HELP ME\n")
            psap.process.stdin.write(b"tty where? ga\n")
            await call.expect(r"<-+ WHERE\? GA -\|")
            call.process.stdin.close()
            assert await call.exit() == 0
        assert re.search(r"- help me -+>", call.output)
