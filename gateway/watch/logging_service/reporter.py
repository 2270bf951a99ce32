"""Turns the gateway's events into the LogEvents of NENA's Logging Service description, version 1.2.1."""

import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from datetime import datetime

from keypulse.gateway.base.events import CallChanged, Event, Json, Measured, Recording, Signal, StateChanged
from keypulse.gateway.base.timer import Timer
from keypulse.gateway.watch.logging_service.jws import packed, unsigned
from keypulse.gateway.watch.logging_service.members import LogEvent
from keypulse.gateway.watch.logging_service.queries import of_state
from keypulse.gateway.watch.logging_service.settings import LoggingServiceSettings
from keypulse.gateway.watch.logging_service.story import Story, ending, identifiers_of

__all__ = ["REMEMBERED_CALLS", "LogEvent", "Reporter", "Scribe"]

REMEMBERED_CALLS = 10_000
"""An ALI bid can come long after its call has ended, and still needs the call's identifiers."""
IDENTIFIER_WAIT = 10.0
"""Seconds for which what precedes a call, such as its INVITE or its MF digits, waits for its identifiers."""
_MOST_HELD = 1000


class Scribe:
    """`write` is given each log event, and the call if the event is its start."""

    def __init__(
        self, settings: LoggingServiceSettings, element: str, write: Callable[[bytes, str | None], None]
    ) -> None:
        self._element = element
        self._sender = {"elementId": element, "agencyId": settings.agency}
        self._omitted = frozenset(settings.omit)
        self._write = write
        self._stories: OrderedDict[str | None, Story] = OrderedDict()
        self._held: dict[str, tuple[Timer, list[tuple[Event, LogEvent]]]] = {}

    def observe(self, event: Event) -> None:
        if isinstance(event, StateChanged):
            self._log(((event, each) for each in of_state(event)), {})
        elif isinstance(event, CallChanged | Signal | Recording | Measured):
            story = self._story(event.call)
            found: list[tuple[Event, LogEvent]] = [(event, each) for each in story.follow(event)]
            if event.call and not story.identifiers:
                self._hold(event.call, found)
            else:
                self._release(event.call or "")
                self._log(found, story.identifiers)

    def conclude(self, record: Json) -> None:
        """Logs the end of a call that an earlier run began."""
        end = CallChanged(
            time=record["ended"] or time.time(), call=record["id"], stage="ended", record=record
        )
        self._log(((end, each) for each in ending(record)), identifiers_of(record))

    def close(self) -> None:
        for call in tuple(self._held):
            self._release(call)

    def _story(self, call: str | None) -> Story:
        story = self._stories[call] = self._stories.get(call) or Story(self._element)
        self._stories.move_to_end(call)
        if len(self._stories) > REMEMBERED_CALLS:
            self._stories.popitem(last=False)
        return story

    def _hold(self, call: str, found: list[tuple[Event, LogEvent]]) -> None:
        if found and call not in self._held:
            self._held[call] = Timer(), []
            self._held[call][0].start(IDENTIFIER_WAIT, lambda: self._release(call))
        if found:
            self._held[call][1].extend(found)
        if sum(len(held) for _, held in self._held.values()) > _MOST_HELD:
            self._release(next(iter(self._held)))

    def _release(self, call: str) -> None:
        if call in self._held:
            timer, held = self._held.pop(call)
            timer.cancel()
            self._log(held, self._story(call).identifiers)

    def _log(self, found: Iterable[tuple[Event, LogEvent]], identifiers: Json) -> None:
        for event, (kind, own) in found:
            if (name := f"{kind}LogEvent") not in self._omitted:
                stamp = datetime.fromtimestamp(event.time).astimezone().isoformat(timespec="milliseconds")
                members = {"logEventType": name, "timestamp": stamp} | self._sender | identifiers | own
                kept = {
                    key: each
                    for key, each in members.items()
                    if each is not None and key not in self._omitted
                }
                self._write(packed(kept), event.call if kind == "CallStart" else None)


class Reporter(Scribe):
    """Gives `post` each log event as an unsigned JWS."""

    def __init__(self, settings: LoggingServiceSettings, element: str, post: Callable[[Json], None]) -> None:
        super().__init__(settings, element, lambda payload, _: post(unsigned(payload)))
