"""The five conditions of ATIS-0100034 Appendix E, from real trunks and calls in virtual time."""

import asyncio
from contextlib import asynccontextmanager

from keypulse.gateway.base.events import AlarmNotice, Condition, WinkFailed
from keypulse.gateway.watch.watchers import watching
from tests.gateway.rig import COUNTY, rig, virtual


@asynccontextmanager
async def watched(*layers):
    async with rig(COUNTY, *layers) as r, watching(r.config, r.stream) as r.watch:
        yield r


def up(r):
    return {alarm.name: alarm for alarm in r.watch.panel.alarms}


def changes(r, name):
    return [each.change for each in r.events if isinstance(each, AlarmNotice) and each.alarm["name"] == name]


async def settled(r, **offer):
    caller = r.call(**offer)
    await r.until(lambda: caller.answered or caller.cause)
    return caller


@virtual
async def test_the_tenth_wink_failure_in_five_minutes_is_critical(caplog):
    async with watched("spans.t1.psap.wink = false\ngroups.county.busy_percent = 0") as r:
        for _ in range(5):
            assert "wink_failures" not in up(r)
            await settled(r)
        alarm = up(r)["wink_failures"].to_json()
        assert (alarm["subject"], alarm["severity"], alarm["dms_log"]) == ("county", "critical", "E911222")
        assert alarm["text"] == "10 wink failures in group county in 300 s"
        await asyncio.sleep(270)
        assert "wink_failures" in up(r)
        await asyncio.sleep(10)
        assert changes(r, "wink_failures") == ["raised", "cleared"]
    assert [record.levelname for record in caplog.records] == ["CRITICAL", "WARNING"]
    assert "alarm cleared: wink_failures county" in caplog.text


@virtual
async def test_a_slow_rate_raises_nothing_and_one_near_the_threshold_raises_once():
    async with watched("alarms.window = 30") as r:
        for gap, news in [(4, []), (3.3, ["raised"]), (4, ["raised"]), (8, ["raised", "cleared"])]:
            for _ in range(15):
                r.stream.publish(WinkFailed(trunk="t1:1", group="county"))
                await asyncio.sleep(gap)
            assert changes(r, "wink_failures") == news


@virtual
async def test_a_removed_trunk_is_recalled_every_three_minutes_until_it_is_back():
    async with watched("spans.t1.psap.wink = false\ngroups.county.busy_percent = 25") as r:
        for _ in range(3):
            await settled(r)
        assert {(alarm.to_json()["dms_log"], alarm.subject) for alarm in up(r).values()} == {
            ("E911227", "county"),
            ("E911228", "t1:1"),
        }
        await asyncio.sleep(370)
        r.psaps["t1"].configure(r.psaps["t1"].settings.model_copy(update={"wink": True}))
        await asyncio.sleep(200)
        assert changes(r, "trunks_out") == ["raised", "reminder", "reminder", "cleared"]
        assert changes(r, "trunk_removed") == ["raised", "cleared"]


@virtual
async def test_only_a_span_that_is_still_down_a_second_after_the_start_raises_its_alarm():
    async with watched() as r:
        r.watch.panel.spans_opening()
        r.plant.spans["t1"].cut(True)
        r.stream.publish(Condition(name="span_alarm", subject="t2", active=True, text="never comes up"))
        await r.until(lambda: r.plant.lines["t1:1"].alarm)
        r.watch.panel.spans_started()
        await asyncio.sleep(0.2)
        r.plant.spans["t1"].cut(False)
        await asyncio.sleep(0.7)
        assert not up(r)
        await asyncio.sleep(0.2)
        assert [alarm.subject for alarm in up(r).values()] == ["t2"]
        assert (changes(r, "span_alarm"), changes(r, "trunks_out")) == (["raised"], [])


@virtual
async def test_the_twentieth_treatment_is_critical_and_says_how_many_got_through():
    async with watched("alarms.deliveries = 4") as r:
        for _ in range(4 + 19):
            await settled(r)
        assert list(up(r)) == ["deliveries"]
        await settled(r)
        assert list(up(r)) == ["treatments", "deliveries"]
        assert up(r)["treatments"].text == "20 calls for county turned away, and 4 answered, in 300 s"
        await asyncio.sleep(302)
        assert not up(r)


@virtual
async def test_calls_are_counted_against_the_group_that_they_were_meant_for():
    backup = 'groups.county.overflow = ["backup"]\ngroups.backup = {format = "emf10", trunks = ["t1:5"]}'
    async with watched(backup, "sources.cellco.max_calls = 0\nalarms.treatments = 0") as r:
        r.switch.outgoing.make_busy("county", True)
        answered = await settled(r)
        await settled(r)
        await settled(r, source="cellco")
        answered.hang_up()
        await asyncio.sleep(1)
        traffic = r.watch.traffic
        assert traffic.ended == {("county", "answered"): 1, ("county", "busy"): 1, ("unrouted", "busy"): 1}
        assert traffic.overflowed == {"county": 2}
        assert list(up(r)) == ["made_busy"]


@virtual
async def test_any_condition_is_an_alarm_and_repeating_it_only_updates_the_text():
    async with watched() as r:
        for active, text in [(False, ""), (True, "full"), (True, "read-only")]:
            r.stream.publish(Condition(name="store_failed", subject="db", active=active, text=text))
        assert (changes(r, "store_failed"), up(r)["store_failed"].text) == (["raised"], "read-only")
