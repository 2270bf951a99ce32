"""What the pump reports. `at` is line time: samples counted on the port's own span."""

from dataclasses import dataclass
from enum import IntFlag

SAMPLE_RATE = 8000


def samples(seconds: float) -> int:
    return round(seconds * SAMPLE_RATE)


class Detect(IntFlag):
    NOTHING = 0
    MF = 1
    DTMF = 2
    PROGRESS = 4


@dataclass(frozen=True, slots=True)
class Echo:
    """What a line's canceller has measured."""

    return_loss: float
    """dB, for the sounds that were sent."""
    delay: float
    """Seconds."""


@dataclass(frozen=True, slots=True)
class HookChanged:
    at: int
    off_hook: bool


@dataclass(frozen=True, slots=True)
class ToneHeard:
    """Reported when the tone ends, `at` being that moment."""

    at: int
    detector: Detect
    symbol: str
    """MF: a digit, KP, ST, STP, ST2P or ST3P. DTMF: the keypress. Progress: dial, ringing or busy."""
    length: int


@dataclass(frozen=True, slots=True)
class SoundChanged:
    """A watched party has begun to make sound, or has made none for longer than a pause in ringing."""

    at: int
    sounding: bool


@dataclass(frozen=True, slots=True)
class Played:
    """The last sample queued by `Port.play` has left."""

    at: int


@dataclass(frozen=True, slots=True)
class Woke:
    """Line time has reached the moment given to `Port.wake_at`."""

    at: int


@dataclass(frozen=True, slots=True)
class AlarmChanged:
    """A gap has lasted long enough to be a failure. Reported on every channel, like the next two."""

    at: int
    alarm: str | None
    """`red`, `yellow` or `blue`; None once the span is good."""


@dataclass(frozen=True, slots=True)
class GapChanged:
    """The span is not known to carry frames both ways, and is not in alarm. They may be only late."""

    at: int
    in_gap: bool


@dataclass(frozen=True, slots=True)
class FramesLost:
    """The gap is real. Line time stands at `at` until it ends or becomes an alarm."""

    at: int
    since: int
    """What was sent after this moment may not have arrived."""


@dataclass(frozen=True, slots=True)
class TtyHeard:
    """A five-bit code has arrived."""

    at: int
    code: int


@dataclass(frozen=True, slots=True)
class TtyBusy:
    """TTY tones have begun to arrive, or have stayed away for long enough to answer them."""

    at: int
    busy: bool


@dataclass(frozen=True, slots=True)
class TtySent:
    """The last code queued by `Port.send_tty` has reached its stop bits. The next can follow with no gap."""

    at: int


TtyEvent = TtyHeard | TtyBusy | TtySent
PortEvent = (
    HookChanged | ToneHeard | SoundChanged | Played | Woke | AlarmChanged | GapChanged | FramesLost | TtyEvent
)
