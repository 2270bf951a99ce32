"""Rows that are not on disk yet. They are the write queue, and all that is known while the disk fails."""

from collections import Counter, OrderedDict
from collections.abc import Mapping

from keypulse.gateway.records.schema import Row, Table

Key = str | int
Batch = Mapping[Table, Mapping[Key, Row | None]]
"""Rows by table and key. None stands for a row to delete."""

_MB = 2**20
BUDGETS: dict[Table, int] = {
    "bindings": 32 * _MB,
    "states": 1 * _MB,
    "calls": 8 * _MB,
    "events": 32 * _MB,
    "evidence": 32 * _MB,
}
_ROW_OVERHEAD = 200


class Backlog:
    """A newer row replaces an older one with its key. A table over its budget loses its oldest rows."""

    def __init__(self) -> None:
        self.dropped = 0
        self._rows: dict[Table, OrderedDict[Key, Row | None]] = {table: OrderedDict() for table in BUDGETS}
        self._bytes = Counter[Table]()

    def __bool__(self) -> bool:
        return any(self._rows.values())

    def put(self, table: Table, key: Key, row: Row | None) -> None:
        rows = self._rows[table]
        if key in rows:
            self._remove(table, key)
        rows[key] = row
        self._bytes[table] += _size(row)
        while self._bytes[table] > BUDGETS[table]:
            self._remove(table, next(iter(rows)))
            self.dropped += 1

    def snapshot(self) -> Batch:
        return {table: dict(rows) for table, rows in self._rows.items()}

    def written(self, batch: Batch) -> None:
        """Forgets these rows, except those that have changed since the snapshot."""
        for table, rows in batch.items():
            for key, row in rows.items():
                if self._rows[table].get(key, ()) is row:
                    self._remove(table, key)

    def _remove(self, table: Table, key: Key) -> None:
        self._bytes[table] -= _size(self._rows[table].pop(key))


def _size(row: Row | None) -> int:
    return _ROW_OVERHEAD + sum(len(cell) for cell in row or () if isinstance(cell, str | bytes))
