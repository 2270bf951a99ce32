"""Calls from a simulated office, in tones, to a simulated PSAP."""

import asyncio

import pytest

from keypulse.dsp import g711
from keypulse.gateway.base.events import Condition
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from tests import ROOT
from tests.gateway.rig import CALLBACK, COUNTY, configure, rig, virtual
from tests.interop import spandsp

ESRD = "9192110113"
TOWERS = ROOT / "deploy/county/towers.csv"
OFFICES = """
[offices.town]
format = "cama"
trunks = ["t1:21-22"]
npa = "919"
source = "town"
[offices.mobile]
format = "fgd"
trunks = ["t1:23-24"]
[sources.town]
esco = "456"
"""
EIGHT_DIGITS = """
[groups.county]
format = "npd8"
npd = ["919"]
wireless = "ncas"
"""


def office(r, name):
    return SimulatedEndOffice(r.config.offices[name], r.plant)


def shown(r, call):
    return r.switch.incoming[call.line.name].to_json()


async def position(r, call, phase=Phase.TALKING):
    await r.until(lambda: shown(r, call)["state"] in ("offered", "answered"))
    call.call = shown(r, call)["call"]
    return await r.position(call, phase)


@virtual
async def test_a_cama_call_from_seizure_to_release():
    async with rig(COUNTY, OFFICES) as r:
        call = office(r, "town").call(CALLBACK)
        taker = await position(r, call)
        assert str(taker.ani.spill) == f"KP 40 {CALLBACK} STP"
        assert shown(r, call)["spill"] == "KP 911 ST KP 05550100 ST"
        ear.speak(call.port, 700)
        taker.speak(1004)
        await asyncio.sleep(0.5)
        assert await ear.voices(taker.line.port, [700, 1004]) == {700}
        assert await ear.voices(call.port, [700, 1004]) == {1004}
        call.hang_up()
        await r.until(lambda: taker.phase is Phase.IDLE)
        ladder = [e.label for e in r.events if getattr(e, "party", None) == "t1:21" and e.call == call.call]
        assert ladder == [
            *("seize", "wink", "KP 911 ST", "ANI request", "KP 05550100 ST"),
            *("answer", "disconnect", "release"),
        ]
        assert (r.record(call)["outcome"], r.record(call)["warnings"]) == ("answered", [])
        assert shown(r, call)["state"] == "idle"


@virtual
async def test_feature_group_d_is_acknowledged_rung_answered_and_cleared_by_the_psap():
    async with rig(COUNTY, OFFICES, "[spans.t1.psap]\nanswer_after = 5") as r:
        call = office(r, "mobile").call(CALLBACK, key=ESRD)
        taker = await position(r, call, Phase.RINGING)
        assert str(taker.ani.spill) == f"KP 40 {CALLBACK} ST KP {ESRD} ST"
        await r.until(lambda: call.tone)
        assert (call.winks, call.tone, call.answered) == (2, "ringing", False)
        await r.until(lambda: call.answered)
        taker.hang_up()
        await r.until(lambda: call.released and shown(r, call)["state"] == "idle")


@virtual
async def test_digits_from_spandsps_generator_are_read():
    async with rig(COUNTY, OFFICES) as r:
        call = office(r, "mobile").outpulse()
        await r.until(lambda: call.winks)
        audio = spandsp.mf_tx(["KP", *f"61{CALLBACK}", "ST", "KP", *ESRD, "ST"])
        call.port.play(g711.encode(audio))
        assert str((await position(r, call)).ani.spill) == f"KP 40 {CALLBACK} ST KP {ESRD} ST"


