"""Finds each key once in RFC 4733's packets, which repeat, overtake one another, and go missing."""

import struct
from collections import deque
from dataclasses import dataclass

from keypulse.sip.rtp.packet import Packet

KEYS = "0123456789*#ABCD"
"""By their event codes."""

_EVENT = struct.Struct("!BBH")
_END = 0x80
_SEGMENT = 0xFFFF
_ONE_PACKET = 160
_REMEMBERED = 16
_MOST_PACKED = 16


@dataclass
class _Press:
    source: int
    code: int
    start: int
    """The timestamp of its latest segment."""
    since: int
    """How far that is from the first."""
    duration: int
    ended: bool

    def takes(self, start: int, duration: int, ended: bool, marker: bool) -> bool:
        """Whether this is more of the same press, which is then brought up to date."""
        ahead = (start - self.start + 2**31) % 2**32 - 2**31
        # A long press goes on in a new segment (section 2.5.1.3). Some senders start one in every packet.
        follows = ahead <= max(self.duration, _ONE_PACKET) or (ahead == _SEGMENT and not self.ended)
        afresh = self.ended and (marker or not ended)
        if ahead < -self.since or (ahead > 0 and (afresh or not follows)):
            return False
        if ahead > 0:
            self.start, self.since, self.duration = start, self.since + ahead, duration
        if ahead >= 0:
            self.duration, self.ended = max(self.duration, duration), self.ended or ended
        return True


class KeyReader:
    def __init__(self) -> None:
        self._presses: deque[_Press] = deque(maxlen=_REMEMBERED)

    def read(self, packet: Packet) -> str:
        """The keys that this is the first news of. A packet may hold several (section 2.5.1.5)."""
        keys, start = "", packet.timestamp
        whole = packet.payload[: _EVENT.size * min(len(packet.payload) // _EVENT.size, _MOST_PACKED)]
        for index, (code, flags, duration) in enumerate(_EVENT.iter_unpack(whole)):
            ended, marker = bool(flags & _END), packet.marker or index > 0
            if index and not duration:
                break  # padding
            same = (each for each in self._presses if (each.source, each.code) == (packet.source, code))
            if code < len(KEYS) and not any(each.takes(start, duration, ended, marker) for each in same):
                self._presses.appendleft(_Press(packet.source, code, start, 0, duration, ended))
                keys += KEYS[code]
            start += duration
        return keys
