"""What a call does with the ECRF's mappings: its screen, its selective transfers and its route."""

import asyncio
import math
from dataclasses import replace

import pytest

from keypulse.gateway.base.destination import parse_destination
from keypulse.gateway.calls.legs import Cause, Failed, Moved, Referred
from keypulse.gateway.directory.lost.client import Found
from keypulse.gateway.directory.lost.places import places_of
from keypulse.gateway.directory.lost.urns import role_of
from keypulse.gateway.directory.routing.route import Sector
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller, Location, Origin, Source
from tests.gateway.calls.test_transfer import AGENCIES, POISON, POLICE, dial, talking
from tests.gateway.rig import CALLBACK, COUNTY, HOME, rig, virtual

LOST = '[routing.lost]\nurl = "http://127.0.0.1:9"\nwait = 2'
ROUTING = "routing.lost.route_calls = true"
PLACED = 'routing.npa_nxx."919-555" = 101'
TERN, PATROL = "sip:tern@127.0.0.1:9", "sip:patrol@127.0.0.1:9"
URN = "urn:emergency:service:responder.police"
AWAY = Location(lat=36, lon=-78, uncertainty_m=10, method="GPS")


def found(name="Tern PD", to=TERN, life=math.inf, **marks):
    return Found(name=name, destinations=(parse_destination(to),), life=life, **marks)


class Ecrf:
    """Gives the mapping that it has for a role when it is asked, after `delay`."""

    def __init__(self, r, delay=0.1, **mappings):
        self.delay, self.mappings, self.asked = delay, mappings, []
        r.switch.services.find_service = self.find

    def count(self, role):
        return [role_of(each.service) for each in self.asked].count(role)

    async def find(self, routing, call, questions):
        self.asked.append(questions[0])
        mapping = self.mappings.get(role_of(questions[0].service))
        await asyncio.sleep(self.delay)
        return mapping


def names(r):
    return [each.name for each in r.dialled]


async def refuse_all(r, count):
    for n in range(count):
        (await r.until(lambda n=n: r.dialled[n:]))[0].hang_up(Cause.REJECTED)
    await asyncio.sleep(1)


@virtual
async def test_the_first_screen_names_the_agencies_that_the_codes_reach():
    async with rig(COUNTY, AGENCIES, LOST) as r:
        ecrf = Ecrf(r, police=found(), medical=found("Heron EMS", "fire"))
        caller, position = await talking(r)
        assert position.screen.splitlines()[-3:] == ["POL TERN PD", "FIRE VFD", "EMS HERON EMS"]
        await dial(position, "*11")
        assert (names(r), r.dialled[0].setup.service, len(ecrf.asked)) == ([TERN], URN, 3)
        assert ecrf.asked[0].call_id == r.record(caller)["nena_call_id"]
        assert r.record(caller)["transfers"][0]["destination"] == TERN


@virtual
async def test_without_lost_only_a_selective_transfer_names_its_service():
    async with rig(COUNTY, AGENCIES) as r:
        ecrf = Ecrf(r, police=found())
        _, position = await talking(r)
        for code in ("*11", "*21"):
            await dial(position, code)
            position.flash()
            await asyncio.sleep(1)
        assert [(each.name, each.setup.service) for each in r.dialled] == [(POLICE, URN), (POISON, None)]
        assert not ecrf.asked


@pytest.mark.parametrize(("failure", "seconds"), [("refuses", 0), ("is silent", 6), ("rings", 22.5)])
@virtual
async def test_the_zones_agency_takes_over_from_a_mapped_one_that_fails(failure, seconds):
    async with rig(COUNTY, AGENCIES, LOST) as r:
        Ecrf(r, police=found())
        caller, position = await talking(r)
        await dial(position, "*11")
        began = asyncio.get_running_loop().time()
        {"refuses": r.dialled[0].hang_up, "is silent": lambda: None, "rings": r.dialled[0].ring}[failure]()
        (await r.until(lambda: r.dialled[1:]))[0].pick_up()
        assert asyncio.get_running_loop().time() - began == pytest.approx(seconds, abs=0.6)
        await r.until(lambda: r.record(caller)["transfers"][0]["outcome"] == "answered")
        assert (names(r), r.dialled[1].setup.service) == ([TERN, POLICE], URN)
        assert f"{TERN} did not take the call" in str(r.record(caller)["warnings"])


@virtual
async def test_a_refer_that_the_mapped_agency_refuses_is_sent_again_for_the_zones():
    async with rig(COUNTY, AGENCIES, LOST, 'sources.focus.transfer = "refer"') as r:
        Ecrf(r, police=found())
        caller, referred = r.call(source="focus"), []
        caller.refer = lambda uri, setup: referred.append((uri, setup.service)) or Failed(uri, Cause.BUSY)
        position = await r.position(caller, Phase.TALKING)
        await r.until(lambda: caller.answered)
        await dial(position, "*11")
        assert referred == [(TERN, URN), (POLICE, URN)]


