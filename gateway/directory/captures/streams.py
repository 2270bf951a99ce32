"""Puts TCP segments in order: late, repeated, overlapping or lost."""

import heapq
import re
from collections.abc import Iterator

from keypulse.gateway.directory.captures.framing import Messages, WebSocket
from keypulse.gateway.directory.captures.packet import End, Packet, Sighting, spell
from keypulse.gateway.directory.captures.recent import Recent

_LOST = "one of its TCP segments is not in the capture"
_UNFINISHED = "the capture does not have the TCP segment that ends it"

_MOST_BYTES = 16 << 20
_MOST_HELD = 1 << 19
"""Bytes of one connection that wait behind a hole."""
_HOLDING = 256
"""What it costs to hold a segment, besides its payload."""
_PATIENCE = 60
"""Seconds in which a retransmission may fill a hole."""
_WRAP = 1 << 32
_FAR = 1 << 24
"""A segment that is further than this from its place belongs to a new connection between the same ports."""
_TLS = re.compile(rb"[\x14-\x17]\x03[\x00-\x04][\x00-\x48]")
_HTTPS, _SIPS = 443, 5061


class _Flow:
    """One direction of a connection. With no SYN, its start is a hole like any other."""

    def __init__(self, first: Packet, faults: dict[str, str]) -> None:
        self._faults = faults
        self._origin = first.sequence or 0
        self._next = 0 if first.opens else None
        self._held: list[tuple[int, int, Packet]] = []
        self._held_bytes = self._count = 0
        self._reader: Messages | WebSocket = Messages()

    def size(self) -> int:
        return self._held_bytes + len(self._reader)

    def admits(self, packet: Packet) -> bool:
        if packet.opens:
            return packet.sequence == self._origin
        return abs(self._place(packet) - (self._next or 0)) < _FAR

    def add(self, packet: Packet) -> Iterator[Sighting]:
        if packet.length:
            self._count += 1
            self._held_bytes += len(packet.payload) + _HOLDING
            heapq.heappush(self._held, (self._place(packet), self._count, packet))
        while self._held and (self._is_due() or self._is_hopeless(packet.time or 0)):
            yield from self._read_first()

    def close(self) -> Iterator[Sighting]:
        while self._held:
            yield from self._read_first()
        yield from self._reader.interrupt(_UNFINISHED)

    def _place(self, packet: Packet) -> int:
        near = self._next or 0
        return near + ((packet.sequence or 0) - self._origin - near + _WRAP // 2) % _WRAP - _WRAP // 2

    def _is_due(self) -> bool:
        return self._next is not None and self._held[0][0] <= self._next

    def _is_hopeless(self, now: float) -> bool:
        return self._held_bytes > _MOST_HELD or now - (self._held[0][2].time or 0) > _PATIENCE

    def _read_first(self) -> Iterator[Sighting]:
        place, _, packet = heapq.heappop(self._held)
        self._held_bytes -= len(packet.payload) + _HOLDING
        if self._next is not None and place > self._next:
            yield from self._reader.interrupt(_LOST)
            if self._reader.is_sip:
                self._faults["segment"] = f"it lacks a TCP segment of the SIP from {spell(packet.source)}"
        known = 0 if self._next is None else max(self._next - place, 0)
        if known >= packet.length:
            return
        self._next, data = place + packet.length, packet.payload[known:]
        if not self._reader.is_sip and WebSocket.begins(data):
            self._reader = WebSocket()
        yield from self._reader.feed(packet, data)
        if packet.cut:
            yield from self._reader.interrupt(packet.cut)


class Streams:
    def __init__(self, faults: dict[str, str]) -> None:
        self._faults = faults
        self._flows = Recent[tuple[End, End], _Flow](_MOST_BYTES)

    def add(self, packet: Packet) -> Iterator[Sighting]:
        if _TLS.match(packet.payload):
            self._note_tls(packet)
        key = packet.source, packet.destination
        flow = self._flows.pop(key)
        if flow and not flow.admits(packet):
            yield from flow.close()
            flow = None
        flow = flow or _Flow(packet, self._faults)
        yield from flow.add(packet)
        for forgotten in self._flows.put(key, flow, flow.size()):
            yield from forgotten.close()

    def close(self) -> Iterator[Sighting]:
        for flow in self._flows:
            yield from flow.close()

    def _note_tls(self, packet: Packet) -> None:
        ports = packet.source[1], packet.destination[1]
        kind = "https" if _HTTPS in ports else "sips" if _SIPS in ports else "tls"
        if kind not in self._faults:
            self._faults[kind] = (
                f"it holds TLS from {spell(packet.source)} to {spell(packet.destination)}, "
                "which is encrypted; for any call in that, use the log of either end"
            )
