"""Which trunk a call gets, when, and where it goes if there is none."""

import asyncio

import pytest

from keypulse.dsp.events import HookChanged, samples
from keypulse.gateway.base.events import Note
from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.trunks.machine import State
from keypulse.sip.caller import Caller
from tests.gateway.rig import COUNTY, rig, virtual


def county(*settings, trunks="1-4"):
    return "\n".join(["[groups.county]", f'trunks = ["t1:{trunks}"]', *settings])


def tap(position):
    """The gateway's hook changes, as they reach the PSAP."""
    changes, listener = [], position.line.listener

    def listen(event):
        changes.extend([event] if isinstance(event, HookChanged) else [])
        listener(event)

    position.line.listener = listen
    return changes


def notes(r, caller):
    return [event.label for event in r.events if isinstance(event, Note) and event.call == caller.call]


async def talking(r, count):
    callers = [r.call() for _ in range(count)]
    await r.until(lambda: all(caller.answered for caller in callers))
    return callers


@pytest.mark.parametrize(("hunt", "order"), [("round-robin", "123"), ("most-idle", "312")])
@virtual
async def test_hunt_order(hunt, order):
    async with rig(COUNTY, county(f'hunt = "{hunt}"', trunks="1-3")) as r:
        first, second, third = await talking(r, 3)
        for caller in (third, first, second):
            caller.hang_up()
            await asyncio.sleep(2)
        assert [r.record(caller)["trunk"] for caller in await talking(r, 3)] == [f"t1:{n}" for n in order]


@pytest.mark.parametrize("phase", [Phase.SEIZED, Phase.COLLECTING, Phase.RINGING, Phase.TALKING, "hang-up"])
@virtual
async def test_the_guard_is_whole_on_the_wire_however_a_call_ends(phase):
    async with rig(COUNTY, county(trunks="1")) as r:
        position, trunk = r.positions["t1:1"], r.trunks["t1:1"]
        wire, first = tap(position), r.call()
        await r.until(lambda: position.phase is (Phase.TALKING if phase == "hang-up" else phase))
        if phase == "hang-up":
            await r.until(lambda: first.answered)
            position.hang_up()
        else:
            first.hang_up()
        await r.until(lambda: trunk.state is State.GUARD)
        await talking(r, 1)
        _, released, seized = wire
        assert samples(1.2) <= seized.at - released.at < samples(1.6)


@virtual
async def test_a_trunk_is_not_seized_while_the_far_end_is_off_hook():
    async with rig(COUNTY, county(trunks="1"), "spans.t1.psap.disconnect = 10") as r:
        wire = tap(r.positions["t1:1"])
        (first,) = await talking(r, 1)
        first.hang_up()
        await asyncio.sleep(5)
        early = r.call()
        assert await r.until(lambda: early.cause, within=0.1) == Cause.NO_CIRCUIT
        await r.until(lambda: r.trunks["t1:1"].state is State.GUARD)
        await talking(r, 1)
        assert wire[2].at - wire[1].at >= samples(11.2)


@virtual
async def test_a_call_waits_for_a_trunk_whose_last_caller_has_only_just_left():
    async with rig(COUNTY, county(trunks="1")) as r:
        (await talking(r, 1))[0].hang_up()
        await asyncio.sleep(0.02)
        assert r.trunks["t1:1"].state is State.CLEARING
        await talking(r, 1)


@virtual
async def test_calls_wait_for_guarded_trunks_in_order_and_one_too_many_is_refused_at_once():
    async with rig(COUNTY, county(trunks="1-2")) as r:
        on_one, on_two = await talking(r, 2)
        for caller in (on_two, on_one):
            caller.hang_up()
            await asyncio.sleep(0.3)
        first, second, third = r.call(), r.call(), r.call()
        assert await r.until(lambda: third.cause, within=0.1) == Cause.NO_CIRCUIT
        await r.until(lambda: first.answered and second.answered)
        assert (r.record(first)["trunk"], r.record(second)["trunk"]) == ("t1:2", "t1:1")


@virtual
async def test_a_caller_who_gives_up_waiting_frees_the_place_and_uses_no_key():
    async with rig(COUNTY, county(trunks="1")) as r:
        (await talking(r, 1))[0].hang_up()
        await asyncio.sleep(0.3)
        impatient = r.call()
        impatient.hang_up()
        await asyncio.sleep(0.1)
        await talking(r, 1)
        assert [r.record(impatient)[name] for name in ("outcome", "trunk", "pani")] == [
            "abandoned",
            None,
            None,
        ]


