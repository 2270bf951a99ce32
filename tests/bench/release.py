"""The first release, built from this clone's history, as the peer for start-up and for floods."""

import os
import subprocess
import sys
import tempfile

import pytest

from tests import ROOT

COMMIT = "03d3adf"
NAME = f"Release {COMMIT}"
FOLDER = ROOT / "build" / f"release-{COMMIT}"


def environment():
    """In it, `keypulse` is that release, on this Python and these libraries. It is built once."""
    if not FOLDER.exists():
        _install()
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(FOLDER), os.getenv("PYTHONPATH")]))}


def _install():
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"release {COMMIT} is not in this clone's history; run `git fetch --unshallow`")
    with tempfile.TemporaryDirectory() as source:
        subprocess.run(["tar", "-xC", source], input=archive.stdout, check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "--no-deps", "--target", FOLDER, source], check=True)
