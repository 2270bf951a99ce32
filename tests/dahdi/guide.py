"""Runs the commands of docs/channel-bank.md, with stand-ins for the network and the card."""

import asyncio
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests import ROOT
from tests.dahdi import card
from tests.manual import DOCS

PAGE = (DOCS / "channel-bank.md").read_text()
CONFIG, LOG = Path("/etc/keypulse/keypulse.toml"), Path("/run/keypulse.log")
GUEST = Path(os.environ.get("KEYPULSE_GUEST", ""))
OUR_PORT, PSAPS_PORT = Path("/dev/ttyS2"), Path("/dev/ttyS3")
STAND_INS = Path("/run/stand-ins")
ENVIRONMENT = os.environ | {"PATH": f"{STAND_INS}:/usr/local/bin:{os.environ['PATH']}"}

_LOOPED = " ".join(f"-e 's/^span={n},.*/dynamic=loc,{port},24,0/'" for n, port in card.PORTS.items())
_SCRIPTS = {
    "apt-get": f'shift; for p; do tar -xf "{GUEST}/packages/$p.tar" --keep-directory-symlink -C /; done',
    "dahdi_cfg": f"sed {_LOOPED} /etc/dahdi/system.conf >/run/looped; /usr/sbin/dahdi_cfg -c /run/looped",
}


def blocks(step):
    section = re.search(rf"(?ms)^## {step}\. .*?(?=^## )", PAGE)[0]
    return re.findall(r"(?ms)^```sh\n(.*?)^```", section)


async def begin(commands):
    return await asyncio.create_subprocess_exec(
        *("bash", "-e", "-c", commands),
        cwd=ROOT,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


async def run(*commands):
    """Their output. Each line must succeed, and so must each part of one that has `&&`."""
    shell = await begin("".join(commands).replace(" && ", "\n"))
    output = (await shell.communicate())[0].decode()
    assert shell.returncode == 0, f"{commands}\n{output}"
    return output


@contextmanager
def bare_server():
    """As after step 1, with a card in it. The guest's changes go no further than its memory."""
    STAND_INS.mkdir(exist_ok=True)
    for name, script in _SCRIPTS.items():
        (STAND_INS / name).write_text(f"#!/bin/sh -e\n{script}\n")
        (STAND_INS / name).chmod(0o755)
    links = {
        Path("/opt/keypulse"): sys.prefix,
        Path("/dev/ttyUSB0"): OUR_PORT,
        STAND_INS / "systemd-udevd": GUEST / "bin/udevadm",
    }
    for link, target in links.items():
        link.parent.mkdir(exist_ok=True)
        link.symlink_to(target)
    shutil.chown(OUR_PORT, group="dialout")
    OUR_PORT.chmod(0o660)
    Path("/etc/udev/rules.d").mkdir(parents=True, exist_ok=True)
    _fit_the_unit_to_the_guest()
    card.replace_with("dynamic=loc,1:0,24,0\ndynamic=loc,1:1,24,0\n")
    with subprocess.Popen([STAND_INS / "systemd-udevd"]) as udev:
        try:
            yield
        finally:
            udev.terminate()
            subprocess.run(["systemctl", "stop", "keypulse"], check=False)
            subprocess.run(["userdel", "keypulse"], check=False)
            for link in *links, Path("/usr/local/bin/keypulse"):
                link.unlink(missing_ok=True)
            shutil.rmtree("/var/lib/keypulse", ignore_errors=True)
            print(LOG.read_text())


def _fit_the_unit_to_the_guest():
    """The guest has no journal, and this checkout and its Python may lie where the unit cannot see."""
    needed = {ROOT, Path(sys.prefix), Path(sys.base_prefix)}
    for folder in {each for path in needed for each in (path, *path.parents)}:
        folder.chmod(folder.stat().st_mode | 0o005)
    extra = f"[Service]\nStandardOutput=append:{LOG}\nProtectHome=tmpfs\n"
    extra += "".join(f'BindReadOnlyPaths="{path}"\n' for path in needed)
    (folder := Path("/run/systemd/system/keypulse.service.d")).mkdir(exist_ok=True)
    (folder / "guest.conf").write_text(extra)
    LOG.write_text("")
