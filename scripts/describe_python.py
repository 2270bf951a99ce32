"""Tells `make-venv` about the Python that runs it, as shell assignments. Any Python 3 can."""

import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import sysconfig


def own_build() -> "list[str]":
    """The two files of a site's own PJSUA2, if they load."""
    native = importlib.util.find_spec("_pjsua2")
    if not (native and native.origin):
        return []
    folder = os.path.dirname(native.origin)
    load = [sys.executable, "-c", "import sys; sys.path.insert(0, sys.argv[1]); import _pjsua2", folder]
    return [] if subprocess.call(load) else [native.origin, os.path.join(folder, "pjsua2.py")]


def supply(own: "list[str]") -> str:
    if sys.version_info < (3, 11):
        return "old"
    has_wheel = platform.machine() == "x86_64" and sys.version_info < (3, 13)
    return "own" if own else "wheel" if has_wheel else "none"


own = own_build()
headers = os.path.join(sysconfig.get_paths()["include"], "Python.h")
facts = {
    "version": "{}.{}".format(*sys.version_info),
    "base": os.path.realpath(getattr(sys, "_base_executable", sys.executable)),
    "supply": supply(own),
    "own_native": own[0] if own else "",
    "own_module": own[1] if own else "",
    "whole": "yes" if os.path.exists(headers) and importlib.util.find_spec("ensurepip") else "",
}
for name, value in facts.items():
    print(name + "=" + shlex.quote(value))
