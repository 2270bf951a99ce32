"""Finds the call that a message belongs to, and remembers ended ones long enough for their stragglers."""

import asyncio

from keypulse.sip.edge import compose
from keypulse.sip.edge.incoming import Incoming
from keypulse.sip.edge.relay import Relay
from keypulse.sip.message import Message

_ENDED_BYTES = 32 << 20
_RELAY_BYTES = 16 << 10


class Table:
    def __init__(self, t1: float) -> None:
        self.relays: dict[str, Relay] = {}
        self._callers: dict[tuple[str, str], Relay] = {}
        self._ended: dict[str, tuple[asyncio.TimerHandle, int]] = {}
        self._ended_bytes = 0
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
        timer = asyncio.get_running_loop().call_later(self._linger, self._forget, relay.key)
        self._ended[relay.key] = (timer, size)
        self._ended_bytes += size
        while self._ended_bytes > _ENDED_BYTES:
            self._forget(next(iter(self._ended)))

    def clear(self) -> None:
        for key in list(self._ended):
            self._forget(key)

    def _forget(self, key: str) -> None:
        timer, size = self._ended.pop(key)
        timer.cancel()
        self._ended_bytes -= size
        relay = self.relays.pop(key)
        if relay.wire:
            relay.wire.close()
        if self._callers.get(_caller(relay.invite)) is relay:
            del self._callers[_caller(relay.invite)]


def _caller(request: Message) -> tuple[str, str]:
    return request.get("Call-ID"), compose.tag(request, "From")
