"""Codecs beyond G.711: how they are named, what a worker is told of them, and calls with baresip."""

import re

import pytest

from keypulse.sip import codecs, sdp
from keypulse.sip.workers.launcher import WorkerError, survey
from tests.interop import baresip
from tests.peers import needs_pjsua2
from tests.sip.rig import Rig

PRESENT = [*codecs.USUAL, "speex/16000/1", "speex/8000/1", "opus/48000/2", "AMR/8000/1", "AMR-WB/16000/1"]
OFFER = """v=0
c=IN IP4 192.0.2.9
m=audio 4000 RTP/AVP 111 97 8 0 101
a=rtpmap:111 OPUS/48000/2
a=fmtp:111 minptime=10;useinbandfec=1;maxplaybackrate=99999999999
a=rtpmap:97 AMR/8000/1
a=fmtp:97 octet-align=1; mode-set=0,2,99
a=rtpmap:101 telephone-event/8000
"""


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (["Opus", " pcmu"], ["opus/48000/2", "PCMU/8000/1"]),
        (["G.722", "G722/8000"], ["G722/16000/1"]),
        (["speex"], ["speex/16000/1", "speex/8000/1"]),
        (["speex/8000", "AMR"], ["speex/8000/1", "AMR/8000/1"]),
    ],
)
def test_names(names, chosen):
    assert codecs.choose(names, PRESENT) == chosen


@pytest.mark.parametrize("name", ["G72", "", "speex/800"])
def test_a_name_matches_whole(name):
    with pytest.raises(LookupError):
        codecs.choose([name], PRESENT)


@pytest.mark.parametrize("padding", [0, 3000], ids=["plain", "past its budget"])
def test_a_worker_sees_the_codecs_in_use_in_our_order_with_only_sound_parameters(padding):
    offer = (OFFER + "a=x\n" * padding).encode()
    assert sdp.read(offer, "").lines[0] == "m=audio 4000 RTP/AVP 8 0 101"
    lines = sdp.read(offer, "", codecs.choose(["PCMU", "AMR", "opus"], PRESENT)).lines
    assert lines[0] == "m=audio 4000 RTP/AVP 0 97 111 101"
    assert {"a=rtpmap:111 opus/48000/2", "a=fmtp:97 octet-align=1"} < set(lines)
    assert not re.search("99|minptime", " ".join(lines))


@needs_pjsua2
async def test_a_codec_that_the_build_lacks_is_refused_with_those_it_has():
    with pytest.raises(WorkerError, match=r"has no codec 'EVS'; in sip\.codecs, choose among .*PCMU"):
        async with Rig(codecs=["PCMU", "EVS"]):
            pass


@needs_pjsua2
@pytest.mark.parametrize("codec", ["G722", "GSM", "opus", "AMR"])
async def test_baresip_talks_in_a_codec_that_is_turned_on(codec):
    if codec not in codecs.families((await survey()).codecs):
        pytest.skip(f"this build of PJSIP has no {codec}")
    async with Rig(codecs=["PCMU", codec]) as rig, baresip.phone(tone=700, codec=codec.lower()) as phone:
        await phone.dial(rig.address())
        party = await rig.incoming()
        party.dialog.answer()
        party.play(1100)
        await party.hears(700)
        await phone.hears(1100)


@needs_pjsua2
async def test_a_codec_that_is_not_turned_on_is_neither_taken_nor_offered():
    async with Rig(codecs=["PCMA"]) as rig:
        peer = await rig.caller()
        await peer.ask(peer.call().request("INVITE", body=(await peer.rtp()).sdp()), 488)
        assert re.findall(rb"rtpmap:\d+ ([A-Z]\w+)", (await rig.dialled()).invite.body) == [b"PCMA"]
