"""Keeps calls, events, evidence, key bindings and manual states. No call ever waits for the disk."""

import asyncio
import json
import logging
import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from keypulse.gateway.base.events import CallChanged, Condition, Event, EventStream, Json, Note, Typed
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.directory.records import schema
from keypulse.gateway.directory.records.allowance import Allowance
from keypulse.gateway.directory.records.backlog import Backlog, Batch
from keypulse.gateway.directory.records.ledger import Ledger
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from keypulse.gateway.directory.records.seal import Ending
from keypulse.gateway.directory.records.settings import StoreSettings
from keypulse.gateway.directory.records.writer import ReplacedError, Saved, Writer

__all__ = ["CallFilter", "Store"]

log = logging.getLogger(__name__)

T = TypeVar("T")

MAX_EVIDENCE = 16 * 2**20
MAX_CALL_EVIDENCE = 64 * 2**20
LOSS_SHOWN = 3600
"""Seconds for which lost records stay an alarm. Nothing can bring them back, and so clear it."""

_FILE_AFTER_S = 0.03
_GATHER_S = 0.25
_STALLED_S = 10.0
_RETRY_S = 2.0
_LOOK_EVERY_S = 2.0
_PRUNE_EVERY_S = 3600.0


class Store:
    def __init__(self, settings: StoreSettings, events: EventStream) -> None:
        self._settings = settings
        self._events = events
        self._backlog = Backlog()
        self._bindings, self._states = Ledger(), Ledger()
        self._allowance = Allowance(settings)
        self._unfiled: list[Event] = []
        self._writer = Writer(settings.path)
        self._thread = ThreadPoolExecutor(1, "records")
        self._writing = asyncio.Lock()
        self._urgent = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._unsubscribe: Callable[[], None] | None = None
        self._saved: Saved | None = None
        self._awaiting_read: list[Callable[[], None]] = []
        self._loss_shown = Timer()
        self._last_event = 0
        self._next_look = self._next_prune = 0.0
        self._fault = ""
        self._unusable = False

    async def open(self) -> None:
        """Raises `UserError` if another gateway has the file. Any other fault is an alarm."""
        try:
            await self._write()
        except UserError:
            self._thread.shutdown()
            raise
        if not self._saved:
            # A disk that cannot be written may still be read.
            with suppress(UserError):
                file = Reader(self._settings.path)
                self._take(
                    await asyncio.to_thread(lambda: Saved(file.pairs("bindings"), file.pairs("states")))
                )
        self._unsubscribe = self._events.subscribe(self._record)
        self._task = asyncio.create_task(self._keep_writing())

    async def close(self) -> None:
        if not (self._task and self._unsubscribe):
            return
        task, self._task = self._task, None
        self._unsubscribe()
        async with self._writing:
            task.cancel()
        await asyncio.wait([task])
        if not await self.flush():
            log.error("%s: the newest records could not be saved", self._settings.path)
        self._loss_shown.cancel()
        await asyncio.get_running_loop().run_in_executor(self._thread, self._writer.finish)
        self._thread.shutdown()

    async def flush(self) -> bool:
        """Writes now. Returns whether all that came before is on disk."""
        try:
            await self._write()
        except UserError as error:
            self._report(str(error))
        return not self._fault

    async def calls(self, filter: CallFilter | None = None) -> list[Json]:
        return await self._read(lambda file: file.calls(filter or CallFilter()))

    async def call(self, id: str) -> Json | None:
        return await self._read(lambda file: file.call(id))

    def put_evidence(self, call: str, name: str, data: bytes) -> None:
        """Keeps `data` for as long as the call's record, in place of any earlier data of that name."""
        spent = self._allowance.of(call)
        if len(data) > (room := min(MAX_EVIDENCE, MAX_CALL_EVIDENCE - spent.evidence)):
            why = (
                f"it is over {room // 2**20} MB" if room == MAX_EVIDENCE else "the call has too much evidence"
            )
            self._events.publish(Note(call=call, label=f"{name} was not kept: {why}", warning=True))
            return
        spent.evidence += len(data)
        row_id = schema.evidence_id(call, name)
        self._backlog.put("evidence", row_id, (row_id, call, time.time(), bytes(data)))

    async def evidence(self, call: str, name: str) -> bytes | None:
        row = await self._read(lambda file: file.row("evidence", schema.evidence_id(call, name)))
        return row[-1] if row else None

    async def evidence_names(self, call: str) -> list[str]:
        return await self._read(lambda file: file.evidence_names(call))

    def set_state(self, name: str, value: Json | None) -> None:
        """Keeps `value` across restarts. None removes it."""
        self._states.put(name, None if value is None else json.dumps(value))
        self._urgent.set()

    def states(self) -> dict[str, Json]:
        """One whose value is damaged is there, but empty."""
        return {name: _state(text) or {} for name, text in self._states.rows.items()}

    def save_binding(self, call: str, text: str | None) -> None:
        self._bindings.put(call, text)
        self._urgent.set()

    def bindings(self) -> Mapping[str, str]:
        if not self._unsubscribe:
            raise RuntimeError("open the store before using it as a journal")
        return self._saved.bindings if self._saved else {}

    @property
    def interrupted(self) -> Sequence[Json]:
        """The records of the calls that the last run had not ended."""
        return self._saved.interrupted if self._saved else ()

    @property
    def last_run(self) -> Ending:
        """How the run that saved `bindings` left them."""
        return (self._saved and self._writer.last_run) or "lost"

    @property
    def failing(self) -> bool:
        """Changes to the bindings are being missed, and the next run will not know it."""
        return bool(self._fault) and not self._writer.committed and self._writer.seal.says != "lost"

    def is_stale(self, call: str) -> bool:
        """Whether a restart now would believe an older binding for this call."""
        return self._bindings.is_stale(call) and self._writer.seal.says != "lost"

    def when_read(self, action: Callable[[], None]) -> None:
        """Calls `action` if the bindings and states could not be read at the start, and are read later."""
        self._awaiting_read.append(action)

    def _take(self, saved: Saved) -> None:
        self._saved = saved
        self._bindings.load(saved.bindings)
        self._states.load(saved.states)
        if damaged := [name for name, text in saved.states.items() if _state(text) is None]:
            self._show_loss(f"the saved state of {', '.join(damaged)[:200]} is damaged")
        for action in self._awaiting_read:
            action()

    def _record(self, event: Event) -> None:
        """Makes no row yet, as a seizure may be waiting, and a call's record is about to change again."""
        if not self._unfiled:
            asyncio.get_running_loop().call_later(_FILE_AFTER_S, self._file)
        self._unfiled.append(event)

    def _file(self) -> None:
        events, self._unfiled = self._unfiled, []
        newest = {event.record["id"]: event.record for event in events if isinstance(event, CallChanged)}
        for call, record in newest.items():
            self._backlog.put("calls", call, schema.call_row(record))
        for event in events:
            self._file_event(event)

    def _file_event(self, event: Event) -> None:
        call = event.record["id"] if isinstance(event, CallChanged) else event.call
        unkept = isinstance(event, Typed) or (isinstance(event, CallChanged) and event.stage == "changed")
        for text in self._allowance.admit(call, event) if call and not unkept else ():
            row_id = self._last_event = max(time.time_ns(), self._last_event + 1)
            self._backlog.put("events", row_id, (row_id, call, text))

    async def _read(self, query: Callable[[Reader], T]) -> T:
        """A row leaves the backlog only once it is in the file, so looking in this order misses none."""
        self._file()
        unwritten = self._backlog.snapshot()
        try:
            # Until the writer has opened the file, its open calls are the last run's.
            file = Reader(self._settings.path, unwritten, orphaned=self._writer.saved is None)
            return await asyncio.to_thread(query, file)
        except UserError as error:
            log.log(logging.DEBUG if self._fault else logging.ERROR, "%s", error)
            return await asyncio.to_thread(query, Reader(None, unwritten))

    async def _keep_writing(self) -> None:
        while not self._unusable:
            with suppress(TimeoutError):
                async with asyncio.timeout(_GATHER_S):
                    await self._urgent.wait()
            self._urgent.clear()
            # Even with nothing to write, it looks now and then at whether the file is still there.
            waiting = self._backlog or self._bindings or self._states or self._fault or self._prune_before()
            if (waiting or asyncio.get_running_loop().time() >= self._next_look) and not await self.flush():
                await asyncio.sleep(_RETRY_S)

    def _prune_before(self) -> float | None:
        days = self._settings.retention_days
        return time.time() - days * 86400 if days and time.monotonic() >= self._next_prune else None

    async def _write(self) -> None:
        async with self._writing:
            if self._unusable:
                return
            loop, path = asyncio.get_running_loop(), self._settings.path
            stalled = f"{path} has not finished a write in {_STALLED_S:g} s; recent records wait in memory"
            watchdog = loop.call_later(_STALLED_S, self._report, stalled)
            try:
                while not await self._write_batch():
                    pass
            except schema.UnusableFileError as error:
                self._unusable = True
                self._report(
                    f"{path} is left untouched, as {error}; move it or change store.path, and restart"
                )
            except (OSError, sqlite3.Error) as error:
                self._report(f"{path} cannot be written: {error}; recent records wait in memory")
            else:
                self._report("")
            finally:
                watchdog.cancel()
                self._next_look = loop.time() + _LOOK_EVERY_S

    async def _write_batch(self) -> bool:
        """False if it must be done again, in a new file."""
        self._file()
        rows, before = self._backlog.snapshot(), self._prune_before()
        batch: Batch = {**rows, "bindings": self._bindings.changes(), "states": self._states.changes()}
        loop = asyncio.get_running_loop()
        try:
            more = await loop.run_in_executor(self._thread, self._writer.write, batch, before)
        except ReplacedError:
            self._bindings.start_again()
            self._states.start_again()
            return False
        finally:
            self._catch_up(batch)
        if before and not more:
            self._next_prune = time.monotonic() + _PRUNE_EVERY_S
        self._backlog.written(rows)
        return True

    def _catch_up(self, batch: Batch) -> None:
        """Takes in what the writer has done and found, however far it got."""
        writer = self._writer
        if writer.committed:
            self._bindings.written(batch["bindings"])
            self._states.written(batch["states"])
        if writer.saved and not self._saved:
            self._take(writer.saved)
        if writer.deleted:
            writer.deleted = False
            self._show_loss("it was deleted or replaced, and the records that it held have gone")

    def _show_loss(self, text: str) -> None:
        def show(active: bool) -> None:
            path = self._settings.path
            self._events.publish(
                Condition(name="records_lost", subject=str(path), active=active, text=f"{path}: {text}")
            )

        show(True)
        self._loss_shown.start(LOSS_SHOWN, lambda: show(False))

    def _report(self, fault: str) -> None:
        text = fault or "records are being written again"
        if not fault and self._backlog.dropped:
            log.error(
                "%s: %d rows were lost while it could not keep up", self._settings.path, self._backlog.dropped
            )
            self._backlog.dropped = 0
        if fault != self._fault:
            self._fault = fault
            self._events.publish(
                Condition(
                    name="store_failed", subject=str(self._settings.path), active=bool(fault), text=text
                )
            )


def _state(text: str) -> Json | None:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(text), dict):
            return value
    return None
