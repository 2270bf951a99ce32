"""An MSRP call through Kamailio's relay to a live gateway's TTY, and what Wireshark makes of it."""

import subprocess

from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.text.conversation import UNREAD
from keypulse.gateway.watch.evidence.pcap import pcap
from tests.e2e.live import live
from tests.e2e.test_text import BY_HAND, peer_of
from tests.gateway.rig import COUNTY
from tests.interop.servers import kamailio
from tests.peers import needs_pjsua2, own_network, program
from tests.sip.msrp.chatter import OWN, Chatter, path_in, stream
from tests.sip.text.typist import sdp

pytestmark = needs_pjsua2

RELAY = """#!KAMAILIO
listen=tcp:{host}:5060
children=1
tcp_children=1
tcp_accept_no_cl=yes
dns=no
rev_dns=no
auto_aliases=no
loadmodule "pv.so"
loadmodule "msrp.so"
modparam("msrp", "cmap_size", 4)
modparam("msrp", "use_path_addr", "{host}:5060")
request_route {{ exit; }}
event_route[msrp:frame-in] {{
    if (msrp_is_reply()) exit;
    if ($msrp(method) == "AUTH") {{ msrp_cmap_save(); exit; }}
    if ($msrp(method) == "SEND") msrp_reply("200", "OK");
    if ($msrp(nexthop) == "{own}") {{ msrp_cmap_lookup(); msrp_relay_flags("1"); }}
    msrp_relay();
}}
"""
SPANISH = ("a=hlang-send:es en", "a=hlang-recv:es en")
SETTINGS = 'text.transcript = true\nsip.languages = ["en", "es"]'


def dissect(capture, *fields):
    command = [
        program("tshark", "tshark"),
        "-n",
        "-r",
        "-",
        "-T",
        "fields",
        *(f"-e{each}" for each in fields),
    ]
    lines = subprocess.run(command, input=capture, capture_output=True, check=True).stdout.decode()
    return [dict(zip(fields, line.split("\t"), strict=True)) for line in lines.splitlines()]


async def test_a_call_passes_through_kamailios_relay_and_tshark_reads_it(tmp_path):
    host = f"{own_network()}10"
    (tmp_path / "kamailio.cfg").write_text(RELAY.format(host=host, own=OWN))
    async with (
        kamailio(tmp_path, host),
        live(tmp_path, COUNTY, BY_HAND, SETTINGS, lines=0) as rig,
        peer_of(rig) as peer,
        Chatter.connect(f"msrp://{host}:5060;tcp") as far,
    ):
        far.send(method="AUTH")
        relay, call = (await far.gets("200")).headers["Use-Path"], peer.call()
        offer = stream(*SPANISH, path=f"{relay} {OWN}", types="message/cpim text/plain")
        peer.send(invite := call.request("INVITE", body=sdp(offer)))
        far.to = f"{relay} {path_in(await peer.expect(183, invite))}"
        await far.says(b"Fue", ("Byte-Range", "1-3/5"), flag="+", name="first")
        await far.says(b"go", ("Byte-Range", "4-5/5"), ("Success-Report", "yes"), name="first")
        report = (await far.gets("REPORT")).headers
        assert (report["Status"], report["From-Path"]) == ("000 200 OK", far.to)

        (position := await rig.position(phase=Phase.RINGING)).answer()
        call.ack(answer := await peer.expect(200, invite))
        assert b"a=hlang-send:es\r\na=hlang-recv:es\r\n" in answer.body
        await rig.until(lambda: position.heard.endswith("FUEGO GA\n"))
        assert position.screen.splitlines()[:3:2] == ["919-555-0100 LANG SPANISH", "TEXT CALL: TEST CALLER"]
        position.type("DONDE\n")
        assert (await far.reads()).body.endswith(b"\r\n\r\nDONDE")

        await far.says(b"far more than can be typed in time " * 50, ("Success-Report", "yes"))
        await far.gets("REPORT")
        position.hang_up()
        assert (await far.reads()).body.endswith(UNREAD.encode())
        await call.accept("BYE")
        await rig.until(lambda: rig.record()["outcome"])
        assert (rig.record()["languages"], rig.record()["medium"]) == (["es", "en"], "text")
        capture = pcap(await rig.gateway.store.call(rig.record()["id"]))

    packets = dissect(
        capture, "msrp.method", "msrp.status.code", "sdp.media.proto", "_ws.expert", "_ws.malformed"
    )
    assert not any(each["_ws.expert"] or each["_ws.malformed"] for each in packets)
    frames = [name for each in packets if (name := each["msrp.method"] or each["msrp.status.code"])]
    assert " ".join(frames) == "SEND 200 SEND 200 REPORT SEND 200 SEND 200 REPORT SEND"
    assert [each["sdp.media.proto"] for each in packets].count("TCP/MSRP") >= 3
