"""Whole calls over real SIP and RTP."""

import asyncio
from dataclasses import replace

import pytest

from keypulse.gateway.lab import ear
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.service.translation import read_saved, translate
from keypulse.sip.body import SDP, read_parts
from keypulse.sip.caller import Attachment, Caller, Location
from keypulse.sip.content import describe, read_caller
from tests.e2e.live import live
from tests.gateway.rig import CALLBACK, COUNTY, HOME
from tests.interop import baresip, sipp
from tests.peers import SAMPLES, needs_pjsua2, needs_samples

pytestmark = needs_pjsua2

WHOLE_SPAN = '[groups.county]\ntrunks = ["t1:1-24"]\ntiming = "fast"'
QUICK = '[groups.county]\ntiming = "fast"\n[spans.t1.psap]\nanswer_after = 0.3\naudio = "tone"\ntone = 1100'


def address(r, transport="udp"):
    return transport, r.sip.host, r.sip.port


async def hears(port, wanted, among):
    while await ear.voices(port, among) != set(wanted):
        pass


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_sipp_completes_a_call_with_a_tone_each_way(tmp_path, transport):
    headers, parts = describe(Caller(callback="9195550142", location=HOME), "example.test")
    async with live(tmp_path, COUNTY, QUICK, lines=0) as r:
        async with sipp.caller(address(r, transport), headers=headers, parts=parts, audio="echo") as run:
            await run.expect(200)
            position = await r.position()
            assert position.ani.spill == "KP 40 9195550142 ST KP 9195110000 ST"
            assert "12 ALDER LN" in position.screen
            # The tone can come back only by way of SIPp, so it has gone both ways.
            await hears(position.line.port, [1100], [700, 1100])
            await run.hang_up()
            await run.finished()
        assert [each.status for each in run.received if each.status][:4] == [100, 183, 180, 200]
        await r.until(lambda: position.phase is Phase.IDLE)
        assert r.record()["outcome"] == "answered"


async def test_baresip_completes_a_call_with_a_tone_each_way(tmp_path):
    async with live(tmp_path, COUNTY, QUICK, lines=0) as r, baresip.phone(tone=700) as phone:
        await phone.dial(address(r))
        await phone.expect("CALL_ESTABLISHED")
        position = await r.position()
        assert position.ani.spill == "KP 40 9195550100 STP"
        await phone.hears(1100)
        await hears(position.line.port, [700], [700, 1100])
        position.hang_up()
        await phone.expect("CALL_CLOSED")


async def test_24_calls_each_have_their_own_digits_screen_and_audio_and_the_25th_is_busy(tmp_path):
    callers = [Caller(callback=f"91955501{n:02}", location=Location(lat=30 + n, lon=-78)) for n in range(24)]
    voices = [400 + 50 * n for n in range(48)]
    async with live(tmp_path, COUNTY, WHOLE_SPAN, lines=25) as r:
        calls = [r.call(caller) for caller in callers]
        assert [await call.outcome() for call in calls] == [200] * 24
        positions = [await r.position(call) for call in calls]
        assert len({position.ani.pani for position in positions}) == 24
        listening = []
        for n, (call, position) in enumerate(zip(calls, positions, strict=True)):
            assert position.ani.number == callers[n].callback
            assert f"LAT +{30 + n}.000000" in position.screen
            call.speak(voices[n])
            position.speak(voices[24 + n])
            listening += [
                hears(position.line.port, [voices[n]], voices),
                hears(call.port, [voices[24 + n]], voices),
            ]
        await asyncio.gather(*listening)
        extra = r.call()
        assert await extra.outcome() == 486
        assert r.record(extra)["outcome"] == "busy"


def has_audio(invite):
    return any(part.content_type == SDP and b"m=audio" in part.content for part in read_parts(invite)[0])


@needs_samples
async def test_every_sample_invite_with_audio_completes_as_translate_said_it_would(tmp_path):
    saved = [invite for invite in map(read_saved, sorted(SAMPLES.glob("invite/*"))) if has_audio(invite)]
    assert len(saved) >= 6
    # Several share a callback and ring at once, before any bid has shown how the trunks are counted.
    async with live(tmp_path, COUNTY, WHOLE_SPAN, "ali.first_trunk = 1", lines=len(saved)) as r:
        calls = [r.phone.replay(r.target, invite) for invite in saved]
        for invite, call in zip(saved, calls, strict=True):
            assert await call.outcome() == 200
            foretold, record = translate(invite, r.gateway.config).record, r.record(call)
            assert (record["callback"], timeless(record["location"])) == (
                foretold.callback,
                foretold.location,
            )
            assert (await r.position(call)).screen == record["ali"]


def timeless(place):
    """A saved call has no time of arrival."""
    if not isinstance(place, dict):
        return place
    return {name: None if name == "received" else timeless(value) for name, value in place.items()}


