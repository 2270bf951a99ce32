"""Calls to and from a simulated tandem, in virtual time (NENA 03-003, section 5)."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from keypulse.gateway.base.events import Condition
from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.cable import Cable
from keypulse.gateway.lab.endoffice import SimulatedEndOffice
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.lab.tandem import virtual_tandem
from keypulse.gateway.sides.tandem.asp import wrap
from keypulse.gateway.sides.tandem.tandem import Tandem
from keypulse.sip.caller import Caller, Service
from tests.gateway.rig import CALLBACK, COUNTY, HOME, rig, virtual
from tests.gateway.sides.tandem.rig import ESRD, FIX, far_settings, iam

NORTH = """
[spans.t1.psap]
audio = "silence"
[spans.ss7]
type = "loop"
[tandems.north]
m3ua = "tcp-listen:127.0.0.1:0"
point_code = "1-2-3"
peer_point_code = "4-5-6"
circuits = { "ss7:1-6" = 1 }
pani = ["919-511-0200..0209"]
[groups.fire]
format = "emf10"
trunks = ["t1:5-6"]
[routing.numbers]
"9195550111" = "fire"
"9195550112" = "sip:poison@127.0.0.1:5080"
[routing.npa_nxx]
"919-211" = 102
"919-555" = 101
[routing.zones.101]
destination = "county"
police = { name = "Sheriff", destination = "county" }
[routing.zones.102]
destination = "fire"
[transfer.codes]
"*31" = "tandem:north/5185550111"
"""
HAND_OFF = '[routing.zones.101]\ndestination = "tandem:north/911"'
OVERFLOW = '[groups.county]\ntrunks = ["t1:1"]\noverflow = ["tandem:north/5185550111"]'
MOBILE = Caller(callback=CALLBACK, location=HOME, service=Service.WIRELESS)
POISON = "9195550112"


@asynccontextmanager
async def north(*layers):
    async with rig(COUNTY, NORTH, *layers) as r, virtual_tandem("north", r.switch, r.plant) as far:
        yield r, far


async def position(r, call, phase=Phase.TALKING):
    """Also gives the far tandem's call our id for it."""
    call.call = await r.until(lambda: next(iter(r.records), None))
    return await r.position(call, phase)


async def talk(one, other):
    ear.speak(one, 700)
    ear.speak(other, 1004)
    await asyncio.sleep(0.3)
    assert [await ear.voices(port, [700, 1004]) for port in (one, other)] == [{1004}, {700}]


async def transfer(taker, code):
    await asyncio.sleep(1)
    taker.flash()
    await asyncio.sleep(1)
    taker.dial(code)


def all_idle(far):
    return {circuit["state"] for circuit in far.circuits() + far.near.circuits()} == {"idle"}


def screen(r, number):
    match = r.switch.ali.match([number])
    return r.switch.ali.render(match.listing, match.pani)


@virtual
async def test_selective_routing_by_calling_number():
    async with north() as (r, far):
        call = far.call(CALLBACK)
        taker = await position(r, call)
        assert str(taker.ani.spill) == f"KP 40 {CALLBACK} STP"
        await far.until(lambda: call.answered)
        assert call.ringing
        await talk(call.port, taker.line.port)
        taker.hang_up()
        await far.until(lambda: call.cause and all_idle(far))
        assert [label.split()[0] for label in r.labels(call, "isup")] == [
            "IAM",
            "ACM",
            "CPG",
            "ANM",
            "REL",
            "RLC",
        ]


@virtual
async def test_selective_routing_by_generic_digits():
    async with north('[routing.zones.102]\ndestination = "county"') as (r, far):
        call = far.call(CALLBACK, key=ESRD, wireless=True, position=FIX)
        taker = await position(r, call)
        assert (r.record(call)["esn"], str(taker.ani.spill)) == ("102", f"KP 40 {CALLBACK} ST KP {ESRD} ST")
        assert "35.78" in taker.screen


@virtual
async def test_a_directly_routed_call_still_gets_an_esn_for_selective_transfer():
    async with north() as (r, far):
        call = far.call(CALLBACK, "9195550111")
        taker = await position(r, call)
        assert (r.record(call)["group"], r.record(call)["esn"]) == ("fire", "101")
        await transfer(taker, "*11")
        sheriff = r.positions["t1:1"]
        await r.until(lambda: sheriff.phase is Phase.TALKING)
        assert sheriff.ani.number == CALLBACK


@virtual
async def test_an_iam_with_no_number_goes_out_in_the_esco_form():
    async with north() as (r, far):
        assert str((await position(r, far.call(None))).ani.spill) == "KP 40 0009110123 STP"


