"""The one connection that writes the records file. Every method blocks, and runs on one thread."""

import json
import os
import sqlite3
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.records import lock, schema
from keypulse.gateway.directory.records.backlog import Batch
from keypulse.gateway.directory.records.seal import Ending, Seal

# What matters most is committed first, so that a disk with little room left spends it well.
_COMMITS: list[list[schema.Table]] = [["calls", "events"], ["evidence"]]
_PRUNE_ROWS = 200
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_HEADER = b"SQLite format 3\0"


@dataclass(frozen=True)
class Saved:
    """What the last run left for this one."""

    bindings: dict[str, str]
    states: dict[str, str]
    interrupted: Sequence[Json] = ()
    """The records of the calls that it had not ended."""


class ReplacedError(Exception):
    """The file is not the one that was written to, so it has been emptied of bindings and states."""


class Writer:
    def __init__(self, path: Path) -> None:
        self.seal = Seal(path)
        self.last_run: Ending | None = None
        """What the seal said at the start, or `lost` if the file had gone. None until the first write."""
        self.deleted = False
        """The file has been found missing. Whoever reports that resets it."""
        self.saved: Saved | None = None
        """None until the file has been opened."""
        self.committed = False
        """The last write's bindings and states are on disk, even if the rest of it failed."""
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._files: dict[Path, os.stat_result] = {}
        self._descriptor = -1
        self._resources = ExitStack()
        self._replaced = False

    def write(self, batch: Batch, before: float | None = None) -> bool:
        """Opens the file if need be, commits `batch`, and deletes some of what is older than `before`.

        Returns whether more is left to delete. Raises `OSError` or `sqlite3.Error` for a fault that may
        pass, `UnusableFileError` for one that will not, and `UserError` if another gateway has the file.
        After `ReplacedError`, the next batch must have every binding and state.
        """
        self.committed = False
        try:
            return self._write(batch, before)
        except (OSError, sqlite3.Error, schema.UnusableFileError) as error:
            if isinstance(error, schema.UnusableFileError) or (batch.get("bindings") and not self.committed):
                self.seal.set("lost")
            raise

    def _write(self, batch: Batch, before: float | None) -> bool:
        try:
            connection = self._connect()
            if self._replaced:
                self._empty(connection)
            _commit(connection, {table: batch.get(table, {}) for table in ("bindings", "states")})
            self.committed = True
            if self.seal.says != "open":
                self.seal.set("open")
            for tables in _COMMITS:
                _commit(connection, {table: batch.get(table, {}) for table in tables})
            return before is not None and _prune(connection, before)
        except json.JSONDecodeError:
            raise schema.UnusableFileError("a record in it is damaged") from None
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (*_CORRUPT, sqlite3.SQLITE_READONLY):
                self.close()
            if code in _CORRUPT:
                raise schema.UnusableFileError(str(error)) from None
            raise

    def finish(self) -> None:
        """Closes the file for the last time."""
        self.close()
        if self.committed and self.seal.says == "open":
            self.seal.set("closed")

    def close(self) -> None:
        self._connection = None
        self._files = {path: found for path, found in self._files.items() if path == self._path}
        with suppress(sqlite3.Error):
            self._resources.close()

    def _connect(self) -> sqlite3.Connection:
        if self.last_run is None:
            self.deleted = self.seal.read() is not None and _is_gone(self._path)
            self.last_run = "lost" if self.deleted else self.seal.says or "closed"
        if self._files and not all(map(self._is_in_place, self._files)):
            self.deleted |= not self._is_in_place(self._path)
            self._replaced, self._files = True, {}
            self.seal.set("lost")
            self.close()
        if self._connection and os.pread(self._descriptor, len(_HEADER), 0) != _HEADER:
            raise schema.UnusableFileError("something has overwritten it")
        return self._connection or self._open()

    def _open(self) -> sqlite3.Connection:
        with ExitStack() as resources:
            self._lock(resources)
            connection = sqlite3.connect(self._path, timeout=1)
            resources.callback(connection.close)
            # Nothing about the file changes until it is known to be ours.
            schema.version(connection)
            self._keep_private()
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA secure_delete = ON")
            schema.migrate(connection)
            if self.saved is None:
                self._recover(connection)
            self._files = {each: each.stat() for each in (self._path, Path(f"{self._path.resolve()}-wal"))}
            self._connection, self._resources = connection, resources.pop_all()
        return connection

    def _recover(self, connection: sqlite3.Connection) -> None:
        bindings, states = schema.pairs(connection, "bindings"), schema.pairs(connection, "states")
        saved = Saved(bindings, states, _close_interrupted(connection))
        if self.last_run == "lost":
            # They must be gone before the seal stops warning of them.
            with connection:
                connection.execute("DELETE FROM bindings")
        self.saved = saved

    def _empty(self, connection: sqlite3.Connection) -> None:
        with connection:
            connection.execute("DELETE FROM bindings")
            connection.execute("DELETE FROM states")
        self._replaced = False
        raise ReplacedError

    def _is_in_place(self, path: Path) -> bool:
        """Writes to a file that someone has deleted would succeed, and be lost."""
        return path.exists() and os.path.samestat(path.stat(), self._files[path])

    def _lock(self, resources: ExitStack) -> None:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
        resources.callback(os.close, self._descriptor)
        if not self._path.is_file():
            raise schema.UnusableFileError("it is not an ordinary file")
        if not lock.take(self._descriptor):
            raise UserError(
                f"{self._path}: another gateway is using it; stop that one, or set another store.path"
            )

    def _keep_private(self) -> None:
        """SQLite gives new WAL files the mode of the main one, but leaves old ones as they are."""
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError, PermissionError):
                Path(f"{self._path.resolve()}{suffix}").chmod(0o600)


def _is_gone(path: Path) -> bool:
    return not path.exists() or not path.stat().st_size


def _commit(connection: sqlite3.Connection, batch: Batch) -> None:
    with connection:
        for table, rows in batch.items():
            schema.put_all(connection, table, [row for row in rows.values() if row])
            for row_id in (row_id for row_id, row in rows.items() if not row):
                connection.execute(f"DELETE FROM {table} WHERE key = ?", (row_id,))


def _close_interrupted(connection: sqlite3.Connection) -> list[Json]:
    with connection:
        left = connection.execute("SELECT record FROM calls INDEXED BY calls_open WHERE outcome IS NULL")
        closed = [schema.interrupted(connection, json.loads(text)) for (text,) in left.fetchall()]
        for record in closed:
            schema.put(connection, "calls", schema.call_row(record))
    return closed


def _prune(connection: sqlite3.Connection, before: float) -> bool:
    """A little at a time, so that a key binding never waits long behind it."""
    old = connection.execute(
        "SELECT key FROM calls WHERE started < ? LIMIT ?", (before, _PRUNE_ROWS)
    ).fetchall()
    with connection:
        for table, column in [("events", "call"), ("evidence", "call"), ("calls", "key")]:
            connection.executemany(f"DELETE FROM {table} WHERE {column} = ?", old)
        if old:
            return True
        # What is old and still here has no call: the backlog dropped the record, or none was made.
        strays = [
            connection.execute(
                f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE {column} < ? LIMIT ?)",
                (limit, _PRUNE_ROWS),
            ).rowcount
            for table, column, limit in [("events", "key", before * 1e9), ("evidence", "time", before)]
        ]
    return any(strays)
