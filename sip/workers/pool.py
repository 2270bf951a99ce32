"""Starts the workers, seats calls in them, and replaces any that dies or hangs."""

import asyncio
import contextlib
import heapq
import itertools
import math
import os
import secrets
import signal
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from keypulse.dsp.rings import Rings
from keypulse.sip import codecs
from keypulse.sip.rtp.quality import Quality
from keypulse.sip.settings import CALLS_PER_WORKER, AgentSettings
from keypulse.sip.workers.launcher import START_SECONDS, Launcher, WorkerError
from keypulse.sip.workers.protocol import (
    Alive,
    Build,
    Drop,
    Ignored,
    Job,
    Keypress,
    Line,
    Open,
    Over,
    Ping,
    Rated,
    Report,
    Setup,
    Sip,
    Started,
    decode,
    encode,
)

__all__ = ["Pool", "Seat", "WorkerError", "usable_codecs"]

_BEATS = 5
_NEXT_IN_LINE = 2
_MOST_UNSENT = 1 << 20
_MOST_REPLAYED = 16


@dataclass
class Seat:
    """One call's place in a worker, and its slot in the rings."""

    pool: "Pool"
    key: str
    slot: int
    on_report: Callable[[Report], None]
    unanswered: list[Line] | None = field(default_factory=list)
    """The commands so far, until the worker first speaks of this call. Its successor can start from them."""
    worker: "_Worker | None" = None
    opening: Open | None = None
    index: int = 0
    """Its worker's place in the pool."""
    quality: Quality | None = None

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

    def renew(self) -> None:
        """Drops the worker's call and keeps its place, under a name that no late report has."""
        self.send(Drop(self.key))
        del self.pool.seats[self.key]
        self.key, self.unanswered = secrets.token_hex(8), []
        self.pool.seats[self.key] = self

    def leave(self) -> None:
        if self.pool.vacate(self) and not self.opening:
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
    """A call goes to the first worker with room for it, so that idle workers stay idle."""

    def __init__(self, settings: AgentSettings, rings: Rings, on_fault: Callable[[str], None]) -> None:
        self.seats: dict[str, Seat] = {}
        self.build = Build("", 0, 0, 0, ())
        self.codecs: Sequence[str] = codecs.USUAL
        """Those in use, best first. It and `build` are known once the pool has started."""
        self._settings = settings
        self._on_fault = on_fault
        self._heartbeat = min(settings.worker_timeout / _BEATS, 1)
        self._limit = self._size = 0
        self._workers: dict[int, _Worker] = {}
        self._calls = Counter[int]()
        self._free_slots = list(range(settings.capacity))
        self._tasks: list[asyncio.Task[None]] = []
        self._launcher = Launcher(rings)

    @property
    def pids(self) -> list[int]:
        return [worker.pid for _, worker in sorted(self._workers.items()) if worker.ready]

    async def start(self) -> None:
        settings, self.build = self._settings, await self._launcher.survey()
        self.codecs = usable_codecs(settings.codecs, self.build)
        wanted = settings.calls_per_worker or min(settings.capacity, CALLS_PER_WORKER)
        self._limit = min(self.build.calls_per_worker, wanted)
        started = [self._add_worker() for _ in range(math.ceil(settings.capacity / self._limit))]
        self._tasks.append(asyncio.create_task(self._watch()))
        with contextlib.suppress(TimeoutError):
            if all(await asyncio.wait_for(asyncio.gather(*started), START_SECONDS)):
                return
        raise WorkerError("a PJSUA2 worker did not start; its own message, if any, is on standard error")

    async def stop(self) -> None:
        tasks, self._tasks, self._size = self._tasks, [], 0
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await asyncio.to_thread(self._launcher.close)

    def seat(self, key: str, on_report: Callable[[Report], None]) -> Seat | None:
        if not (self._free_slots and self._tasks):
            return None
        self._place(seat := Seat(self, key, heapq.heappop(self._free_slots), on_report))
        self.seats[key] = seat
        return seat

    def vacate(self, seat: Seat) -> bool:
        """False if it had left already."""
        if seated := self.seats.pop(seat.key, None) is not None:
            heapq.heappush(self._free_slots, seat.slot)
            self._calls[seat.index] -= 1
        return seated

    def _place(self, seat: Seat) -> None:
        roomy = [index for index in range(self._size) if self._calls[index] < self._limit]
        seat.index = next(filter(self._is_sound, roomy), roomy[0])
        seat.worker = self._workers.get(seat.index)
        self._calls[seat.index] += 1

    def _is_sound(self, index: int) -> bool:
        worker = self._workers.get(index)
        return bool(worker and worker.ready and worker.missed < 3)

    def _add_worker(self) -> asyncio.Future[bool]:
        started = asyncio.get_running_loop().create_future()
        self._tasks.append(asyncio.create_task(self._keep(self._size, started)))
        self._size += 1
        return started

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
        reader, writer = await self._launcher.connect(Job.WORK)
        worker = self._workers[index] = _Worker(writer)
        try:
            timing = (self._settings.rtp_timeout, self._heartbeat)
            worker.send(Setup(*self._settings.rtp_ports, *timing, self._limit, self.codecs))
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
            case Alive():
                worker.ready = True
            case Rated(key, figures) if key in self.seats:
                self.seats[key].quality = Quality(*figures)
            case Sip(key) | Keypress(key) | Ignored(key) | Over(key) if key in self.seats:
                seat = self.seats[key]
                seat.unanswered = None
                # A listener's exception must not end this worker's keeper.
                asyncio.get_running_loop().call_soon(seat.on_report, report)

    def _seated_in(self, index: int) -> list[Seat]:
        return [seat for seat in self.seats.values() if seat.index == index]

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
            busy = {seat.index for seat in self.seats.values()}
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
        allowed = self._settings.worker_timeout if worker.ready else START_SECONDS
        if worker.missed * self._heartbeat > allowed:
            worker.hung = True
            worker.kill()


def usable_codecs(names: Sequence[str] | None, build: Build) -> list[str]:
    """Raises WorkerError for one that was asked for by name, and that the build lacks."""
    if names is None:
        return [codec for codec in codecs.USUAL if codec in build.codecs]
    try:
        return codecs.choose(names, build.codecs)
    except LookupError as error:
        present = ", ".join(codecs.families(build.codecs))
        raise WorkerError(
            f"PJSIP {build.version} has no codec {error.args[0]!a}; in sip.codecs, choose among {present}"
        ) from None
