import subprocess
import sys


def python(*arguments, cwd=None):
    """What a new interpreter prints. It must succeed, and write nothing to its standard error."""
    command = [sys.executable, "-W", "error", *map(str, arguments)]
    ran = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    return ran.stdout
