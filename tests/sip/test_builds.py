"""Whichever build of PJSIP is installed: its limits are learned and kept, and a misfit is refused by name."""

import asyncio
import importlib.machinery
import os
import platform
import re
import resource
import sys

import pytest

from keypulse.sip.dialog import Ended
from keypulse.sip.workers import supply
from keypulse.sip.workers.launcher import WorkerError, survey
from keypulse.sip.workers.protocol import Build
from tests.peers import needs_pjsua2
from tests.sip.rig import Rig, sabotage

NATIVE = "_pjsua2" + importlib.machinery.EXTENSION_SUFFIXES[0]


@pytest.mark.parametrize(
    ("calls", "sockets", "each"), [(4, 63, 4), (512, 63, 30), (512, 1010, 504), (512, 2000, 512), (4, 1, 0)]
)
def test_a_worker_takes_no_more_calls_than_it_has_sockets_for(calls, sockets, each):
    assert Build("2.17", calls, sockets, 8, ()).calls_per_worker == each


@needs_pjsua2
async def test_the_survey_finds_the_wheels_known_limits():
    if supply.find().own:
        pytest.skip("only the wheel's limits are known beforehand")
    build = await survey()
    assert (build.version, build.calls, build.accounts) == ("2.15.1", 4, 8)
    assert {"PCMU/8000/1", "PCMA/8000/1", "G722/16000/1"} <= set(build.codecs)


@needs_pjsua2
async def test_the_limit_on_open_files_counts_against_sockets():
    program = "import asyncio, keypulse.sip.workers.launcher as m; print(asyncio.run(m.survey()).sockets)"
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-c", program),
        stdout=-1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40)),
    )
    assert 8 <= int((await process.communicate())[0]) < 40


@needs_pjsua2
async def test_24_calls_stay_up_while_200_come_and_go():
    async with Rig(capacity=34) as rig:
        peer = await rig.caller("tcp")
        steady = [await rig.answered(peer=peer) for _ in range(24)]
        for _ in range(20):
            passing = [await rig.offered(peer=peer) for _ in range(10)]
            await asyncio.gather(*(scene.connect() for scene in passing))
            await passing[-1].talk()
            passing[-1].rtp.stop()
            for scene in passing:
                await peer.ask(scene.call.request("BYE"))
                assert await scene.party.next(Ended) == Ended(200, None, "BYE")
        for number, scene in enumerate(steady):
            await scene.talk(ours=500 + 100 * number, theirs=3000 - 100 * number)
            scene.rtp.stop()
        assert rig.faults.empty()
        assert len(rig.agent.worker_pids) == -(-34 // (await survey()).calls_per_worker)


@needs_pjsua2
async def test_each_call_has_its_audio_at_the_address_of_its_signalling():
    count = (await survey()).accounts + 2
    hosts = [f"127.0.9.{number + 1}" for number in range(count)]
    async with Rig(capacity=count, listen=[("udp", host, 0) for host in hosts]) as rig:
        scenes = []
        for address in rig.agent.addresses:
            scenes.append(await rig.answered(peer=await rig.caller(address=address)))
        assert [scene.rtp.target[0] for scene in scenes] == hosts
        await asyncio.gather(scenes[0].talk(), scenes[-1].talk())
        assert rig.faults.empty()


@needs_pjsua2
@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("survey.OLDEST = (9, 1)", "is older than 9.1"),
        ("media.RingPort.attach = lambda *_: None", "did not carry a test signal"),
        ("survey._SEND_RTP = 4", "did not carry a test packet"),
        ("media.take_clock = lambda: os.kill(os.getpid(), 9)", "crashed or hung when it was tried"),
        ("media.NATIVE.pjsua_conf_connect = lambda *_: 70004", r"could not connect the audio \(status 70004"),
    ],
)
async def test_a_build_that_does_not_fit_is_refused_by_name(statement, fault, monkeypatch, tmp_path):
    sabotage(monkeypatch, tmp_path, statement)
    with pytest.raises(WorkerError, match=rf"^PJSIP 2\.\S+, {re.escape(str(supply.find()))}, .*{fault}"):
        await survey()


@needs_pjsua2
async def test_a_call_whose_audio_cannot_be_connected_ends_and_is_not_left_silent(monkeypatch, tmp_path):
    sabotage(monkeypatch, tmp_path, "media.RingPort.join = lambda *_: media._check('connect the audio', 7)")
    async with Rig() as rig:
        scene = await rig.offered()
        scene.party.dialog.answer()
        assert await scene.party.next(Ended) == Ended(
            500, 41, "PJMEDIA could not connect the audio (status 7)"
        )


async def test_a_sites_own_build_is_chosen_over_the_wheel_and_named_if_it_is_damaged(monkeypatch, tmp_path):
    (tmp_path / NATIVE).write_bytes(b"cut short")
    (tmp_path / "pjsua2.py").write_text("import _pjsua2")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(WorkerError, match=f"own build in {tmp_path}, cannot be loaded: .*build it again"):
        await survey()


@pytest.mark.parametrize(
    ("machine", "python", "advice"),
    [
        ("x86_64", (3, 12, 0), "install pjsua2-python=="),
        ("x86_64", (3, 13, 0), "does not exist for Python 3.13; run `make install`"),
        ("aarch64", (3, 12, 0), "does not exist for aarch64; build PJSIP's"),
    ],
)
def test_the_wheel_is_advised_only_where_it_exists(machine, python, advice, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(platform, "machine", lambda: machine)
        patch.setattr(sys, "version_info", python)
        said = supply.absence()
    assert advice in said
    assert ("pip install" in said) == advice.startswith("install")
