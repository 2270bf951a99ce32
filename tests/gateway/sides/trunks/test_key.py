"""The PSAP's make-busy key."""

import asyncio

import pytest

from keypulse.dsp.events import samples
from keypulse.gateway.base.events import Condition
from keypulse.gateway.base.settings import UserError
from tests.gateway.rig import COUNTY, configure, rig, virtual

KEYED = """
spans.keys.type = "loop"
groups.county = { make_busy_key = "keys:1", overflow = ["backup"] }
groups.backup = { format = "emf10", trunks = ["t1:5-8"] }
"""


async def work(r, closed, seconds=1):
    r.plant.far_ends["keys"][0].port.set_hook(closed, hold=samples(seconds))
    await asyncio.sleep(seconds)


async def group_for_a_call(r):
    caller = r.call()
    await r.until(lambda: caller.answered)
    return r.record(caller)["group"]


def alarm(r):
    return [each.text for each in r.events if isinstance(each, Condition) and each.name == "made_busy"][-1]


@virtual
async def test_calls_go_to_the_backup_while_it_is_closed_and_those_that_are_up_stay():
    async with rig(COUNTY, KEYED) as r:
        assert await group_for_a_call(r) == "county"
        await work(r, True)
        assert (await group_for_a_call(r), alarm(r)) == (
            "backup",
            "group county is made busy by its key on keys:1",
        )
        await work(r, False)
        assert (await group_for_a_call(r), alarm(r)) == ("county", "")
        assert len(r.switch.exchange.calls) == 3


@virtual
async def test_a_hit_or_a_dead_span_does_not_work_it():
    async with rig(COUNTY, KEYED) as r:
        county = r.switch.outgoing.groups["county"]
        await work(r, True, 0.4)
        assert not county.made_busy
        await work(r, False)
        await work(r, True)
        r.plant.spans["keys"].cut(True)
        await work(r, False, 5)
        assert county.made_busy
        r.plant.spans["keys"].cut(False)
        await r.until(lambda: not county.made_busy)


@virtual
async def test_the_key_and_a_technician_do_not_undo_each_other():
    async with rig(COUNTY, KEYED) as r:
        outgoing = r.switch.outgoing
        await work(r, True)
        outgoing.make_busy("county", False)
        assert outgoing.groups["county"].made_busy
        outgoing.make_busy("county", True)
        await work(r, False)
        assert (outgoing.groups["county"].made_busy, alarm(r)) == (True, "group county is made busy")


@pytest.mark.parametrize(
    ("key", "message"), [("t1:4", "already in groups.county.trunks"), ("t1:23-24", "one channel")]
)
def test_the_key_needs_a_channel_of_its_own(key, message):
    with pytest.raises(UserError, match=message):
        configure(COUNTY, f'groups.county.make_busy_key = "{key}"')


@virtual
async def test_each_trunk_announces_why_it_takes_no_call():
    async with rig(COUNTY, KEYED) as r:

        def barred():
            shown = {each.trunk["name"]: each.trunk for each in r.events if each.kind == "trunk"}
            return [shown[name]["barred"] for name in ("t1:1", "t1:2")]

        r.switch.outgoing.busy("t1:2")
        r.switch.outgoing.make_busy("county", True)
        assert barred() == ["made_busy", "busied"]
        await work(r, True)
        r.switch.outgoing.make_busy("county", False)
        assert barred() == ["key_closed", "busied"]
        await work(r, False)
        assert barred() == [None, "busied"]
