"""Where PJSUA2 comes from: the published wheel, or a site's own build. Nothing here loads it unasked."""

import importlib.machinery
import importlib.util
import platform
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

WHEEL = "pjsua2-python==2.15.1.post1"
LAST_WHEEL_PYTHON = (3, 12)
MANUAL = "docs/pjsip.md"


@dataclass(frozen=True)
class Supply:
    module: Path
    own: bool

    def __str__(self) -> str:
        kind = "a site's own build" if self.own else "the wheel"
        return f"{kind} in {self.module.parent}"


def find() -> Supply | None:
    """A site's own build wins wherever it is on the path, since the wheel comes with Keypulse unasked."""
    native = importlib.machinery.PathFinder.find_spec("_pjsua2")
    if native and native.origin and (module := Path(native.origin).with_name("pjsua2.py")).is_file():
        return Supply(module, own=True)
    found = importlib.machinery.PathFinder.find_spec("pjsua2") or importlib.util.find_spec("pjsua2")
    if not (found and found.origin):
        return None
    module = Path(found.origin)
    return Supply(module, own=not any(module.parent.parent.glob("pjsua2_python-*.dist-info")))


def load() -> None:
    """From now on, `import pjsua2` gives the one that `find` chose."""
    supply = find()
    spec = supply and importlib.util.spec_from_file_location("pjsua2", supply.module)
    if not (spec and spec.loader):
        raise ImportError(absence())
    sys.modules["pjsua2"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def absence() -> str:
    """Why this Python has no PJSUA2, and what mends that."""
    python = "{}.{}".format(*sys.version_info)
    own = f"build PJSIP's Python module for Python {python}, as {MANUAL} describes"
    if (machine := platform.machine()) != "x86_64":
        return f"PJSUA2 is not installed, and its wheel does not exist for {machine}; {own}"
    if sys.version_info[:2] > LAST_WHEEL_PYTHON:
        return (
            f"PJSUA2 is not installed, and its wheel does not exist for Python {python}; "
            f"run `make install` in a clone, which finds or fetches Python 3.12, or {own}"
        )
    return f"PJSUA2 is not installed; run `{_pip()} {WHEEL}`"


def remedy(supply: Supply) -> str:
    """For one that is there, and does not work."""
    if supply.own:
        return f"build it again as {MANUAL} describes"
    return f"run `{_pip()} --force-reinstall {WHEEL}`"


def _pip() -> str:
    """An environment that uv has made has no pip."""
    python = shlex.quote(sys.executable)
    return f"{python} -m pip install" if importlib.util.find_spec("pip") else f"uv pip install -p {python}"
