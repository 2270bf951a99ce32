"""Workers that die or hang, far ends that fall silent, and floods."""

import asyncio
import gc
import os
import signal
import sys
from pathlib import Path

import pytest

from keypulse.sip.dialog import Ended
from keypulse.sip.edge import table
from keypulse.sip.message import Message
from tests import ROOT
from tests.peers import needs_pjsua2
from tests.sip.peer import poll
from tests.sip.rig import Rig

pytestmark = needs_pjsua2


@pytest.mark.parametrize(("blow", "fate"), [(signal.SIGKILL, "died"), (signal.SIGSTOP, "hung")])
async def test_a_failed_worker_is_replaced_and_costs_only_its_own_calls(blow, fate):
    async with Rig(capacity=8, calls_per_worker=4, worker_timeout=2) as rig:
        lost = [await rig.answered() for _ in range(2)]
        ringing, unopened, spared = await rig.offered(), await rig.offered(), await rig.answered()
        ringing.party.dialog.progress(180)
        await ringing.peer.expect(180)
        victim, other = rig.agent.worker_pids
        os.kill(victim, blow)

        assert f"{fate} and is replaced; calls lost: 3" in await rig.faults.get()
        for scene in lost:
            assert (await scene.call.accept("BYE")).get("Reason") == "Q.850;cause=41"
            assert (await scene.party.next()).status == 500
        await ringing.peer.expect(500)
        await unopened.connect()
        await asyncio.gather(spared.talk(), unopened.talk())
        assert rig.agent.worker_pids[1] == other
        await poll(lambda: not _alive(victim))


async def test_workers_come_back_after_their_nursery_is_killed():
    async with Rig() as rig:
        os.kill(_parent(rig.agent.worker_pids[0]), signal.SIGKILL)
        await rig.faults.get()
        await poll(lambda: rig.agent.ready)
        await (await rig.answered()).talk()


async def test_calls_that_come_and_go_quickly_do_not_use_up_a_workers_sockets():
    async with Rig() as rig:
        steady, peer = await rig.answered(), await rig.caller("tcp")
        for _ in range(70):
            scene = await rig.offered(peer=peer)
            scene.party.dialog.progress()
            await peer.expect(183, scene.invite)
            scene.party.dialog.release()
        await steady.talk()
        assert rig.faults.empty()


async def test_loss_of_rtp_ends_a_call_unless_it_is_on_hold():
    async with Rig(rtp_timeout=0.1) as rig:
        held = await rig.answered(attributes=["a=inactive"])
        silent = await rig.answered()
        assert await silent.party.next() == Ended(408, 102, "no RTP for 0.1 s")
        await silent.call.accept("BYE")
        assert held.party.events.empty()


async def test_far_ends_that_fall_silent_are_given_up():
    async with Rig(t1=0.005) as rig:
        unacknowledged = await rig.offered()
        unacknowledged.party.dialog.answer()
        assert await unacknowledged.party.next() == Ended(408, 102, "no ACK came")
        await unacknowledged.peer.expect("BYE")

        unanswered = await rig.dialled()
        assert (await unanswered.party.next()).status == 408
        await poll(lambda: not rig.agent._table.relays)


async def test_stopping_takes_leave_of_every_caller():
    async with Rig() as rig:
        talking, ringing = await rig.answered(), await rig.offered()
        pids = rig.agent.worker_pids
        await asyncio.gather(rig.agent.stop(), talking.call.accept("BYE"), ringing.peer.expect(503))
        assert (await talking.party.next()).reason == "shutting down"
        await poll(lambda: not any(map(_alive, pids)))


async def test_a_worker_far_from_any_call_is_still_found_hung():
    async with Rig(capacity=16, calls_per_worker=4, worker_timeout=2) as rig:
        victim = rig.agent.worker_pids[-1]
        os.kill(victim, signal.SIGSTOP)
        assert f"(pid {victim}) hung and is replaced; calls lost: 0" in await rig.faults.get()


_PARENT = """
import asyncio
from tests.sip.rig import Rig

async def main():
    async with Rig(capacity=8) as rig:
        print(*rig.agent.worker_pids, flush=True)
        await asyncio.Event().wait()

asyncio.run(main())
"""


async def test_nothing_outlives_a_killed_parent_even_a_hung_worker():
    parent = await asyncio.create_subprocess_exec(sys.executable, "-c", _PARENT, cwd=ROOT, stdout=-1)
    try:
        workers = list(map(int, (await parent.stdout.readline()).split()))
        family = [*workers, _parent(workers[0])]
        shared = [line for line in _proc(workers[0], "maps").splitlines() if " rw-s " in line]
        os.kill(workers[0], signal.SIGSTOP)
    finally:
        parent.kill()
        await parent.wait()
    await poll(lambda: not any(map(_alive, family)))
    # Memory with no name ends with its last user.
    assert [line.split(maxsplit=5)[5] for line in shared] == ["/memfd:keypulse-rings (deleted)"]


@pytest.mark.parametrize("refuser", ["the edge", "the listener"])
async def test_a_flood_is_refused_in_bounded_memory(refuser, monkeypatch):
    monkeypatch.setattr("keypulse.sip.edge.verdicts.MOST", 50)
    monkeypatch.setattr(table, "_ENDED_BYTES", 1 << 19)
    async with Rig(capacity=1 if refuser == "the edge" else 2) as rig:
        scene, peer = await rig.answered(), await rig.caller()
        rig.agent._on_call, rig.agent._on_refused = lambda dialog: dialog.release(486), None

        async def held_after_flood(invites):
            for _ in range(invites):
                await peer.ask(peer.call().request("INVITE", body=scene.rtp.sdp()), 486)
                peer.inbox.clear()
            rig.turned_away.clear()
            gc.collect()
            return sum(isinstance(each, Message) and each.method == "INVITE" for each in gc.get_objects())

        before = await held_after_flood(0)
        assert await held_after_flood(300) - before < 150
        assert len(rig.agent._verdicts) <= 50
        await scene.talk()


def _proc(pid, name):
    return Path(f"/proc/{pid}/{name}").read_text()


def _parent(pid):
    return int(_proc(pid, "stat").rpartition(")")[2].split()[1])


def _alive(pid):
    try:
        return _proc(pid, "stat").rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
