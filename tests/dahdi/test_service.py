"""The shipped unit, udev rule and channel-bank configuration, under systemd and on the driver."""

import asyncio
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from keypulse.gateway.lab.phone import open_phone
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import load_config
from keypulse.sip.caller import Caller
from tests.dahdi import card
from tests.dahdi.card import CALLER, far_end, hears, until
from tests.deploy.samples import DEPLOY
from tests.gateway.rig import CALLBACK
from tests.peers import needs_pjsua2

pytestmark = [
    needs_pjsua2,
    pytest.mark.skipif(
        not os.environ.get("KEYPULSE_GUEST"), reason="it installs a service, so only in the guest"
    ),
]

CONFIG, LOG = Path("/etc/keypulse/keypulse.toml"), Path("/run/keypulse.log")
UNITS = Path("/run/systemd/system")


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def log():
    return LOG.read_text()


async def systemctl(verb):
    return await (await asyncio.create_subprocess_exec("systemctl", verb, "keypulse")).wait()


def install_the_rule():
    rules = Path("/run/udev/rules.d")
    shutil.copytree(Path(os.environ["KEYPULSE_GUEST"], "rules.d"), rules)
    shutil.copy(DEPLOY / "dahdi/99-keypulse-dahdi.rules", rules)
    # This applies the rules, with no daemon.
    subprocess.run(["udevadm", "test", "/sys/class/dahdi/dahdi!channel"], check=True, capture_output=True)


def install_the_unit():
    """The guest has no journal, and this checkout and its Python may lie where the unit cannot see."""
    needed = {DEPLOY.parent, Path(sys.prefix), Path(sys.base_prefix)}
    for folder in {each for path in needed for each in (path, *path.parents)}:
        folder.chmod(folder.stat().st_mode | 0o005)
    unit = (DEPLOY / "systemd/keypulse.service").read_text().replace("/opt/keypulse", sys.prefix)
    extra = f"[Service]\nStandardOutput=append:{LOG}\nProtectHome=tmpfs\n"
    extra += "".join(f'BindReadOnlyPaths="{path}"\n' for path in needed)
    (UNITS / "keypulse.service").write_text(unit + extra)
    run("systemctl", "daemon-reload")


@pytest.fixture
def installed():
    """As docs/deploy.md has it. The guest's changes go no further than its memory."""
    run("useradd", "--system", "--user-group", "keypulse")
    CONFIG.parent.mkdir(exist_ok=True)
    shipped = (DEPLOY / "dahdi/keypulse.toml").read_text().replace("# crossover", "crossover")
    CONFIG.write_text(f'{shipped}[store]\npath = "/var/lib/keypulse/keypulse.db"\n')
    card.install(config := load_config(CONFIG))
    install_the_rule()
    install_the_unit()
    yield config
    run("systemctl", "stop", "keypulse")
    print(log())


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
