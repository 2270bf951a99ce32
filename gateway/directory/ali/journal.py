"""Keeps entries across a restart, and says how far those that come back can be believed."""

import logging
from collections.abc import Callable
from math import inf
from typing import Protocol, runtime_checkable

from keypulse.gateway.base.events import Condition, EventStream
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.directory.ali.entry import Entry, Journal
from keypulse.gateway.directory.ali.holds import running_loop
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.records.seal import Ending

log = logging.getLogger(__name__)


@runtime_checkable
class Fallible(Protocol):
    """A journal whose writes can fail."""

    @property
    def last_run(self) -> Ending:
        """How the run that saved `bindings` left them."""

    @property
    def failing(self) -> bool: ...

    def is_stale(self, call: str) -> bool:
        """Whether a restart now would believe an older entry for this call."""

    def when_read(self, action: Callable[[], None]) -> None:
        """Calls `action` if what could not be read at the start is read later."""


class Keeper:
    """An ALI database's journal, which may be absent."""

    def __init__(
        self, journal: Journal | None, settings: AliSettings, events: EventStream, clock: Callable[[], float]
    ) -> None:
        self.blind = False
        """Call takers may still be bidding for calls of the last run that we know nothing of."""
        self._journal = journal
        self._fallible = journal if isinstance(journal, Fallible) else None
        self._settings = settings
        self._events = events
        self._clock = clock
        self._started = clock()
        self._blindness = Timer()

    @property
    def failing(self) -> bool:
        return self._fallible is not None and self._fallible.failing

    def is_stale(self, call: str) -> bool:
        return self._fallible is not None and self._fallible.is_stale(call)

    def save(self, entry: Entry) -> None:
        if self._journal is not None:
            self._journal.save_binding(entry.listing.call, entry.dump())

    def forget(self, call: str) -> None:
        if self._journal is not None:
            self._journal.save_binding(call, None)

    def restore(self, take: Callable[[list[Entry]], None]) -> None:
        """Hands over the last run's entries, oldest first: now, or when they can be read."""
        if self._fallible:
            self._fallible.when_read(lambda: take(self._read()))
        take(self._read())

    def close(self) -> None:
        self._blindness.cancel()

    def _read(self) -> list[Entry]:
        saved = {} if self._journal is None else self._journal.bindings()
        entries = [entry for call, text in saved.items() if (entry := self._load(call, text))]
        ending: Ending = self._fallible.last_run if self._fallible else "closed"
        damaged = len(saved) - len(entries)
        for entry in entries:
            # An entry that cannot be read may have had any number, except another's own key.
            if ending == "lost" or (damaged and not entry.keys):
                entry.lost, entry.released = True, None
            elif damaged:
                entry.numbers = {key: entry.numbers.get(key) for key in entry.keys}
            # The write that gave its key to another caller may have been the one that failed.
            entry.lost |= ending == "open" and self._may_be_reused(entry)
        _put_before(self._started, entries)
        self._set_blind(ending == "lost" or damaged > 0)
        return sorted(filter(self._is_held, entries), key=lambda entry: entry.bound)

    def _may_be_reused(self, entry: Entry) -> bool:
        wait = self._settings.reuse_after_s
        return bool(entry.keys) and wait is not None and (entry.released or inf) + wait <= self._clock()

    def _is_held(self, entry: Entry) -> bool:
        if not (held := (entry.released or inf) + self._settings.hold_s > self._clock()):
            self.forget(entry.listing.call)
        return held

    def _set_blind(self, blind: bool) -> None:
        if blind != self.blind:
            self.blind = blind
            text = "calls from before the start cannot be read or believed, so bids for them get no record"
            self._events.publish(Condition(name="keys_lost", subject="ali", active=blind, text=text))
        if blind and running_loop():
            self._blindness.start(self._settings.hold_s, lambda: self._set_blind(False))

    def _load(self, call: str, text: str) -> Entry | None:
        try:
            if (entry := Entry.load(text)).listing.call == call:
                return entry
        except (ValueError, TypeError, RecursionError):
            pass
        log.warning("the ALI listing of call %a cannot be read, and is dropped", call)
        self.forget(call)
        return None


def _put_before(start: float, entries: list[Entry]) -> None:
    """The last run's calls came before this one's, even if the clock has since been set back."""
    ahead = max((each.began + 1 - start for entry in entries for each in entry.deliveries), default=0)
    for entry in entries if ahead > 0 else ():
        entry.bound -= ahead
        for delivery in entry.deliveries:
            delivery.began -= ahead
