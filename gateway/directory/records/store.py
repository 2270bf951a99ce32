"""Keeps calls, events, evidence, key bindings and manual states. No call ever waits for the disk."""

import asyncio
import json
import logging
import sqlite3
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from keypulse.gateway.base.events import CallChanged, Condition, Event, EventStream, Json, Note, Typed
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.records import schema
from keypulse.gateway.directory.records.backlog import Backlog
from keypulse.gateway.directory.records.reader import CallFilter, Reader
from keypulse.gateway.directory.records.settings import StoreSettings
from keypulse.gateway.directory.records.writer import Writer

__all__ = ["CallFilter", "Store"]

log = logging.getLogger(__name__)

T = TypeVar("T")

MAX_EVIDENCE = 16 * 2**20

_GATHER_S = 0.25
_STALLED_S = 10.0
_RETRY_S = 2.0
_PRUNE_EVERY_S = 3600.0
_COUNTED_CALLS = 2_000
"""The calls that last had an event: three times as many as a DS3 carries."""


class Store:
    def __init__(self, settings: StoreSettings, events: EventStream) -> None:
        self._settings = settings
        self._events = events
        self._backlog = Backlog()
        self._unfiled: list[Event] = []
        self._writer = Writer(settings.path)
        self._thread = ThreadPoolExecutor(1, "records")
        self._writing = asyncio.Lock()
        self._urgent = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._unsubscribe: Callable[[], None] | None = None
        self._bindings: Mapping[str, str] | None = None
        self._states: dict[str, Json] = {}
        self._event_counts: OrderedDict[str, int] = OrderedDict()
        self._last_event = 0
        self._next_prune = 0.0
        self._fault = ""
        self._unusable = False

    async def open(self) -> None:
        """Raises `UserError` if another gateway has the file. Any other fault is an alarm."""
        try:
            await self._write()
        except UserError:
            self._thread.shutdown()
            raise
        self._bindings, states = await self._read(lambda file: (file.pairs("bindings"), file.pairs("states")))
        self._states = {name: json.loads(text) for name, text in states.items()}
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
        await asyncio.get_running_loop().run_in_executor(self._thread, self._writer.close)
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
        if len(data) > MAX_EVIDENCE:
            label = f"{name} was not kept: it is over {MAX_EVIDENCE // 2**20} MB"
            self._events.publish(Note(call=call, label=label, warning=True))
            return
        row_id = schema.evidence_id(call, name)
        self._backlog.put("evidence", row_id, (row_id, call, time.time(), bytes(data)))

    async def evidence(self, call: str, name: str) -> bytes | None:
        row = await self._read(lambda file: file.row("evidence", schema.evidence_id(call, name)))
        return row[-1] if row else None

    async def evidence_names(self, call: str) -> list[str]:
        return await self._read(lambda file: file.evidence_names(call))

    def set_state(self, name: str, value: Json | None) -> None:
        """Keeps `value` across restarts. None removes it."""
        self._save("states", name, None if value is None else json.dumps(value))
        if value is None:
            self._states.pop(name, None)
        else:
            self._states[name] = value

    def states(self) -> dict[str, Json]:
        return dict(self._states)

    def save_binding(self, call: str, text: str | None) -> None:
        self._save("bindings", call, text)

    def bindings(self) -> Mapping[str, str]:
        if self._bindings is None:
            raise RuntimeError("open the store before using it as a journal")
        return self._bindings

    def _save(self, table: schema.Table, row_id: str, text: str | None) -> None:
        self._backlog.put(table, row_id, None if text is None else (row_id, text))
        self._urgent.set()

    def _record(self, event: Event) -> None:
        """Makes no row yet, since the event may come between an INVITE and its seizure."""
        if not self._unfiled:
            asyncio.get_running_loop().call_soon(self._file)
        self._unfiled.append(event)

    def _file(self) -> None:
        events, self._unfiled = self._unfiled, []
        newest = {event.record["id"]: event.record for event in events if isinstance(event, CallChanged)}
        for call, record in newest.items():
            self._backlog.put("calls", call, schema.call_row(record))
        for event in events:
            self._file_event(event)

    def _file_event(self, event: Event) -> None:
        call = event.call
        if isinstance(event, CallChanged):
            call = event.record["id"]
            # The record is kept once, as it stands. Only its milestones belong among its events.
            if event.stage == "changed":
                return
            event = replace(event, record={})
        if not call or isinstance(event, Typed):
            return
        count = self._event_counts[call] = self._event_counts.pop(call, 0) + 1
        if len(self._event_counts) > _COUNTED_CALLS:
            self._event_counts.popitem(last=False)
        if count == self._settings.max_events:
            event = Note(call=call, label="later events were not kept: see store.max_events", warning=True)
        if count <= self._settings.max_events:
            fields = event.to_json()
            fields.pop("record", None)
            row_id = self._last_event = max(time.time_ns(), self._last_event + 1)
            self._backlog.put("events", row_id, (row_id, call, json.dumps(fields, default=str)))

    async def _read(self, query: Callable[[Reader], T]) -> T:
        """A row leaves the backlog only once it is in the file, so looking in this order misses none."""
        self._file()
        unwritten = self._backlog.snapshot()
        try:
            return await asyncio.to_thread(query, Reader(self._settings.path, unwritten))
        except UserError as error:
            log.log(logging.DEBUG if self._fault else logging.ERROR, "%s", error)
            return await asyncio.to_thread(query, Reader(None, unwritten))

    async def _keep_writing(self) -> None:
        while not self._unusable:
            with suppress(TimeoutError):
                async with asyncio.timeout(_GATHER_S):
                    await self._urgent.wait()
            self._urgent.clear()
            if (self._backlog or self._fault or self._prune_before()) and not await self.flush():
                await asyncio.sleep(_RETRY_S)

    def _prune_before(self) -> float | None:
        days = self._settings.retention_days
        return time.time() - days * 86400 if days and time.monotonic() >= self._next_prune else None

    async def _write(self) -> None:
        async with self._writing:
            if self._unusable:
                return
            self._file()
            batch, before, path = self._backlog.snapshot(), self._prune_before(), self._settings.path
            loop = asyncio.get_running_loop()
            stalled = f"{path} has not finished a write in {_STALLED_S:g} s; recent records wait in memory"
            watchdog = loop.call_later(_STALLED_S, self._report, stalled)
            try:
                more = await loop.run_in_executor(self._thread, self._writer.write, batch, before)
            except schema.UnusableFileError as error:
                self._unusable = True
                self._report(
                    f"{path} is left untouched, as {error}; move it or change store.path, and restart"
                )
            except (OSError, sqlite3.Error) as error:
                self._report(f"{path} cannot be written: {error}; recent records wait in memory")
            else:
                if before and not more:
                    self._next_prune = time.monotonic() + _PRUNE_EVERY_S
                self._backlog.written(batch)
                self._report("")
            finally:
                watchdog.cancel()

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
