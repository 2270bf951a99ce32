"""The main process's hold on the nursery, and what it learns there of the build of PJSIP."""

import asyncio
import contextlib
import os
import resource
import socket
import subprocess
import sys
from collections.abc import Iterator

from keypulse.dsp.rings import Rings
from keypulse.sip import heap
from keypulse.sip.workers import supply
from keypulse.sip.workers.protocol import Build, Job, Named, Srtp, Unfit, decode

START_SECONDS = 60

_Nursery = tuple[subprocess.Popen[bytes], socket.socket]
_waiting: list[_Nursery] = []


class WorkerError(RuntimeError):
    """PJSUA2 is missing, does not fit, or does not start."""


class Launcher:
    """It starts the nursery when one is first needed, and again if that has gone."""

    def __init__(self, rings: Rings) -> None:
        self._rings = rings
        self._nursery: _Nursery | None = None

    async def connect(self, job: Job) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """To a new process. Raises OSError."""
        if self._nursery and self._nursery[0].poll() is not None:
            self.close()
        self._nursery = self._nursery or self._start()
        ours, theirs = socket.socketpair()
        with theirs:
            try:
                socket.send_fds(self._nursery[1], [job.value], [theirs.fileno()])
            except OSError:
                ours.close()
                raise
        return await asyncio.open_unix_connection(sock=ours)

    async def survey(self) -> Build:
        """Raises WorkerError, which names the build and what mends it."""
        if not (found := supply.find()):
            raise WorkerError(supply.absence())
        name, fault = "PJSUA2", "crashed or hung when it was tried"
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            reader, writer = await self.connect(Job.SURVEY)
            with contextlib.closing(writer):
                async with asyncio.timeout(START_SECONDS):
                    while True:
                        match decode(await reader.readuntil()):
                            case Named(version):
                                name = f"PJSIP {version}"
                            case Unfit(reason):
                                fault = reason
                                break
                            case Build() as build if not (fault := _shortfall(build)):
                                return build
                            case Build():
                                break
        raise WorkerError(f"{name}, {found}, {fault}; {supply.remedy(found)}")

    def close(self) -> None:
        """Waits for the nursery to end."""
        if nursery := self._nursery:
            self._nursery = None
            _end(nursery)

    def _start(self) -> _Nursery:
        nursery = process, control = _waiting.pop() if _waiting else _spawn()
        try:
            resource.prlimit(process.pid, resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE))
            socket.send_fds(control, [b"r"], [self._rings.fileno()])
        except OSError:
            _end(nursery)
            raise
        return nursery


@contextlib.contextmanager
def head_start() -> Iterator[None]:
    """Starts a nursery now, for the first launcher that needs one. A failure is left for that to meet."""
    with contextlib.suppress(OSError):
        _waiting.append(_spawn())
    try:
        yield
    finally:
        while _waiting:
            _end(_waiting.pop())


def _spawn() -> _Nursery:
    control, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "keypulse.sip.workers.nursery", str(theirs.fileno())],
            pass_fds=[theirs.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            # NumPy would otherwise start threads, which do not survive a fork.
            env={**heap.uncached(os.environ), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
    return process, control


def _end(nursery: _Nursery) -> None:
    process, control = nursery
    control.close()
    process.kill()
    process.wait()


async def survey() -> Build:
    """Of the build that a gateway started now would use. Raises WorkerError."""
    with contextlib.closing(Rings.create(1)) as rings, contextlib.closing(Launcher(rings)) as launcher:
        return await launcher.survey()


def _shortfall(build: Build) -> str:
    if not any(codec.startswith("PCMU/") for codec in build.codecs):
        return "was built without G.711"
    return "" if build.calls_per_worker and build.accounts >= len(Srtp) else "has no room for a call"
