"""A table that forgets its oldest entries, so that no capture can fill the memory."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

_OVERHEAD = 1024
"""About the bytes that Python takes for an entry that holds nothing."""


class Recent(Generic[K, V]):
    def __init__(self, most_bytes: int) -> None:
        self._entries: OrderedDict[K, tuple[V, int]] = OrderedDict()
        self._room = most_bytes

    def get(self, key: K) -> V | None:
        return entry[0] if (entry := self._entries.get(key)) else None

    def pop(self, key: K) -> V | None:
        if not (entry := self._entries.pop(key, None)):
            return None
        self._room += entry[1]
        return entry[0]

    def put(self, key: K, value: V, size: int) -> list[V]:
        """Returns those that had to make room. An entry that is already there keeps its age."""
        before = self._entries.get(key, (value, 0))[1]
        self._entries[key] = value, size + _OVERHEAD
        self._room -= size + _OVERHEAD - before
        forgotten = []
        while self._room < 0:
            _, (oldest, freed) = self._entries.popitem(last=False)
            self._room += freed
            forgotten.append(oldest)
        return forgotten

    def __iter__(self) -> Iterator[V]:
        return (value for value, _ in self._entries.values())
