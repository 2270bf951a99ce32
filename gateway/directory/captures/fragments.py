"""Puts IP fragments together, in whatever order they come."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dpkt import in_cksum

from keypulse.gateway.directory.captures.recent import Recent

LOST = "one of its IP fragments is not in the capture (a filter by port keeps only the first)"

_MOST_BYTES = 8 << 20
_MOST_PIECES = 256
_LIFETIME = 30
"""Seconds, as in Linux."""
_TOGETHER = 1
"""Fragments that come further apart than this must prove by their checksum that they are of one datagram."""
_UDP = 17


class Datagram(NamedTuple):
    """What an IP packet carries, or a fragment of that."""

    time: float | None
    protocol: int
    source: bytes
    destination: bytes
    data: bytes
    length: int
    """Of the data, on the wire."""
    cut: str


@dataclass
class _Pieces:
    first: Datagram
    """The first to come."""
    by_offset: dict[int, Datagram] = field(default_factory=dict)
    length: int | None = None
    done: bool = False

    def age(self, piece: Datagram) -> float:
        return abs((piece.time or 0) - (self.first.time or 0))

    def admits(self, offset: int, piece: Datagram) -> bool:
        """An identification is used again, sooner or later."""
        if self.age(piece) > _LIFETIME or len(self.by_offset) >= _MOST_PIECES:
            return False
        known = self.by_offset.get(offset)
        return known.data == piece.data if known else not self.done

    def is_complete(self) -> bool:
        reach = 0
        for offset, piece in sorted(self.by_offset.items()):
            reach = max(reach, offset + piece.length) if offset <= reach else reach
        return self.length is not None and reach >= self.length

    def joined(self) -> Datagram:
        """Up to the first byte that is missing."""
        data, cut = b"", ""
        for offset, piece in sorted(self.by_offset.items()):
            if offset <= len(data):
                data, cut = data + piece.data[len(data) - offset :], piece.cut
        cut = "" if len(data) == self.length else cut or LOST
        return self.first._replace(data=data, length=self.length or len(data) + 1, cut=cut)


class Fragments:
    def __init__(self) -> None:
        self._table = Recent[tuple[bytes, bytes, int, int], _Pieces](_MOST_BYTES)

    def add(self, piece: Datagram, identification: int, offset: int, more: bool) -> Iterator[Datagram]:
        """Gives the datagram once it is whole, and what there is of any that is given up."""
        key = piece.source, piece.destination, piece.protocol, identification
        pieces = self._table.get(key)
        if pieces and not (pieces.admits(offset, piece) and _may_end(pieces, offset, piece, more)):
            yield from _given_up([pieces])
            self._table.pop(key)
            pieces = None
        pieces = _with(pieces or _Pieces(piece), offset, piece, more)
        # A whole one stays, so that a mirror port's second copy of a fragment is known for what it is.
        if not pieces.done and pieces.is_complete():
            pieces.done = True
            yield pieces.joined()
        size = sum(len(each.data) + 256 for each in pieces.by_offset.values())
        yield from _given_up(self._table.put(key, pieces, size))

    def close(self) -> Iterator[Datagram]:
        return _given_up(list(self._table))


def _with(pieces: _Pieces, offset: int, piece: Datagram, more: bool) -> _Pieces:
    length = pieces.length if more else offset + piece.length
    return _Pieces(pieces.first, pieces.by_offset | {offset: piece}, length, pieces.done)


def _may_end(pieces: _Pieces, offset: int, piece: Datagram, more: bool) -> bool:
    """Halves of two INVITEs would put one caller at another's address."""
    if pieces.age(piece) <= _TOGETHER or piece.protocol != _UDP:
        return True
    whole = _with(pieces, offset, piece, more).joined()
    if whole.cut or whole.data[6:8] == b"\0\0":
        return True
    pseudo_header = whole.source + whole.destination + bytes([0, _UDP]) + whole.data[4:6]
    return bool(in_cksum(pseudo_header + whole.data) == 0)


def _given_up(entries: list[_Pieces]) -> Iterator[Datagram]:
    return (each.joined() for each in entries if not each.done)
