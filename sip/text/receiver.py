"""Puts received text in order, mends gaps from redundancy, and marks what is lost (RFC 4103 section 5)."""

import math
from collections.abc import Sequence

from keypulse.sip.text import t140

PATIENCE = 1.0
"""Seconds for which text waits behind a gap, in case the packet is only late."""

_MOST_WAITING = 64
_MOST_MISORDER = 100
"""A sequence number further back than this means that the sender has started again (RFC 3550 A.1)."""


class Receiver:
    def __init__(self) -> None:
        self.gaps = 0
        """How many times text has been lost."""
        self._reader = t140.Reader()
        self._source: int | None = None
        self._next = 0
        self._waiting: dict[int, tuple[bytes, float]] = {}  # each block, with when it came

    @property
    def deadline(self) -> float:
        """When `expire` will give up on a gap."""
        return min((came for _, came in self._waiting.values()), default=math.inf) + PATIENCE

    def receive(self, source: int, sequence: int, blocks: Sequence[bytes], now: float) -> str:
        """`blocks` are those of one packet, oldest first. Returns the text that can now be shown."""
        text, ahead = "", (sequence - self._next + 2**15) % 2**16 - 2**15
        if source != self._source or ahead < -_MOST_MISORDER:
            text, ahead = self.flush(), len(blocks) - 1
            self._source, self._next = source, sequence - ahead
        for number, block in enumerate(blocks, start=self._next + ahead - len(blocks) + 1):
            if number >= self._next:
                self._waiting.setdefault(number, (block, now))
        text += self._release()
        return text + self.flush() if len(self._waiting) > _MOST_WAITING else text

    def expire(self, now: float) -> str:
        text = ""
        while self._waiting and self.deadline <= now:
            self.gaps += 1
            self._next = min(self._waiting)
            text += self._reader.lose() + self._release()
        return text

    def flush(self) -> str:
        """All that waits, for nothing more will come."""
        return self.expire(math.inf)

    def _release(self) -> str:
        text = ""
        while self._next in self._waiting:
            text += self._reader.read(self._waiting.pop(self._next)[0])
            self._next += 1
        return text
