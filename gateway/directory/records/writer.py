"""The one connection that writes the records file. Every method blocks, and runs on one thread."""

import fcntl
import json
import os
import sqlite3
from contextlib import ExitStack, suppress
from pathlib import Path

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.records import schema
from keypulse.gateway.directory.records.backlog import Batch

# What matters most is committed first, so that a disk with little room left spends it well.
_COMMITS: list[list[schema.Table]] = [["bindings", "states"], ["calls", "events"], ["evidence"]]
_PRUNE_ROWS = 200
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Writer:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._descriptor = -1
        self._resources = ExitStack()
        self._recovered = False

    def write(self, batch: Batch, before: float | None = None) -> bool:
        """Opens the file if need be, commits `batch`, and deletes some of what is older than `before`.

        Returns whether more is left to delete. Raises `OSError` or `sqlite3.Error` for a fault that may
        pass, `UnusableFileError` for one that will not, and `UserError` if another gateway has the file.
        """
        try:
            connection = self._connect()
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

    def close(self) -> None:
        self._connection = None
        with suppress(sqlite3.Error):
            self._resources.close()

    def _connect(self) -> sqlite3.Connection:
        if self._connection and not self._moved():
            return self._connection
        self.close()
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
            if not self._recovered:
                _close_interrupted(connection)
                self._recovered = True
            self._connection, self._resources = connection, resources.pop_all()
        return connection

    def _moved(self) -> bool:
        """Writes to a file that someone has deleted would succeed, and be lost."""
        return not self._path.exists() or not os.path.samestat(self._path.stat(), os.fstat(self._descriptor))

    def _lock(self, resources: ExitStack) -> None:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
        resources.callback(os.close, self._descriptor)
        if not self._path.is_file():
            raise schema.UnusableFileError("it is not an ordinary file")
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"{self._path}: another gateway is using it; stop that one, or set another store.path"
            ) from None

    def _keep_private(self) -> None:
        """SQLite gives new WAL files the mode of the main one, but leaves old ones as they are."""
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError, PermissionError):
                Path(f"{self._path.resolve()}{suffix}").chmod(0o600)


def _commit(connection: sqlite3.Connection, batch: Batch) -> None:
    with connection:
        for table, rows in batch.items():
            for row_id, row in rows.items():
                if row:
                    schema.put(connection, table, row)
                else:
                    connection.execute(f"DELETE FROM {table} WHERE key = ?", (row_id,))


def _close_interrupted(connection: sqlite3.Connection) -> None:
    """A call that the last run left open ended, as far as anyone knows, at its last event."""
    with connection:
        for text, last in connection.execute(
            "SELECT record, (SELECT max(key) / 1e9 FROM events WHERE call = calls.key)"
            " FROM calls INDEXED BY calls_open WHERE outcome IS NULL"
        ).fetchall():
            record = json.loads(text)
            ended = record.get("ended") or last or record.get("started")
            schema.put(
                connection, "calls", schema.call_row(record | {"outcome": "interrupted", "ended": ended})
            )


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
