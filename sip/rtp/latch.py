"""Whose audio is the far end's, and where ours goes (RFC 3264 section 8.3.1, RFC 4961, RFC 7362).

Each source has a rank. A better one takes the stream at once, and no other takes it from one that is sending.
"""

from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from keypulse.sip.addresses import realm

Address = tuple[str, int]

QUIET = 0.5
"""Seconds without a packet after which a source may have moved."""
_MOST_FORMER = 16


class Remote(NamedTuple):
    """Where a description, and the signalling that brought it, place the far end. Port 0 is nowhere."""

    host: str
    port: int
    rtcp: int
    neighbours: Sequence[str] = ()
    """The hosts that the signalling came from or passed through."""
    trusted: bool = True
    behind_nat: bool = False
    """As the signalling shows."""


class Rank(IntEnum):
    STRANGER = 0
    FORMER = 1
    """The far end before the latest description. It is sent nothing, and heard until the new begins."""
    OUTSIDE = 2
    """The description gives a private address, and this is not in the same block. It may be the NAT's."""
    SAME_PORT = 3
    """The described socket, it seems, by another of its host's interfaces."""
    NEIGHBOUR = 4
    SAME_HOST = 5
    DESCRIBED = 6


class Latch:
    def __init__(self) -> None:
        self.remote = Remote("", 0, 0)
        self.source: Address | None = None
        self._aimed_at = 0.0
        self._former: deque[tuple[Address, Address]] = deque(maxlen=_MOST_FORMER)
        """Each source, beside the address that was described in its time."""

    @property
    def targets(self) -> list[Address]:
        remote, described, source = self.remote, self._described, self.source
        rank = self.rank(source) if source else Rank.STRANGER
        # A stranger's description cannot aim us at a third host that has not spoken first.
        vouched = remote.trusted or remote.host in remote.neighbours or rank >= Rank.SAME_HOST
        if not source or rank <= Rank.FORMER:
            return [described] if vouched and remote.port else []
        if rank is Rank.SAME_HOST and (remote.behind_nat or not realm(remote.host)):
            # Either it sends from a second port, or its NAT gave it another than it had learned.
            return [described, source]
        direct = rank >= Rank.SAME_HOST or (
            rank is Rank.SAME_PORT and vouched and not self._is_outside(source)
        )
        return [described] if direct else [source]

    @property
    def reports_to(self) -> Address | None:
        """Behind a NAT there is nowhere to send them, until one comes."""
        targets = self.targets
        if not (targets and self.remote.rtcp) or targets[0] != self._described:
            return None
        return self.remote.host, self.remote.rtcp

    @property
    def translated(self) -> bool:
        """Whether reports should go back to where the far end's come from."""
        return bool(self.remote.rtcp) and self.targets[:1] not in ([], [self._described])

    def aim(self, remote: Remote, now: float) -> None:
        old, new = self._described, (remote.host, remote.port)
        if new != old:
            kept = [each for each in self._former if each[1] != new]
            self._former.clear()
            self._former += kept
            if not self.source or self.rank(self.source) is not Rank.FORMER:
                self._former.append((self.source or old, old))
            self._former.append((old, old))
        self.remote, self._aimed_at = remote, now
        self.source = self.source if remote.port else None

    def rank(self, source: Address) -> Rank:
        remote = self.remote
        if not remote.port:
            return Rank.STRANGER
        if source == self._described:
            return Rank.DESCRIBED
        if any(source == former for former, _ in self._former):
            return Rank.FORMER
        if source[0] == remote.host:
            return Rank.SAME_HOST
        if source[0] in remote.neighbours:
            return Rank.NEIGHBOUR
        if source[1] == remote.port:
            return Rank.SAME_PORT
        return Rank.OUTSIDE if self._is_outside(source) else Rank.STRANGER

    def admits(self, source: Address, *, same_ssrc: bool, heard_at: float, now: float) -> bool:
        """`same_ssrc` and `heard_at` are of the last packet from the present source."""
        rank, present = self.rank(source), self.rank(self.source) if self.source else Rank.STRANGER
        if rank > present or not self.source:
            return rank > Rank.STRANGER
        if rank <= Rank.FORMER or now - heard_at < QUIET:
            return False
        # A NAT has made a new binding, or the far end has a new socket since the last offer and answer.
        return same_ssrc or (rank == present and heard_at < self._aimed_at + QUIET)

    def _is_outside(self, source: Address) -> bool:
        return realm(self.remote.host) not in (None, realm(source[0]))

    @property
    def _described(self) -> Address:
        return self.remote.host, self.remote.port
