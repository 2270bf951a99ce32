"""Starts the workers, seats calls in them, and replaces any that dies or hangs."""

import asyncio
import contextlib
import importlib.util
import itertools
import math
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

from keypulse.dsp.rings import Rings
from keypulse.sip.settings import AgentSettings
from keypulse.sip.workers.protocol import (
    Alive,
    Drop,
    Line,
    Open,
    Over,
    Ping,
    Setup,
    Sip,
    Started,
    decode,
    encode,
)

_START_SECONDS = 60
_BEATS = 5
_NEXT_IN_LINE = 2
_MOST_UNSENT = 1 << 20
_MOST_REPLAYED = 16


class WorkerError(RuntimeError):
    """PJSUA2 is missing, or does not start."""


@dataclass
class Seat:
    """One call's place in a worker, and its slot in the rings."""

    pool: "Pool"
    key: str
    slot: int
    on_report: Callable[[Sip | Over], None]
    unanswered: list[Line] | None = field(default_factory=list)
    """The commands so far, until the worker first speaks of this call. Its successor can start from them."""
    worker: "_Worker | None" = None
    opening: Open | None = None

    def open(self, command: Open) -> None:
        """An incoming call reaches its worker only with its next command, so a refused one costs nothing."""
        if command.invite:
            self.opening = command
        else:
            self.send(command)

    def send(self, command: Line) -> None:
        if opening := self.opening:
            self.opening = None
            self.send(opening)
        if self.unanswered is not None and len(self.unanswered) < _MOST_REPLAYED:
            self.unanswered.append(command)
        if self.worker:
            self.worker.send(command)

    def leave(self) -> None:
        if self.pool.seats.pop(self.key, None) and not self.opening:
            self.send(Drop(self.key))
        self.worker = self.unanswered = self.opening = None


@dataclass
class _Worker:
    writer: asyncio.StreamWriter
    pid: int = 0
    ready: bool = False
    missed: int = 0
    hung: bool = False

    def send(self, command: Line) -> None:
        flooded = isinstance(command, Sip) and self.writer.transport.get_write_buffer_size() > _MOST_UNSENT
        if not flooded and not self.writer.is_closing():
            self.writer.write(encode(command))

    def kill(self) -> None:
        if self.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        self.writer.transport.abort()


