"""The call-progress tones that a PSAP sends back, and the loss that they have met."""

from statistics import fmean

import numpy as np

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import Tone, find_tones, level_at
from keypulse.dsp.events import Detect, samples
from keypulse.gateway.lab.grade.probe import Probe

GLANCE = 0.1
_FAINTEST = -55.0
_BURIED = 9.0
"""dB below all that is heard. Each frequency of a clean tone is 3."""


def sounding(probe: Probe) -> str | None:
    """`ringing` or `busy`, if the probe's recording ends in it. The pump would say so only at its end."""
    pcm = g711.decode(probe.port.recording()[1][-samples(GLANCE) :])
    if len(pcm) < samples(GLANCE):
        return None
    whole = 10 * np.log10(max(1.0, 2 * np.mean(pcm.astype(float) ** 2)) / g711.amplitude(0) ** 2)
    for name in "ringing", "busy":
        if min(level_at(pcm, each) for each in tones.PROGRESS[name]) > max(_FAINTEST, whole - _BURIED):
            return name
    return None


def bursts(probe: Probe, name: str) -> list[Tone]:
    """Those in the probe's recording that the gateway's own detector would hear."""
    heard = find_tones(g711.decode(probe.port.recording()[1]), Detect.PROGRESS)
    return [tone for tone in heard if tone.symbol == name]


def note_loss(probe: Probe, name: str) -> None:
    """Of the tone that is sounding, if the PSAP sends it at the tone plan's level."""
    if probe.figures.loss_db is None and sounding(probe) == name:
        pcm = g711.decode(probe.port.recording()[1][-samples(GLANCE) :])
        level = fmean(level_at(pcm, each) for each in tones.PROGRESS[name])
        probe.figures.loss_db = round(tones.PROGRESS_LEVELS[name] - level, 1) + 0.0


async def listen(probe: Probe, deadline: int) -> str | None:
    """The first tone that comes before an answer. It has then sounded for two glances."""
    before = None
    while not probe.edges and (before or probe.port.now < deadline):
        await probe.within(GLANCE, lambda: probe.edges)
        now = sounding(probe)
        if now and now == before:
            note_loss(probe, now)
            return now
        before = now
    return None
