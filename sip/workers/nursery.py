"""Loads PJSUA2 once, then forks a process for each socket it is sent: a worker, or a survey of the build.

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
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from keypulse.dsp.rings import Rings
from keypulse.sip.workers import supply
from keypulse.sip.workers.protocol import Job, Started, Unfit, encode

_PR_SET_PDEATHSIG = 1

_Task = Callable[[socket.socket, Job, Rings], object]


def main(control: socket.socket, rings: Rings | None = None) -> None:
    """Unless it is given the rings, they are the first thing that it is sent."""
    # A service manager signals every process at once, but calls must last until the main one has drained.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    task = _load()
    gc.freeze()
    if not (rings := rings or _receive_rings(control)):
        return
    nursery = os.getpid()
    while (order := socket.recv_fds(control, 1, 1))[1]:
        with socket.socket(fileno=order[1][0]) as link:
            if os.fork() == 0:
                control.close()
                _work(partial(task, link, Job(order[0]), rings), link, nursery)


def _receive_rings(control: socket.socket) -> Rings | None:
    for descriptor in socket.recv_fds(control, 1, 1)[1]:
        rings = Rings.attach(descriptor)
        os.close(descriptor)
        return rings
    return None


def _load() -> _Task:
    try:
        supply.load()
        from keypulse.sip.workers import survey, worker
    except (ImportError, AttributeError, OSError) as error:
        refusal = encode(Unfit(f"cannot be loaded: {error}"))
        return lambda link, job, rings: link.sendall(refusal)

    def task(link: socket.socket, job: Job, rings: Rings) -> NoReturn:
        # Either object lives until the exit: PJSUA2's destructors abort when run out of order.
        with contextlib.suppress(ConnectionError, EOFError):
            if job is Job.SURVEY:
                findings = survey.Survey()
                findings.report(lambda line: link.sendall(encode(line)))
            else:
                faulthandler.enable()
                serving = worker.Worker(link, rings)
                serving.run()
        os._exit(0)

    return task


def _work(task: Callable[[], object], link: socket.socket, nursery: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() == nursery:
            with contextlib.suppress(ConnectionError):
                link.sendall(encode(Started(os.getpid())))
                task()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])))
