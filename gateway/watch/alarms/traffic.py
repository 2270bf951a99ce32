"""Counts what happens to calls, and raises the three conditions of Appendix E that are rates."""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial

from keypulse.gateway.base.events import CallChanged, Condition, Event, EventStream, Json, WinkFailed
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.watch.alarms.settings import AlarmSettings

UNROUTED = "unrouted"
"""Stands for the destination of a call that ended before it had one."""


class Window:
    """Counts what happened in the last `length` seconds, by the second so that a flood takes no more room."""

    def __init__(self, length: float, changed: Callable[[], None]) -> None:
        self.count = 0
        self._length = length
        self._changed = changed
        self._expiries: deque[int] = deque()
        self._counts: Counter[int] = Counter()
        self._timer = Timer()

    def add(self) -> None:
        expiry = math.ceil(asyncio.get_running_loop().time() + self._length)
        if expiry not in self._counts:
            self._expiries.append(expiry)
        self._counts[expiry] += 1
        self.count += 1
        self._settle()

    def close(self) -> None:
        self._timer.cancel()

    def _expire(self) -> None:
        self.count -= self._counts.pop(self._expiries.popleft())
        self._settle()

    def _settle(self) -> None:
        if self._expiries:
            self._timer.start(self._expiries[0] - asyncio.get_running_loop().time(), self._expire)
        self._changed()


class Traffic:
    def __init__(self, settings: AlarmSettings, events: EventStream) -> None:
        self.ended: Counter[tuple[str, str]] = Counter()
        """Since the start, by the destination that routing chose and the outcome."""
        self.overflowed: Counter[str] = Counter()
        self.wink_failures: Counter[tuple[str, str]] = Counter()
        """By group and trunk."""
        self._settings = settings
        self._events = events
        self._windows: dict[tuple[str, str], Window] = {}
        self._raised: set[tuple[str, str]] = set()
        self._unsubscribe = events.subscribe(self._observe)

    def close(self) -> None:
        self._unsubscribe()
        for window in self._windows.values():
            window.close()

    def _observe(self, event: Event) -> None:
        match event:
            case WinkFailed(group=group, trunk=trunk):
                self.wink_failures[group, trunk] += 1
                self._window("wink_failures", group).add()
            case CallChanged(stage="ended", record=record):
                self._count_end(_routed(record), record)
            case CallChanged(stage="answered", record=record):
                self._window("deliveries", _routed(record)).add()

    def _count_end(self, routed: str, record: Json) -> None:
        self.ended[routed, str(record["outcome"])] += 1
        if record["overflowed_from"]:
            self.overflowed[routed] += 1
        if record["outcome"] in (Outcome.BUSY, Outcome.FAILED):
            self._window("treatments", routed).add()

    def _window(self, name: str, subject: str) -> Window:
        if (name, subject) not in self._windows:
            self._windows[name, subject] = Window(self._settings.window, partial(self._judge, name, subject))
        return self._windows[name, subject]

    def _judge(self, name: str, subject: str) -> None:
        """An alarm clears at half its threshold, so that a rate near the threshold raises it only once."""
        which, threshold = (name, subject), getattr(self._settings, name)
        count = self._windows[which].count
        if which in self._raised or 0 < threshold <= count:
            active = count > threshold // 2
            (self._raised.add if active else self._raised.remove)(which)
            self._events.publish(
                Condition(
                    name=name,
                    subject=subject,
                    active=active,
                    text=f"{self._describe(name, subject, count)} in {self._settings.window:g} s",
                    severity="minor" if name == "deliveries" else "critical",
                )
            )

    def _describe(self, name: str, subject: str, count: int) -> str:
        if name == "wink_failures":
            return f"{count} wink failures in group {subject}"
        answered = self._window("deliveries", subject).count
        if name == "treatments":
            return f"{count} calls for {subject} turned away, and {answered} answered,"
        return f"{answered} calls for {subject} answered"


def _routed(record: Json) -> str:
    """Where routing sent the call, before any overflow."""
    return next(iter(record["overflowed_from"]), record["destination"]) or UNROUTED