@pytest.mark.parametrize("key", [ESRD, "9842110113"], ids=["its own ESRD", "a key from the pool"])
@virtual
async def test_wireless_integration_device(key):
    """Twenty digits in, eight out, and each of one cell's two callers on the right screen."""
    async with rig(COUNTY, OFFICES, EIGHT_DIGITS, "ali.first_trunk = 1") as r:
        mobile = office(r, "mobile")
        calls = {number: mobile.call(f"518555{number}", key=key) for number in ("0101", "0102")}
        for number, call in calls.items():
            taker = await position(r, call)
            assert str(taker.ani.spill).startswith("KP 0 2110113" if key == ESRD else "KP 0 51100")
            assert f"555-{number}" in taker.screen


@pytest.mark.parametrize(
    "fields",
    [(), ("KP 911 ST",), ("KP 911 ST", "KP 2 ST"), ("KP 911 ST", "KP 0 555010 ST"), ("9", "55")],
    ids=str,
)
@pytest.mark.parametrize(
    ("layer", "spill"), [("", "KP 40 0009110456 STP"), (EIGHT_DIGITS, "KP 0 9110456 ST")]
)
@virtual
async def test_bad_digits_take_the_default_route_in_the_esco_form(fields, layer, spill):
    async with rig(COUNTY, OFFICES, layer) as r:
        call = office(r, "town").outpulse(*fields)
        assert str((await position(r, call)).ani.spill) == spill
        assert r.record(call)["rule"] == "default"
        assert any("ANI" in warning for warning in r.record(call)["warnings"])


@pytest.mark.parametrize("mode", ["", 'groups.county.wireless = "cas"'], ids=["plain", "cas"])
@pytest.mark.parametrize(
    ("fields", "spill"),
    [
        (("KP 61 91955 ST", f"KP {ESRD} ST"), f"KP 40 0009110789 ST KP {ESRD} ST"),
        ((f"KP 61 {CALLBACK} ST", "KP 9192 ST"), f"KP 40 {CALLBACK} ST KP 0009110789 ST"),
        ((f"KP 61 {CALLBACK} ST",), f"KP 40 {CALLBACK} ST KP 0009110789 ST"),
        (("KP 61 91955 ST", "KP 9192 ST"), "KP 40 0009110789 ST KP 0009110789 ST"),
        (("KP 61 ST", "KP 911 ST"), "KP 40 0009110789 ST KP 0009110789 ST"),
    ],
    ids=["callback garbled", "ESRD garbled", "ESRD missing", "both garbled", "its one number failed"],
)
@virtual
async def test_each_of_a_mobile_switchs_numbers_fails_on_its_own(mode, fields, spill):
    own_code = 'offices.mobile.source = "mobile"\nsources.mobile.esco = "789"'
    async with rig(COUNTY, OFFICES, own_code, mode) as r:
        call = office(r, "mobile").outpulse(*fields)
        assert str((await position(r, call)).ani.spill) == spill


@pytest.mark.parametrize(
    ("layer", "information", "spill"),
    [
        ("", "00", f"KP 40 {CALLBACK} STP"),
        ('groups.county.format = "emf10"', "61", f"KP 40 {CALLBACK} STP"),
        ('groups.county.wireless = "ncas"', "61", "KP 40 9195110000 STP"),
    ],
    ids=["not wireless", "one number", "key alone"],
)
@virtual
async def test_a_garbled_second_field_never_costs_the_callback(layer, information, spill):
    async with rig(COUNTY, OFFICES, layer) as r:
        taker = await position(r, office(r, "mobile").outpulse(f"KP {information} {CALLBACK} ST", "KP 91 ST"))
        assert str(taker.ani.spill) == spill
        assert "919-555-0100" in taker.screen


@pytest.mark.parametrize("second", ["KP 9192 ST", "KP 9842110199 ST"], ids=["garbled", "unknown"])
@virtual
async def test_an_esrd_that_places_nothing_takes_its_switchs_default_route(second):
    highway = """
        groups.highway = { format = "emf20", trunks = ["t1:5"] }
        offices.mobile.source = "mobile"
        sources.mobile.default = "highway"
    """
    async with rig(COUNTY, OFFICES, highway) as r:
        taker = await position(r, office(r, "mobile").outpulse(f"KP 61 {CALLBACK} ST", second))
        assert (taker.line.name, taker.ani.number) == ("t1:5", CALLBACK)


