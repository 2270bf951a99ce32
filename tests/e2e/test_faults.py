"""Faults injected into a whole gateway, with real SIP calls up."""

import asyncio
import gc
import os
import signal
import tracemalloc
from contextlib import suppress

import psutil
import pytest

from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.position import Phase
from keypulse.sip.caller import Caller
from tests.e2e.live import FREE_PORTS, live, service
from tests.gateway.rig import CALLBACK, COUNTY
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer, poll

pytestmark = needs_pjsua2

QUICK = """
[spans.t1]
psap.answer_after = 0
[groups.county]
timing = "fast"
trunks = ["t1:1-5"]
"""
ONE_TRUNK = """
spans.t1 = { type = "loop", psap.answer_after = 0 }
groups.county = { format = "npa10", timing = "fast", trunks = ["t1:1"] }
routing.default = "county"
"""
BACKUP = """
spans.t1.psap.answer = false
spans.t2 = { type = "loop", psap.answer_after = 0 }
groups.county.overflow = ["backup"]
groups.backup = { format = "npa10", trunks = ["t2:1"] }
"""


def site(folder, settings=""):
    (folder / "keypulse.toml").write_text(ONE_TRUNK + settings + FREE_PORTS)
    return folder / "keypulse.toml"


async def echoes(call, hertz):
    """Waits until a tone has been to the PSAP and back."""
    call.speak(hertz)
    while not await ear.voices(call.port, [hertz]):
        assert not call.ended


async def answered(peer):
    """A call from a bare peer, which sends RTP only while it is told to."""
    call, rtp = peer.call(), await peer.rtp()
    response = await peer.ask(call.request("INVITE", body=rtp.sdp()))
    rtp.aim(response)
    rtp.play(700)
    call.ack(response)
    await rtp.hears(700)
    return call, rtp


def states(r):
    return [trunk["state"] for trunk in r.gateway.trunks()]


def alarms(r):
    return {alarm.name: alarm.text for alarm in r.gateway.watch.panel.alarms}


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(("blow", "fate"), [(signal.SIGKILL, "died"), (signal.SIGSTOP, "hung")])
async def test_a_failed_worker_costs_its_own_calls_and_no_trunk(tmp_path, blow, fate):
    async with live(tmp_path, COUNTY, QUICK, "sip.calls_per_worker = 4", lines=8) as r:
        calls = []
        for _ in range(5):
            calls.append(r.call())
            await r.until(lambda: r.record(calls[-1]))
        assert [await call.outcome() for call in calls] == [200] * 5
        *lost, spared = calls
        victim, *others = r.gateway.sip.agent.worker_pids
        os.kill(victim, blow)

        for call in lost:
            assert (await call.end()).cause == Cause.TEMPORARY_FAILURE
            assert "BYE" in [each.label for each in call.signals if each.inbound]
        await r.until(lambda: states(r) == ["idle"] * 4 + ["answered"])
        [pool] = r.gateway.switch.ali.pools()
        assert (pool["live"], pool["held"]) == (1, 4)
        assert f"{fate} and is replaced; calls lost: 4" in alarms(r)["worker_failed"]
        assert all("worker" in " ".join(r.record(call)["warnings"]) for call in lost)

        later = r.call()
        assert await later.outcome() == 200
        await asyncio.gather(echoes(spared, 700), echoes(later, 1100))
        successor, *same = r.gateway.sip.agent.worker_pids
        assert (successor != victim, same, r.record(spared)["warnings"]) == (True, others, [])


async def test_loss_of_rtp_ends_a_call_and_silence_does_not(tmp_path):
    async with (
        live(tmp_path, COUNTY, QUICK, "sip.rtp_timeout = 5") as r,
        SipPeer(("udp", r.sip.host, r.sip.port)) as peer,
    ):
        silent = r.call()
        assert await silent.outcome() == 200
        vanished, rtp = await answered(peer)
        rtp.stop()
        await vanished.accept("BYE")
        await r.until(lambda: states(r)[:2] == ["answered", "idle"])
        assert "no RTP for 5 s" in " ".join(r.record()["warnings"])
        await echoes(silent, 700)


