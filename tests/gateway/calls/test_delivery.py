"""A call from its offer to its end: audio, release, retry and overflow."""

import asyncio

import pytest

from keypulse.dsp import g711
from keypulse.dsp.analysis import find_tones, level_at
from keypulse.dsp.events import Detect, samples
from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.calls.legs import Cause, Directed, Moved, Progress
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.trunks.machine import State
from keypulse.sip.caller import Caller, Location
from tests.gateway.rig import CALLBACK, COUNTY, HOME, rig, virtual

ONE_TRUNK = '[groups.county]\ntrunks = ["t1:1"]\n'
BACKUP = """
[spans.t2]
type = "loop"
[groups.backup]
format = "npd8"
npd = ["984"]
trunks = ["t2:1"]
pani = ["984-511-0000..0009"]
[groups.county]
overflow = ["backup", "sip:desk@127.0.0.1:9"]
"""


def psap(*lines):
    return "\n".join(["[spans.t1.psap]", *lines])


def at_rest(r):
    return not r.switch.exchange.calls and all(trunk.state is State.IDLE for trunk in r.trunks.values())


@virtual
async def test_the_caller_hears_ringing_but_no_mf_and_the_line_no_voice_before_the_spill_ends():
    async with rig(COUNTY, psap("answer = false")) as r:
        line = r.positions["t1:1"].line.port
        caller = r.call()
        caller.speak(2500)
        caller.handset.record(samples(6))
        line.record(samples(6))
        await asyncio.sleep(6.1)
        by_caller, by_psap = (g711.decode(port.recording()[1]) for port in (caller.handset, line))
        assert find_tones(by_caller, Detect.MF) == []
        assert [tone.symbol for tone in find_tones(by_caller, Detect.PROGRESS)] == ["ringing"]
        last = find_tones(by_psap, Detect.MF)[-1]
        assert last.symbol == "ST"
        assert level_at(by_psap[: last.start + last.length], 2500) < -50
        assert level_at(by_psap[-samples(1) :], 2500) > -15
        assert caller.told == [Progress(ringing=False, audio=False), Progress(ringing=True, audio=True)]


@virtual
async def test_voices_pass_both_ways_after_the_answer():
    async with rig(COUNTY, psap('audio = "tone"')) as r:
        caller = r.call()
        caller.speak(700)
        position = await r.position(caller, Phase.TALKING)
        await r.until(lambda: caller.answered)
        assert await ear.voices(position.line.port, [700, 1004]) == {700}
        assert await ear.voices(caller.handset, [700, 1004]) == {1004}


@virtual
async def test_the_call_taker_ends_the_call():
    async with rig(COUNTY, psap("hang_up_after = 2")) as r:
        caller = r.call()
        await r.until(lambda: caller.released and at_rest(r))
        assert (caller.cause, r.record(caller)["outcome"]) == (Cause.NORMAL, "answered")
        assert r.labels(caller, "line") == [
            "seize",
            "wink 250 ms",
            "spill ends",
            "answer",
            "disconnect",
            "release",
        ]


@pytest.mark.parametrize("after", [0, 0.05, 0.2, 0.4, 2, 3.65, 4, 4.7, 6])
@virtual
async def test_the_caller_may_leave_at_any_stage_and_the_next_call_is_whole(after):
    async with rig(COUNTY, ONE_TRUNK) as r:
        first = r.call()
        await asyncio.sleep(after)
        first.hang_up()
        await asyncio.sleep(0.5)
        assert r.record(first)["outcome"] == ("answered" if first.answered else "abandoned")
        second = r.call(Caller(callback="9195550142"))
        assert (await r.position(second)).ani.spill == "KP 40 9195550142 STP"
        assert r.record(second)["warnings"] == []


@virtual
async def test_no_wink_is_retried_once_on_another_trunk_with_the_same_key():
    async with rig(COUNTY) as r:
        dead = r.positions["t1:1"]
        dead.settings = dead.settings.model_copy(update={"wink": False})
        caller = r.call()
        position = await r.position(caller)
        assert (position.line.name, position.ani.pani) == ("t1:2", "9195110000")
        assert r.record(caller)["warnings"] == ["t1:1 gave no wink"]


@virtual
async def test_two_wink_failures_fail_the_call():
    async with rig(COUNTY, psap("wink = false")) as r:
        caller = r.call()
        await r.until(lambda: caller.released)
        assert r.labels(caller, "line").count("seize") == 2
        assert (caller.refused, caller.cause) == (True, Cause.TEMPORARY_FAILURE)
        assert r.record(caller)["outcome"] == "failed"


