"""SIP MESSAGE with other people's phones at one end, and minimodem as the TTY at the other."""

import subprocess

import pytest

from keypulse.dsp import g711
from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.esinet.texter import ENDED
from keypulse.gateway.watch.evidence.pcap import pcap
from tests import peers
from tests.e2e.live import live
from tests.gateway.rig import COUNTY
from tests.interop import baresip, linphone, minimodem

pytestmark = peers.needs_pjsua2

BY_HAND = """
text.transcript = true
groups.county.timing = "fast"
spans.t1 = { impairments = "channel-bank", psap = { answer = false, audio = "silence" } }
"""


def dissect(events, *fields):
    """The gateway's own capture of the call, as tshark reads it."""
    signals = [each.to_json() for each in events if isinstance(each, Signal) and each.protocol == "sip"]
    command = [
        peers.program("tshark", "tshark"),
        "-n",
        "-r",
        "-",
        "-Tfields",
        *(f"-e{each}" for each in fields),
    ]
    ran = subprocess.run(command, input=pcap({"events": signals}), capture_output=True, check=True)
    return [tuple(line.split("\t")) for line in ran.stdout.decode().splitlines()]


@pytest.mark.parametrize("program", [linphone, baresip], ids=["linphone", "baresip"])
async def test_a_phone_and_a_tty_write_to_each_other(tmp_path, program):
    host = f"{peers.own_network()}1"
    async with (
        live(tmp_path, COUNTY, BY_HAND, f'sip.listen = ["udp:{host}:5060"]', lines=0) as rig,
        program.phone(contact=f"sip:911@{host}") as phone,
    ):
        await phone.text("Oak 12")
        position = await rig.position(phase=Phase.RINGING)
        assert "919-555-0100" in position.screen
        await phone.text("Fire")
        position.line.port.record(8000 * 120)
        position.answer()
        await rig.until(lambda: position.heard.endswith("FIRE GA\n"))
        position.line.port.play(g711.encode(minimodem.send("GET OUT GA\n")))
        await phone.is_texted("GET OUT GA")
        read = minimodem.receive(g711.decode(position.line.port.recording()[1]))
        # The line's noise can start a character before the carrier does, which is what the greeting is for.
        assert read.partition("CALL")[2].split()[:5] == ["OAK", "12", "GA", "FIRE", "GA"]

        position.hang_up()
        await phone.is_texted(ENDED)

        def accepted():
            return [each for each in rig.events if getattr(each, "label", "").startswith("200")]

        await rig.until(lambda: len(accepted()) >= 4)
        assert len(rig.records) == 1
        assert not any("message" in warning for warning in rig.record()["warnings"])

    packets = dissect(rig.events, "sip.Method", "sip.Status-Code", "_ws.malformed", "_ws.expert")
    assert set(packets) == {("MESSAGE", "", "", ""), ("", "200", "", "")}
