"""Taking trunks out of service, and back."""

import asyncio

import pytest

from keypulse.dsp import tones
from keypulse.gateway.base.events import Condition, EventStream, Signal, WinkFailed
from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.trunks.machine import State
from keypulse.gateway.sides.trunks.trunk import Service
from tests.gateway.rig import COUNTY, Rig, configure, rig, virtual

TWO = 'groups.county.trunks = ["t1:1-2"]'
ONE = 'groups.county.trunks = ["t1:1"]'


def set_psap(r, trunk, **settings):
    r.positions[trunk].configure(r.positions[trunk].settings.model_copy(update=settings))


def conditions(r):
    latest = {(each.name, each.subject): each for each in r.events if isinstance(each, Condition)}
    return {key: each.text for key, each in latest.items() if each.active}


def services(r):
    return [trunk.service.value for trunk in r.trunks.values()]


def spills_of_tests(r):
    signals = (each for each in r.events if isinstance(each, Signal))
    return [each.label for each in signals if each.protocol == "mf" and not each.call]


async def settled(r):
    caller = r.call()
    await r.until(lambda: caller.answered or caller.cause)
    return caller


async def take_out_first_trunk(r):
    """Of two. Leaves a call on the second."""
    set_psap(r, "t1:1", wink=False)
    await settled(r)
    await settled(r)
    assert services(r) == ["out", "in_service"]


@virtual
async def test_one_failure_makes_a_trunk_suspect_and_last_in_the_hunt_and_a_wink_clears_it():
    async with rig(COUNTY, 'groups.county.trunks = ["t1:1-3"]') as r:
        set_psap(r, "t1:1", wink=False)
        first = await settled(r)
        assert (r.record(first)["trunk"], services(r)[0]) == ("t1:2", "suspect")
        set_psap(r, "t1:1", wink=True)
        first.hang_up()
        await asyncio.sleep(10)
        assert [r.record(await settled(r))["trunk"] for _ in range(3)] == ["t1:3", "t1:2", "t1:1"]
        assert services(r) == ["in_service"] * 3
        assert not conditions(r)


@pytest.mark.parametrize(
    ("group", "spills"),
    [
        ('format = "emf20"', ["KP 48 STP"]),
        ('format = "npd8"\nnpd = ["919"]', ["KP 8 ST"]),
        ('format = "npa10"', []),
    ],
)
@virtual
async def test_two_failures_take_a_trunk_out_and_a_test_call_brings_it_back(group, spills):
    async with rig(COUNTY, TWO, f"[groups.county]\n{group}") as r:
        await take_out_first_trunk(r)
        await r.until(lambda: r.trunks["t1:1"].last_test == "failed: no wink")
        assert conditions(r) == {
            (
                "trunk_removed",
                "t1:1",
            ): "trunk t1:1 of group county is out of service: two wink failures in a row",
            ("trunks_out", "county"): "1 of the 2 trunks of group county are out of service: t1:1",
        }
        assert (await settled(r)).cause == Cause.NO_CIRCUIT

        set_psap(r, "t1:1", wink=True)
        await r.until(lambda: r.trunks["t1:1"].in_service, within=45)
        assert spills_of_tests(r) == spills
        assert (await settled(r)).answered
        assert not conditions(r)


@pytest.mark.parametrize(("percent", "out"), [(0, 0), (25, 1), (50, 2), (74, 2), (100, 4)])
@virtual
async def test_the_busy_percentage_limits_how_many_are_taken_out(percent, out):
    async with rig(COUNTY, f"groups.county.busy_percent = {percent}\nspans.t1.psap.wink = false") as r:
        causes = [(await settled(r)).cause for _ in range(8)]
        assert services(r).count("out") == out
        assert causes[-1] == (Cause.OUT_OF_ORDER if out == 4 else Cause.TEMPORARY_FAILURE)


@pytest.mark.parametrize(
    ("reply", "failure"),
    [
        ("ringing", "no 60-ipm tone"),
        ("reorder", "no 60-ipm tone"),
        ("answer", "the PSAP answered a test call"),
    ],
)
@virtual
async def test_a_test_call_fails_on_anything_but_60_ipm_and_is_not_soon_repeated(reply, failure):
    async with rig(COUNTY, TWO) as r:
        await take_out_first_trunk(r)
        set_psap(r, "t1:1", wink=True)
        far = r.positions["t1:1"].line.port
        await r.until(lambda: r.positions["t1:1"].phase is Phase.TESTING)
        far.stop()
        far.set_hook(True) if reply == "answer" else far.play(tones.progress(reply), loop=True)
        assert await r.until(lambda: r.trunks["t1:1"].last_test) == f"failed: {failure}"
        await asyncio.sleep(100)
        assert (services(r)[0], len(spills_of_tests(r))) == ("out", 1)


@pytest.mark.parametrize(
    ("tone_after", "failure", "released_after"),
    [(3, None, 8.5), (19, None, 24.5), (21, "no 60-ipm tone", 20)],
)
@virtual
async def test_a_test_call_waits_20_s_for_its_tone_and_ends_5_s_after_the_first_burst(
    tone_after, failure, released_after
):
    async with rig(COUNTY, ONE) as r:
        loop, position = asyncio.get_running_loop(), r.positions["t1:1"]
        test = asyncio.create_task(r.switch.outgoing.test("t1:1"))
        await r.until(lambda: r.trunks["t1:1"].state is State.SPILLING)
        winked = loop.time()
        await r.until(lambda: position.phase is Phase.TESTING)
        position.line.port.stop()
        loop.call_at(winked + tone_after, lambda: position.line.port.play(tones.progress("busy"), loop=True))
        assert await test == failure
        assert loop.time() - winked == pytest.approx(released_after, abs=0.2)
        assert r.trunks["t1:1"].state is State.GUARD


