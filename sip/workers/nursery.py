"""Loads PJSUA2 once, then forks a worker for each socket it is sent.

Workers so start in milliseconds and share most of their memory. The nursery ends when its control socket
closes, however the main process went, and the kernel then kills the workers, hung or not.
"""

import contextlib
import ctypes
import faulthandler
import gc
import os
import signal
import socket
import sys
import traceback
from typing import NoReturn

from keypulse.dsp.rings import Rings
from keypulse.sip.workers.protocol import Started, encode
from keypulse.sip.workers.worker import Worker

_PR_SET_PDEATHSIG = 1


def main(control: socket.socket, rings: Rings) -> None:
    # A service manager signals every process at once, but calls must last until the main one has drained.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    faulthandler.enable()
    gc.freeze()
    nursery = os.getpid()
    while descriptors := socket.recv_fds(control, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as link:
            if os.fork() == 0:
                control.close()
                _work(link, rings, nursery)


def _work(link: socket.socket, rings: Rings, nursery: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() == nursery:
            with contextlib.suppress(ConnectionError, EOFError):
                link.sendall(encode(Started(os.getpid())))
                # Named, so that it lives until the exit: PJSUA2's destructors abort when run out of order.
                worker = Worker(link, rings)
                worker.run()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), Rings.attach(int(sys.argv[2])))
