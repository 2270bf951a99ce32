"""What a call does while its references are fetched, in virtual time."""

import asyncio
from collections import defaultdict
from dataclasses import replace

import pytest

from keypulse.gateway.calls.legs import Moved
from keypulse.gateway.calls.locating import MAX_FETCHES
from keypulse.gateway.calls.references import Locator
from keypulse.sip.caller import Attachment, Caller, Location, Origin
from keypulse.sip.content.dereference import FetchError
from keypulse.sip.content.eido_reader import WrongIncidentError
from keypulse.sip.content.reader import relocated
from tests.gateway.rig import CALLBACK, COUNTY, HOME, rig, virtual
from tests.sip.content.build import block

ORIGINAL = Caller(callback=CALLBACK, name="Pat Doe", location=HOME, nena_incident_id="urn:x:incident")


def eido(name):
    return f"<{name}:>;purpose=emergency-eido"


def data(name):
    return f"<{name}:>;purpose=EmergencyCallData.SubscriberInfo"


def transferred(*references):
    return Caller(unconfirmed=True, data_references=references or (eido("a"),))


class Servers:
    """Each fetch waits for the next answer that is given for its URI."""

    def __init__(self, r):
        self.asked, self.watches = [], []
        self._answers = defaultdict(asyncio.Queue)
        self.locator = Locator(lambda caller: "held:" in caller.location_uris, self._locate)
        r.switch.services.references = lambda call: self

    def answer(self, name, answer, after=0):
        asyncio.get_running_loop().call_later(after, self._answers[f"{name}:"].put_nowait, answer)

    async def block(self, uri, *_):
        self.asked.append(uri[:-1])
        if isinstance(answer := await self._answers[uri].get(), Exception):
            raise answer
        return answer

    eido = block

    def watch(self, uris, on_news):
        self.watches.append(Watch(uris))
        return self.watches[-1]

    async def _locate(self, caller):
        return relocated(caller, Caller(location=await self.block("held:")))


class Watch:
    def __init__(self, uris):
        self.uris, self.closed = uris, False

    async def ask(self):
        await asyncio.Future()

    def close(self):
        self.closed = True


async def routed_after(r, caller):
    began = asyncio.get_running_loop().time()
    await r.until(lambda: r.record(caller)["rule"])
    return pytest.approx(asyncio.get_running_loop().time() - began, abs=0.03)


@virtual
async def test_the_spill_waits_for_the_eido_and_then_for_the_location_that_it_points_to():
    async with rig(COUNTY) as r:
        servers, caller = Servers(r), r.call(transferred())
        servers.answer("a", replace(ORIGINAL, location=None, location_uris=("held:",)), after=0.9)
        servers.answer("held", HOME, after=1.7)
        assert await routed_after(r, caller) == 1.7
        screen, record = (await r.position(caller)).screen, r.record(caller)
        assert screen.startswith("919-555-0100\n") and "PAT DOE" in screen and "12 ALDER LN" in screen
        assert (CALLBACK in record["spill"], record["warnings"]) == (True, [])
        assert record["nena_incident_id"] == "urn:x:incident"


@virtual
async def test_a_call_that_ends_with_its_eido_still_awaited_says_so():
    async with rig(COUNTY) as r:
        Servers(r)
        await r.position(caller := r.call(transferred()))
        caller.hang_up()
        await r.until(lambda: r.record(caller)["ended"])
        assert "the call ended before its location or its EIDO had come" in r.record(caller)["warnings"]


@virtual
async def test_a_late_eido_reaches_a_screen_that_had_said_to_ask():
    async with rig(COUNTY, '[routing.numbers]\n9195550111 = "county"') as r:
        servers, caller = Servers(r), r.call(transferred(), called="9195550111")
        assert await routed_after(r, caller) == 1
        position = await r.position(caller)
        assert position.screen.startswith("NO NUMBER: TRANSFER, ASK CALLER\n")
        servers.answer("a", ORIGINAL)
        await r.until(lambda: r.record(caller)["callback"])
        answer = await r._bid("t1", r.record(caller)["pani"], 1, 1)
        assert answer.text.startswith("919-555-0100\n") and "12 ALDER LN" in answer.text