@virtual
async def test_a_guard_that_outlasts_the_wait_is_not_waited_for():
    async with rig(COUNTY, county("timers.guard = 10", trunks="1")) as r:
        (await talking(r, 1))[0].hang_up()
        await asyncio.sleep(1)
        early = r.call()
        assert await r.until(lambda: early.cause, within=0.1) == Cause.NO_CIRCUIT
        assert "group county: no trunk leaves its guard in time" in notes(r, early)
        await asyncio.sleep(4)
        await talking(r, 1)


@pytest.mark.parametrize("stall", [5.9, 60])
@virtual
async def test_a_stall_of_the_host_does_not_use_up_a_calls_wait_for_a_guard(stall):
    async with rig(COUNTY, county(trunks="1")) as r:
        (await talking(r, 1))[0].hang_up()
        await asyncio.sleep(0.5)
        caller = r.call()
        await asyncio.sleep(0.05)
        asyncio.get_running_loop()._clock.now += stall
        await r.until(lambda: caller.answered or caller.cause)
        assert caller.answered


@pytest.mark.parametrize(("off_hook", "answered"), [(0.05, True), (30, False)])
@virtual
async def test_a_waiting_call_rides_out_a_line_hit_but_not_a_stuck_line(off_hook, answered):
    async with rig(COUNTY, county(trunks="1")) as r:
        (await talking(r, 1))[0].hang_up()
        await asyncio.sleep(0.5)
        caller, far = r.call(), r.positions["t1:1"].line.port
        far.set_hook(True, hold=samples(off_hook))
        far.set_hook(False)
        await r.until(lambda: caller.answered or caller.cause, within=8)
        assert caller.answered == answered


BACKUP = """
[spans.t2]
type = "loop"
[groups.county]
trunks = ["t1:1-2"]
overflow = ["backup", "sip:state@127.0.0.1:5080"]
no_answer = 20
[groups.backup]
format = "emf10"
wireless = "ncas"
trunks = ["t2:1"]
pani = ["919-211-0000..0009"]
"""


@pytest.mark.parametrize("fault", ["all busy", "span down", "busied", "made busy", "no wink", "no answer"])
@virtual
async def test_overflow_reaches_another_group_in_its_own_format_with_its_own_key(fault):
    psap = {"no wink": "spans.t1.psap.wink = false", "no answer": "spans.t1.psap.answer = false"}
    async with rig(COUNTY, BACKUP, psap.get(fault, "")) as r:
        match fault:
            case "all busy":
                await talking(r, 2)
            case "span down":
                r.plant.spans["t1"].cut(True)
                await r.until(lambda: not r.trunks["t1:2"].in_service)
            case "busied":
                r.switch.outgoing.busy("t1:1")
                r.switch.outgoing.busy("t1:2")
            case "made busy":
                r.switch.outgoing.make_busy("county", True)
        caller = r.call()
        await r.until(lambda: caller.answered)
        position = r.positions["t2:1"]
        assert position.ani.spill == "KP 40 9192110000 STP"
        assert "555-0100" in position.screen


@virtual
async def test_overflow_ends_at_a_sip_uri_with_the_caller_intact_and_then_at_busy():
    async with rig(COUNTY, BACKUP) as r:
        await talking(r, 3)
        caller = r.call()
        (state,) = await r.until(lambda: r.dialled)
        assert (state.setup.caller.callback, state.setup.caller.location.lat) == ("9195550100", 35.78)
        state.hang_up(Cause.BUSY)
        assert await r.until(lambda: caller.cause) == Cause.BUSY
        assert r.record(caller)["outcome"] == "busy"


@virtual
async def test_a_source_at_its_cap_leaves_trunks_for_the_others():
    async with rig(COUNTY, "sources.cellco.max_calls = 2\nsources.telco = {}") as r:
        wireless = [r.call(source="cellco") for _ in range(6)]
        wireline = [r.call(source="telco") for _ in range(2)]
        await r.until(lambda: all(caller.answered for caller in wireless[:2] + wireline))
        assert [caller.cause for caller in wireless[2:]] == [Cause.BUSY] * 4
        wireless[0].hang_up()
        await asyncio.sleep(0.5)
        again = r.call(source="cellco")
        await r.until(lambda: again.answered)


@pytest.mark.parametrize("finish", [True, False])
@virtual
async def test_an_abandoned_call_is_recorded_and_may_finish_its_spill(finish):
    async with rig(COUNTY, county(f"finish_abandoned = {str(finish).lower()}")) as r:
        position, trunk = r.positions["t1:1"], r.trunks["t1:1"]
        caller = r.call(Caller(callback="9195550142"))
        await r.until(lambda: trunk.state is State.SPILLING)
        caller.hang_up()
        await r.until(lambda: trunk.state is State.IDLE, within=10)
        assert r.record(caller)["outcome"] == "abandoned"
        assert (position.ani and position.ani.number) == ("9195550142" if finish else None)
        assert ("555-0142" in (position.screen or "")) == finish
