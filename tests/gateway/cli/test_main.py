"""Help and completion, through the installed command."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from keypulse.gateway.cli.main import COMMANDS, SUMMARIES, build
from tests.e2e.live import KEYPULSE


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=" ".join)
def test_h_is_help(words):
    short, long = (CliRunner().invoke(build(words or COMMANDS), [*words, flag]) for flag in ("-h", "--help"))
    assert (short.exit_code, short.stdout) == (0, long.stdout)
    assert "Usage" in short.stdout


def test_the_commands_are_listed_with_none_of_them_loaded():
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "COLUMNS": "200"}
    done = subprocess.run([KEYPULSE, "--help"], env=env, capture_output=True, text=True, check=True)
    assert all(summary in done.stdout for summary in SUMMARIES.values())
    assert "typer" in done.stderr
    assert not re.search(r"numpy|pydantic|aiohttp", done.stderr)


def test_bash_completes_commands_and_their_options():
    script = """
        eval "$(keypulse --show-completion)"
        offer() {
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            $(complete -p keypulse | grep -o '_keypulse[a-z_]*') keypulse
            echo "${COMPREPLY[*]}"
        }
        offer keypulse tr
        offer keypulse study --rec
    """
    path = f"{Path(KEYPULSE).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == ["translate trunks", "--recovery"]
