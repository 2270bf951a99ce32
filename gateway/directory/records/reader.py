"""Reads the records file without changing it, whether or not a gateway is running. Every method blocks."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.records import schema
from keypulse.gateway.directory.records.backlog import Batch, RowId
from keypulse.gateway.directory.records.schema import Row, Table
from keypulse.gateway.directory.routing.route import NO_RECORD

_MAX_WORDS = 32
_OUTCOME = "coalesce(outcome, 'live') = ?"
# The index's words spare most records from being read.
_HAS_WARNING = (
    "instr(words, 'subscriber') AND EXISTS (SELECT 1 FROM json_each(record, '$.warnings') WHERE value LIKE ?)"
)


@dataclass(frozen=True, kw_only=True)
class CallFilter:
    text: str | None = None
    """Words that must all appear somewhere in the record, in any case."""
    since: float | None = None
    until: float | None = None
    """The call started at or after `since`, and before `until`."""
    group: str | None = None
    outcome: str | None = None
    """`live` finds the calls that have none yet."""
    number: str | None = None
    """All or part of the callback, the pANI or the called number, in any spelling."""
    limit: int = 100
    before: str | None = None
    """The id of the last call on the page before."""
    events: bool = True
    """False leaves `events` out, which makes a long list much smaller."""
    no_record: bool = False
    """Only the calls that needed a subscriber's record, and found none."""
    sip_call_id: str | None = None
    """The whole Call-ID of the caller's dialog or, if no call has that, of any other on a call's ladder."""


