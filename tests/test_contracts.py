"""The import contracts of `make lint` fail on what they are there to stop."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import ROOT

LAYERS = "Each layer of the gateway imports only from those below it"
FOLDERS = "No cycle among the folders of a layer"
FILES = "No cycle among files"
UPWARD = "from keypulse.gateway.lab import ani"


def broken_by(additions, folder):
    """The contracts that a copy of the source breaks, with these lines added to its files."""

    def not_python(parent, names):
        return [name for name in names if not name.endswith(".py") and Path(parent, name).is_file()]

    package = shutil.copytree(ROOT / "api", folder / "keypulse", ignore=not_python)
    for name in "dsp", "sip", "gateway":
        shutil.copytree(ROOT / name, package / name, ignore=not_python)
    for name, lines in additions.items():
        with (package / name).open("a") as file:
            print(lines, file=file)
    ran = subprocess.run(
        [Path(sys.executable).with_name("lint-imports"), "--no-cache"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(folder), "COLUMNS": "200"},
        capture_output=True,
        text=True,
    )
    broken = {line.removesuffix(" BROKEN") for line in ran.stdout.splitlines() if line.endswith(" BROKEN")}
    assert ran.returncode == bool(broken), ran.stdout + ran.stderr
    return broken


def test_the_source_keeps_them(tmp_path):
    assert broken_by({}, tmp_path) == set()


@pytest.mark.parametrize(
    ("contract", "additions"),
    [
        (LAYERS, {"gateway/calls/audio.py": UPWARD}),
        (LAYERS, {"gateway/calls/audio.py": f"def later():\n    {UPWARD}"}),
        (LAYERS, {"gateway/calls/audio.py": f"if TYPE_CHECKING:\n    {UPWARD}"}),
        (LAYERS, {"gateway/eleventh.py": ""}),
        (FOLDERS, {"gateway/sides/spans/udp.py": "from keypulse.gateway.sides.esinet import causes"}),
        (FILES, {"gateway/calls/legs.py": "from keypulse.gateway.calls import call"}),
        (FILES, {"gateway/lab/scenario/values.py": "from keypulse.gateway.lab.scenario import Lab"}),
        (FILES, {"sip/headers.py": "from keypulse.sip import agent"}),
        ("The gateway stands on SIP, and SIP on the signal path", {"sip/tls.py": UPWARD}),
        ("No layer goes round the others through the Python API", {"sip/tls.py": "from keypulse import Lab"}),
    ],
    ids=["up", "function", "typing", "entry", "folders", "files", "init", "sip", "packages", "api"],
)
def test_a_wrong_import_breaks_one(contract, additions, tmp_path):
    assert contract in broken_by(additions, tmp_path)
