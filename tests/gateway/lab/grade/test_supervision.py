"""`grade` without its flag, on PSAPs whose figures are planted."""

import asyncio
import json

import pytest

from keypulse.gateway.lab.grade.card import Card
from keypulse.gateway.lab.grade.search import last_that_works
from keypulse.gateway.lab.position import Phase
from tests.gateway.lab.grade.site import Site, faults
from tests.gateway.rig import COUNTY, configure, virtual

FRAME = 10


@pytest.mark.parametrize(("line", "loss"), [('"clean"', 0), ('{profile = "channel-bank", loss = 4}', 4)])
@virtual
async def test_planted_figures_are_found_within_a_frame_and_nobody_is_rung(line, loss):
    planted = [(0.02, 0.2, 0.16), (0.1, 0.25, 0.73), (0.84, 0.3, 1.09), (3.5, 0.13, 2.47), (0.3, 0.8, 6.01)]
    psaps = [dict(zip(("wink_delay", "wink_length", "recovery"), each, strict=True)) for each in planted]
    site = Site(psaps, f"spans.t1.impairments = {line}")
    card = await site.graded()
    for figures, (delay, length, recovery) in zip(card.trunks, planted, strict=True):
        found = figures.wink_delay_ms, figures.wink_ms, figures.recovery_ms
        assert found == pytest.approx((delay * 1000, length * 1000, recovery * 1000), abs=FRAME)
        assert figures.test_call == "60-ipm tone"
        assert figures.loss_db == pytest.approx(loss, abs=0.5)
    assert [faults(card, each.trunk) for each in card.trunks] == [
        *[{}] * 3,
        *[{"wink": "fail", "recovery": "fail"}] * 2,
    ]
    assert not site.rung


@virtual
async def test_equipment_that_is_slow_to_see_a_release_is_not_left_to_time_out_and_ring():
    planted = [(1.5, 0.1), (2, 1), (1.3, 2.9), (2.45, 0.6)]
    site = Site([{"disconnect": release, "wink_delay": delay, "recovery": 0} for release, delay in planted])
    card = await site.graded()
    assert [each.recovery_ms for each in card.trunks] == pytest.approx([1500, 2000, 1300, 2450], abs=FRAME)
    assert not site.rung


@virtual
async def test_a_trunk_that_rings_all_the_same_rings_once_and_says_so():
    site = Site(
        [{"disconnect": 2.4, "wink_delay": 2, "recovery": 0, "answer": False}],
        "groups.county.timers.guard = 3",
    )
    card = await site.graded()
    assert "rang a call taker" in card.trunks[0].fault
    assert (len(site.rung), faults(card, "t1:1")) == (1, {"run": "unknown"})


@virtual
async def test_a_second_wink_is_named_and_is_taken_for_nothing_else():
    site = Site([{"recovery": 0.3}] * 2)
    position = site.positions[0]
    port, wink = position.line.port, position._wink

    def twice(now):
        port.set_hook(True, hold=2000)
        port.set_hook(False, hold=1200)
        wink(now)

    position._wink = twice
    card = await site.graded()
    assert [(each.second_wink, each.recovery_ms, each.test_call) for each in card.trunks] == [
        (True, 300, "60-ipm tone"),
        (False, 300, "60-ipm tone"),
    ]
    assert faults(card, "t1:1") == {"wink": "fail"}


@pytest.mark.parametrize(("seconds", "verdict"), [(2.2, None), (7, "fail")])
@virtual
async def test_a_longer_recovery_after_a_missed_seizure_is_judged_by_the_guard_that_follows_one(
    seconds, verdict
):
    site = Site([{"recovery": 0.5}])
    position = site.positions[0]
    position._recovery = lambda: seconds if position.phase is Phase.IDLE else 0.5
    card = await site.graded()
    low, high = card.trunks[0].slow_after_a_miss()
    assert (card.trunks[0].recovery_ms, low < seconds * 1000 <= high) == (500, True)
    assert faults(card, "t1:1") == ({"after a miss": verdict} if verdict else {})
    assert configure(COUNTY, card.settings).groups["county"].timers.guard_max > seconds


@virtual
async def test_the_advice_names_a_group_with_a_dot_as_the_file_does():
    other = """groups."st.marys" = {format = "npa10", trunks = ["t1:2"]}\ngroups.county.trunks = ["t1:1"]"""
    card = await Site([{}, {"recovery": 1.5}], other).graded()
    assert configure(COUNTY, other, card.settings).groups["st.marys"].timers.guard == 1.7


@virtual
async def test_test_calls_end_when_two_trunks_give_no_tone_and_go_on_after_one():
    card = await Site([{"test_call": "silence"}] * 3).graded()
    assert [each.test_call_skipped for each in card.trunks] == [None, None, "t1:1 and t1:2 gave no tone"]
    card = await Site([{"test_call": "silence"}, {}, {}]).graded()
    assert [each.test_call for each in card.trunks] == ["no tone", "60-ipm tone", "60-ipm tone"]


@virtual
async def test_recovery_is_judged_by_the_guard_and_the_advice_then_passes():
    psaps = [{"recovery": seconds} for seconds in (1.1, 1.2, 1.21, 6.3)]
    card = await Site(psaps).graded()
    assert [faults(card, each.trunk).get("recovery") for each in card.trunks] == [
        None,
        "warn",
        "fail",
        "fail",
    ]
    assert card.verdict == "fail"
    assert "guard = 7  # was 1.2" in card.settings
    assert configure(COUNTY, card.settings).groups["county"].timers.guard_wait > 7
    assert (await Site(psaps, card.settings).graded()).verdict == "pass"


