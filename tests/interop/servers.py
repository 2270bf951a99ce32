"""Other people's servers, each run from a folder of the test's own."""

import contextlib
import os
import signal
import socket
import subprocess

from tests.peers import own_network, program
from tests.sip.peer import poll


@contextlib.contextmanager
def running(command, log):
    """Gives a function that reads the log."""
    with (
        log.open("w") as file,
        subprocess.Popen(
            command, cwd=log.parent, stdout=file, stderr=file, start_new_session=True
        ) as process,
    ):
        try:
            yield log.read_text
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def listens(host, port=5060):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextlib.asynccontextmanager
async def kamailio(folder, host, *defines):
    """With the folder's kamailio.cfg, which listens on TCP at this host."""
    command = [program("/usr/sbin/kamailio", "kamailio"), "-DD", "-E", "-f", "kamailio.cfg", "-Y", folder]
    with running([*command, *(word for each in defines for word in ("-A", each))], folder / "log") as log:
        await poll(lambda: listens(host), log)
        yield log


@contextlib.asynccontextmanager
async def rtpengine(folder):
    """With the folder's rtpengine.conf."""
    command = [program("rtpengine", "rtpengine-daemon"), "--config-file=rtpengine.conf", "-f", "-E"]
    with running(command, folder / "rtpengine.log") as log:
        await poll(lambda: "Startup complete" in log(), log)
        yield log


@contextlib.asynccontextmanager
async def dnsmasq(folder, *records):
    """Gives its address. It knows only these records of `.test`, and asks nobody else."""
    host, port = f"{own_network()}53", 5353
    options = ["keep-in-foreground", "no-resolv", "no-hosts", "bind-interfaces", "pid-file=", "local=/test/"]
    (folder / "dns.conf").write_text(
        "\n".join([*options, f"listen-address={host}", f"port={port}", *records])
    )
    command = [program("/usr/sbin/dnsmasq", "dnsmasq-base"), "--conf-file=dns.conf", "--log-facility=-"]
    with running(command, folder / "dns.log") as log:
        await poll(lambda: listens(host, port), log)
        yield host, port