@virtual
async def test_a_silent_eido_does_not_keep_the_invites_own_location_from_the_screen():
    async with rig(COUNTY) as r:
        servers = Servers(r)
        caller = r.call(replace(transferred(), callback=CALLBACK, location_uris=("held:",)))
        servers.answer("held", HOME)
        screen = (await r.position(caller)).screen
        assert screen.startswith("919-555-0100 TRANSFER: CONFIRM\n") and "12 ALDER LN" in screen


@virtual
async def test_each_eido_is_tried_and_a_rebid_tries_again_but_for_another_incidents():
    async with rig(COUNTY) as r:
        servers, caller = Servers(r), r.call(transferred(eido("a"), eido("b"), eido("c")))
        servers.answer("a", WrongIncidentError("another incident"))
        servers.answer("b", FetchError("down"))
        servers.answer("c", Caller())
        assert await routed_after(r, caller) == 0.01
        servers.answer("b", ORIGINAL)
        for _ in range(2):
            await r.switch.exchange.relocate(caller.call)
        assert servers.asked == ["a", "b", "c", "b"]
        assert r.switch.exchange.calls[caller.call].caller.data_references == (eido("b"), eido("c"))
        assert r.record(caller)["warnings"][:2] == ["another incident", "down"]


@virtual
async def test_eidos_that_name_nobody_cannot_draw_the_wait_out():
    async with rig(COUNTY) as r:
        servers, caller = Servers(r), r.call(transferred(*map(eido, "abcd")))
        for n, name in enumerate("abcd", 1):
            servers.answer(name, Caller(), after=0.9 * n)
        assert await routed_after(r, caller) == 1.9


@virtual
async def test_a_routing_location_is_marked():
    async with rig(COUNTY) as r:
        servers, caller = Servers(r), r.call(transferred())
        servers.answer("a", replace(ORIGINAL, location=replace(HOME, origin=Origin.ROUTING)))
        assert "ONLY:\nCALLER MAY BE ELSEWHERE\n12 ALDER LN" in (await r.position(caller)).screen


@virtual
async def test_data_holds_up_nothing_and_outlasts_a_location_that_was_asked_for_before_it():
    name = block("SubscriberInfo", fn="Pat Doe")
    async with rig(COUNTY) as r:
        servers = Servers(r)
        caller = r.call(Caller(location=HOME, location_uris=("held:",), data_references=(data("who"),)))
        assert r.record(caller)["rule"]
        servers.answer("who", Attachment(name.content_type, name.content), after=1)
        servers.answer("held", Location(lat=36, lon=-78, method="GPS"), after=2)
        await r.switch.exchange.relocate(caller.call)
        assert "PAT DOE" in r.record(caller)["ali"] and "LAT +36.0" in r.record(caller)["ali"]


@virtual
async def test_updates_cannot_make_fetches_without_end_and_none_outlasts_the_call():
    async with rig(COUNTY) as r:
        servers, caller = Servers(r), r.call(Caller(location=HOME, location_uris=("sip:0@a",)))
        await r.position(caller)
        for n in range(1, 100):
            caller.send(Moved(Caller(location_uris=(f"sip:{n}@a",), data_references=(data(f"d{n}"),))))
        await r.until(lambda: r.record(caller)["warnings"])
        await asyncio.sleep(1)
        assert len(servers.asked) + len(servers.watches) == MAX_FETCHES
        caller.hang_up()
        await r.until(lambda: r.record(caller)["ended"])
        assert all(each.closed for each in servers.watches)
        assert not [each for each in asyncio.all_tasks() if "Locating" in each.get_coro().__qualname__]
