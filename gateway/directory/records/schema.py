"""The tables of the records file, and the steps that bring an older file up to date."""

import json
import re
import sqlite3
from collections.abc import Sequence
from typing import Any, Literal

from keypulse.gateway.base.events import Json

Table = Literal["bindings", "states", "calls", "events", "evidence"]
Row = tuple[Any, ...]
"""A table's columns in order. The first is its primary key."""

APPLICATION_ID = int.from_bytes(b"KP91")
_ROWS_A_STATEMENT = 16

# A file's version is the number of these that it has had. Add to the list; never edit it.
MIGRATIONS = [
    """
    CREATE TABLE calls (
        key TEXT PRIMARY KEY, started REAL NOT NULL, trunk_group TEXT, outcome TEXT,
        numbers TEXT NOT NULL, words TEXT NOT NULL, record TEXT NOT NULL
    );
    -- It covers every filter, so a search never reads a record that it does not return.
    CREATE INDEX calls_by_time ON calls (started, key, trunk_group, outcome, numbers, words);
    CREATE INDEX calls_open ON calls (key) WHERE outcome IS NULL;
    -- An event's key is the nanosecond at which it was recorded.
    CREATE TABLE events (key INTEGER PRIMARY KEY, call TEXT NOT NULL, event TEXT NOT NULL);
    CREATE INDEX events_by_call ON events (call);
    -- The key is the call's id, a slash and the name.
    CREATE TABLE evidence (key TEXT PRIMARY KEY, call TEXT NOT NULL, time REAL NOT NULL, data BLOB NOT NULL);
    CREATE INDEX evidence_by_call ON evidence (call, key);
    CREATE INDEX evidence_by_time ON evidence (time);
    CREATE TABLE bindings (key TEXT PRIMARY KEY, entry TEXT NOT NULL);
    CREATE TABLE states (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
]


class UnusableFileError(Exception):
    """The file is not one that this version may write to."""


def version(connection: sqlite3.Connection) -> int:
    """0 for an empty file."""
    owner, found, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if owner != APPLICATION_ID and (owner or found or tables):
        raise UnusableFileError("it is another program's database")
    if found > len(MIGRATIONS):
        raise UnusableFileError(f"a newer Keypulse wrote it (schema {found}; this one has {len(MIGRATIONS)})")
    return int(found)


def migrate(connection: sqlite3.Connection) -> None:
    for done in range(version(connection), len(MIGRATIONS)):
        with connection:
            connection.executescript(
                f"BEGIN; {MIGRATIONS[done]};"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {done + 1};"
            )


def put(connection: sqlite3.Connection, table: Table, row: Row) -> None:
    put_all(connection, table, [row])


def put_all(connection: sqlite3.Connection, table: Table, rows: Sequence[Row]) -> None:
    """Many to a statement, since each statement hands the interpreter's lock to the event loop and back."""
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        some = rows[start : start + _ROWS_A_STATEMENT]
        places = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
        connection.execute(f"REPLACE INTO {table} VALUES {places}", [cell for row in some for cell in row])


def pairs(connection: sqlite3.Connection, table: Table) -> dict[str, str]:
    """A table of two columns as text, whatever damage has made of a cell."""
    connection.text_factory = lambda cell: cell.decode(errors="replace")
    try:
        return {str(key): str(value) for key, value in connection.execute(f"SELECT * FROM {table}")}
    finally:
        connection.text_factory = str


def evidence_id(call: str, name: str) -> str:
    return f"{call}/{name}"


def call_row(record: Json) -> Row:
    numbers = (digits(str(record.get(name) or "")) for name in ("callback", "other_number", "pani", "called"))
    searchable = dict.fromkeys(words(" ".join(_texts(record))))
    return (
        record["id"],
        record.get("started") or 0,
        record.get("group"),
        record.get("outcome"),
        " ".join(numbers),
        " ".join(searchable),
        json.dumps(record, default=str),
    )


def interrupted(connection: sqlite3.Connection, record: Json) -> Json:
    """A call that a run left open ended, as far as anyone knows, at its last event."""
    (last,) = connection.execute(
        "SELECT max(key) / 1e9 FROM events WHERE call = ?", [record["id"]]
    ).fetchone()
    return record | {"outcome": "interrupted", "ended": record.get("ended") or last or record.get("started")}


def digits(text: str) -> str:
    return re.sub(r"[^0-9]", "", text)


def words(text: str) -> list[str]:
    return re.findall(r"\w+", text.casefold())


def _texts(values: object) -> list[str]:
    found = []
    if isinstance(values, dict | list | tuple):
        for value in filter(None, values.values() if isinstance(values, dict) else values):
            found += [value] if isinstance(value, str) else _texts(value)
    return found
