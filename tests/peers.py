"""What a test needs from outside the project, and what happens when it is missing."""

import ctypes.util
import os
import random
import shutil

import pytest

from keypulse.sip.workers import supply
from tests import ROOT

SAMPLES = ROOT.parent / "shared" / "samples"

needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples in ../shared/samples are absent")
needs_pjsua2 = pytest.mark.skipif(not supply.find(), reason=supply.absence())


def missing(what, package):
    """Skips on a user's machine. In CI, where every peer is installed, a missing one is a failure."""
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    stop(f"{what} is not installed: apt-get install {package}")


def own_network():
    """The first three bytes of a /24 on loopback, where a test can use well-known ports and not clash."""
    return "127.{}.{}.".format(*random.SystemRandom().choices(range(1, 255), k=2))


def program(name, package):
    return shutil.which(name) or missing(name, package)


def library(name, package):
    return ctypes.util.find_library(name) or missing(f"lib{name}", package)
