"""Finds the call that a message belongs to, and remembers ended ones long enough for their stragglers."""

import asyncio
from collections.abc import Callable

from keypulse.sip.edge import compose
from keypulse.sip.edge.incoming import Incoming
from keypulse.sip.edge.relay import Relay
from keypulse.sip.message import Message

_ENDED_BYTES = 32 << 20
_RELAY_BYTES = 48 << 10
_MOST_REFUSED = 64
"""That await their ACK. The garbage collector stops the loop to look at each."""


class Table:
    """An ended call is large, so it goes as soon as only copies of its requests can follow.

    `on_forgotten` is given each such call, to note what those copies are to be told.
    """

    def __init__(self, t1: float, on_forgotten: Callable[[Incoming], None] = lambda call: None) -> None:
        self.relays: dict[str, Relay] = {}
        self._on_forgotten = on_forgotten
        self._callers: dict[tuple[str, str], Relay] = {}
        self._ended: dict[str, tuple[asyncio.TimerHandle, int]] = {}
        self._ended_bytes = 0
        self._refused: dict[str, None] = {}
        # Time for a message that has crossed the end, and for one copy of it.
        self._grace = 4 * t1
        # Time for an ACK that never comes, and then for a BYE that is never answered.
        self._linger = 2 * 64 * t1

    def add(self, relay: Relay) -> None:
        self.relays[relay.key] = relay
        if isinstance(relay, Incoming):
            self._callers[_caller(relay.invite)] = relay

    def find(self, message: Message) -> Relay | None:
        """Only what belongs to the first INVITE may lack our tag (RFC 3261 section 15.1.2)."""
        ours = compose.tag(message, "To" if message.method else "From")
        early = not ours and message.method in ("INVITE", "CANCEL", "ACK")
        relay = self._callers.get(_caller(message)) if early else self.relays.get(ours)
        return relay if relay and relay.wire and relay.call_id == message.get("Call-ID") else None

    def retire(self, relay: Relay) -> None:
        """In a flood the oldest are forgotten early, so that memory stays bounded."""
        size = _RELAY_BYTES + 2 * len(bytes(relay.invite))
        self._ended[relay.key] = (
            asyncio.get_running_loop().call_later(self._grace, self._review, relay),
            size,
        )
        self._ended_bytes += size
        while self._ended_bytes > _ENDED_BYTES:
            self._forget(next(iter(self._ended)))

    def refused(self, relay: Relay, acknowledged: bool) -> None:
        """A refusal needs no grace, and in a flood there are hundreds a second."""
        if relay.key in self._ended:
            self._refused[relay.key] = None
            if acknowledged or len(self._refused) > _MOST_REFUSED:
                self._forget(relay.key if acknowledged else next(iter(self._refused)))

    def clear(self) -> None:
        for key in list(self._ended):
            self._forget(key)

    def _review(self, relay: Relay) -> None:
        """A call of ours stays in any case, as another fork of its INVITE may yet answer."""
        if isinstance(relay, Incoming) and not (relay.wire and relay.wire.busy):
            self._forget(relay.key)
        else:
            timer = asyncio.get_running_loop().call_later(self._linger - self._grace, self._forget, relay.key)
            self._ended[relay.key] = (timer, self._ended[relay.key][1])

    def _forget(self, key: str) -> None:
        timer, size = self._ended.pop(key)
        timer.cancel()
        self._ended_bytes -= size
        self._refused.pop(key, None)
        relay = self.relays.pop(key)
        if isinstance(relay, Incoming):
            self._on_forgotten(relay)
        if relay.wire:
            relay.wire.close()
        if self._callers.get(_caller(relay.invite)) is relay:
            del self._callers[_caller(relay.invite)]


def _caller(request: Message) -> tuple[str, str]:
    return request.get("Call-ID"), compose.tag(request, "From")