@virtual
async def test_all_trunks_busy_overflows_in_each_groups_own_format_and_then_to_sip():
    async with rig(COUNTY, ONE_TRUNK, BACKUP) as r:
        first, second, third = r.call(), r.call(), r.call()
        assert (await r.position(first)).ani.spill == "KP 40 9195550100 ST KP 9195110000 ST"
        position = await r.position(second, Phase.TALKING)
        assert position.ani.spill == "KP 0 5110000 ST"
        assert "919-555-0100" in position.screen
        [desk] = r.dialled
        assert (desk.setup.caller.callback, desk.setup.caller.location) == (CALLBACK, HOME)
        desk.pick_up()
        await r.until(lambda: third.answered)
        assert r.record(third)["destination"] == "sip:desk@127.0.0.1:9"


@virtual
async def test_the_end_of_the_overflow_list_is_busy_whatever_the_last_destination_said():
    async with rig(COUNTY, ONE_TRUNK, BACKUP) as r:
        *_, third = r.call(), r.call(), r.call()
        (await r.until(lambda: r.dialled))[0].hang_up(Cause.BUSY)
        await r.until(lambda: third.released)
        assert (third.refused, r.record(third)["outcome"]) == (True, "busy")


@pytest.mark.parametrize(
    ("settings", "act"),
    [
        (psap("wink = false"), lambda r: None),
        (psap("answer = false", "[groups.county]", "no_answer = 8"), lambda r: None),
        ("", lambda r: r.switch.outgoing.make_busy("county", True)),
        ("", lambda r: [r.switch.outgoing.busy(f"t1:{n}") for n in range(1, 5)]),
        ("", lambda r: asyncio.get_running_loop().call_later(2, r.plant.spans["t1"].cut, True)),
    ],
    ids=["no wink", "no answer", "made busy", "out of service", "span dies during the spill"],
)
@virtual
async def test_every_failure_overflows(settings, act):
    async with rig(COUNTY, BACKUP, settings) as r:
        act(r)
        caller = r.call()
        await r.until(lambda: caller.answered)
        assert (r.record(caller)["trunk"], r.record(caller)["spill"]) == ("t2:1", "KP 0 5110000 ST")


@virtual
async def test_with_nowhere_else_to_go_a_call_rings_on():
    async with rig(COUNTY, psap("answer_after = 60", "[groups.county]", "no_answer = 8")) as r:
        caller = r.call()
        await r.until(lambda: caller.answered)
        assert r.labels(caller, "line").count("seize") == 1


@virtual
async def test_a_dead_span_clears_an_answered_call():
    async with rig(COUNTY, BACKUP) as r:
        caller = r.call()
        await r.until(lambda: caller.answered)
        r.plant.spans["t1"].cut(True)
        await r.until(lambda: caller.released)
        assert caller.cause == Cause.OUT_OF_ORDER


@virtual
async def test_a_treatment_tone_comes_before_the_refusal():
    async with rig(COUNTY, ONE_TRUNK, '[calls]\ntreatment = "reorder"\ntreatment_time = 3') as r:
        _, caller = r.call(), r.call()
        bursts = find_tones(await ear.listen(caller.handset, 2.2), Detect.PROGRESS)
        assert [tone.symbol for tone in bursts[:4]] == ["busy"] * 4
        assert not caller.released
        await r.until(lambda: caller.refused)
        assert r.record(caller)["outcome"] == "busy"


@virtual
async def test_only_so_many_hear_the_treatment_at_once_and_the_rest_are_refused_without_it():
    async with rig(COUNTY, ONE_TRUNK, '[calls]\ntreatment = "busy"\ntreatment_calls = 2') as r:
        r.call()
        for _ in range(2):
            callers = [r.call() for _ in range(3)]
            await asyncio.sleep(1)
            assert [caller.refused for caller in callers] == [False, False, True]
            await asyncio.sleep(10)


@virtual
async def test_a_new_location_reaches_a_rebid():
    async with rig(COUNTY) as r:
        caller = r.call()
        position = await r.position(caller)
        caller.send(Moved(Caller(callback=CALLBACK, location=Location(lat=36.5, lon=-79))))
        await asyncio.sleep(0.01)
        r.psaps["t1"].bid(position)
        assert "+36.500000" in await r.until(lambda: position.screen)


@virtual
async def test_a_directed_call_goes_where_it_is_told_and_the_next_is_routed():
    async with rig(COUNTY, BACKUP) as r:
        callers = r.call(directed=Directed(ToGroup("backup"), "the test's choice")), r.call()
        for caller in callers:
            await r.position(caller)
        routes = [(r.record(caller)["group"], r.record(caller)["rule"]) for caller in callers]
        assert routes == [("backup", "the test's choice"), ("county", "default")]
