"""A small table that is held whole in memory, so that none of it is lost however long the disk fails."""

from collections.abc import Mapping

from keypulse.gateway.directory.records.backlog import RowId
from keypulse.gateway.directory.records.schema import Row


class Ledger:
    def __init__(self) -> None:
        self.rows: dict[str, str] = {}
        self._on_disk: set[str] = set()
        self._changed: set[str] = set()

    def __bool__(self) -> bool:
        """Whether anything is left to write."""
        return bool(self._changed)

    def load(self, saved: Mapping[str, str]) -> None:
        """What has been put since the start stands."""
        self.rows |= {name: text for name, text in saved.items() if name not in self._changed}
        self._on_disk |= saved.keys()

    def put(self, name: str, text: str | None) -> None:
        self._changed.add(name)
        if text is not None:
            self.rows[name] = text
        elif self.rows.pop(name, None) is not None and name not in self._on_disk:
            self._changed.remove(name)

    def is_stale(self, name: str) -> bool:
        return name in self._changed and name in self._on_disk

    def changes(self) -> dict[RowId, Row | None]:
        return {name: (name, self.rows[name]) if name in self.rows else None for name in self._changed}

    def written(self, changes: Mapping[RowId, Row | None]) -> None:
        """What has changed again meanwhile is still to be written."""
        for name, row in changes.items():
            (self._on_disk.add if row else self._on_disk.discard)(str(name))
            same = self.rows.get(str(name)) == (row[1] if row else None)
            (self._changed.discard if same else self._changed.add)(str(name))

    def start_again(self) -> None:
        """The file has none of it."""
        self._on_disk, self._changed = set(), set(self.rows)
