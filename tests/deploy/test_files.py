"""The shipped files, as the programs that read them judge them. Nothing here opens a port."""

import re
import shutil
import subprocess

import pytest

from keypulse.gateway.calls.settings import CallSettings
from tests.deploy.samples import DEPLOY, add_secrets
from tests.e2e.live import KEYPULSE, keypulse
from tests.peers import program

UNIT = DEPLOY / "systemd/keypulse.service"


def analyze(*arguments):
    command = [program("systemd-analyze", "systemd"), *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout


@pytest.fixture
def site(tmp_path):
    add_secrets(shutil.copytree(DEPLOY / "site", tmp_path / "site"), "192.0.2.11")
    return tmp_path / "site/keypulse.toml"


@pytest.mark.parametrize("name", sorted(str(path.relative_to(DEPLOY)) for path in DEPLOY.rglob("*.toml")))
async def test_every_configuration_passes_the_check(name, site):
    status, output = await keypulse("check", site if name.startswith("site/") else DEPLOY / name)
    assert (status, ": ok" in output) == (0, True), output


async def test_facing_a_network_takes_a_list_of_senders_or_a_waiver(site):
    site.write_text(re.sub(r"\[sources\..*\n(?:.+\n)+", "", site.read_text()))
    status, output = await keypulse("check", site)
    assert status == 2
    assert re.fullmatch(rf"{site}: sip\.listen: is beyond loopback, .* sip.allow_any_source = true\n", output)
    site.write_text(site.read_text().replace("[sip]", "[sip]\nallow_any_source = true"))
    assert (await keypulse("check", site))[0] == 0


async def test_a_secret_written_into_the_file_is_refused_and_not_repeated(site):
    site.write_text(site.read_text().replace("file:token", "correct-horse-battery"))
    status, output = await keypulse("check", site)
    assert (status, "http.token: a secret does not belong" in output, "horse" in output) == (2, True, False)


def test_systemd_verifies_the_unit(tmp_path):
    """An unknown key is only a warning, so the output must be empty too."""
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/keypulse/bin/keypulse", KEYPULSE))
    assert analyze("verify", "--recursive-errors=no", unit) == (0, "")


def test_systemd_rates_the_unit_as_hardened():
    status, output = analyze("security", "--offline=yes", "--threshold=20", UNIT)
    assert status == 0, output


def test_systemd_waits_out_the_drain():
    assert int(re.search(r"TimeoutStopSec=(\d+)", UNIT.read_text())[1]) > CallSettings().drain_time
