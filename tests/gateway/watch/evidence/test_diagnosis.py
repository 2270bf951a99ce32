"""Calls go wrong in the real machines, in virtual time, and their records say why."""

import asyncio
import re
import socket
from contextlib import closing

import pytest

from keypulse.gateway.base.events import Measured, Note, Signal
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.tandem import virtual_tandem
from keypulse.gateway.watch.evidence.diagnosis import findings, rungs
from keypulse.gateway.watch.evidence.strays import Strays
from tests.e2e.live import live
from tests.gateway.rig import COUNTY, rig, virtual
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer

ONE_TRUNK = 'groups.county.trunks = ["t1:1"]'
NORTH = """
routing.default = "tandem:north/911"
spans.ss7.type = "loop"
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-2-3"
peer_point_code = "4-5-6"
circuits = { "ss7:1" = 1 }
"""


def said(call):
    """Each finding, beside the label of the rung that it marks."""
    marked = {number: rung["label"] for rung in rungs(call) for number in rung["findings"]}
    return [(each["text"], marked.get(number)) for number, each in enumerate(findings(call), 1)]


async def story(r, caller):
    await r.until(lambda: r.record(caller)["outcome"])
    events = [event.to_json() | {"time": time} for time, event in r.timeline if event.call == caller.call]
    return said(r.record(caller) | {"events": events})


async def texts(r, caller):
    return [text for text, _ in await story(r, caller)]


def recorded(*events, **fields):
    """One event a second."""
    timed = [event.to_json() | {"time": time} for time, event in enumerate(events)]
    return CallRecord(id="a", **{"outcome": "answered"} | fields).to_json() | {"events": timed}


def sip(label, party="caller", inbound=True):
    return Signal(protocol="sip", party=party, inbound=inbound, label=label)


@virtual
async def test_a_good_call_has_no_finding_and_the_next_finds_the_psap_slow():
    async with rig(COUNTY, ONE_TRUNK, "spans.t1.psap.recovery = 2.5") as r:
        await r.position(first := r.call(), Phase.TALKING)
        await r.until(lambda: first.answered)
        first.hang_up()
        assert await story(r, first) == []
        assert await story(r, r.call()) == [
            ("t1:1 gave no wink 1.2 s after its last call: the PSAP may be slow to recover", "no wink"),
            ("group county: no other trunk is free",) * 2,
        ]


@pytest.mark.parametrize(
    ("psap", "how"), [("wink = false", " in 4.5 s"), ("wink_length = 0.07", ", only 70 ms off-hook")]
)
@virtual
async def test_no_wink(psap, how):
    async with rig(COUNTY, f"spans.t1.psap.{psap}") as r:
        assert await story(r, r.call()) == [(f"t1:{n} gave no wink{how}", "no wink") for n in (1, 2)]


@virtual
async def test_a_group_says_why_it_had_no_trunk():
    async with rig(COUNTY, 'groups.county.trunks = ["t1:1-2"]') as r:
        r.switch.outgoing.busy("t1:2")
        talking = r.call()
        await r.until(lambda: talking.answered)
        assert await texts(r, r.call()) == ["group county: all trunks busy (1 busied by hand)"]
        r.plant.spans["t1"].cut(True)
        assert await texts(r, talking) == ["t1:1 lost its span"]
        assert await texts(r, r.call()) == ["group county: out of service (2 in red alarm)"]
        r.switch.outgoing.make_busy("county", True)
        assert await texts(r, r.call()) == ["group county: made busy by hand"]


@virtual
async def test_a_bid_that_never_came_and_one_for_another_number():
    async with rig(COUNTY) as r:
        with closing(Strays(r.stream)):
            await r.position(served := r.call(), Phase.TALKING)
            bid = r.psaps["t1"].bidder
            r.psaps["t1"].bidder = lambda number, *place: bid("9195110081", *place)
            await r.position(misheard := r.call(), Phase.TALKING)
            r.psaps["t1"].bidder = None
            unasked = r.call()
            await r.until(lambda: unasked.answered)
        for caller in served, misheard, unasked:
            caller.hang_up()
        assert await story(r, served) == []
        [(text, rung)] = await story(r, misheard)
        assert re.fullmatch(
            r"no ALI bid .* t1:2, .* KP 9195110001 ST; meanwhile bid 9195110081, .* no call", text
        )
        assert rung.startswith("matched to no call: bid 9195110081")
        assert await texts(r, unasked) == ["no ALI bid was matched to the spill on t1:3"]


