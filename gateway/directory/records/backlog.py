"""Rows that are not on disk yet. They are the write queue, and all that is known while the disk fails."""

from collections import Counter, OrderedDict
from collections.abc import Mapping

from keypulse.gateway.directory.records.schema import Row, Table

RowId = str | int
"""A row's primary key, which the file calls `key`."""
Batch = Mapping[Table, Mapping[RowId, Row | None]]
"""Rows by table and id. None stands for a row to delete."""

_MB = 2**20
BUDGETS: dict[Table, int] = {
    "calls": 8 * _MB,
    "events": 32 * _MB,
    "evidence": 32 * _MB,
}
_ROW_OVERHEAD = 200


class Backlog:
    """A newer row replaces an older one with its id. A table over its budget loses its oldest rows."""

    def __init__(self) -> None:
        self.dropped = 0
        self._rows: dict[Table, OrderedDict[RowId, Row | None]] = {table: OrderedDict() for table in BUDGETS}
        self._bytes = Counter[Table]()

    def __bool__(self) -> bool:
        return any(self._rows.values())

    def put(self, table: Table, key: RowId, row: Row | None) -> None:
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
            for row_id, row in rows.items():
                if self._rows[table].get(row_id, ()) is row:
                    self._remove(table, row_id)

    def _remove(self, table: Table, row_id: RowId) -> None:
        self._bytes[table] -= _size(self._rows[table].pop(row_id))


def _size(row: Row | None) -> int:
    return _ROW_OVERHEAD + sum(len(cell) for cell in row or () if isinstance(cell, str | bytes))
