"""A T1 card made of the driver's looped spans: port 1 is cabled to port 2, and port 3 listens to port 1."""

import asyncio
import fcntl
import re
import struct
import subprocess
import tempfile
from contextlib import contextmanager, suppress

from keypulse.gateway.lab import ear
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.spans.system_conf import system_conf

PORTS = {1: "1:0", 2: "1:1", 3: "1:2:0"}
DYNAMIC_DESTROY = 0x4048DA51
CALLER, TAKER, ADDED = VOICES = 620, 1004, 1850

CROSSED = """
[spans.t1]
type = "dahdi"
crossover = 2
[groups.county]
format = "emf20"
trunks = ["t1:1-4"]
pani = ["919-511-0000..0099"]
[routing]
default = "county"
esco = "123"
"""


def dahdi_cfg(text, *options):
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(text)
        file.flush()
        done = subprocess.run(["dahdi_cfg", "-c", file.name, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def looped(text):
    """A system.conf with looped spans in place of a card's."""
    return re.sub(r"(?m)^span=(\d+),.*", lambda span: f"dynamic=loc,{PORTS[int(span[1])]},24,0", text)


def install(config):
    """Starts afresh with the system.conf that Keypulse writes."""
    replace_with(looped(system_conf(config)))


def replace_with(text):
    for port in reversed(PORTS):
        with suppress(OSError):
            unplug(port)
    dahdi_cfg(text)


def unplug(port):
    """Its channels must be closed."""
    with open("/dev/dahdi/ctl", "rb") as control:  # noqa: PTH123
        fcntl.ioctl(control, DYNAMIC_DESTROY, struct.pack("20s40s3i", b"loc", PORTS[port].encode(), 0, 0, 0))


def plug_in_far_end():
    dahdi_cfg(f"dynamic=loc,{PORTS[2]},24,0\ncas=25-48:0000\n")


async def until(condition, patience=60):
    """The condition's first true value. The limit is in the guest's time, which the host cannot hurry."""
    async with asyncio.timeout(patience):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return value


@contextmanager
def far_end(config):
    """The lines of the cross-over port, on a pump of their own."""
    board = Switchboard()
    try:
        lines = open_far_end(board, config, "t1")
        board.start()
        yield {line.name: line for line in lines}
    finally:
        board.close()


async def hears(port, *voices):
    async with asyncio.timeout(30):
        while await ear.voices(port, VOICES) != set(voices):
            pass
