"""What was measured of a call's audio (RFC 3550 section 6.4.1)."""

from typing import NamedTuple


class Quality(NamedTuple):
    """Times are means in ms, and losses are percentages. A figure that nothing has measured is None."""

    payload_type: int
    codec: str
    rate: int
    jitter: float | None = None
    loss: float | None = None
    far_jitter: float | None = None
    """This and the rest come from the far end's RTCP."""
    far_loss: float | None = None
    round_trip: float | None = None
