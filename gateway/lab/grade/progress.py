"""The call-progress tones that a PSAP sends back, and the loss that they have met."""

from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import Tone, find_tones, level_at
from keypulse.dsp.events import Detect, samples
from keypulse.gateway.lab.grade.probe import Probe

GLANCE = 0.1
_FAINTEST = -55.0
_BURIED = 9.0
"""dB below all that is heard. Each frequency of a clean tone is 3."""


def _sounding(pcm: NDArray[np.int16]) -> tuple[str, float] | None:
    """`ringing` or `busy` and its level, if a glance holds it. The pump would say so only at its end."""
    if len(pcm) < samples(GLANCE):
        return None
    whole = 10 * np.log10(max(1.0, 2 * np.mean(pcm.astype(float) ** 2)) / g711.amplitude(0) ** 2)
    for name in "ringing", "busy":
        levels = [level_at(pcm, each) for each in tones.PROGRESS[name]]
        if min(levels) > max(_FAINTEST, whole - _BURIED):
            return name, fmean(levels)
    return None


def bursts(probe: Probe, name: str) -> list[Tone]:
    """Those in the probe's recording that the gateway's own detector would hear."""
    heard = find_tones(g711.decode(probe.port.recording()[1]), Detect.PROGRESS)
    return [tone for tone in heard if tone.symbol == name]


async def listen(probe: Probe, deadline: int) -> str | None:
    """The first tone that sounds for two glances before an answer.

    The first to be heard on a trunk gives its loss, if the PSAP sends it at the tone plan's level.
    """
    before = None
    while not probe.edges and (before or probe.port.now < deadline):
        await probe.within(GLANCE, lambda: probe.edges)
        name, level = _sounding(g711.decode(probe.port.recording()[1][-samples(GLANCE) :])) or (None, 0.0)
        if name and name == before:
            if probe.figures.loss_db is None:
                probe.figures.loss_db = round(tones.PROGRESS_LEVELS[name] - level, 1) + 0.0
            return name
        before = name
    return None
