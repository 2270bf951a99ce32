"""Gathers typing into messages, and sends them in order, one at a time (RFC 3428 section 8)."""

import asyncio
import re
from collections import deque
from collections.abc import Awaitable, Callable

PAUSE = 4.0
"""Seconds without a character that end a message."""
PAUSE_AFTER_SIGN = 1.5
"""The same after GA or SK, which may yet become GAS or SKY."""
LONGEST = 600
"""Bytes. With its headers, a MESSAGE should stay under 1,300."""
MOST_WAITING = 100
CLOSING = 40.0
"""Seconds for which messages still go out after `close`."""

_SIGN = re.compile(r"\b(?:GA|SK|SKSK)\Z")
"""How a TTY's user ends a turn, and a call."""


class Gatherer:
    """Typing in, messages out."""

    def __init__(self) -> None:
        self.text = ""

    @property
    def pause(self) -> float:
        return PAUSE_AFTER_SIGN if _SIGN.search(self.text[-5:]) else PAUSE

    def type(self, text: str) -> list[str]:
        """The messages that this completes."""
        return [message for character in text if (message := self._add(character))]

    def flush(self) -> str:
        return self._cut(len(self.text))

    def _add(self, character: str) -> str:
        if character == "\n" or (character == " " and _SIGN.search(self.text[-5:])):
            return self.flush()
        self.text = self.text[:-1] if character == "\b" else self.text + character
        if len(self.text.encode(errors="replace")) <= LONGEST:
            return ""
        return self._cut(self.text.rfind(" ") + 1 or len(self.text) - 1)

    def _cut(self, at: int) -> str:
        message, self.text = self.text[:at], self.text[at:]
        return message.strip()


class Outbox:
    """`deliver` sends one message, within a time of its own, and says whether the far end took it."""

    def __init__(self, deliver: Callable[[str], Awaitable[bool]], on_undelivered: Callable[[], None]) -> None:
        self._deliver = deliver
        self._on_undelivered = on_undelivered
        self._gatherer = Gatherer()
        self._waiting: deque[str] = deque()
        self._in_flight = ""
        self._sending: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False
        self._then: Callable[[], None] | None = None

    @property
    def unsent(self) -> str:
        """With the message that awaits its answer."""
        messages = filter(None, [self._in_flight, *self._waiting])
        return "".join(f"{message}\n" for message in messages) + self._gatherer.text

    def type(self, text: str) -> None:
        if text and not self._closed:
            self._queue(*self._gatherer.type(text))
            self._after(self._gatherer.pause, self._flush)

    def post(self, message: str) -> None:
        """A whole message, after whatever has been typed."""
        if not self._closed:
            self._queue(self._gatherer.flush(), message)

    def take_back(self) -> str:
        """All but the message that awaits its answer."""
        text = "".join(f"{message}\n" for message in self._waiting) + self._gatherer.text
        self._waiting.clear()
        self._gatherer.flush()
        return text

    def close(self, then: Callable[[], None] | None = None) -> None:
        """Sends what waits, and then calls `then`: at once, if nothing does."""
        if self._closed:
            return
        self._flush()
        self._closed, self._then = True, then
        self._after(CLOSING, self.abort)
        if not self._sending:
            self.abort()

    def abort(self) -> None:
        """Sends no more. A `close` that is under way ends now."""
        self._closed, self._in_flight = True, ""
        self.take_back()
        for pending in filter(None, [self._timer, self._sending]):
            pending.cancel()
        then, self._then, self._sending = self._then, None, None
        if then:
            then()

    def _after(self, seconds: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, action)

    def _flush(self) -> None:
        self._queue(self._gatherer.flush())

    def _queue(self, *messages: str) -> None:
        for message in filter(None, messages):
            if len(self._waiting) < MOST_WAITING:
                self._waiting.append(message)
            else:
                self._on_undelivered()
        if self._waiting and not self._sending:
            self._sending = asyncio.create_task(self._send())

    async def _send(self) -> None:
        while self._waiting:
            self._in_flight = self._waiting.popleft()
            delivered = await self._deliver(self._in_flight)
            self._in_flight = ""
            if not delivered:
                self._on_undelivered()
        self._sending = None
        if self._closed:
            self.abort()
