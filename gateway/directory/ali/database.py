"""Which number finds which call. No I/O."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.base.events import Condition, EventStream, Json
from keypulse.gateway.directory.ali.entry import Entry, Journal, meant
from keypulse.gateway.directory.ali.holds import Holds, steady_clock
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.pools import Pool, PoolSpec, check_pools
from keypulse.gateway.directory.ali.screens import Screens
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.routing.route import Route, Sector
from keypulse.sip.caller import Caller, Service

__all__ = ["AliDatabase", "Match", "PoolSpec"]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Match:
    number: str
    listing: Listing
    pani: str | None
    state: Literal["live", "held", "static"]


class AliDatabase:
    """Raises `UserError` for overlapping pools or a wrong template. A `journal` must already be open."""

    def __init__(
        self,
        settings: AliSettings,
        pools: Sequence[PoolSpec],
        events: EventStream,
        *,
        sector: Callable[[str], Sector | None],
        journal: Journal | None = None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        check_pools(pools)
        self._settings = settings
        self._events = events
        self._sector = sector
        self._journal = journal
        self._clock = clock or steady_clock()
        self._screens = Screens(settings)
        self._pools = [Pool(spec) for spec in pools if spec.ranges]
        self._pool_of = {key: pool for pool in self._pools for key in pool.keys}
        self._calls: dict[str, Entry] = {}
        self._numbers: dict[str, dict[str, Entry]] = {}
        self._holds = Holds(settings.hold_s, self._clock, self._expire)
        self._alarms: set[tuple[str, Pool]] = set()
        if journal is not None:
            self._restore(journal)

    def issue_key(
        self, group: str, listing: Listing, usable: Callable[[str], bool] = bool, trunk: int | None = None
    ) -> str | None:
        """A key that finds this call and no other, or None if there is none to be had."""
        self._expire()
        entry = self._calls.get(listing.call)
        own = (key for key, owner in entry.keys.items() if owner == group) if entry else ()
        key = next(iter(own), None) or self._spare_key(group, listing, usable)
        if key:
            self._bind(key, listing, trunk, group)
        return key

    def publish(self, number: str, listing: Listing, trunk: int | None = None) -> bool:
        """Lets `number` find this call. False, with nothing changed, if we issued it to another call."""
        self._expire()
        others = (entry for call, entry in self._numbers.get(number, {}).items() if call != listing.call)
        if any(number in entry.keys for entry in others):
            return False
        self._bind(number, listing, trunk, None)
        return True

    def update(self, listing: Listing) -> None:
        if entry := self._calls.get(listing.call):
            entry.listing = _slim(listing)
            self._save(entry)

    def release(self, call: str) -> None:
        """Starts the hold."""
        if (entry := self._calls.get(call)) and entry.live:
            self._hold(entry, self._clock())
            self._save(entry)
        self._expire()

    def lookup(self, number: str, trunk: int | None = None) -> Listing | None:
        match = self.match([number], trunk)
        return match.listing if match else None

    def match(self, numbers: Sequence[str], trunk: int | None = None) -> Match | None:
        """Answers a bid that could mean any of `numbers`, as an NPD can. It never guesses between them."""
        self._expire()
        known = [number for number in numbers if number in self._numbers]
        known = [number for number in known if self._is_live(number)] or known
        if len(known) > 1 and trunk is not None:
            known = [number for number in known if trunk in self._trunks(number)] or known
        matches = [self._match(number, trunk) for number in known] or [
            match for number in numbers if (match := self._match(number, trunk))
        ]
        return matches[0] if len(matches) == 1 else None

    def count_bid(self, call: str) -> int:
        """How many bids this call has had, this one included."""
        self._calls[call].bids += 1
        return self._calls[call].bids

    def render(self, listing: Listing, pani: str | None) -> str:
        return self._screens.render(listing, pani)

    def pools(self) -> list[Json]:
        self._expire()
        return [pool.to_json() for pool in self._pools]

    def close(self) -> None:
        """Holds that are not over stay in the journal, for the next run."""
        self._holds.close()

    def _expire(self) -> None:
        for call in self._holds.over():
            self._forget(call)
        self._report()

    def _spare_key(self, group: str, listing: Listing, usable: Callable[[str], bool]) -> str | None:
        carrier = listing.caller.carrier or (listing.route.sector.carrier if listing.route.sector else "")
        keys = [
            key
            for name in dict.fromkeys([carrier.casefold(), ""])
            for pool in self._pools
            if (pool.spec.group, (pool.spec.carrier or "").casefold()) == (group, name)
            if (key := pool.oldest(usable))
        ]
        if free := [key for key in keys if key not in self._numbers]:
            return free[0]
        return next((key for key in keys if self._take_back(key)), None)

    def _take_back(self, key: str) -> bool:
        """Cuts a hold short, if the settings allow it."""
        wait, holders = self._settings.reuse_after_s, list(self._numbers[key].values())
        if wait is None or any((entry.released or 0) > self._clock() - wait for entry in holders):
            return False
        for entry in holders:
            self._unbind(key, entry)
            if entry.keys:
                self._save(entry)
            else:
                self._forget(entry.listing.call)
        return True

    def _bind(self, number: str, listing: Listing, trunk: int | None, group: str | None) -> None:
        entry = self._calls.setdefault(listing.call, Entry(listing, self._clock()))
        entry.listing = _slim(listing)
        entry.numbers[number] = entry.numbers.get(number) if trunk is None else trunk
        if group:
            entry.keys[number] = group
        self._index(number, entry)
        if not entry.live:
            self._hold(entry, self._clock())
        self._save(entry)
        self._report()

    def _index(self, number: str, entry: Entry) -> None:
        self._numbers.setdefault(number, {})[entry.listing.call] = entry
        if pool := self._pool_of.get(number):
            pool.take(number)

    def _hold(self, entry: Entry, since: float) -> None:
        entry.released = since
        self._holds.start(entry.listing.call, since, keyed=bool(entry.keys))
        for number in entry.numbers:
            if (pool := self._pool_of.get(number)) and not self._is_live(number):
                pool.hold(number)

    def _unbind(self, number: str, entry: Entry) -> None:
        del entry.numbers[number], self._numbers[number][entry.listing.call]
        entry.keys.pop(number, None)
        if not self._numbers[number]:
            del self._numbers[number]
            if pool := self._pool_of.get(number):
                pool.free(number)

    def _forget(self, call: str) -> None:
        entry = self._calls.pop(call)
        self._holds.drop(call)
        for number in list(entry.numbers):
            self._unbind(number, entry)
        if self._journal is not None:
            self._journal.save_binding(call, None)

    def _is_live(self, number: str) -> bool:
        return any(entry.live for entry in self._numbers[number].values())

    def _trunks(self, number: str) -> list[int | None]:
        entries = self._numbers[number].values()
        return [entry.numbers[number] for entry in [entry for entry in entries if entry.live] or entries]

    def _match(self, number: str, trunk: int | None) -> Match | None:
        entries = list(self._numbers.get(number, {}).values())
        if entries and (entry := meant(entries, number, trunk)):
            caller = entry.listing.caller
            pani = next(reversed(entry.keys), caller.key) if number == caller.callback else number
            return Match(number, entry.listing, pani, "live" if entry.live else "held")
        if sector := self._sector(number):
            route = Route(destination=ToGroup(""), rule="sector record", sector=sector)
            listing = Listing("", Caller(service=Service.WIRELESS), route, self._clock())
            return Match(number, listing, number, "static")
        return None

    def _save(self, entry: Entry) -> None:
        if self._journal is not None:
            self._journal.save_binding(entry.listing.call, entry.dump())

    def _restore(self, journal: Journal) -> None:
        entries, now = [], self._clock()
        for call, text in journal.bindings().items():
            try:
                entries.append(Entry.load(text))
            except ValueError:
                log.warning("the ALI listing of call %s cannot be read, and is dropped", call)
                journal.save_binding(call, None)
        for entry in sorted(entries, key=lambda entry: entry.bound):
            self._calls[entry.listing.call] = entry
            for number in entry.numbers:
                self._index(number, entry)
        for entry in sorted(entries, key=lambda entry: entry.released or now):
            interrupted = entry.live
            self._hold(entry, min(entry.released or now, now))
            if interrupted:
                self._save(entry)
        self._expire()

    def _report(self) -> None:
        for pool in self._pools:
            free, size = pool.free_keys, len(pool.keys)
            text = f"{free} of the {size} keys of {pool.spec} are free"
            self._alarm("pool_low", pool, free * 100 < size * self._settings.low_percent, text, "minor")
            self._alarm("pool_empty", pool, not free, text, "major")

    def _alarm(
        self, name: str, pool: Pool, active: bool, text: str, severity: Literal["minor", "major"]
    ) -> None:
        if active != ((name, pool) in self._alarms):
            self._alarms ^= {(name, pool)}
            self._events.publish(
                Condition(name=name, subject=str(pool.spec), active=active, text=text, severity=severity)
            )


def _slim(listing: Listing) -> Listing:
    """Without the bodies, which are large, and the location URIs, which give away the caller's position."""
    return replace(listing, caller=replace(listing.caller, attachments=(), location_uris=(), warnings=()))
