"""Two SIPp recorders take a real call through its transfer and hand-over, and tshark reads what they got."""

import struct
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import pytest_asyncio
from lxml import etree

from keypulse.dsp import g711
from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.scenario import hearing
from keypulse.gateway.watch.evidence.pcap import pcap
from keypulse.sip.body import read_parts
from keypulse.sip.caller import Caller
from keypulse.sip.settings import AgentSettings
from tests.e2e.live import live
from tests.e2e.test_calls import star_11
from tests.gateway.rig import CALLBACK, COUNTY
from tests.interop.recorders import metadata_schema, recorder
from tests.peers import needs_pjsua2, program
from tests.sip.peer import SipPeer, poll

pytestmark = needs_pjsua2

VOICES = {"caller": 560, "county": 1004, "police": 1950}
SETTINGS = """
[groups.county]
timing = "fast"
[spans.t1.psap]
answer_after = 0.3
audio = "tone"
tone = 1004
[routing]
esn = 101
[routing.zones.101]
police = {{ name = "Sheriff", destination = "{police}" }}
[recorders.east]
uri = "{east.uri}"
timeout = 32
probe = 0
[recorders.west]
uri = "{west.uri}"
timeout = 32
probe = 0
"""


def arrived(sink):
    return list(sink.packets._queue)


def voices(sink):
    """For each voice, the moments at which the stream has it."""
    octets = np.frombuffer(b"".join(each[12:] for each in arrived(sink)), np.uint8)
    is_alaw = arrived(sink) and arrived(sink)[0][1] & 127
    found = hearing.tracks(g711.encode(g711.decode_alaw(octets)) if is_alaw else octets, VOICES)
    return {name: found[name] for name in VOICES}


def latest(sink):
    return {name for name, track in voices(sink).items() if len(track) > 12 and track[-12:].all()}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def taken(tmp_path_factory):
    """East is on UDP and takes µ-law. West is on TCP, takes A-law, and is three seconds late in answering."""
    async with SipPeer() as sockets, open_phone(AgentSettings(capacity=2)) as phone:
        rtp, rtcp = [[await sockets.rtp() for _ in range(4)] for _ in range(2)]
        ports = [(one.port, other.port) for one, other in zip(rtp, rtcp, strict=True)]

        async def heard(others):
            wanted = [{"caller"}, others] * 2
            await poll(lambda: [*map(latest, rtp)] == wanted, lambda: [*map(latest, rtp)])

        async with recorder("udp", 0, ports[:2]) as east, recorder("tcp", 8, ports[2:], 3000) as west:
            settings = SETTINGS.format(police=phone.uri("police"), east=east, west=west)
            async with live(tmp_path_factory.mktemp("calls"), COUNTY, settings, lines=0) as r:
                call = phone.call(r.target, Caller(callback=CALLBACK))
                call.speak(VOICES["caller"])
                position = await r.position()
                await heard({"county"})
                await star_11(position)
                police = await phone.next_call()
                police.answer()
                police.speak(VOICES["police"])
                position.speak(VOICES["county"])
                await heard({"county", "police"})
                position.hang_up()
                await poll(lambda: any(b"disassociate" in each.body for each in west.received))
                await heard({"police"})
                call.hang_up()
                await east.finished()
                await west.finished()
                await poll(lambda: all(arrived(each)[-1][-7] == 203 for each in rtcp))
                invites = [each for each in east.received + west.received if each.method == "INVITE"]
    signals = [each.to_json() for each in r.events if isinstance(each, Signal) and "recorder" in each.party]
    return SimpleNamespace(rtp=rtp, rtcp=rtcp, invites=invites, signals=signals, record=r.record())


def metadata(invite):
    return etree.fromstring(
        next(each.content for each in read_parts(invite)[0] if "xml" in each.content_type)
    )


def tshark(capture, *options):
    command = [program("tshark", "tshark"), "-n", "-r", "-", "-T", "pdml", *options]
    return etree.fromstring(subprocess.run(command, input=capture, capture_output=True, check=True).stdout)


def dissected(datagrams, protocol):
    dump = "".join(f"000000 {each.hex(' ')}\n" for each in datagrams).encode()
    command = [program("text2pcap", "tshark"), "-q", "-u", "40000,40002", "-", "-"]
    capture = subprocess.run(command, input=dump, capture_output=True, check=True).stdout
    return tshark(capture, "-d", f"udp.port==40002,{protocol}")


def faults(pdml):
    return pdml.xpath("//*[@name='_ws.malformed' or @name='_ws.expert.message']/@showname")


def test_each_stream_has_its_own_parties_and_no_other(taken):
    ever = [{name for name, track in voices(each).items() if track.any()} for each in taken.rtp]
    assert ever == [{"caller"}, {"county", "police"}] * 2


def test_numbers_and_timestamps_run_on_through_the_transfer(taken):
    for sink in taken.rtp:
        sequences, timestamps, sources = np.array(
            [struct.unpack_from("!HII", each, 2) for each in arrived(sink)]
        ).T
        assert ({*np.diff(sequences) % 2**16}, {*np.diff(timestamps) % 2**32}, len({*sources})) == (
            {1},
            {160},
            1,
        )


def test_the_late_recorder_has_all_that_the_prompt_one_has(taken):
    for prompt, late in zip(taken.rtp[:2], taken.rtp[2:], strict=True):
        one, other = (
            np.frombuffer(b"".join(p[12:] for p in arrived(each)), np.uint8) for each in (prompt, late)
        )
        assert len(one) == len(other)
        assert np.allclose(g711.decode(one), g711.decode_alaw(other), rtol=0.07, atol=16)


def test_the_recorders_are_told_who_joins_and_who_leaves(taken):
    roots = [metadata(each) for each in taken.invites]
    counts = [(len(each.findall("{*}participant")), len(each.findall(".//{*}send"))) for each in roots]
    assert [*dict.fromkeys(counts)] == [(2, 2), (3, 3), (3, 2)]
    assert counts.count((3, 2)) == 2
    assert all(taken.record["nena_incident_id"] in str(each.headers) for each in taken.invites)


def test_all_the_metadata_is_valid(taken):
    schema = metadata_schema()
    for invite in taken.invites:
        schema.assertValid(metadata(invite))


def test_tshark_finds_nothing_wrong_in_the_sip(taken):
    pdml = tshark(pcap({"events": taken.signals}))
    assert len(pdml.xpath("//proto[@name='sip']")) == len(taken.signals)
    assert len(pdml.xpath("//proto[@name='xml']")) >= len(taken.invites)
    assert faults(pdml) == []


@pytest.mark.parametrize(
    ("protocol", "field", "values"), [("rtp", "p_type", {"0", "8"}), ("rtcp", "pt", {"200", "202", "203"})]
)
def test_tshark_finds_nothing_wrong_in_the_media_and_would(taken, protocol, field, values):
    datagrams = [packet for sink in getattr(taken, protocol) for packet in arrived(sink)]
    pdml = dissected([*datagrams, datagrams[0][:10]], protocol)
    damaged = pdml[-1]
    pdml.remove(damaged)
    assert (faults(pdml), {*pdml.xpath(f"//field[@name='{protocol}.{field}']/@show")}) == ([], values)
    assert faults(etree.fromstring(etree.tostring(damaged)))
