"""What a request was told, kept in a few bytes for as long as a copy of it may come over UDP.

Without this a copy of an INVITE would be counted, or even admitted, as a new call.
"""

import time
from collections import OrderedDict

from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.message import Message

MOST = 16384


class Verdicts:
    """`flaw` tells a damaged request from a sound copy of it."""

    def __init__(self, t1: float) -> None:
        self._lifetime = 64 * t1
        self._given: OrderedDict[int, tuple[int, float]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._given)

    def note(self, request: Message, peer: Peer, status: int, flaw: str = "") -> None:
        if peer.transport != "udp":
            return
        given, now = self._given, time.monotonic()
        while given and (len(given) >= MOST or next(iter(given.values()))[1] <= now):
            given.popitem(last=False)
        given[hash((identity(request), peer, flaw))] = (status, now + self._lifetime)

    def on(self, request: Message, peer: Peer, flaw: str = "") -> int | None:
        status, until = self._given.get(hash((identity(request), peer, flaw)), (None, 0))
        return status if until > time.monotonic() else None


def identity(request: Message) -> tuple[str, ...]:
    return request.get("Call-ID"), request.get("From"), request.get("CSeq"), compose.top_via(request).branch
