"""What a simulated party says and hears. Each party's voice is a steady tone of its own."""

import asyncio
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import level_at
from keypulse.dsp.events import SAMPLE_RATE, samples
from keypulse.dsp.pump import Port

AUDIBLE = -35.0
"""dBm0. Voices are sent at -13, and the quietest call-progress tone at -24."""


def speak(port: Port, frequency: int | None) -> None:
    """Sends a steady tone for a voice, or falls silent. A TTY on the port can interrupt it."""
    port.stop()
    if frequency:
        port.play(tones.sine(frequency, 1.0), loop=True, mix=True)


async def listen(port: Port, seconds: float = 0.2) -> NDArray[np.int16]:
    """The next stretch of audio that reaches this party, counted in line time. One listener at a time."""
    wanted = samples(seconds)
    port.record(wanted)
    while (missing := wanted - len(heard := port.recording()[1])) > 0:  # noqa: ASYNC110
        await asyncio.sleep(missing / SAMPLE_RATE)
    return g711.decode(heard)


async def voices(port: Port, among: Collection[int]) -> set[int]:
    """Which of these frequencies the party hears now."""
    audio = await listen(port)
    return {frequency for frequency in among if level_at(audio, frequency) > AUDIBLE}