class Pool:
    """Slots belong to workers in runs. The lowest free one is taken, so that idle workers stay idle."""

    def __init__(self, settings: AgentSettings, rings: Rings, on_fault: Callable[[str], None]) -> None:
        self.seats: dict[str, Seat] = {}
        self._settings = settings
        self._rings = rings
        self._on_fault = on_fault
        self._heartbeat = min(settings.worker_timeout / _BEATS, 1)
        self._limit = 0
        self._workers: dict[int, _Worker] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._nursery: _Nursery | None = None

    @property
    def pids(self) -> list[int]:
        return [worker.pid for _, worker in sorted(self._workers.items()) if worker.ready]

    async def start(self) -> None:
        if importlib.util.find_spec("pjsua2") is None:
            raise WorkerError(
                "SIP needs PJSUA2: pip install pjsua2-python (x86-64 Linux, Python 3.11 or 3.12), "
                "or build PJSIP's own Python binding"
            )
        await self._launch(range(1))
        await self._launch(range(1, math.ceil(self._settings.capacity / self._limit)))
        self._tasks.append(asyncio.create_task(self._watch()))

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._tasks.clear()
        if nursery := self._nursery:
            self._nursery = None
            await asyncio.to_thread(nursery.close)

    def seat(self, key: str, on_report: Callable[[Sip | Over], None]) -> Seat | None:
        taken = {seat.slot for seat in self.seats.values()}
        free = [slot for slot in range(self._settings.capacity) if slot not in taken]
        if not free or not self._tasks:
            return None
        sound = {index for index, worker in self._workers.items() if worker.ready and worker.missed < 3}
        slot = next((slot for slot in free if slot // self._limit in sound), free[0])
        worker = self._workers.get(slot // self._limit)
        self.seats[key] = Seat(self, key, slot, on_report, worker=worker)
        return self.seats[key]

    async def _launch(self, indexes: range) -> None:
        started = {index: asyncio.get_running_loop().create_future() for index in indexes}
        self._tasks += [asyncio.create_task(self._keep(*each)) for each in started.items()]
        with contextlib.suppress(TimeoutError):
            if all(await asyncio.wait_for(asyncio.gather(*started.values()), _START_SECONDS)):
                return
        raise WorkerError("a PJSUA2 worker did not start; its own message, if any, is on standard error")

    async def _keep(self, index: int, started: asyncio.Future[bool]) -> None:
        while True:
            try:
                served = await self._serve(index, started)
            except OSError as error:
                self._on_fault(f"SIP worker {index} cannot be started: {error}")
                served = False
            if not started.done():
                started.set_result(False)
            if not served:
                self._lose_calls(index, replay=False)
                await asyncio.sleep(1)

    async def _serve(self, index: int, started: asyncio.Future[bool]) -> bool:
        """Runs one worker until it is gone, and says whether it ever was ready."""
        reader, writer = await asyncio.open_unix_connection(sock=self._fork())
        worker = self._workers[index] = _Worker(writer)
        try:
            worker.send(Setup(*self._settings.rtp_ports, self._settings.rtp_timeout, self._heartbeat))
            for seat in self._seated_in(index):
                commands, seat.worker = seat.unanswered or [], worker
                # Only once, in case it was this very call that brought the last worker down.
                seat.unanswered = None
                for command in commands:
                    worker.send(command)
            with contextlib.suppress(ConnectionError, asyncio.IncompleteReadError):
                while True:
                    self._hear(worker, decode(await reader.readuntil()))
                    if worker.ready and not started.done():
                        started.set_result(True)
        finally:
            del self._workers[index]
            writer.transport.abort()
        lost = self._lose_calls(index, replay=True)
        if started.done():
            fate = "hung" if worker.hung else "died"
            self._on_fault(
                f"SIP worker {index} (pid {worker.pid}) {fate} and is replaced; calls lost: {lost}"
            )
        return worker.ready

    def _hear(self, worker: _Worker, report: Line) -> None:
        worker.missed = 0
        match report:
            case Started(pid):
                worker.pid = pid
            case Alive(limit):
                self._limit, worker.ready = limit, True
            case Sip(key) | Over(key) if key in self.seats:
                seat = self.seats[key]
                seat.unanswered = None
                # A listener's exception must not end this worker's keeper.
                asyncio.get_running_loop().call_soon(seat.on_report, report)

    def _seated_in(self, index: int) -> list[Seat]:
        return [seat for seat in self.seats.values() if seat.slot // self._limit == index]

    def _lose_calls(self, index: int, *, replay: bool) -> int:
        lost = 0
        for seat in self._seated_in(index):
            seat.worker = None
            if seat.unanswered is None or not replay:
                lost += 1
                seat.unanswered = None
                asyncio.get_running_loop().call_soon(seat.on_report, Over(seat.key, 500, "its worker failed"))
        return lost

    async def _watch(self) -> None:
        """Idle workers sleep. Those that will get the next calls are asked at each beat, the rest in turn."""
        for turn in itertools.count():
            await asyncio.sleep(self._heartbeat)
            busy = {seat.slot // self._limit for seat in self.seats.values()}
            idle = sorted(self._workers.keys() - busy)
            asked = {*idle[:_NEXT_IN_LINE], idle[turn % len(idle)]} if idle else set()
            for index, worker in self._workers.items():
                if worker.ready and (index in asked or worker.missed):
                    worker.send(Ping())
                if index in busy or index in asked or worker.missed or not worker.ready:
                    self._count_beat(worker)

    def _count_beat(self, worker: _Worker) -> None:
        """Beats, not seconds, so that a stall of this process is not blamed on the workers."""
        worker.missed += 1
        allowed = self._settings.worker_timeout if worker.ready else _START_SECONDS
        if worker.missed * self._heartbeat > allowed:
            worker.hung = True
            worker.kill()

    def _fork(self) -> socket.socket:
        if self._nursery and self._nursery.process.poll() is not None:
            self._nursery.close()
            self._nursery = None
        self._nursery = self._nursery or _Nursery(self._rings)
        return self._nursery.fork()


class _Nursery:
    def __init__(self, rings: Rings) -> None:
        self._control, theirs = socket.socketpair()
        with theirs:
            descriptors = (theirs.fileno(), rings.fileno())
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "keypulse.sip.workers.nursery", *map(str, descriptors)],
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                # NumPy would otherwise start threads, which do not survive a fork.
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )

    def fork(self) -> socket.socket:
        ours, theirs = socket.socketpair()
        with theirs:
            try:
                socket.send_fds(self._control, [b"w"], [theirs.fileno()])
            except OSError:
                ours.close()
                raise
        return ours

    def close(self) -> None:
        self._control.close()
        self.process.kill()
        self.process.wait()