async def test_an_invite_of_60_kb_completes_over_tcp(tmp_path):
    namespace = "urn:ietf:params:xml:ns:EmergencyCallData:Comment"
    tag = "EmergencyCallData.Comment"
    comment = f'<{tag} xmlns="{namespace}"><Comment>{"x" * 60_000}</Comment></{tag}>'
    block = Attachment("application/EmergencyCallData.Comment+xml", comment.encode())
    async with live(tmp_path, COUNTY, QUICK) as r:
        call = r.call(Caller(callback=CALLBACK, location=HOME, attachments=(block,)))
        assert await call.outcome() == 200
        assert len(call.signals[0].raw) > 60_000
        assert "SIP/2.0/TCP" in call.signals[0].raw
        assert "12 ALDER LN" in (await r.position(call)).screen


async def test_only_emergency_calls_and_listed_numbers_are_taken(tmp_path):
    async with live(tmp_path, COUNTY, QUICK, '[routing.numbers]\n9195550110 = "county"', lines=8) as r:
        taken = ["urn:service:sos.fire", "tel:911", f"sip:911@{r.sip}", f"sip:+19195550110@{r.sip}"]
        others = ["urn:service:counseling", f"sip:411@{r.sip}", f"sip:9195550199@{r.sip}"]
        calls = [
            r.phone.call(f"sip:{r.sip}", Caller(callback=CALLBACK), request_uri=uri) for uri in taken + others
        ]
        assert [await call.outcome() for call in calls] == [200] * len(taken) + [404] * len(others)


async def test_no_wink_on_two_trunks_is_500_with_cause_41(tmp_path):
    async with live(
        tmp_path, COUNTY, "[spans.t1.psap]\nwink = false\n[groups.county.timers]\nwink_wait = 0.5"
    ) as r:
        ended = await r.call().end()
        assert (ended.status, ended.cause) == (500, 41)


async def test_a_rebid_shows_the_location_in_an_update(tmp_path):
    async with live(tmp_path, COUNTY, QUICK) as r:
        call = r.call()
        await call.outcome()
        position = await r.position(call)
        call.move(replace(HOME, lat=36.25))
        await r.until(lambda: r.record(call)["location"]["lat"] == 36.25)
        r.gateway.psaps["t1"].bid(position)
        assert "LAT +36.250000" in await r.until(lambda: position.screen)


def agency(uri):
    return (
        f'[routing]\nesn = 101\n[routing.zones.101]\npolice = {{ name = "Sheriff", destination = "{uri}" }}'
    )


async def star_11(position):
    position.flash()
    await hears(position.line.port, [350], [350])
    position.dial("*11")


@pytest.mark.parametrize("password", [None, "hunter2"])
async def test_a_transfer_gives_sipp_the_first_calls_callback_location_and_identifiers(
    tmp_path, monkeypatch, password
):
    monkeypatch.setenv("PEER_PASSWORD", "hunter2")
    peer = '[sip.peers."127.0.0.1"]\nusername = "keypulse"\npassword = "env:PEER_PASSWORD"'
    first = Caller(
        callback=CALLBACK,
        location=HOME,
        nena_call_id="urn:emergency:uid:callid:a1b2c3d4e5f6:bcf.example.test",
        nena_incident_id="urn:emergency:uid:incidentid:f6e5d4c3b2a1:bcf.example.test",
    )
    async with (
        sipp.target("tcp", password=password) as target,
        live(tmp_path, COUNTY, QUICK, peer, agency(target.uri)) as r,
    ):
        call = r.call(first)
        await call.outcome()
        position = await r.position(call)
        await star_11(position)
        invite = await target.expect("INVITE")
        told = read_caller(invite)
        assert (told.callback, told.nena_call_id, told.nena_incident_id) == (
            CALLBACK,
            first.nena_call_id,
            first.nena_incident_id,
        )
        assert (told.location.lat, told.location.lon, told.location.civic) == (HOME.lat, HOME.lon, HOME.civic)
        assert "county" in invite.get("Referred-By")
        await r.until(lambda: [each["outcome"] for each in r.record(call)["transfers"]] == ["answered"])
        position.hang_up()
        await r.until(lambda: position.phase is Phase.IDLE)
        call.speak(700)
        await hears(call.port, [700], [700, 1100])
        call.hang_up()
        await target.finished()


async def test_baresip_follows_a_refer_to_the_agency(tmp_path):
    source = '[sources.phones]\naddresses = ["127.0.0.0/8"]\ntransfer = "refer"'
    async with (
        sipp.target(audio=1500) as target,
        live(tmp_path, COUNTY, QUICK, source, agency(target.uri), lines=0) as r,
        baresip.phone() as phone,
    ):
        await phone.dial(address(r))
        await phone.expect("CALL_ESTABLISHED")
        position = await r.position()
        await star_11(position)
        assert "baresip" in (await target.expect("INVITE")).get("User-Agent")
        await target.expect("ACK")
        await r.until(lambda: [each["outcome"] for each in r.record()["transfers"]] == ["referred"])
        position.hang_up()
        await phone.expect("CALL_CLOSED")
        await phone.hang_up()
        await target.finished()
