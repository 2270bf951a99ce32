"""A real call whose location comes by reference or changes, as the ALI link shows it."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from keypulse.gateway.directory.ali.client import AliClient
from keypulse.sip.body import PIDF
from keypulse.sip.caller import Attachment, Caller, Location
from tests.e2e.live import live
from tests.gateway.rig import CALLBACK, COUNTY
from tests.peers import needs_pjsua2
from tests.sip.content.build import located, pidf, point

pytestmark = needs_pjsua2

SITE = """
spans.t1.psap.answer_after = 0
location = { hosts = ["127.0.0.1"], wait = 0.05, timeout = 60 }
ali.refresh_wait_s = 60
"""


@pytest.fixture
async def site(tmp_path):
    """A gateway, and a location server that answers each request once `fixes` has a position."""

    async def locate(request):
        rig.asked.put_nowait(await request.text())
        return web.Response(body=pidf(point(await rig.fixes.get())))

    async with AsyncExitStack() as stack:
        server = await stack.enter_async_context(RawTestServer(locate))
        rig = await stack.enter_async_context(live(tmp_path, COUNTY, SITE))
        rig.asked, rig.fixes = asyncio.Queue(), asyncio.Queue()
        rig.caller = Caller(callback=CALLBACK, location_uris=(str(server.make_url("/caller")),))
        rig.client = AliClient(rig.gateway.ali.addresses[0], wait_s=60)
        stack.push_async_callback(rig.client.close)
        yield rig


async def test_a_late_answer_reaches_the_screen_and_each_rebid_shows_the_newest_place(site):
    call = site.call(site.caller)
    assert "emergencyRouting" in await site.asked.get()
    assert await call.outcome() == 200
    key = site.record(call)["pani"]
    assert "NO LOCATION RECEIVED" in site.record(call)["ali"]
    site.fixes.put_nowait("35.1 -78.1")
    assert "LAT +35.100000" in (await site.position(call)).screen

    site.fixes.put_nowait("35.2 -78.2")
    assert "LAT +35.200000" in (await site.client.bid(key)).text
    assert "emergencyDispatch" in await site.asked.get()

    call.caller = Caller(callback=CALLBACK)
    call.move(Location(lat=35.3, lon=-78.3))
    await site.until(lambda: site.record(call)["location"]["lat"] == 35.3)
    assert "LAT +35.300000" in (await site.client.bid(key)).text
    assert site.asked.empty()


async def test_neither_a_repeat_of_the_first_place_nor_a_broken_update_undoes_a_fetch(site):
    first = located(point("35.1 -78.1"))
    place, document = Location(lat=35.1, lon=-78.1, shape="Point"), Attachment(PIDF, first.content)
    call = site.call(replace(site.caller, location=place, attachments=(document,)))
    assert await call.outcome() == 200
    await site.position(call)
    site.fixes.put_nowait("35.2 -78.2")
    assert "LAT +35.200000" in (await site.client.bid(site.record(call)["pani"])).text

    call.dialog.update([first])
    call.dialog.update([located(point("99 99"))])
    await site.until(lambda: any("Point was dropped" in each for each in site.record(call)["warnings"]))
    assert site.record(call)["location"]["lat"] == 35.2