@pytest.mark.parametrize(
    ("callback", "key", "location", "spill"),
    [
        (None, None, None, "KP 40 0009110123 ST KP 0009110123 ST"),
        (CALLBACK, "91921", None, f"KP 40 {CALLBACK} ST KP 0009110123 ST"),
        (CALLBACK, "91921", FIX, f"KP 40 {CALLBACK} ST KP 9195110000 ST"),
    ],
)
@virtual
async def test_a_wireless_iams_lost_key_is_shown_as_failed_unless_a_new_one_finds_a_location(
    callback, key, location, spill
):
    async with north() as (r, far):
        call = far.call(callback, key=key, wireless=True, position=location)
        assert str((await position(r, call)).ani.spill) == spill


@virtual
async def test_an_esrd_that_came_in_mf_goes_on_as_generic_digits():
    mobile = '[offices.mobile]\nformat = "fgd"\ntrunks = ["t1:24"]'
    async with north(mobile, '[routing.zones.102]\ndestination = "tandem:north/911"') as (r, far):
        SimulatedEndOffice(r.config.offices["mobile"], r.plant).call(CALLBACK, key=ESRD)
        sent = (await far.receive()).iam
        assert (sent.calling.digits, sent.key, sent.line_information) == (CALLBACK, ESRD, 61)


@virtual
async def test_a_wireline_calls_key_does_not_go_on_as_generic_digits():
    async with north() as (r, far):
        taker = await r.position(r.call(replace(MOBILE, service=Service.WIRELINE)), Phase.TALKING)
        await transfer(taker, "*31")
        sent = (await far.receive()).iam
        assert taker.ani.pani
        assert (sent.calling.digits, sent.key, sent.line_information) == (CALLBACK, None, None)


@pytest.mark.parametrize(
    ("trunks", "called", "category", "taken"),
    [
        ("dedicated", POISON, 0x0A, True),
        ("shared", POISON, 0xE0, True),
        ("shared", POISON, 0x0A, False),
        ("shared", "911", 0x0A, True),
    ],
)
@virtual
async def test_the_category_decides_on_shared_trunks(trunks, called, category, taken):
    async with north(f'[tandems.north]\ntrunks = "{trunks}"') as (r, far):
        call = far.call(CALLBACK, called, category=category)
        await asyncio.sleep(1)
        assert (bool(r.records), call.cause) == (taken, None if taken else Cause.REJECTED)


@virtual
async def test_causes_pass_both_ways():
    async with north(HAND_OFF) as (r, far):
        call = far.call(CALLBACK, POISON)
        (await r.until(lambda: r.dialled))[0].hang_up(Cause.BUSY)
        assert await far.until(lambda: call.cause) == Cause.BUSY
        caller = r.call()
        (await far.receive()).release(Cause.UNALLOCATED_NUMBER)
        assert await r.until(lambda: caller.cause) == Cause.UNALLOCATED_NUMBER


@virtual
async def test_a_wireless_call_is_handed_off_with_a_key_that_finds_its_screen():
    async with north('[routing]\ndefault = "tandem:north/911"') as (r, far):
        caller = r.call(MOBILE)
        call = await far.receive()
        assert (call.iam.called, call.iam.category, call.iam.calling.digits) == ("911", 0xE0, CALLBACK)
        assert (call.iam.key, call.iam.line_information) == ("9195110200", 61)
        assert "555-0100" in screen(r, call.iam.key)
        assert "ALDER" in screen(r, call.iam.key)
        call.ring()
        call.answer()
        await r.until(lambda: caller.answered)
        assert (r.record(caller)["trunk"], r.record(caller)["pani"]) == ("ss7:1", "9195110200")
        await talk(caller.handset, call.port)
        caller.hang_up()
        await far.until(lambda: call.cause and all_idle(far))


@virtual
async def test_a_wireless_calls_own_key_is_passed_on():
    async with north('[routing.zones.102]\ndestination = "tandem:north/911"') as (r, far):
        r.call(replace(MOBILE, key=ESRD))
        assert (await far.receive()).iam.key == ESRD
        assert "555-0100" in screen(r, ESRD)


@pytest.mark.parametrize("fault", ["busy", "span down", "no wink"])
@virtual
async def test_a_call_that_the_psap_cannot_take_overflows(fault):
    async with north(OVERFLOW, f"[spans.t1.psap]\nwink = {str(fault != 'no wink').lower()}") as (r, far):
        if fault == "busy":
            await r.position(r.call())
        r.plant.spans["t1"].cut(fault == "span down")
        r.call(Caller(callback="9195550142", location=HOME, service=Service.WIRELINE))
        sent = (await far.receive()).iam
        assert (sent.called, sent.calling.digits) == ("5185550111", "9195550142")
        assert (sent.key, sent.line_information) == (None, None)
        assert "ALDER" in screen(r, "9195550142")


