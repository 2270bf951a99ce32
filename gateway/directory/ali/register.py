"""The calls that answer bids, by id and by number, from their first delivery to the end of their hold."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from keypulse.gateway.directory.ali.entry import Entry
from keypulse.gateway.directory.ali.holds import Holds
from keypulse.gateway.directory.ali.journal import Keeper
from keypulse.gateway.directory.ali.keyring import Keyring


class Register:
    """It keeps the pools and the journal in step with itself."""

    def __init__(self, keyring: Keyring, keeper: Keeper, hold_s: float, clock: Callable[[], float]) -> None:
        self.calls: dict[str, Entry] = {}
        self._keyring = keyring
        self._keeper = keeper
        self._clock = clock
        self._numbers: dict[str, dict[str, Entry]] = {}
        self._lines: dict[str, set[str]] = defaultdict(set)
        """The listed numbers, by their last seven digits."""
        self._holds = Holds(hold_s, clock, self.expire)

    def under(self, number: str) -> Collection[Entry]:
        return self._numbers.get(number, {}).values()

    def in_any_area(self, number: str) -> Iterable[Entry]:
        """The calls under these last seven digits, which are all that an NPD trunk keeps of a number."""
        return (entry for each in self._lines.get(number[-7:], ()) for entry in self.under(each))

    def add(self, entry: Entry) -> None:
        """Takes in an entry that is new, or has gained numbers."""
        self._index(entry)
        if not entry.live:
            self._hold(entry, self._clock())
        self._keeper.save(entry)
        self._keyring.report()

    def restore(self, entries: list[Entry]) -> None:
        """A call that was up starts its hold now."""
        now = self._clock()
        for entry in entries:
            self._index(entry)
        for entry in sorted(entries, key=lambda entry: entry.released or now):
            self._hold(entry, min(entry.released or now, now))
            self._keeper.save(entry)
        self.expire()

    def release(self, entry: Entry) -> None:
        self._hold(entry, self._clock())
        self._keeper.save(entry)

    def take_back(self, key: str) -> None:
        for entry in (entry for entry in self.under(key) if key not in entry.given_up):
            entry.keys.pop(key, None)
            entry.given_up.append(key)
            self._keeper.save(entry)

    def expire(self) -> None:
        for call in list(self._holds.over()):
            # While the disk says that the call has these numbers, it keeps them.
            if self._keeper.is_stale(call):
                self._holds.start(call, self._clock(), keyed=bool(self.calls[call].keys))
            else:
                self._forget(call)
        self._keyring.report()

    def close(self) -> None:
        self._holds.close()

    def _index(self, entry: Entry) -> None:
        self.calls[entry.listing.call] = entry
        for number in entry.numbers:
            self._numbers.setdefault(number, {})[entry.listing.call] = entry
            self._lines[number[-7:]].add(number)
            if pool := self._keyring.pool_of(number):
                pool.take(number)

    def _hold(self, entry: Entry, since: float) -> None:
        entry.released = since
        self._holds.start(entry.listing.call, since, keyed=bool(entry.keys))
        for number in entry.numbers:
            if (pool := self._keyring.pool_of(number)) and not any(each.live for each in self.under(number)):
                pool.hold(number)

    def _unbind(self, number: str, entry: Entry) -> None:
        del entry.numbers[number], self._numbers[number][entry.listing.call]
        entry.keys.pop(number, None)
        if self._numbers[number]:
            return
        del self._numbers[number]
        self._lines[number[-7:]].remove(number)
        if not self._lines[number[-7:]]:
            del self._lines[number[-7:]]
        if pool := self._keyring.pool_of(number):
            pool.free(number)

    def _forget(self, call: str) -> None:
        entry = self.calls.pop(call)
        self._holds.drop(call)
        for number in list(entry.numbers):
            self._unbind(number, entry)
        self._keeper.forget(call)
