"""What calls took is freed when they end, and goes back to the system."""

import platform
import subprocess
import sys

import psutil
import pytest

from keypulse.sip import heap
from tests.peers import needs_pjsua2
from tests.sip.peer import poll
from tests.sip.rig import Rig, sabotage

needs_glibc = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked to trim")

MB = 2**20


async def ringing(rig):
    scene = await rig.offered()
    scene.party.dialog.progress()
    await scene.peer.expect(183)
    return scene


async def answered(rig):
    scene = await ringing(rig)
    await scene.connect()
    await scene.peer.sync()
    return scene


async def updated(rig):
    scene = await answered(rig)
    await scene.peer.ask(scene.call.request("UPDATE", body=scene.rtp.sdp()))
    return scene


async def reinvited(rig):
    scene = await answered(rig)
    scene.call.ack(await scene.peer.ask(scene.call.request("INVITE", body=scene.rtp.sdp("a=sendonly"))))
    await scene.peer.sync()
    return scene


async def being_held(rig):
    scene = await answered(rig)
    scene.party.dialog.hold(True)
    await scene.peer.expect("INVITE")
    return scene


async def dialled(rig):
    return await rig.dialled()


async def picked_up(rig):
    scene = await rig.dialled()
    await scene.pick_up()
    return scene


async def refused(rig):
    scene = await rig.dialled()
    scene.respond(486)
    await scene.peer.expect("ACK")
    return scene


@needs_pjsua2
@pytest.mark.parametrize(
    "call", [ringing, answered, updated, reinvited, being_held, dialled, picked_up, refused]
)
async def test_a_worker_keeps_no_transaction_or_dialog_of_a_call_that_has_gone(call, monkeypatch, tmp_path):
    log = tmp_path / "kept"
    counting = f"""
from keypulse.sip.workers.worker import Worker
def opening(self, command, real=Worker._open):
    while self._endpoint.libHandleEvents(50) + self._relay() > 0:
        pass
    kept = media.NATIVE.pjsip_tsx_layer_get_tsx_count() + media.NATIVE.pjsip_ua_get_dlg_set_count()
    print(kept, file=open({str(log)!r}, "a"), flush=True)
    real(self, command)
Worker._open = opening
"""
    sabotage(monkeypatch, tmp_path, counting)
    async with Rig() as rig:
        for _ in range(3):
            (await call(rig)).party.dialog.release()
        assert rig.faults.empty()
    assert log.read_text().split() == ["0"] * 3


@needs_glibc
@needs_pjsua2
async def test_a_worker_gives_back_the_holes_in_its_heap_after_its_last_call(monkeypatch, tmp_path):
    holing = """
from keypulse.sip.workers import worker
def opening(self, command, real=worker.Worker._open):
    self.pins = [b"x" * 10_000 for _ in range(4000)][49::50]
    real(self, command)
worker.Worker._open, worker._CALM = opening, 0.01
"""
    sabotage(monkeypatch, tmp_path, holing)
    async with Rig() as rig:
        scene = await rig.answered()
        [worker] = map(psutil.Process, rig.agent.worker_pids)
        busy = worker.memory_info().rss
        scene.party.dialog.release()
        await poll(lambda: busy - worker.memory_info().rss > 30 * MB)


def test_a_sites_own_tunables_are_kept_and_have_the_last_word():
    own = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=3", "LANG": "C"}
    both = "glibc.malloc.tcache_count=0:glibc.malloc.tcache_count=3"
    assert heap.uncached(own) == own | {"GLIBC_TUNABLES": both}
    assert heap.uncached({}) == {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}


def kept_by_a_thread(*, shared):
    program = f"""
import psutil, threading
from keypulse.sip import heap
if {shared}:
    heap.share_among_threads()
bytearray(20_000_000)  # once it has freed a large block, glibc keeps twice as much
before = psutil.Process().memory_info().rss
thread = threading.Thread(target=lambda: [b"x" * 10_000 for _ in range(2000)])
thread.start()
thread.join()
heap.trim()
print(psutil.Process().memory_info().rss - before)
"""
    return int(subprocess.check_output([sys.executable, "-c", program]))


@needs_glibc
def test_what_a_thread_freed_is_given_back_once_the_heap_is_shared():
    assert kept_by_a_thread(shared=True) < 2 * MB < 10 * MB < kept_by_a_thread(shared=False)
