"""Our real-time text against Linphone's mediastreamer2 and Wireshark, with one packet in ten dropped."""

import asyncio
import base64
import itertools
import re
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from tests import peers
from tests.sip.peer import poll
from tests.sip.rig import Rig
from tests.sip.text.test_negotiation import answered
from tests.sip.text.typist import Typist, text_section

pytestmark = peers.needs_pjsua2

OURS = "Où êtes-vous? Help is on its way. Is anyone hurt? Stay on the line. " * 2 + "GA"
THEIRS = "Fire at 12 Oak St — café"


@pytest.fixture(scope="module")
def linphone(tmp_path_factory):
    peers.library("mediastreamer", "libmediastreamer-dev")
    built = tmp_path_factory.mktemp("mediastreamer") / "peer"
    source = Path(__file__).with_name("mediastreamer_peer.c")
    libraries = ["-lmediastreamer", "-lortp", "-lbctoolbox"]
    subprocess.run([peers.program("cc", "gcc"), source, "-o", built, *libraries], check=True)
    return built


class Hop(Typist):
    """Stands where the SDP says the far end is, and passes packets both ways."""

    def __init__(self, drop_every, **options):
        super().__init__(**options)
        self.far, self.dropped = None, set()
        self._drop_every, self._counts = drop_every, {}

    def _read(self):
        data, source = self.rtp.recvfrom(2000)
        if next(self._counts.setdefault(source, itertools.count(1))) % self._drop_every:
            self.rtp.sendto(data, self.far if source == self.target else self.target)
        else:
            self.dropped.add(source)


@asynccontextmanager
async def running(*command):
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*map(str, command), stdin=pipe, stdout=pipe)
    try:
        yield process
    finally:
        process.kill()
        await process.wait()


@pytest.mark.parametrize(("red", "suite"), [(True, None), (False, None), (True, "AES_CM_128_HMAC_SHA1_80")])
async def test_linphone_reads_our_text_and_we_read_its(linphone, red, suite):
    async with Rig() as rig:
        with Hop(10 if red else 10**6, red=red, suite=suite) as hop:
            asyncio.get_running_loop().remove_reader(hop.rtp)
            scene, screen = await answered(rig, lambda rtp: [hop.lines()])
            hop.aim(scene.answer)
            keys = re.findall(r"inline:(\S+)", text_section(scene.answer))
            keys = [base64.b64encode(hop.key).decode(), *keys] if suite else []
            async with running(linphone, hop.port, 112 if red else 111, *keys) as peer:
                hop.far = ("127.0.0.1", int(await peer.stdout.readline()))
                hop.__enter__()
                # It empties its socket as it starts, so it types first.
                for at in range(0, len(THEIRS), 2):
                    peer.stdin.write(THEIRS[at : at + 2].encode())
                    await screen.reads(THEIRS[: at + 2])
                    screen.channel.send(OURS * (at == 0))
                read = ""
                while not read.endswith("GA"):
                    read += chr(int(await peer.stdout.readline()))
            # It may mark as lost the empty packets that open our stream, which came while it was starting.
            read = read.replace("\ufeff", "").lstrip("\ufffd")
            assert (read, screen.heard, screen.warnings) == (OURS, THEIRS, [])
            assert len(hop.dropped) == (2 if red else 0)


def dissect(datagrams, *options):
    """The fields that tshark finds in each, one list to a packet."""
    dump = "".join(f"0000 {datagram.hex(' ')}\n" for datagram in datagrams)
    text2pcap = [peers.program("text2pcap", "tshark"), "-q", "-u", "4000,4002", "-", "-"]
    capture = subprocess.run(text2pcap, input=dump.encode(), capture_output=True, check=True).stdout
    tshark = [peers.program("tshark", "tshark"), "-n", "-r", "-", "-T", "fields", *options]
    lines = subprocess.run(tshark, input=capture, capture_output=True, check=True).stdout.decode()
    return [line.split("\t") for line in lines.splitlines()]


async def test_tshark_decodes_our_text_stream():
    async with Rig() as rig:
        with Typist() as typist:
            _, screen = await answered(rig, lambda rtp: [typist.lines()])
            screen.channel.send(OURS[:99] + "\n")
            await typist.reads("\u2028")
            await poll(lambda: typist.reports)
    options = ["-d", "udp.port==4000,rtp", "-o", "rtp.rfc2198_payload_type:112"]
    packets = dissect(
        typist.datagrams, *options, "-ertp.seq", "-ertp.p_type", "-ertp.payload", "-e_ws.expert"
    )
    assert {(types, remarks) for _, types, _, remarks in packets} == {("112,111,111,111", "")}
    blocks = {}
    for number, (sequence, _, payloads, _) in enumerate(packets):
        if number % 10 != 3:
            blocks |= enumerate(payloads.replace("<MISSING>", "").split(",")[1:], start=int(sequence))
    assert bytes.fromhex("".join(blocks.values())).decode() == f"\ufeff{OURS[:99]}\u2028"
    reports = dissect(
        typist.reports, "-d", "udp.port==4000,rtcp", "-ertcp.pt", "-ertcp.length_check", "-e_ws.expert"
    )
    assert reports[0] == ["200,202", "1", ""]
