import socket
from collections.abc import Container, Sequence
from typing import Protocol

_Address = tuple[str, int]

class _Listener(Protocol):
    def admits(self, source: _Address, ssrc: int, now: float) -> bool:
        """Whether a packet from a source other than the one followed may be heard."""

    def on_source(self, source: _Address) -> None:
        """Such a packet was heard. Under SRTP, it was authentic."""

    def on_event(self, packet: bytes) -> None:
        """An RTP packet with a telephone event, in the clear."""

class Poller:
    def step(self, now: float) -> None:
        """Reads what waits on each transport's sockets."""

class Transport:
    listener: _Listener | None
    payload_type: int
    """The one that the stream decodes. If it is a law of G.711, the other is converted to it."""

    def __init__(self, poller: Poller) -> None: ...
    @property
    def packets(self) -> int:
        """Counts the RTP and RTCP that was taken as the far end's."""

    @property
    def heard_at(self) -> float: ...
    @property
    def ssrc(self) -> int:
        """Like `heard_at`, of the last RTP packet that was heard."""

    def reset(self) -> None:
        """Makes it ready for another call. Its sockets must have been closed."""

    def adopt(self, loop: int) -> None:
        """Takes over the loop transport at this address."""

    def use(self, rtp: socket.socket, rtcp: socket.socket) -> None:
        """It can have a pair for each IP version."""

    def follow(
        self,
        source: _Address | None,
        targets: Sequence[_Address],
        reports_to: _Address | None,
        learns_reports: bool,
    ) -> None:
        """RTP goes to up to two targets. With `learns_reports`, RTCP goes to the next report's source."""

    def expect(self, events: Container[int], tag: int, mki: int) -> None:
        """The payload types of telephone events, and the bytes of SRTP's tag and MKI."""