@virtual
async def test_a_caller_that_will_not_take_a_refer_is_not_asked_again_in_that_transfer():
    async with rig(COUNTY, AGENCIES, LOST, 'sources.focus.transfer = "refer"') as r:
        Ecrf(r, police=found())
        caller, referred = r.call(source="focus"), []
        caller.refer = lambda uri, setup: referred.append(uri) or Failed(uri, Cause.FACILITY_REJECTED)
        position = await r.position(caller, Phase.TALKING)
        await r.until(lambda: caller.answered)
        await dial(position, "*11")
        await refuse_all(r, 2)
        assert (referred, names(r)) == ([TERN], [TERN, POLICE])
        await dial(position, "*21")
        assert referred == [TERN, POISON]


@virtual
async def test_a_refer_to_a_selective_code_is_mapped_too():
    async with rig(COUNTY, AGENCIES, LOST) as r:
        Ecrf(r, police=found())
        caller, _ = await talking(r)
        caller.send(Referred("sip:*11@gateway.example", lambda status: None))
        assert await r.until(lambda: names(r)) == [TERN]


@pytest.mark.parametrize(
    ("mapping", "layer", "shown", "order"),
    [
        (found(default=True), PLACED, "SHERIFF", [POLICE, TERN]),
        (found(default=True), "", "DEFAULT TERN PD", [TERN, POLICE]),
        (found(substitute=True), PLACED, "VIA TERN PD", [TERN, POLICE]),
        (found(substitute=True, unrelated=True), "", "SHERIFF", [POLICE, TERN]),
        (found(to="county", substitute=True), "", "SHERIFF", [POLICE]),
        (found(to=POLICE), "", "TERN PD", [POLICE]),
        (None, "", "SHERIFF", [POLICE]),
    ],
)
@virtual
async def test_which_comes_first(mapping, layer, shown, order):
    async with rig(COUNTY, AGENCIES, LOST, layer) as r:
        Ecrf(r, police=mapping)
        _, position = await talking(r)
        await dial(position, "*11")
        await refuse_all(r, len(order))
        assert (f"POL {shown}\n" in position.screen, names(r)) == (True, order)


@pytest.mark.parametrize(("layer", "reached"), [("", []), (f'transfer.codes."*13" = "{POISON}"', [POISON])])
@virtual
async def test_a_code_with_no_mapping_and_no_agency(layer, reached):
    async with rig(COUNTY, AGENCIES, LOST, layer) as r:
        Ecrf(r)
        caller, position = await talking(r)
        await dial(position, "*13")
        assert (names(r), caller.released) == (reached, False)
        assert r.record(caller)["transfers"][0]["outcome"] == (None if reached else "refused")


@virtual
async def test_a_move_drops_the_mappings_at_once_and_a_rebid_waits_for_the_new():
    async with rig(COUNTY, AGENCIES, LOST) as r:
        ecrf = Ecrf(r, police=found())
        caller, position = await talking(r)
        caller.send(Moved(Caller(location=HOME)))
        await asyncio.sleep(1)
        assert ecrf.count("police") == 1
        ecrf.delay, ecrf.mappings = 0.5, {"police": found("Patrol", PATROL)}
        caller.send(Moved(Caller(location=AWAY)))
        await asyncio.sleep(0.1)
        assert "POL SHERIFF" in r.record(caller)["ali"]
        await r.switch.exchange.relocate(caller.call)
        assert "POL PATROL" in r.record(caller)["ali"]
        await dial(position, "*11")
        assert (names(r), ecrf.asked[-1].place) == ([PATROL], Location(lat=36, lon=-78))


@virtual
async def test_an_answer_about_the_place_that_the_caller_has_left_is_never_taken():
    async with rig(COUNTY, AGENCIES, LOST) as r:
        ecrf = Ecrf(r, delay=4, police=found())
        caller = r.call()
        await asyncio.sleep(1)
        ecrf.delay, ecrf.mappings = 0.1, {}
        caller.send(Moved(Caller(location=AWAY)))
        await asyncio.sleep(10)
        assert "TERN" not in str(r.events)


@pytest.mark.parametrize(("life", "questions"), [(math.inf, 1), (20, 4), (0.01, 13), (0, 1), (-5, 1)])
@virtual
async def test_a_mapping_is_renewed_when_it_expires_until_the_call_ends(life, questions):
    async with rig(COUNTY, AGENCIES, LOST) as r:
        ecrf = Ecrf(r, delay=0, police=found(life=life))
        caller = r.call()
        await asyncio.sleep(62)
        caller.hang_up()
        await asyncio.sleep(30)
        assert ecrf.count("police") == questions


