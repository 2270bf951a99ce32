"""A spill as the audio that goes onto a trunk."""

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711, tones
from keypulse.dsp.events import samples
from keypulse.gateway.sides.trunks.formats import Spill
from keypulse.gateway.sides.trunks.settings import GroupSettings

# `fast` sits one millisecond inside the short edge of each window in 03-002 section 2.1.1.
MF_TIMING = {
    "standard": tones.MfTiming(),
    "fast": tones.MfTiming(kp=0.116, digit=0.054, st=0.056, gap=0.056),
}


def outpulse(spill: Spill, group: GroupSettings) -> NDArray[np.uint8]:
    """µ-law, from the end of the wink to the moment that the caller is cut through."""
    before, after = (
        g711.encode(np.zeros(samples(seconds), np.int16))
        for seconds in (group.timers.spill_delay, group.timers.spill_tail)
    )
    return np.concatenate([before, tones.mf(spill.symbols, MF_TIMING[group.timing]), after])