async def test_a_dead_span_clears_an_answered_call_and_reroutes_a_ringing_one(tmp_path):
    async with live(tmp_path, COUNTY, QUICK, BACKUP) as r:
        talking, ringing = r.call(), r.call(Caller(callback="9195550142"))
        (await r.position(talking, Phase.RINGING)).answer()
        await r.position(ringing, Phase.RINGING)
        assert await talking.outcome() == 200
        r.gateway.plant.spans["t1"].cut(True)

        assert (await talking.end()).cause == Cause.OUT_OF_ORDER
        assert await ringing.outcome() == 200
        assert r.positions["t2:1"].ani.spill == "KP 9195550142 ST"
        await echoes(ringing, 700)
        assert "lost its span" in " ".join(r.record(talking)["warnings"])
        assert r.record(ringing)["overflowed_from"] == ["county"]
        assert set(alarms(r)) == {"span_alarm", "trunks_out"}

        r.gateway.plant.spans["t1"].cut(False)
        await r.until(lambda: not alarms(r))
        assert (await r.position(r.call(), Phase.RINGING)).line.span == "t1"


async def test_sigterm_to_every_process_leaves_a_call_its_audio_until_a_second_one(tmp_path):
    async with service(site(tmp_path)) as gateway, open_phone() as phone:
        call = phone.call(f"sip:{gateway.sip}", Caller(callback=CALLBACK))
        assert await call.outcome() == 200
        main = psutil.Process(gateway.process.pid)
        family = main.children(recursive=True)
        for each in (*family, main):
            each.terminate()
        await gateway.expect("draining 1 call")
        await echoes(call, 700)
        main.terminate()
        assert ((await call.end()).cause, await gateway.exit()) == (Cause.TEMPORARY_FAILURE, 0)
        await poll(lambda: all(map(is_gone, family)))


async def test_a_call_that_outlasts_the_drain_is_cleared(tmp_path):
    async with service(site(tmp_path, "calls.drain_time = 0.2")) as gateway, open_phone() as phone:
        call = phone.call(f"sip:{gateway.sip}", Caller(callback=CALLBACK))
        assert await call.outcome() == 200
        gateway.process.terminate()
        assert ((await call.end()).cause, await gateway.exit()) == (Cause.TEMPORARY_FAILURE, 0)


async def test_a_killed_main_process_leaves_no_worker_and_no_shared_memory(tmp_path):
    async with (
        service(site(tmp_path)) as gateway,
        SipPeer(("udp", gateway.sip.host, gateway.sip.port)) as peer,
    ):
        await answered(peer)
        main = psutil.Process(gateway.process.pid)
        family = main.children(recursive=True)
        maps = [each for process in (main, *family) for each in process.memory_maps(grouped=False)]
        family[-1].suspend()
        main.kill()
        await poll(lambda: all(map(is_gone, family)))
    assert len(family) >= 2
    # Memory with no name ends with its last user. The other is SQLite's index, which the next start takes up.
    shared = {each.path for each in maps if each.perms == "rw-s"}
    assert shared == {"/memfd:keypulse-rings", str(tmp_path / "keypulse.db-shm")}


async def test_a_flood_is_refused_in_bounded_memory_while_a_call_keeps_its_audio(tmp_path):
    async with live(tmp_path, ONE_TRUNK, lines=1) as r, SipPeer(("tcp", r.sip.host, r.sip.port)) as crowd:
        call = r.call()
        assert await call.outcome() == 200
        # At 200 KB, the first eighty INVITEs fill the edge's table of ended calls.
        ballast, offer = [("Subject", "x" * 4000)] * 50, (await crowd.rtp()).sdp()

        async def refused(invites):
            for _ in range(invites):
                await crowd.ask(crowd.call().request("INVITE", *ballast, body=offer), 486)

        async def held_after(*tones):
            for hertz in tones:
                await asyncio.gather(refused(45), echoes(call, hertz))
            await r.gateway.store.flush()
            r.events.clear()
            gc.collect()
            return tracemalloc.get_traced_memory()[0]

        tracemalloc.start()
        try:
            full, later = await held_after(500, 700), await held_after(900)
        finally:
            tracemalloc.stop()
        assert later - full < 45 * 200_000 / 4
        assert "treatments" in alarms(r)
