"""The choice of a Python, on a PATH of scripts that describe themselves as Pythons and other tools would."""

import shutil
import subprocess

import pytest

from tests import ROOT

PYTHON = """
if [ "$1" = -m ]; then rm -rf .venv; mkdir -p .venv/bin .venv/lib/python{version}/site-packages
    cp "$0" .venv/bin/python; cp "$0" .venv/bin/pip; exit; fi
echo version={version} base={base} supply={supply} whole={whole} own_native={own} own_module=
"""


class Host:
    def __init__(self, folder):
        self.folder, self.path = folder, []
        self.release = folder / "os-release"
        self.release.write_text("ID=debian\n")
        (tools := folder / "tools").mkdir()
        for name in ("dirname", "grep", "rm", "mkdir", "cp", "ln"):
            (tools / name).symlink_to(shutil.which(name))
        for name, text in {"gcc": "", "id": "echo 1000", "uname": "echo x86_64"}.items():
            self.program(f"tools/{name}", text)

    def program(self, name, text):
        (path := self.folder / name).parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        self.path.append(str(path.parent))
        return path

    def python(self, name, version, supply="wheel", whole="yes", base=None, own=""):
        base = base or self.folder / name
        return self.program(name, PYTHON.format(**locals()))

    def make(self, **variables):
        variables |= {"PATH": ":".join(self.path), "OS_RELEASE": self.release, "HOME": self.folder}
        ran = subprocess.run(ROOT / "scripts/make-venv", cwd=self.folder, env=variables, capture_output=True)
        assert (ran.returncode == 0) == (b"Using" in ran.stdout)
        return (ran.stdout + ran.stderr).decode()


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


def test_a_python_with_a_wheel_is_found_behind_a_newer_one_and_a_dead_shim(host):
    host.python("new/python3", "3.13", "none")
    host.program("shims/python3.12", "exit 127")
    host.python("bare/python3.12", "3.12", whole="")
    host.python("older/python3.11", "3.11")
    chosen = host.python("old/python3.12", "3.12")
    assert host.make() == f"Using Python 3.12 ({chosen}), with PJSUA2's wheel\n"


def test_a_python3_with_its_own_pjsua2_comes_first_and_lends_it(host):
    host.python("new/python3", "3.13", "own", own="/site/_pjsua2.so")
    host.python("old/python3.12", "3.12")
    assert "Python 3.13" in host.make()
    assert (
        str((host.folder / ".venv/lib/python3.13/site-packages/_pjsua2.so").readlink()) == "/site/_pjsua2.so"
    )


def test_a_named_python_overrides_and_one_that_cannot_call_is_not_kept_unasked(host):
    host.python("old/python3", "3.12")
    new = host.python("new/python3.13", "3.13", "none")
    assert "3.12" in host.make()
    assert "no SIP call can be placed" in host.make(PYTHON=new)
    assert "Replacing .venv" in host.make()
    assert "is not a Python that runs" in host.make(PYTHON="python4")


def test_the_next_tool_fetches_one_when_the_first_cannot(host):
    host.python("new/python3", "3.13", "none")
    packaged = host.python("store/packaged", "3.12")
    host.program("tools/uv", "exit 2")
    assert "uv could not fetch Python 3.12. To mend that:\n\n    let it reach" in host.make()
    host.program("tools/conda", f'mkdir -p "$5/bin" && cp {packaged} "$5/bin/python3.12"')
    said = host.make()
    assert ("with uv" in said, "with conda" in said, "Using Python 3.12" in said) == (True,) * 3
    shutil.rmtree(host.folder / ".venv")
    assert "Fetching" not in host.make()


def test_another_processor_takes_any_recent_python_and_says_what_it_lacks(host):
    host.program("tools/uname", "echo aarch64")
    host.python("new/python3", "3.13", "none")
    assert "no SIP call can be placed" in host.make()


@pytest.mark.parametrize(
    ("release", "command"),
    [
        ("ID=linuxmint\nID_LIKE=ubuntu", "sudo apt-get install gcc libc6-dev python3.11-dev python3.11-venv"),
        ("ID=fedora", "sudo dnf install gcc python3.11-devel"),
    ],
)
def test_missing_headers_get_the_distributions_command(host, release, command):
    host.release.write_text(release)
    host.python("usr/python3", "3.11", whole="", base="/usr/bin/python3.11")
    assert f"lacks its headers or venv. To mend that:\n\n    {command}\n" in host.make()


def test_a_missing_compiler_stops_it_before_anything_is_made_or_fetched(host):
    host.program("tools/gcc", "exit 1")
    host.program("tools/micromamba", "")
    stop = "There is no C compiler. To mend that:\n\n    sudo apt-get install gcc libc6-dev\n\n"
    assert host.make() == stop
    host.python("old/python3", "3.12")
    assert host.make() == stop
    assert not (host.folder / ".venv").exists()
