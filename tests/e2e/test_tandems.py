"""Tandem calls through whole gateways: real M3UA, real SIP, and SIPp at the ends."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace

import aiohttp
import pytest

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.tandem import live_tandem
from keypulse.sip.caller import Caller, Service
from keypulse.sip.content import describe, read_caller
from tests.e2e.live import free_udp_port, keypulse, live
from tests.gateway.rig import CALLBACK, COUNTY, HOME
from tests.gateway.sides.tandem.rig import ESRD, FIX
from tests.interop import sipp
from tests.peers import needs_pjsua2
from tests.sip.peer import Rtp

pytestmark = needs_pjsua2

MOBILE = Caller(callback=CALLBACK, location=FIX, service=Service.WIRELESS)
NORTH = """
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-1-1"
peer_point_code = "2-2-2"
circuits = { "t1:13-16" = 1 }
"""
FIRST = """
[spans.t1.psap]
answer_after = 0.1
audio = "silence"
[spans.link]
type = "udp"
listen = "127.0.0.1:{ours}"
peer = "127.0.0.1:{theirs}"
[tandems.second]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-1-1"
peer_point_code = "2-2-2"
circuits = {{ "link:1-4" = 1 }}
[transfer.codes]
"*31" = "tandem:second/5185550111"
"""
SECOND = """
[spans.link]
type = "udp"
listen = "127.0.0.1:{ours}"
peer = "127.0.0.1:{theirs}"
clock = false
[tandems.first]
m3ua = "tcp:{m3ua}"
point_code = "2-2-2"
peer_point_code = "1-1-1"
circuits = {{ "link:1-4" = 1 }}
[routing]
default = "tandem:first/911"
[routing.numbers]
"5185550111" = "{target}"
"""


@pytest.fixture
async def rtp():
    with ExitStack() as exits:

        async def open_stream():
            loop = asyncio.get_running_loop()
            transport, stream = await loop.create_datagram_endpoint(Rtp, local_addr=("127.0.0.1", 0))
            exits.callback(transport.close)
            exits.callback(stream.stop)
            return stream

        yield open_stream


def routed_to(uri):
    return f'[routing]\ndefault = "{uri}"'


def circuits_idle(r):
    return all(each["state"] == "idle" for tandem in r.gateway.tandems.values() for each in tandem.circuits())


def place(caller):
    return pytest.approx((caller.location.lat, caller.location.lon), abs=2e-5)


async def hear(port, frequency):
    while not await ear.voices(port, [frequency]):
        pass


async def test_two_gateways_pass_a_transferred_wireless_call(tmp_path_factory, rtp):
    one, two, mouth, far_ear = free_udp_port(), free_udp_port(), await rtp(), await rtp()
    headers, parts = describe(MOBILE, "carrier.test")
    async with (
        sipp.target(audio=far_ear) as target,
        live(tmp_path_factory.mktemp("first"), COUNTY, FIRST.format(ours=one, theirs=two), lines=0) as first,
        live(
            tmp_path_factory.mktemp("second"),
            SECOND.format(
                ours=two, theirs=one, m3ua=first.gateway.tandems["second"].address, target=target.uri
            ),
            lines=0,
        ) as second,
    ):
        for r in first, second:
            await r.until(lambda r=r: circuits_idle(r))
        address = "udp", first.sip.host, first.sip.port
        async with sipp.caller(address, headers=headers, parts=parts, audio=mouth) as caller:
            mouth.aim(await caller.expect(200))
            taker = await first.position()
            taker.flash()
            await hear(taker.line.port, 350)
            taker.dial("*31")

            far_ear.aim(invite := await target.expect("INVITE"))
            seen = read_caller(invite)
            assert (seen.callback, seen.key, seen.service) == (CALLBACK, taker.ani.pani, Service.WIRELESS)
            assert (seen.location.lat, seen.location.lon) == place(MOBILE)
            assert f"+1{CALLBACK}" in invite.get("P-Asserted-Identity")

            await first.until(lambda: first.record()["transfers"][0]["outcome"] == "answered")
            taker.hang_up()
            mouth.play(700)
            far_ear.play(1100)
            await asyncio.gather(far_ear.hears(700), mouth.hears(1100))
            bidder = AliClient(first.gateway.ali.addresses[0], first.gateway.config.ali)
            assert "555-0100" in (await bidder.bid(seen.key, 1, 1)).text
            await bidder.close()

            await first.until(lambda: first.gateway.trunks()[0]["call"] is None)
            await caller.hang_up()
            await asyncio.gather(caller.finished(), target.finished())
        for r in first, second:
            await r.until(lambda r=r: circuits_idle(r))


async def test_a_tandem_call_reaches_sip_with_its_towers_location(tmp_path):
    (tmp_path / "towers.csv").write_text(
        f"CarrierID,TowerID,Latitude,Longitude,PANIList\nEXWL,HC-1,35.81,-78.61,{ESRD}\n"
    )
    towers = '[routing.files]\ntowers = "towers.csv"'
    async with (
        sipp.target(ring=True) as target,
        live(tmp_path, COUNTY, NORTH, towers, routed_to(target.uri), lines=0) as r,
        live_tandem(r.gateway.tandems["north"], r.gateway.plant) as far,
    ):
        call = far.call(CALLBACK, key=ESRD, wireless=True)
        seen = read_caller(await target.expect("INVITE"))
        assert (seen.callback, seen.key, seen.service) == (CALLBACK, ESRD, Service.WIRELESS)
        assert (seen.location.lat, seen.location.lon, seen.location.method) == (35.81, -78.61, "Cell")
        await far.until(lambda: call.ringing)
        await hear(call.port, 440)
        await target.answer()
        await far.until(lambda: call.answered)
        await target.expect("ACK")
        await target.hang_up()
        assert await far.until(lambda: call.cause) == 16


async def test_a_tandem_call_is_located_by_a_bid_steered_to_the_gateway_that_sent_it(tmp_path_factory):
    async with (
        live(tmp_path_factory.mktemp("first"), COUNTY, lines=1) as first,
        sipp.target(status=486) as target,
    ):
        key = (await first.position(first.call(replace(MOBILE, location=HOME)))).ani.pani
        steering = (
            f'[[ali.steering]]\nnumbers = ["919-511-0000..0099"]\nto = "{first.gateway.ali.addresses[0]}"'
        )
        async with (
            live(
                tmp_path_factory.mktemp("second"), COUNTY, NORTH, steering, routed_to(target.uri), lines=0
            ) as r,
            live_tandem(r.gateway.tandems["north"], r.gateway.plant) as far,
        ):
            call = far.call(CALLBACK, key=key, wireless=True)
            seen = read_caller(await target.expect("INVITE"))
            assert (seen.location.lat, seen.location.lon) == (HOME.lat, HOME.lon)
            assert await far.until(lambda: call.cause) == 17


async def test_causes_become_statuses_and_every_kind_of_trunk_is_listed(tmp_path):
    town = '[offices.town]\nformat = "cama"\ntrunks = ["t1:21"]\nnpa = "919"'
    async with (
        live(tmp_path, COUNTY, NORTH, town, routed_to("tandem:north/911"), lines=2) as r,
        live_tandem(r.gateway.tandems["north"], r.gateway.plant) as far,
    ):
        for cause, status in (17, 486), (1, 404), (34, 503):
            call = r.call()
            (await far.receive()).release(cause)
            assert await call.outcome() == status
        SimulatedEndOffice(r.gateway.config.offices["town"], r.gateway.plant).call(CALLBACK)
        assert (await far.receive()).iam.calling.digits == CALLBACK
        async with aiohttp.ClientSession() as session, session.get(f"{r.gateway.url}/api/trunks") as response:
            busy = {each["group"]: each["state"] for each in await response.json() if each["call"]}
        assert busy == {"office:town": "offered", "tandem:north": "seized"}


async def test_the_demo_shows_a_tandem_transfer_arriving_as_sip():
    status, output = await keypulse("demo", "--tandem", "--once")
    assert status == 0, output
    assert "alarm" not in output
    assert output.index("IAM 9195550111") < output.index("INVITE") < output.index("ANM")
