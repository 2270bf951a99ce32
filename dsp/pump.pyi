import socket
from collections.abc import Container, Mapping

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp.events import Detect, Echo, PortEvent
from keypulse.dsp.rings import Rings

class Port:
    """One party's audio: a span channel, or a SIP call's pair of rings."""

    @property
    def now(self) -> int:
        """Line time, in samples. It stands still while the span is in a gap."""

    @property
    def key_down(self) -> str | None:
        """The DTMF key whose tone the party seems to be sending, and whose `ToneHeard` is yet to come."""

    @property
    def echo(self) -> Echo | None:
        """The echo that is being cancelled, or else the latest call's. None if that had none."""

    def cancel_echo(self, tail: float, *, gain: float = 0.0) -> None:
        """For a span's channel: take echoes up to `tail` seconds late out of what is received. 0 is off.

        Detectors, recordings and listeners all come after it. A loop at the far end is told from an echo by
        its level, and `gain` is the dB by which the line would change that.
        """

    def debounce(self, on: bool) -> None:
        """While on, as at first, a hook change hides any other for 40 ms."""

    def hear(self, *sources: Port) -> None:
        """From now on, send this party the mix of what `sources` say. It may hear itself."""

    def play(self, ulaw: NDArray[np.uint8], *, loop: bool = False, mix: bool = False) -> None:
        """Queue audio, in place of what the party hears unless `mix`. `Played` follows the last of it.

        A loop repeats until `stop`, or until it comes round with something queued behind it.
        """

    def stop(self) -> None:
        """Drop whatever is playing or queued. No `Played` is reported for it, even one already waiting."""

    def say(self, ulaw: NDArray[np.uint8]) -> None:
        """Queue a key's tone in place of what the party says. For a ring port that detects DTMF.

        A tone of the party's own that sounds meanwhile is taken for the same key: it is neither passed on
        nor reported, however long it lasts.
        """

    def hush(self) -> None:
        """Drop what `say` has queued."""

    def hear_keys(self, on: bool) -> None:
        """While off, the party hears no source in the frames when that source's DTMF detector has a key."""

    def watch_sound(self, on: bool) -> None:
        """While on, report `SoundChanged`. Silence from the start is reported after half a second."""

    def set_hook(self, off_hook: bool, *, hold: int = 0) -> None:
        """Queue a hook state. It stays on the wire for `hold` samples before the next one takes effect."""

    def cancel_hooks(self) -> None:
        """Drop the hook states that have not reached the wire. The present one keeps its hold."""

    def detect(self, detectors: Detect) -> None: ...
    def set_tty(self, on: bool) -> None:
        """While on, the party's TTY tones become `TtyHeard` and `TtyBusy`, and are kept from its listeners.

        Turning it off also ends a burst being sent, and withdraws the TTY events that wait.
        """

    def send_tty(self, codes: bytes) -> None:
        """Queue five-bit codes, in place of what the party hears while they last. `TtySent` follows."""

    def wake_at(self, at: int | None) -> None:
        """Report `Woke` at this line time, in order with other events. Replaces the last request."""

    def record(self, limit: int) -> None:
        """Start a new recording of at most `limit` samples; 0 ends it and frees it."""

    def recording(self) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """The µ-law sent to the party and received from it since `record`."""

    def take_sent(self) -> bytes:
        """Empties the recording of what was sent. For a ring port, which can so be recorded without end."""

class Span:
    channels: tuple[Port, ...]
    @property
    def alarm(self) -> str | None:
        """A udp span starts in red alarm, with no event to say so. Hook changes wait until it clears."""

    @property
    def audio_lag(self) -> int:
        """Samples of line time before the far end could answer audio that is sent now."""

    @property
    def hook_lag(self) -> int:
        """The same for a hook state, which a card does not queue."""

    def counters(self) -> dict[str, int]:
        """Frames `received`, `lost` and `rejected`; `gaps`; `underruns` and `dropped` between clocks."""

    def impair(
        self,
        *,
        robbed_bits: bool = False,
        loss: float = 0.0,
        noise: float | None = None,
        slips: float = 0.0,
        bounce: float = 0.0,
        seed: int = 0,
        return_loss: float | None = None,
        delay: float = 0.0,
        hits: float = 0.0,
        hit_length: float = 0.02,
    ) -> None:
        """Spoil what this span receives, in place of any earlier impairments.

        `loss` is in dB, `noise` in dBm0, `slips` a number per second, and `bounce` the seconds for which a
        hook change chatters. With a `return_loss`, a hybrid at the far end sends back what this span sends,
        which meets `loss` both ways. `delay` is in seconds, and `hits` a number per channel and minute.
        """

    def cut(self, broken: bool) -> None:
        """Break or mend a loop or udp span's cable. Both ends are in a gap, and then in red alarm."""

    def impair_sent(self, **figures: float | None) -> None:
        """Udp spans only: spoil what is sent, as `impair` with these figures would at the peer."""

class Pump:
    """Spans and ports can be added at any time, and last until `close`."""

    def add_loop_spans(self) -> tuple[Span, Span]:
        """Two spans wired back to back."""

    def add_udp_span(self, sock: socket.socket, peer: tuple[str, int], *, clock: bool = True) -> Span:
        """A span on a bound socket. With `clock` false it is the far end, and answers each frame with one.

        The pump takes the socket over, and closes it.
        """

    def add_dahdi_span(
        self,
        channels: Mapping[int, int],
        *,
        cas: Container[int],
        tx_bits: tuple[int, int],
        rx_bits: tuple[int, int],
        depth: int,
        echo_taps: int = 0,
    ) -> Span:
        """A span on DAHDI channels, which it duplicates: descriptors by index from 0, set to 80-byte blocks.

        Those in `cas` send `tx_bits` for on-hook and off-hook. `rx_bits` is a mask, and what it leaves of an
        off-hook. `depth` is the frames written ahead; the counter `starved` is the times that they ran out.
        """

    def add_ring_port(self, rings: Rings, slot: int) -> Port: ...
    def start(self) -> None:
        """Run in real time, on a thread that never takes the GIL."""

    def hurry(self) -> bool:
        """Give the running thread real-time priority. False if the process may not."""

    def step(self, frames: int = 1) -> None:
        """Run this many 10 ms frames now, for virtual time."""

    def fileno(self) -> int:
        """Readable while events wait."""

    def events(self) -> list[tuple[Port, PortEvent]]: ...
    def counters(self) -> dict[str, int]:
        """`frames` run; those run `late`, by 10 ms or more; and those `skipped` after a long stall."""

    def close(self) -> None: ...