@virtual
async def test_a_call_taker_transfers_through_the_tandem_and_leaves():
    async with north() as (r, far):
        caller = r.call(MOBILE)
        taker = await r.position(caller, Phase.TALKING)
        await transfer(taker, "*31")
        call = await far.receive()
        assert (call.iam.called, call.iam.calling.digits, call.iam.key) == (
            "5185550111",
            CALLBACK,
            taker.ani.pani,
        )
        call.answer()
        await asyncio.sleep(1)
        taker.hang_up()
        await r.until(lambda: taker.phase is Phase.IDLE)
        await talk(caller.handset, call.port)
        assert "ALDER" in screen(r, call.iam.key)


@virtual
async def test_a_bounced_call_ends_at_its_first_return():
    async with north(HAND_OFF) as (r, far):
        far.bounce = True
        caller = r.call()
        assert await r.until(lambda: caller.cause) == Cause.ROUTING_LOOP
        await far.until(lambda: all_idle(far))
        assert len(r.records) == 2


@pytest.mark.parametrize(("hops", "passed_on"), [(5, 4), (1, None)])
@virtual
async def test_each_pass_costs_a_hop(hops, passed_on):
    async with north(HAND_OFF) as (_, far):
        call = far.call(CALLBACK, hops=hops)
        if passed_on:
            assert (await far.receive()).iam.hops == passed_on
        else:
            assert await far.until(lambda: call.cause) == Cause.ROUTING_LOOP


@virtual
async def test_two_callers_with_one_number_are_not_a_loop():
    async with north(HAND_OFF) as (r, far):
        r.call(), r.call()
        assert [(await far.receive()).iam.calling.digits for _ in range(2)] == [CALLBACK] * 2


@virtual
async def test_calls_that_cross_on_the_last_circuits_all_go_through():
    async with north(HAND_OFF, '[tandems.north.circuits]\n"ss7:1-6" = 1') as (r, far):
        callers = [r.call() for _ in range(4)]
        theirs = [far.call(CALLBACK, POISON) for _ in range(2)]
        for _ in callers:
            (await far.receive()).answer()
        for person in await r.until(lambda: len(r.dialled) == 2 and r.dialled):
            person.pick_up()
        await r.until(lambda: all(each.answered for each in callers + theirs))


@virtual
async def test_an_answered_call_outlives_the_link_while_new_ones_overflow():
    async with north('[groups.county]\ntrunks = ["t1:1"]\noverflow = ["tandem:north/911", "fire"]') as (
        r,
        far,
    ):
        call = far.call(CALLBACK)
        taker = await position(r, call)
        await far.until(lambda: call.answered)
        far.cable.cut(True)
        assert (await r.position(r.call())).line.name == "t1:5"
        await asyncio.sleep(60)
        await talk(call.port, taker.line.port)
        call.release()
        far.cable.cut(False)
        await r.until(lambda: taker.phase is Phase.IDLE and all_idle(far))
        alarms = [e.active for e in r.events if isinstance(e, Condition) and e.name == "tandem_link"]
        assert alarms == [False, True, False]


@virtual
async def test_a_link_that_never_comes_up_is_an_alarm():
    async with rig(COUNTY, NORTH) as r:
        await Tandem("north", r.config.tandems["north"], r.plant.lines, r.stream, print, Cable().near).start()
        [alarm] = await r.until(lambda: [e for e in r.events if getattr(e, "name", "") == "tandem_link"])
        assert (alarm.active, alarm.text) == (True, "the link to tandem north is down: not connected yet")


@virtual
async def test_a_span_alarm_blocks_the_circuits_together():
    async with north() as (r, far):
        r.plant.spans["ss7"].cut(True)
        await asyncio.sleep(5)
        assert {circuit["state"] for circuit in far.near.circuits()} == {"down"}
        r.plant.spans["ss7"].cut(False)
        await far.until(lambda: all_idle(far))
        sent = [e.label for e in r.events if getattr(e, "protocol", "") == "isup" and not e.inbound]
        assert [label for label in sent if "A " not in label][2:] == ["CGB cic 1-6"] * 2 + ["CGU cic 1-6"] * 2


@virtual
async def test_a_circuit_under_a_continuity_check_is_looped():
    async with north() as (r, far):
        far.cable.far.send(wrap(iam(2, check=True), far_settings()))
        port = r.plant.far_ends["ss7"][1].port
        ear.speak(port, 2010)
        await asyncio.sleep(0.2)
        assert await ear.voices(port, [2010]) == {2010}
        assert not r.records
