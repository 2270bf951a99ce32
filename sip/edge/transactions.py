"""Retransmission (RFC 3261 section 17). The edge does it, so that a call can be ended without its worker."""

import asyncio
import math
from collections.abc import Callable

from keypulse.sip.edge import compose
from keypulse.sip.message import Message

Send = Callable[[Message], None]


class Repeater:
    """Calls `repeat` at doubling intervals of at most `cap`, and `expire` after 64 × T1."""

    def __init__(
        self, t1: float, cap: float, repeat: Callable[[], None] | None, expire: Callable[[], None]
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._timers = [self._loop.call_later(64 * t1, self._expire, expire)]
        if repeat:
            self._timers.append(self._loop.call_later(t1, self._repeat, repeat, t1, cap))

    @property
    def running(self) -> bool:
        return bool(self._timers)

    def stop(self) -> None:
        while self._timers:
            self._timers.pop().cancel()

    def _repeat(self, repeat: Callable[[], None], interval: float, cap: float) -> None:
        interval = min(2 * interval, cap)
        self._timers[1] = self._loop.call_later(interval, self._repeat, repeat, interval, cap)
        repeat()

    def _expire(self, expire: Callable[[], None]) -> None:
        self.stop()
        expire()


class ClientTransaction:
    """A request of ours. `on_response` gets one final response, real or made up, but every 2xx to INVITE."""

    def __init__(self, request: Message, send: Send, on_response: Send, t1: float, *, reliable: bool) -> None:
        self.request = request
        self.status = 0
        self._send = send
        self._on_response = on_response
        self._invite = request.method == "INVITE"
        repeat = None if reliable else lambda: send(request)
        self.timer = Repeater(t1, math.inf if self._invite else 8 * t1, repeat, lambda: self.fail(408))
        send(request)

    def receive(self, response: Message) -> None:
        if self._invite or response.status >= 200:
            self.timer.stop()
        if self._invite and response.status >= 300:
            ack = self.sibling("ACK")
            ack.set("To", response.get("To"))
            self._send(ack)
        if self.status < 200 or (self._invite and response.status // 100 == 2):
            self.status = response.status
            self._on_response(response)

    def fail(self, status: int, reason: str = "") -> None:
        self.timer.stop()
        self.status = status
        self._on_response(Message(status=status, reason=reason or compose.phrase(status)))

    def sibling(self, method: str) -> Message:
        """The CANCEL or ACK that goes with this INVITE."""
        names = ("Via", "Max-Forwards", "Route", "From", "To", "Call-ID")
        headers = [(name, value) for name in names for value in self.request.get_all(name)]
        headers.append(("CSeq", f"{compose.cseq(self.request)[0]} {method}"))
        return Message(method, self.request.uri, headers=headers)


class ServerTransaction:
    """A request of theirs. A final response to INVITE is repeated until its ACK, or `on_silence`."""

    def __init__(
        self,
        request: Message,
        build: Callable[[int], Message],
        send: Send,
        on_silence: Callable[[], None],
        t1: float,
        *,
        reliable: bool,
    ) -> None:
        self.request = request
        self.build = build
        """Makes a response, to be added to and given to `respond`."""
        self.timer: Repeater | None = None
        self._send = send
        self._on_silence = on_silence
        self._t1 = t1
        self._reliable = reliable
        self._last: Message | None = None

    @property
    def status(self) -> int:
        return self._last.status if self._last else 0

    @property
    def awaiting_ack(self) -> bool:
        return self.timer is not None and self.timer.running

    def reply(self, status: int, *headers: tuple[str, str]) -> None:
        response = self.build(status)
        response.headers += headers
        self.respond(response)

    def respond(self, response: Message) -> None:
        if self.status >= 200:
            return
        self._last = response
        if self.request.method == "INVITE" and response.status >= 200:
            # A 2xx is repeated even over TCP, since a later hop may be UDP (RFC 3261 section 13.3.1.4).
            repeat = None if self._reliable and response.status >= 300 else self.repeat
            self.timer = Repeater(self._t1, 8 * self._t1, repeat, self._on_silence)
        self._send(response)

    def repeat(self) -> None:
        if self._last:
            self._send(self._last)

    def stop(self) -> None:
        if self.timer:
            self.timer.stop()
