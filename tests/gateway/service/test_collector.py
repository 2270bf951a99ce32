import asyncio
import gc
import weakref

from keypulse.gateway.service import collector
from tests.e2e.live import live
from tests.gateway.rig import virtual
from tests.peers import needs_pjsua2
from tests.sip.peer import poll

ONE_TRUNK = """
spans.t1 = { type = "loop" }
groups.county = { format = "npa10", trunks = ["t1:1"] }
routing.default = "county"
"""


def patience_after_a_collection():
    gc.collect()
    return gc.get_threshold()[2]


async def test_what_is_alive_puts_off_the_next_full_collection_and_garbage_does_not():
    gc.collect()
    usual = gc.get_threshold()
    async with collector.paced(lambda: False):
        alive = [[] for _ in range(200_000)]
        assert 50 <= patience_after_a_collection() <= 60
        alive.append(alive)
        del alive
        assert patience_after_a_collection() == 0
    assert (gc.get_threshold(), gc.get_freeze_count()) == (usual, 0)


@virtual
async def test_garbage_that_calls_left_is_cleared_soon_after_the_last_of_them():
    class Call:
        pass

    calls = [Call()]
    calls[0].itself, left = calls[0], weakref.ref(calls[0])
    async with collector.paced(lambda: not calls):
        gc.unfreeze()
        gc.collect()
        await asyncio.sleep(10)
        calls.clear()
        await asyncio.sleep(1.5)
        assert left()
        await asyncio.sleep(3)
        assert not left()


@needs_pjsua2
async def test_an_idle_slot_does_not_keep_its_last_call(tmp_path):
    async with live(tmp_path, ONE_TRUNK) as r:
        call = r.call()
        await r.position(call)
        [kept] = [weakref.ref(each) for each in r.gateway.switch.exchange.calls.values()]
        call.hang_up()

        def is_gone():
            gc.collect()
            return not kept()

        await poll(is_gone)