@virtual
async def test_a_wink_that_waits_for_the_recovery_is_late_and_not_lost():
    card = await Site([{"recovery": seconds, "late_wink": True} for seconds in (0.5, 1.4, 3.2, 7)]).graded()
    assert [each.recovery_ms for each in card.trunks] == pytest.approx([500, 1400, 3200, 7000], abs=FRAME)
    assert [each.wink_delay_ms for each in card.trunks] == pytest.approx([100] * 4, abs=FRAME)
    assert [faults(card, each.trunk) for each in card.trunks] == [
        {},
        *[{"recovery": "warn"}] * 2,
        {"recovery": "fail"},
    ]


@virtual
async def test_seizures_missed_by_chance_are_reported_and_are_not_taken_for_recovery():
    card = await Site([{"recovery": 0.6, "wink_misses": 0.15}] * 12).graded()
    assert [each.recovery_ms for each in card.trunks] == pytest.approx([600] * 12, abs=100)
    assert {"missed": "fail"} in [faults(card, each.trunk) for each in card.trunks]


@virtual
async def test_each_kind_of_broken_trunk_is_named_and_costs_only_itself():
    site = Site([{"wink": False}, {"wink_length": 8}, {}, {"recovery": 40}, {"line_hits": 30}, {}])
    site.positions[2].line.port.set_hook(True)
    card = await site.graded()
    assert [each.fault for each in card.trunks] == [
        "no wink within 4.5 s of a seizure",
        "the far end answers, or goes off-hook for over 3 s in place of a wink",
        "the far end stays off-hook with no call",
        "no more winks within 4.5 s of a seizure",
        None,
        None,
    ]
    assert not card.trunks[2].seizures
    assert faults(card, "t1:5") == {"line hits": "warn"}
    assert card.summary == "4 of 6 trunks failed."


@virtual
async def test_a_test_call_that_rings_is_tried_on_one_trunk_only():
    site = Site([{"test_call": "ring"}] * 3)
    card = await site.graded()
    assert [each.test_call for each in card.trunks] == ["ringing", None, None]
    assert [faults(card, each.trunk)["test call"] for each in card.trunks] == ["fail", "unknown", "unknown"]
    assert site.rung == ["t1:1"]


@pytest.mark.parametrize(("format", "most"), [("emf10", 6000), ("npd8", 4000)])
@virtual
async def test_an_unheard_test_call_is_given_up_before_it_would_ring(format, most):
    site = Site([{}], f'groups.county = {{format = "{format}", npd = ["919"]}}')
    site.plant.far_spans["t1"].impair(loss=60)
    card = await site.graded()
    assert (card.trunks[0].test_call, faults(card, "t1:1")) == ("no tone", {"test call": "unknown"})
    assert most - 1000 < card.trunks[0].test_call_ms < most
    assert not site.rung


@pytest.mark.parametrize(
    ("layer", "options"), [('groups.county.format = "npa10"', {}), ("", {"test_call": False})]
)
@virtual
async def test_no_digit_is_sent_without_a_test_call(layer, options):
    site = Site([{"test_call": "ring"}], layer, **options)
    card = await site.graded()
    assert (card.trunks[0].test_call, site.positions[0].ani) == (None, None)
    assert card.to_json()["ok"]


@virtual
async def test_short_gaps_in_the_span_change_no_figure():
    site = Site([{"recovery": 0.9}])
    async with site.running() as work:
        for _ in range(6):
            await asyncio.sleep(3.3)
            site.plant.spans["t1"].cut(True)
            await asyncio.sleep(0.4)
            site.plant.spans["t1"].cut(False)
        await work
    card = Card(site.survey)
    assert (card.trunks[0].recovery_ms, card.trunks[0].wink_ms, faults(card, "t1:1")) == (900, 250, {})


@pytest.mark.parametrize("after", [0, 4])
@virtual
async def test_a_span_in_alarm_is_named(after):
    site = Site([{}])
    async with site.running() as work:
        await asyncio.sleep(after)
        site.plant.spans["t1"].cut(True)
        await work
    [figures] = site.survey.trunks
    assert (figures.fault, figures.wink_ms) == ("span t1 is in red alarm", 250 if after else None)


@pytest.mark.parametrize("after", [0.6, 1.3, 1.6, 2.5, 11.5])
@virtual
async def test_an_interrupted_run_leaves_every_trunk_on_hook(after):
    site = Site([{}, {"wink": False}, {"recovery": 3}, {"wink_delay": 2}])
    hooks = {}
    for position in site.positions:
        position.line.on_hook = lambda event, name=position.line.name: hooks.update({name: event.off_hook})
    async with site.running() as work:
        await asyncio.sleep(after)
        work.cancel()
        await asyncio.wait([work])
        assert not any(hooks.values())
        await asyncio.sleep(10)
    assert not any(hooks.values())
    assert {each.phase for each in site.positions} == {Phase.IDLE}
    assert (
        json.loads(json.dumps(Card(site.survey).to_json())).items()
        >= {"ok": False, "complete": False}.items()
    )


@pytest.mark.parametrize("limit", [40, -40])
@pytest.mark.parametrize("edge", [0, 1, 17, 39, 40])
async def test_the_search_finds_the_edge_though_every_trial_fails_once(edge, limit):
    tried = set()

    async def works(at):
        is_new = at not in tried
        tried.add(at)
        return abs(at) <= edge and not is_new

    assert await last_that_works(works, 0, limit) == edge * limit // 40
    assert all(0 < at / limit <= 1 for at in tried)
