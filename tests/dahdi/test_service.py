"""The shipped unit, udev rule and channel-bank configuration, under systemd and on the driver."""

import asyncio
import os
import signal
import subprocess
from pathlib import Path

import pytest

from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import load_config
from keypulse.sip.caller import Caller
from tests.dahdi import guide
from tests.dahdi.card import CALLER, far_end, hears, until
from tests.dahdi.guide import CONFIG, LOG
from tests.gateway.rig import CALLBACK
from tests.peers import needs_pjsua2

pytestmark = [
    needs_pjsua2,
    pytest.mark.skipif(
        not os.environ.get("KEYPULSE_GUEST"), reason="it installs a service, so only in the guest"
    ),
]


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def log():
    return LOG.read_text()


async def systemctl(verb):
    return await (await asyncio.create_subprocess_exec("systemctl", verb, "keypulse")).wait()


@pytest.fixture
async def installed():
    with guide.bare_server():
        await guide.run(*guide.blocks(2))
        CONFIG.write_text(CONFIG.read_text().replace("# crossover", "crossover"))
        await guide.run(*guide.blocks(4), "systemctl daemon-reload")
        yield load_config(CONFIG)


def assert_confined(pid):
    process = Path(f"/proc/{pid}")
    status = set((process / "status").read_text().splitlines())
    assert process.owner() == Path("/var/lib/keypulse/keypulse.db").owner() == "keypulse"
    assert {"CapEff:\t0000000000000000", "NoNewPrivs:\t1", "Seccomp:\t2"} <= status
    assert os.SCHED_FIFO in {os.sched_getscheduler(int(each.name)) for each in (process / "task").iterdir()}


async def test_the_service_starts_confined_recovers_reloads_and_drains(installed):
    assert await systemctl("start") == 0
    assert "ready: " in log()
    pid = int(run("systemctl", "show", "--value", "--property=MainPID", "keypulse"))
    assert_confined(pid)

    os.kill(pid, signal.SIGSTOP)
    await until(lambda: log().count("ready: ") == 2, patience=180)
    assert "Fatal Python error: Aborted" in log()

    with far_end(installed) as lines:
        numbers = {f"t1:{number}": number for number in range(1, 9)}
        psap = Psap([lines[name] for name in numbers], installed.spans["t1"].psap, numbers)
        async with open_phone() as phone:
            call = phone.call("sip:127.0.0.1:5060", Caller(callback=CALLBACK))
            assert await call.outcome() == 200
            assert psap.positions["t1:1"].ani.spill == "KP 0 5550100 ST"
            await reload_a_good_file_and_a_bad_one()
            await drain(call)
        psap.close()
    assert log().endswith("INFO stopped\n")
    assert "WARNING" not in log()


async def reload_a_good_file_and_a_bad_one():
    assert await systemctl("reload") == 0
    await until(lambda: "INFO reloaded: " in log())
    await asyncio.to_thread(CONFIG.write_text, "[routing")
    assert await systemctl("reload") != 0


async def drain(call):
    stopping = asyncio.create_task(systemctl("stop"))
    await until(lambda: "draining 1 calls" in log())
    call.speak(CALLER)
    await hears(call.port, CALLER)
    assert not stopping.done()
    call.hang_up()
    assert await stopping == 0
