"""The element's state for each condition of its trunks."""

from types import SimpleNamespace

import pytest

from keypulse.gateway.lab.position import Phase
from keypulse.gateway.sides.esinet.health import health, queue
from tests.gateway.rig import COUNTY, rig, virtual


def state(r):
    return str(health(r.switch.outgoing, []))


@virtual
async def test_trunks_made_busy_are_maintenance_until_one_that_is_wanted_fails():
    async with rig(COUNTY) as r:
        assert state(r) == "Normal"
        r.switch.outgoing.busy("t1:1")
        assert state(r) == "Normal: 1 of 4 trunks made busy"
        r.switch.outgoing.make_busy("county", True)
        assert state(r) == "ScheduledMaintenance: 4 of 4 trunks made busy"
        r.switch.outgoing.make_busy("county", False)
        r.plant.spans["t1"].cut(True)
        await r.until(lambda: state(r) == "Down: 3 of 4 trunks out of service, 1 of 4 trunks made busy")


@virtual
async def test_it_is_overloaded_only_while_every_trunk_has_a_call():
    async with rig(COUNTY) as r:
        callers = [r.call() for _ in range(4)]
        await r.position(callers[0], Phase.TALKING)
        assert state(r) == "Overloaded: all trunks busy"
        callers[0].hang_up()
        await r.until(lambda: state(r) == "Normal")


@virtual
async def test_a_queue_is_one_groups_trunks_or_all():
    other = '[groups.other]\nformat = "emf10"\ntrunks = ["t1:5-6"]\npani = ["919-511-0900..0999"]'
    async with rig(COUNTY, other) as r:
        await r.position(r.call(), Phase.TALKING)
        r.switch.outgoing.busy("t1:5")
        found = [queue(r.switch.outgoing, [], name) for name in ("county", "other", "nobody")]
        assert [(each.name, each.calls, each.places) for each in found] == [
            ("county", 1, 4),
            ("other", 0, 1),
            ("sos", 1, 5),
        ]


@pytest.mark.parametrize(
    ("circuits", "expected"),
    [
        ([], "Normal"),
        (["idle", "answered"], "Normal"),
        (["answered", "blocked"], "Overloaded"),
        (["blocked"], "ScheduledMaintenance"),
        (["idle", "unequipped"], "ServiceDisruption"),
        (["down", "resetting"], "Down"),
    ],
)
def test_a_tandems_circuits_count_as_trunks(circuits, expected):
    tandem = SimpleNamespace(circuits=lambda: [{"state": each} for each in circuits])
    assert health(SimpleNamespace(groups={}), [tandem]).state == expected