@pytest.mark.parametrize(("delay", "reached", "shown"), [(1.5, PATROL, "PATROL"), (60, POLICE, "SHERIFF")])
@pytest.mark.parametrize("unattended", [False, True])
@virtual
async def test_a_transfer_asks_again_for_what_may_not_be_cached(delay, reached, shown, unattended):
    async with rig(COUNTY, AGENCIES, LOST) as r:
        ecrf = Ecrf(r, police=found(life=0))
        caller, position = await talking(r)
        assert "POL TERN PD" in position.screen
        ecrf.delay, ecrf.mappings = delay, {"police": found("Patrol", PATROL)}
        await dial(position, "*11")
        began = asyncio.get_running_loop().time()
        assert not r.dialled
        if unattended:
            position.hang_up()
        assert await r.until(lambda: names(r)) == [reached]
        assert asyncio.get_running_loop().time() - began <= 2
        assert (f"POL {shown}" in r.record(caller)["ali"], caller.released) == (True, False)


@virtual
async def test_a_late_answer_holds_nothing_up_and_still_reaches_the_screen():
    async with rig(COUNTY, AGENCIES, LOST) as r:
        Ecrf(r, delay=30, police=found())
        caller, position = await talking(r)
        await dial(position, "*11")
        assert names(r) == [POLICE]
        assert "LoST, police: no mapping within 2 s" in r.record(caller)["warnings"]
        await r.until(lambda: "POL TERN PD" in r.record(caller)["ali"])


@pytest.mark.parametrize(
    ("layer", "offer", "mapping", "delay", "rule"),
    [
        (ROUTING, {}, found(), 1.9, "LoST"),
        (ROUTING, {}, found(default=True), 0, "LoST"),
        (f"{ROUTING}\n{PLACED}", {}, found(default=True), 0, "NPA-NXX 919-555"),
        (ROUTING, {}, found(), 60, "default"),
        (ROUTING, {}, None, 0, "default"),
        (ROUTING, {"sip_call_id": "a"}, found(), 0, "default"),
        (ROUTING, {"called": "9195550111"}, found(), 0, "called number 9195550111"),
        (ROUTING, {"caller": Caller(callback=CALLBACK)}, found(), 0, "default"),
        ("", {}, found(), 0, "default"),
    ],
)
@virtual
async def test_which_calls_it_routes(layer, offer, mapping, delay, rule):
    async with rig(COUNTY, AGENCIES, LOST, layer) as r:
        Ecrf(r, delay, psap=mapping)
        caller = r.call(**offer)
        await asyncio.sleep(2.01)
        assert (r.record(caller)["rule"], TERN in names(r)) == (rule, rule == "LoST")


@virtual
async def test_the_countys_route_takes_a_call_that_the_mapped_psap_ignores():
    async with rig(COUNTY, AGENCIES, LOST, ROUTING) as r:
        Ecrf(r, psap=found(), police=found())
        caller = r.call()
        assert "POL TERN PD" in (await r.position(caller)).screen
        assert (r.record(caller)["overflowed_from"], r.dialled[0].cause) == ([TERN], Cause.TIMER_EXPIRED)


@virtual
async def test_a_caller_who_leaves_during_the_wait_is_not_delivered():
    async with rig(COUNTY, AGENCIES, LOST, ROUTING) as r:
        Ecrf(r, 1, psap=found())
        caller = r.call()
        caller.hang_up()
        await asyncio.sleep(5)
        assert (r.dialled, r.record(caller)["outcome"], r.record(caller)["rule"]) == ([], "abandoned", None)


POINT, HOUSE = Location(lat=HOME.lat, lon=HOME.lon), Location(civic=HOME.civic)
FACE = Sector(esrd="1", carrier="", tower="", street="", town="", state="", lat=1, lon=1, served=(2, 2))


@pytest.mark.parametrize(
    ("location", "sector", "places"),
    [
        (HOME, FACE, [POINT, HOUSE]),
        (replace(HOME, uncertainty_m=900), None, [HOUSE, POINT]),
        (replace(HOME, civic_source=Source(origin=Origin.EARLIER)), None, [POINT]),
        (replace(HOME, civic={"A3": "Larkfield"}), None, [POINT]),
        (replace(HOME, method="Cell"), FACE, [Location(lat=2, lon=2)]),
        (replace(HOME, method="Default"), None, []),
        (Location(host_text="12 ALDER LN", origin=Origin.HOST), None, []),
        (None, None, []),
    ],
)
def test_the_places_that_are_asked_about(location, sector, places):
    assert places_of(Caller(location=location), sector) == places
