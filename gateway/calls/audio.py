"""Who hears whom. A call states the whole picture after each change, and this applies it to the pump."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from keypulse.dsp import tones
from keypulse.dsp.pump import Port

Tone = Literal["dial", "ringing", "busy", "reorder", "low"]


@dataclass(frozen=True)
class Ear:
    """What one party hears. None stands for a party that is absent, or has no audio yet."""

    port: Port | None
    sources: Sequence[Port | None]
    tone: Tone | None = None


class Wiring:
    def __init__(self) -> None:
        self._playing: dict[Port, Tone | None] = {}

    def apply(self, *ears: Ear) -> None:
        """A port that is no longer named is left alone: its leg has cleared it, and may have passed it on."""
        playing = {}
        for ear in ears:
            if ear.port is None:
                continue
            ear.port.hear(*(source for source in ear.sources if source is not None))
            playing[ear.port] = ear.tone
            if ear.tone != self._playing.get(ear.port):
                ear.port.stop()
                if ear.tone:
                    ear.port.play(tones.progress(ear.tone), loop=True, mix=True)
        self._playing = playing