@virtual
async def test_a_call_is_never_offered_again_to_the_trunk_that_failed_it():
    async with rig(COUNTY, ONE, "spans.t1.psap.wink = false") as r:
        caller = await settled(r)
        assert (r.labels(caller, "line").count("seize"), services(r)) == (1, ["suspect"])


@virtual
async def test_a_call_takes_the_last_trunk_from_a_test():
    async with rig(COUNTY, TWO) as r:
        test = asyncio.create_task(r.switch.outgoing.test("t1:1"))
        await r.until(lambda: r.positions["t1:1"].phase is Phase.TESTING)
        other = r.call()
        await asyncio.sleep(0.1)
        assert (r.record(other)["trunk"], test.done()) == ("t1:2", False)
        assert (await settled(r)).answered
        assert await test == "a call needed the trunk"
        assert await r.switch.outgoing.test("t1:1") == "the trunk has a call"


@virtual
async def test_a_busied_trunk_keeps_its_call_and_stays_busied_after_passing_a_test():
    async with rig(COUNTY, ONE) as r:
        outgoing, caller = r.switch.outgoing, await settled(r)
        outgoing.busy("t1:1")
        await asyncio.sleep(5)
        assert caller.cause is None
        caller.hang_up()
        await asyncio.sleep(0.1)
        assert await outgoing.test("t1:1") is None
        assert (await settled(r)).cause == Cause.OUT_OF_ORDER
        assert list(conditions(r)) == [("made_busy", "t1:1")]
        outgoing.restore("t1:1")
        assert (await settled(r)).answered


async def call_back_to_back(r, count):
    for _ in range(count):
        caller = await settled(r)
        if caller.answered:
            caller.hang_up()
        await r.until(lambda: r.trunks["t1:1"].state is State.GUARD)
    return caller


@virtual
async def test_the_guard_lengthens_until_a_slow_psap_keeps_up_and_says_so_and_is_forgotten():
    async with rig(COUNTY, ONE, "spans.t1.psap.recovery = 2.5\ngroups.county.timers.guard_memory = 100") as r:
        await call_back_to_back(r, 8)
        maintenance = r.switch.outgoing.groups["county"].maintenance
        assert 2.35 <= maintenance.guard < 3.5
        assert f"lengthened to {maintenance.guard:g} s" in conditions(r)["guard_lengthened", "county"]
        r.events.clear()
        await call_back_to_back(r, 3)
        assert not any(isinstance(event, WinkFailed) for event in r.events)
        await r.until(lambda: maintenance.guard == 1.2)
        assert any(isinstance(each, Condition) and not each.active for each in r.events)


@virtual
async def test_the_guard_stops_at_its_bound():
    async with rig(COUNTY, ONE, "spans.t1.psap.recovery = 2.5\ngroups.county.timers.guard_max = 1.5") as r:
        await call_back_to_back(r, 5)
        assert r.switch.outgoing.groups["county"].maintenance.guard == 1.5


@virtual
async def test_a_failure_after_a_long_rest_leaves_the_guard_alone():
    async with rig(COUNTY, ONE) as r:
        await call_back_to_back(r, 1)
        set_psap(r, "t1:1", wink=False)
        await asyncio.sleep(10)
        await settled(r)
        assert (services(r), r.switch.outgoing.groups["county"].maintenance.guard) == (["suspect"], 1.2)


@virtual
async def test_a_line_stuck_off_hook_is_passed_over_and_alarmed_until_it_clears():
    async with rig(COUNTY, TWO) as r:
        far = r.positions["t1:1"].line.port
        far.set_hook(True)
        await asyncio.sleep(0.1)
        assert r.record(await settled(r))["trunk"] == "t1:2"
        assert await r.switch.outgoing.test("t1:1") == "the far end is stuck off-hook"
        assert "stuck off-hook" in conditions(r)["trunk_removed", "t1:1"]
        far.set_hook(False)
        await asyncio.sleep(0.1)
        assert (await settled(r)).answered
        assert not conditions(r)


@virtual
async def test_a_span_alarm_is_raised_once_for_the_span_and_once_for_the_group():
    async with rig(COUNTY) as r:
        caller = await settled(r)
        r.events.clear()
        r.plant.spans["t1"].cut(True)
        assert await r.until(lambda: caller.cause) == Cause.OUT_OF_ORDER
        assert await r.switch.outgoing.test("t1:2") == "red alarm"
        await asyncio.sleep(0.1)
        assert [each.name for each in r.events if isinstance(each, Condition)] == ["span_alarm", "trunks_out"]
        r.plant.spans["t1"].cut(False)
        await r.until(lambda: r.trunks["t1:4"].in_service)
        assert (await settled(r)).answered
        assert not conditions(r)


async def test_manual_states_survive_a_restart(tmp_path):
    config = configure(COUNTY, folder=tmp_path)

    async def run(work):
        store = Store(config.store, EventStream())
        await store.open()
        gateway = Rig(config, store)
        outgoing = gateway.switch.outgoing
        found = [name for name, trunk in outgoing.trunks.items() if trunk.service is Service.BUSIED]
        found += [name for name, group in outgoing.groups.items() if group.made_busy]
        assert [subject for _, subject in conditions(gateway)] == found
        work(outgoing)
        gateway.switch.close()
        gateway.board.close()
        await store.close()
        return found

    await run(
        lambda outgoing: (outgoing.busy("t1:2"), outgoing.busy("t1:3"), outgoing.make_busy("county", True))
    )
    second = await run(lambda outgoing: (outgoing.restore("t1:2"), outgoing.make_busy("county", False)))
    assert second == ["t1:2", "t1:3", "county"]
    assert await run(lambda outgoing: None) == ["t1:3"]