@virtual
async def test_hybrid_sends_the_callback_alone_and_its_bid_finds_the_sector():
    hybrid = f'routing.files.towers = "{TOWERS}"\n[groups.county]\nformat = "emf10"\nwireless = "hybrid"'
    async with rig(COUNTY, OFFICES, hybrid) as r:
        taker = await position(r, office(r, "mobile").call(CALLBACK, key=ESRD))
        assert str(taker.ani.spill) == f"KP 40 {CALLBACK} STP"
        assert "919-555-0100" in taker.screen
        assert "40 RIDGELINE RD" in taker.screen


@virtual
async def test_the_offices_information_digit_gives_way_to_the_npd():
    async with rig(COUNTY, OFFICES, '[groups.county]\nformat = "npd8"\nnpd = ["518", "201", "919"]') as r:
        call = office(r, "town").outpulse("KP 911 ST", "KP 0 5550100 ST")
        assert str((await position(r, call)).ani.spill) == "KP 2 5550100 ST"


@virtual
async def test_a_caller_whom_nobody_takes_hears_busy_and_is_then_released():
    async with rig(COUNTY, OFFICES, '[groups.county]\ntrunks = ["t1:1"]') as r:
        await r.position(r.call())
        call = office(r, "town").call(CALLBACK)
        await r.until(lambda: call.tone)
        assert (call.tone, call.released, shown(r, call)["state"]) == ("busy", False, "refused")
        await r.until(lambda: call.released and shown(r, call)["state"] == "idle")


@virtual
async def test_a_trunk_is_ready_again_after_a_caller_gives_up_among_the_digits():
    async with rig(COUNTY, OFFICES) as r:
        town = office(r, "town")
        first = town.call("9195550142")
        await town.until(lambda: first.answered)
        first.hang_up()
        second = town.call(CALLBACK)
        assert second.line is first.line
        assert (await position(r, second)).ani.number == CALLBACK
        assert len(r.records) == 1


@virtual
async def test_a_trunk_held_off_hook_rings_once_and_becomes_an_alarm():
    async with rig(COUNTY, OFFICES, "[spans.t1.psap]\nhang_up_after = 1") as r:
        port = r.plant.far_ends["t1"][20].port
        port.set_hook(True)
        alarms = lambda: [e.active for e in r.events if isinstance(e, Condition) and e.subject == "t1:21"]  # noqa: E731
        await r.until(alarms)
        port.set_hook(False)
        await r.until(lambda: alarms() == [True, False])
        assert len(r.records) == 1


@virtual
async def test_a_span_alarm_ends_the_call_and_the_trunk_comes_back():
    apart = '[spans.in]\ntype = "loop"\n[offices.town]\ntrunks = ["in:1"]'
    async with rig(COUNTY, OFFICES, apart) as r:
        town = office(r, "town")
        taker = await position(r, call := town.call(CALLBACK))
        r.plant.spans["in"].cut(True)
        await r.until(lambda: taker.phase is Phase.IDLE and call.released)
        assert shown(r, call)["state"] == "down"
        r.plant.spans["in"].cut(False)
        await r.until(lambda: shown(r, call)["state"] == "idle")
        assert (await position(r, town.call(CALLBACK))).ani.number == CALLBACK


@pytest.mark.parametrize(
    ("layer", "fix"),
    [('trunks = ["t1:4"]', "already in groups.county.trunks"), ('source = "far"', r"add \[sources.far\]")],
)
def test_an_office_is_checked_against_the_other_sections(layer, fix):
    with pytest.raises(UserError, match=fix):
        configure(COUNTY, OFFICES, f"[offices.town]\n{layer}")
