from keypulse.dsp.rings import Rings
from keypulse.dsp.transport import Poller

class RingPort:
    """A `pjmedia_port` that writes what a call says to a slot of the rings, and reads what it hears."""

    def __init__(self, rings: Rings) -> None: ...
    @property
    def address(self) -> int:
        """Of the C structure, whose `info` is left for PJMEDIA to fill in. It lasts as long as this does."""

    def attach(self, slot: int) -> None:
        """Unless it has this slot already, forgets what the slot's last call left there."""

    def detach(self) -> None: ...

class Clock:
    """Stands where a sound device would, and moves a frame of 20 ms at 8 kHz through a bridge."""

    def __init__(self, master: int, handle_events: int) -> None:
        """The addresses of the bridge's master port, and of `pjsua_handle_events`."""

    @property
    def poller(self) -> Poller: ...
    def run(self, until: float, one: int, other: int) -> None:
        """Reads RTP and moves each frame as it falls due, up to this `time.monotonic`.

        It returns early when either descriptor is readable. PJSUA2's callbacks may run meanwhile.
        """

    def tick(self) -> None:
        """Moves one frame now."""
