"""Turns typed text into paced RTP packets, each repeating the two before it (RFC 4103 sections 4 and 5)."""

import math
import secrets
from collections import deque
from dataclasses import dataclass

from keypulse.sip.text import rtp, t140

INTERVAL = 0.3
GENERATIONS = 2
KEEP_ALIVE = 25.0
"""Seconds of silence after which an empty character is sent, for firewalls and inactivity timers."""
BACKLOG = 10_000

_MOST_IN_BLOCK = 90
"""Three blocks of this many four-byte characters still fit an Ethernet frame."""


@dataclass(frozen=True)
class Formats:
    t140: int = 98
    red: int | None = 100
    cps: int = 30
    """The most characters a second that the receiver takes (RFC 4103 section 6)."""

    def described(self) -> list[str]:
        """For SDP: the end of the `m=` line, and the attributes."""
        t140, red = self.t140, self.red
        plain = f"a=rtpmap:{t140} t140/1000"
        if not red:
            return [str(t140), plain]
        blocks = "/".join([str(t140)] * (GENERATIONS + 1))
        return [f"{red} {t140}", f"a=rtpmap:{red} red/1000", f"a=fmtp:{red} {blocks}", plain]


class Sender:
    def __init__(self) -> None:
        self.source = secrets.randbits(32)
        self.packets = self.octets = 0
        self.dropped = 0
        """Characters refused because the backlog was full."""
        self._first_sequence = secrets.randbits(15)
        self._epoch = secrets.randbits(31)
        self._waiting = ""
        self._earlier = deque([(0, b"")] * GENERATIONS, GENERATIONS)  # each block, with its timestamp
        self._repeats = 0
        self._credit = 0.0
        self._sent_at = -math.inf

    @property
    def unsent(self) -> str:
        return self._waiting

    @property
    def idle(self) -> bool:
        """All the text has gone, and has been repeated."""
        return not self._waiting and not self._repeats

    @property
    def due(self) -> float:
        """When the next packet should go. The first character after a pause goes at once."""
        return self._sent_at + (KEEP_ALIVE if self.idle else INTERVAL)

    def type(self, text: str) -> None:
        room = BACKLOG - len(self._waiting)
        self._waiting += text[:room]
        self.dropped += len(text[room:])

    def take_back(self) -> str:
        text, self._waiting = self._waiting, ""
        return text

    def timestamp(self, now: float) -> int:
        return (self._epoch + round(now * 1000)) % 2**32

    def packet(self, formats: Formats, now: float) -> rtp.Packet:
        # No two packets may have one timestamp (section 3.5), even when the last are sent in a hurry.
        self._sent_at = max(now, self._sent_at + 0.002)
        timestamp, after_pause = self.timestamp(self._sent_at), not self._repeats
        text = t140.NOTHING * (self.idle or not self.packets) + self._take(formats.cps)
        payload = block = t140.write(text).encode(errors="replace")
        if formats.red is not None:
            aged = [((timestamp - then) % 2**32 if data else 0, data) for then, data in self._earlier]
            payload = rtp.pack_redundant(formats.t140, aged, block)
        self._earlier.append((timestamp, block))
        # Without redundancy one empty block still follows, so that the loss of the last text shows.
        self._repeats = (1 if formats.red is None else GENERATIONS) if block else max(self._repeats - 1, 0)
        self.packets, self.octets = self.packets + 1, self.octets + len(payload)
        sequence = (self._first_sequence + self.packets) % 2**16
        return rtp.Packet(formats.red or formats.t140, sequence, timestamp, self.source, payload, after_pause)

    def _take(self, cps: int) -> str:
        self._credit = self._credit % 1 + min(cps * INTERVAL, _MOST_IN_BLOCK)
        count = int(self._credit)
        text, self._waiting = self._waiting[:count], self._waiting[count:]
        return text
