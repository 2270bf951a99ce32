"""Notes an ALI bid that found no call on the calls that are still waiting for theirs.

Such a bid belongs to no record, yet it is the one sign that a PSAP has misheard a spill.
"""

from keypulse.gateway.base.events import Event, EventStream, Note, Signal

STRAY = "matched to no call: "
_MOST_NOTES = 3


class Strays:
    def __init__(self, events: EventStream) -> None:
        self._events = events
        self._waiting: dict[str, tuple[str, set[str]]] = {}
        """By trunk: the call that it has spilled, and the bids that have been noted on it."""
        self.close = events.subscribe(self._observe)

    def _observe(self, event: Event) -> None:
        match event:
            case Signal(protocol="mf", inbound=False, call=str(call)):
                self._waiting[event.party] = call, set()
            case Signal(protocol="line", label="release"):
                self._waiting.pop(event.party, None)
            case Signal(protocol="ali", inbound=True, call=None):
                self._note(event.label)
            case Signal(protocol="ali", inbound=True):
                self._waiting = {name: each for name, each in self._waiting.items() if each[0] != event.call}

    def _note(self, bid: str) -> None:
        for call, noted in self._waiting.values():
            if bid not in noted and len(noted) < _MOST_NOTES:
                noted.add(bid)
                self._events.publish(Note(call=call, label=STRAY + bid))
