"""What a routing proxy asks of a live gateway: test calls, and its state."""

import asyncio
import json

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from keypulse.gateway.base.events import Signal
from keypulse.sip.body import PIDF, Part, read_parts
from keypulse.sip.content import write_pidf
from tests.e2e.live import live
from tests.gateway.rig import COUNTY, HOME
from tests.interop import sipp
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer, poll

pytestmark = needs_pjsua2

TEST = "urn:service:test.sos"
NAMED = """
[groups.county]
psap_name = "Larkfield County 9-1-1"
"""
TWO_SPANS = """
[spans.t2]
type = "loop"
[groups.county]
trunks = ["t1:1-2", "t2:1-2"]
"""


def udp(gateway):
    return ("udp", gateway.sip.host, gateway.sip.port)


def limits(**settings):
    return "[sip.test_calls]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items())


def untouched(gateway):
    return not any(
        isinstance(each, Signal) and each.protocol != "sip" and each.call for each in gateway.events
    )


@pytest.mark.parametrize("kind", ["rtp-media-loopback", "rtp-pkt-loopback"])
async def test_sipp_passes_a_test_call(tmp_path, kind):
    location = Part(PIDF, write_pidf(HOME, "sip:caller@example.test"), "here@example.test")
    options = {"uri": f"{TEST}.fire", "headers": [("Geolocation", "<cid:here@example.test>")]}
    options |= {"parts": [location], "attributes": [f"a=loopback:{kind}", "a=loopback-source"]}
    async with live(tmp_path, COUNTY, NAMED, limits(duration=120), lines=0) as gateway, SipPeer() as peer:
        rtp = await peer.rtp()
        async with sipp.caller(udp(gateway), audio=rtp, **options) as run:
            answer = await run.expect(200)
            sdp, text = read_parts(answer)[0]
            assert f"a=loopback:{kind}\r\na=loopback-mirror".encode() in sdp.content
            assert (text.content_type, text.content.decode().splitlines()) == (
                "text/plain",
                [
                    "PSAP: Larkfield County 9-1-1",
                    "Service: urn:service:test.sos.fire",
                    "Location: 35.78, -78.64 within 25 m; A3=Larkfield; RD=Alder; STS=Ln; HNO=12",
                    "State: Normal",
                ],
            )
            rtp.aim(answer)
            rtp.play(700)
            await rtp.hears(700)
            await run.hang_up()
            await run.finished()
        await gateway.until(lambda: gateway.record()["outcome"])
        assert (gateway.record()["outcome"], gateway.record()["callback"]) == ("test", "9195550100")
        assert untouched(gateway)


@pytest.mark.parametrize("answers", [True, False])
async def test_a_location_by_reference_is_returned_by_value(tmp_path, answers):
    async def locate(request):
        if not answers:
            await asyncio.Event().wait()
        return web.Response(body=write_pidf(HOME, "sip:caller@example.test"), content_type=PIDF)

    settings = f'location = {{ hosts = ["127.0.0.1"], wait = {10 if answers else 0.1} }}'
    async with (
        RawTestServer(locate) as server,
        live(tmp_path, COUNTY, settings, lines=0) as gateway,
        SipPeer(udp(gateway)) as peer,
    ):
        reference = ("Geolocation", f"<{server.make_url('/caller')}>")
        answer = await peer.ask(peer.call(TEST).request("INVITE", reference, body=(await peer.rtp()).sdp()))
        expected = (
            [b"Location: 35.78"] if answers else [b"Location: none", b"Warning: no location was fetched"]
        )
        assert [each for each in expected if each in answer.body] == expected


async def test_the_gateway_hangs_up_and_limits_the_rate_but_not_real_calls(tmp_path):
    async with live(tmp_path, COUNTY, limits(duration=0.1, per_minute=1), lines=0) as gateway:
        async with sipp.caller(udp(gateway), uri=TEST) as run:
            assert b"PSAP: county\r\n" in (await run.expect(200)).body
            await run.expect("BYE")
            await run.finished()
        async with SipPeer(udp(gateway)) as peer:
            offer = (await peer.rtp()).sdp()
            await peer.ask(peer.call(TEST).request("INVITE", body=offer), 486)
            await peer.ask(peer.call("sip:911@a").request("INVITE", ("To", f"<{TEST}>"), body=offer), 486)
            assert untouched(gateway)
            assert len(gateway.records) == 1
            await peer.ask(peer.call().request("INVITE", body=offer), 183)


@pytest.mark.parametrize(
    ("setting", "answered", "status"),
    [("", 4, 486), ("sip.max_calls = 5", 2, 486), ("sip.test_calls.per_minute = 0", 0, 404)],
)
async def test_test_calls_leave_room_for_real_ones(tmp_path, setting, answered, status):
    layers = (COUNTY, limits(duration=120), setting)
    async with live(tmp_path, *layers, lines=0) as gateway, SipPeer(udp(gateway)) as peer:
        offer = (await peer.rtp()).sdp()
        for expected in [*[200] * answered, status]:
            call = peer.call(TEST)
            call.ack(await peer.ask(call.request("INVITE", body=offer), expected))
    assert [record["outcome"] for record in gateway.records.values()] == ["test"] * answered


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_sipp_sees_the_state_change_when_a_span_fails(tmp_path, transport):
    async with (
        live(tmp_path, COUNTY, TWO_SPANS, lines=0) as gateway,
        SipPeer(udp(gateway)) as proxy,
        sipp.subscriber((transport, gateway.sip.host, gateway.sip.port)) as run,
    ):

        async def told(state, reason, options):
            def latest():
                answered = {each.get("CSeq") for each in run.sent if each.status == 200}
                bodies = [json.loads(each.body) for each in run.received if each.get("CSeq") in answered]
                return bodies and [bodies[-1]["elementState"][name] for name in ("state", "reason")]

            await poll(lambda: latest() == [state, reason], latest)
            await proxy.ask(proxy.call().request("OPTIONS"), options)

        spans = gateway.gateway.plant.spans
        await told("Normal", "", 200)
        spans["t1"].cut(True)
        await told("ServiceDisruption", "2 of 4 trunks out of service", 200)
        spans["t2"].cut(True)
        await told("Down", "4 of 4 trunks out of service", 503)
        for span in spans.values():
            span.cut(False)
        await told("Normal", "", 200)
        await gateway.gateway.drain()
        await told("GoingDown", "the gateway is shutting down", 503)
        await gateway.gateway.sip.stop()
        await run.finished()