class Reader:
    """Sees the rows of `unwritten` as if they were in the file. With no `path`, it sees only those.

    `orphaned` says that no gateway is keeping the file up to date, so its open calls were interrupted.
    Raises `UserError` if the file cannot be read.
    """

    def __init__(self, path: Path | None, unwritten: Batch | None = None, *, orphaned: bool = False) -> None:
        self._path = path
        self._orphaned = orphaned
        self._unwritten = unwritten or {}

    def calls(self, wanted: CallFilter) -> list[Json]:
        """Newest first."""
        where, values = _conditions(wanted)
        if wanted.sip_call_id:
            having = json.dumps(self._in_dialog(_valid(wanted.sip_call_id)))
            where, values = f"{where} AND key IN (SELECT value FROM json_each(?))", [*values, having]
        if wanted.before:
            if not (last := self.row("calls", wanted.before)):
                return []
            where, values = f"{where} AND (started, key) < (?, ?)", [*values, last[1], last[0]]
        query = (
            f"SELECT started, key, record FROM calls INDEXED BY calls_by_time WHERE {where}"
            " ORDER BY started DESC, key DESC LIMIT ?"
        )
        newer, limit = self._unwritten.get("calls", {}), min(max(wanted.limit, 0), 2**31)
        with closing(_empty()) as memory:
            for row in filter(None, newer.values()):
                schema.put(memory, "calls", row)
            rows = memory.execute(query, [*values, limit]).fetchall()
        if self._orphaned:
            query = query.replace(_OUTCOME, _OUTCOME.replace("live", "interrupted"))
        with self._file() as file:
            rows += (row for row in file.execute(query, [*values, limit + len(newer)]) if row[1] not in newer)
            records = [self._record(file, row[2]) for row in sorted(rows, reverse=True)[:limit]]
            return self._with_events(file, records) if wanted.events else records

    def call(self, call: str) -> Json | None:
        if not (row := self.row("calls", call)):
            return None
        with self._file() as file:
            return self._with_events(file, [self._record(file, row[-1])])[0]

    def row(self, table: Table, key: str) -> Row | None:
        if key in self._unwritten.get(table, {}):
            return self._unwritten[table][key]
        with self._file() as file:
            row: Row | None = file.execute(f"SELECT * FROM {table} WHERE key = ?", [_valid(key)]).fetchone()
            return row

    def evidence_names(self, call: str) -> list[str]:
        row_ids = {row[0] for row in self._unwritten.get("evidence", {}).values() if row and row[1] == call}
        with self._file() as file:
            row_ids.update(
                row_id
                for (row_id,) in file.execute("SELECT key FROM evidence WHERE call = ?", [_valid(call)])
            )
        return sorted(row_id.removeprefix(schema.evidence_id(call, "")) for row_id in row_ids)

    def pairs(self, table: Table) -> dict[str, str]:
        """All that the file has in a table of two columns."""
        with self._file() as file:
            return schema.pairs(file, table)

    def _record(self, file: sqlite3.Connection, text: str) -> Json:
        record: Json = json.loads(text)
        left_open = not record.get("outcome") and record["id"] not in self._unwritten.get("calls", {})
        return schema.interrupted(file, record) if self._orphaned and left_open else record

    def _in_dialog(self, call_id: str) -> list[str]:
        """Only the caller's Call-ID is in a record. Any other is sought in every message that is kept."""
        word = max(schema.words(call_id), key=len, default="")
        # As a stored event has the header, in its long form or its compact one.
        line = json.dumps(f": {call_id}\r\n")[1:-1]
        searches = [
            (
                "SELECT key FROM calls INDEXED BY calls_by_time"
                " WHERE instr(words, ?) AND json_extract(record, '$.sip_call_id') = ?",
                [word, call_id],
            ),
            (
                "SELECT DISTINCT call FROM events"
                " WHERE instr(event, ?) AND (instr(lower(event), lower(?)) OR instr(lower(event), lower(?)))",
                [line, f"\\ncall-id{line}", f"\\ni{line}"],
            ),
        ]
        with closing(_empty()) as memory, self._file() as file:
            for table in ("calls", "events"):
                for row in filter(None, self._unwritten.get(table, {}).values()):
                    schema.put(memory, table, row)
            found = (
                [key for each in (memory, file) for (key,) in each.execute(*search)] for search in searches
            )
            return next(filter(None, found), [])

    def _with_events(self, file: sqlite3.Connection, records: list[Json]) -> list[Json]:
        events: dict[str, dict[RowId, str]] = {
            record["id"]: dict(file.execute("SELECT key, event FROM events WHERE call = ?", [record["id"]]))
            for record in records
        }
        for row_id, call, text in filter(None, self._unwritten.get("events", {}).values()):
            if call in events:
                events[call][row_id] = text
        return [
            record | {"events": [json.loads(text) for _, text in sorted(events[record["id"]].items())]}
            for record in records
        ]

    @contextmanager
    def _file(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(_read_only(self._path) if self._path else _empty()) as connection:
                yield connection
        except (sqlite3.Error, schema.UnusableFileError, OSError, json.JSONDecodeError) as error:
            raise UserError(f"{self._path}: cannot be read as call records: {error}") from None


def _empty() -> sqlite3.Connection:
    connection = sqlite3.connect(":memory:")
    schema.migrate(connection)
    return connection


def _read_only(path: Path) -> sqlite3.Connection:
    path = path.resolve()
    try:
        return _checked(f"{path.as_uri()}?mode=ro")
    except sqlite3.OperationalError:
        # Even a reader makes WAL files, which a full or read-only disk forbids.
        wal = Path(f"{path}-wal")
        if wal.exists() and wal.stat().st_size:
            raise
        return _checked(f"{path.as_uri()}?mode=ro&immutable=1")


def _checked(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, uri=True, timeout=1)
    try:
        if schema.version(connection):
            return connection
    except BaseException:
        connection.close()
        raise
    connection.close()
    return _empty()


def _conditions(wanted: CallFilter) -> tuple[str, list[Any]]:
    tests: list[tuple[str, Any]] = [
        ("started >= ?", wanted.since),
        ("started < ?", wanted.until),
        ("trunk_group = ?", wanted.group and _valid(wanted.group)),
        (_OUTCOME, wanted.outcome and _valid(wanted.outcome)),
        ("instr(numbers, ?)", wanted.number and _national(wanted.number)),
        (_HAS_WARNING, f"{NO_RECORD}%" if wanted.no_record else None),
        *(("instr(words, ?)", word) for word in schema.words(wanted.text or "")[:_MAX_WORDS]),
    ]
    tests = [("?", True)] + [(test, value) for test, value in tests if value not in (None, "")]
    return " AND ".join(test for test, _ in tests), [value for _, value in tests]


def _national(number: str) -> str:
    """Something with no digits matches nothing, and not everything."""
    digits = schema.digits(number)
    return digits.removeprefix("1") if len(digits) == 11 else digits or "?"


def _valid(text: str) -> str:
    """SQLite refuses the lone surrogates that stand for bad bytes in an argument or a URL."""
    return text.encode(errors="replace").decode()
