"""How much of each call is kept, so that no one call can fill the disk."""

import json
from collections import OrderedDict
from dataclasses import dataclass, replace

from keypulse.gateway.base.events import CallChanged, Event, Note, Signal
from keypulse.gateway.directory.records.settings import StoreSettings

_JSON = json.JSONEncoder(default=str)
_ENDED_CALLS = 2_000
"""The ended calls that last had an event, such as a rebid. A call that is up is always counted."""
_WHOLE_SHARE = 0.75
"""Of `max_bytes`, for whole messages. The rest keeps the ladder going without them."""


@dataclass
class Spent:
    events: int = 0
    bytes: int = 0
    evidence: int = 0
    brief: bool = False
    closed: bool = False


class Allowance:
    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._live: dict[str, Spent] = {}
        self._others: OrderedDict[str, Spent] = OrderedDict()

    def of(self, call: str) -> Spent:
        if call in self._live:
            return self._live[call]
        spent = self._others[call] = self._others.pop(call, Spent())
        if len(self._others) > _ENDED_CALLS:
            self._others.popitem(last=False)
        return spent

    def admit(self, call: str, event: Event) -> list[str]:
        """The JSON to keep for this event: of it, of less of it, of a warning, or none."""
        spent = self.of(call)
        if isinstance(event, CallChanged) and event.stage == "started":
            self._live[call] = self._others.pop(call, spent)
        elif isinstance(event, CallChanged) and event.stage == "ended":
            self._others[call] = self._live.pop(call, spent)
        texts = [] if spent.closed else self._within(call, event, spent)
        spent.events += len(texts)
        spent.bytes += sum(map(len, texts))
        return texts

    def _within(self, call: str, event: Event, spent: Spent) -> list[str]:
        most, texts = self._settings.max_bytes, [] if spent.brief else [_text(event)]
        if texts and spent.bytes + len(texts[0]) > most * _WHOLE_SHARE:
            spent.brief, texts = True, [_warning(call, "later messages are listed but not kept", "max_bytes")]
        if spent.brief:
            texts.append(_text(replace(event, raw="", octets="") if isinstance(event, Signal) else event))
        too_many = spent.events + len(texts) >= self._settings.max_events
        spent.closed = too_many or spent.bytes + sum(map(len, texts)) > most
        if spent.closed:
            return [_warning(call, "later events were not kept", "max_events" if too_many else "max_bytes")]
        return texts


def _warning(call: str, what: str, setting: str) -> str:
    return _text(Note(call=call, label=f"{what}: see store.{setting}", warning=True))


def _text(event: Event) -> str:
    # The record is kept once, as it stands, and not with each of its milestones.
    fields = {"kind": event.kind, **vars(event)}
    fields.pop("record", None)
    return _JSON.encode(fields)