@virtual
async def test_a_short_flash_and_transfers_that_fail():
    async with rig(COUNTY, 'transfer.codes."*21" = "sip:fire@127.0.0.1"') as r:
        position = await r.position(caller := r.call(), Phase.TALKING)
        for seconds, keys in (0.2, ""), (0.5, "*98"), (0.5, "*21"):
            await asyncio.sleep(10)
            position.flash(seconds)
            await asyncio.sleep(1)
            position.dial(keys)
        (await r.until(lambda: r.dialled))[0].hang_up(17)
        caller.hang_up()
        assert await story(r, caller) == [
            ("the transfer *98 failed: the digits lead nowhere", "8"),
            ("the transfer *21 to sip:fire@127.0.0.1 found it busy", "1"),
            ("t1:1 went on-hook for 200 ms, which was not taken for a flash", "line hit 200 ms"),
        ]


@virtual
async def test_a_tandem_releases_is_silent_is_full_and_is_cut_off():
    async with rig(COUNTY, NORTH) as r, virtual_tandem("north", r.switch, r.plant) as far:
        caller = r.call()
        (await far.receive()).release(34)
        assert await story(r, caller) == [
            ("tandem:north released the call with cause 34 (no circuit available)", "REL cause 34 cic 1")
        ]
        await asyncio.sleep(1)
        caller = r.call()
        (taker := await far.receive()).answer()
        await r.until(lambda: caller.answered)
        assert await texts(r, r.call()) == ["tandem:north: no circuit is free (1 connected)"]
        taker.release()
        assert await story(r, caller) == []
        await asyncio.sleep(1)
        far.link.on_isup = lambda isup, frame: None
        assert await texts(r, r.call()) == ["tandem:north did not acknowledge the IAM in time"]
        far.cable.cut(True)
        assert await texts(r, r.call()) == ["tandem:north: the link is down"]


@needs_pjsua2
async def test_an_offer_with_no_codec_and_a_destination_that_is_not_there(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        psap = f"sip:psap@127.0.0.1:{unheard.getsockname()[1]};transport=tcp"
        async with (
            live(tmp_path, COUNTY, f'routing.default = "{psap}"', lines=0) as r,
            SipPeer(("udp", r.sip.host, r.sip.port)) as peer,
        ):
            for formats, status in ("18 97", 488), ("0", 503):
                offer = (await peer.rtp()).sdp("a=rtpmap:97 iLBC/8000", formats=formats)
                await peer.ask(peer.call().request("INVITE", body=offer), status)
            [(unreached, _)], [(refused, _)] = map(said, await r.gateway.store.calls())
    assert refused.endswith("it offered G729, iLBC over RTP/AVP, and sip.codecs has PCMU, PCMA, G722")
    assert unreached.startswith(f"the INVITE to {psap} failed: ")


def test_only_a_final_refusal_of_an_invite_is_a_finding():
    psap = "sip:psap@esinet.test"
    invite = sip(f"INVITE {psap}", psap, inbound=False)
    call = recorded(
        *(invite, sip("407 Proxy Authentication Required", psap), invite, sip("302 Moved", psap)),
        *(sip("481 Gone (BYE)", psap), sip("487 Request Terminated", psap), sip("403 Forbidden", psap)),
    )
    assert said(call) == [(f"{psap} refused the INVITE with 403 Forbidden", "403 Forbidden")]


@pytest.mark.parametrize(
    ("loss", "far_loss", "seconds", "expected"),
    [
        (None, None, 3, ["no audio came from caller"]),
        (None, None, 0, []),
        (1.5, 0, 3, []),
        (19.9, None, 3, ["20% of the audio from caller was lost"]),
        (0, 100, 3, ["caller reported losing 100% of our audio"]),
    ],
)
def test_audio_is_judged_once_there_has_been_time_to_measure_it(loss, far_loss, seconds, expected):
    measured = Measured(sip_call_id="x", figures={"loss": loss, "far_loss": far_loss})
    call = recorded(sip("ACK"), *[Note(label="")] * seconds, measured, sip("BYE"))
    assert [text for text, _ in said(call)] == expected


def test_a_caller_who_gave_up():
    call = recorded(sip("INVITE x"), sip("180 Ringing", inbound=False), sip("CANCEL"), outcome="abandoned")
    assert said(call) == [("the caller hung up after 2.0 s, 1.0 s of them ringing", "CANCEL")]


def test_nothing_is_made_of_what_the_record_lacks():
    refusal = recorded(sip("502 Bad Gateway", inbound=False), outcome="failed", warnings=["no location"])
    assert said(refusal) == [
        ("the call ended with 502 Bad Gateway; the record does not say why", "502 Bad Gateway"),
        ("no location", None),
    ]
    spill = Signal(protocol="mf", party="t1:1", inbound=False, label="KP 1 ST")
    answer = Signal(protocol="line", party="t1:1", inbound=True, label="answer")
    cut = Note(label="later events were not kept: see store.max_events", warning=True)
    assert said(recorded(spill, answer, outcome=None)) == []
    assert said(recorded(spill, answer, cut)) == [(cut.label, cut.label)]
