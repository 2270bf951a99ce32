"""The log events that wait for one service.

They wait in memory, and a folder mirrors them with a file for each. So a disk that fails or hangs delays no
post, and damage costs only the events that it touches, which can be counted.
"""

import asyncio
import os
import re
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

DISK_RETRY = 5.0
_BATCH = 200
_NAME = re.compile(r"([0-9]{16})-([0-9a-f]{8})\.json")
"""An event's place in the order, and its CRC."""


@dataclass(eq=False, slots=True)
class Entry:
    payload: bytes
    call: str | None = None
    """The call whose ladder is still to be told of its fate."""
    file: str | None = None


class Spool:
    """`on_loss` is told how many events are gone and why, and `on_fault` what ails the disk, or ""."""

    def __init__(
        self,
        folder: Path,
        most: tuple[int, int],
        on_loss: Callable[[int, str], None],
        on_fault: Callable[[str], None],
    ) -> None:
        self.entries: deque[Entry] = deque()
        """The oldest first."""
        self.loaded, self.filled, self.mirrored = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._folder = folder
        self._most_events, self._most_bytes = most
        self._on_loss, self._on_fault = on_loss, on_fault
        self._bytes = self._last = 0
        self._unsaved: dict[Entry, None] = {}
        self._stale: list[Entry] = []
        """Those that have left, and may have a file."""
        self._saving: list[Entry] = []
        self._changed = asyncio.Event()
        self._changed.set()

    @property
    def unsaved(self) -> int:
        return len(self._unsaved)

    def put(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._bytes += len(entry.payload)
        self._unsaved[entry] = None
        self._trim()

    def remove(self, entry: Entry) -> None:
        """It may have been pushed out already."""
        with suppress(ValueError):
            self.entries.remove(entry)
            self._bytes -= len(entry.payload)
            self._unsaved.pop(entry, None)
            if entry.file or entry in self._saving:
                self._stale.append(entry)
            self._touch()

    async def mirror(self) -> None:
        """Reads what an earlier run left, and then keeps the folder up to date."""
        fault = ""
        while await self._changed.wait():
            self._changed.clear()
            try:
                await (self._save() if self.loaded.is_set() else self._load())
            except OSError as error:
                fault = f"{self._folder} cannot be used: {error.strerror}"
                self._on_fault(f"{fault}; log events that a restart would lose: {self.unsaved}")
                await asyncio.sleep(DISK_RETRY)
                self._changed.set()
            if not self._changed.is_set():
                self.mirrored.set()
                if fault:
                    self._on_fault(fault := "")

    async def _load(self) -> None:
        found, damaged, self._last = await asyncio.to_thread(_read, self._folder)
        self.entries.extendleft(reversed(found))
        self._bytes += sum(len(entry.payload) for entry in found)
        self.loaded.set()
        if damaged:
            self._on_loss(damaged, f"their files in {self._folder} were damaged")
        self._trim()

    async def _save(self) -> None:
        stale, self._saving = self._stale[:], [*self._unsaved][:_BATCH]
        first, self._last = self._last + 1, self._last + len(self._saving)
        try:
            await asyncio.to_thread(_write, self._folder, stale, self._saving, first)
            del self._stale[: len(stale)]
        finally:
            for entry in self._saving:
                if entry.file:
                    self._unsaved.pop(entry, None)
            self._saving, self._stale = [], [entry for entry in self._stale if entry.file]
        if self._unsaved:
            self._changed.set()

    def _trim(self) -> None:
        before = len(self.entries)
        while len(self.entries) > self._most_events or self._bytes > self._most_bytes:
            self.remove(self.entries[0])
        if lost := before - len(self.entries):
            self._on_loss(lost, "the queue is full")
        self._touch()

    def _touch(self) -> None:
        self._changed.set()
        self.mirrored.clear()
        (self.filled.set if self.entries else self.filled.clear)()


def _read(folder: Path) -> tuple[list[Entry], int, int]:
    """The sound events in order, how many are not, and the last place that is taken."""
    folder.parent.mkdir(mode=0o700, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    names = list(filter(None, map(_NAME.fullmatch, sorted(path.name for path in folder.iterdir()))))
    found = []
    for name in names:
        path = folder / name[0]
        with suppress(OSError):
            if zlib.crc32(payload := path.read_bytes()) == int(name[2], 16):
                found.append(Entry(payload, file=name[0]))
            else:
                path.unlink()
    return found, len(names) - len(found), int(names[-1][1]) if names else 0


def _write(folder: Path, stale: Iterable[Entry], fresh: Sequence[Entry], first: int) -> None:
    """All are written before any is flushed, since only a power cut needs the slow part."""
    for name in filter(None, (entry.file for entry in stale)):
        (folder / name).unlink(missing_ok=True)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft, written = folder / "draft", []
    for place, entry in enumerate(fresh, first):
        name = f"{place:016}-{zlib.crc32(entry.payload):08x}.json"
        draft.touch(mode=0o600)
        draft.write_bytes(entry.payload)
        written.append(draft.replace(folder / name))
        entry.file = name
    for path in [*written, folder] if written else []:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
