"""An MF receiver that is less forgiving than the pump's, for a simulated PSAP with margins of its own."""

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp import g711, tones
from keypulse.dsp.analysis import Tone, find_tones
from keypulse.dsp.events import Detect, samples
from keypulse.gateway.sides.spans.psap import Receiver

_NOMINAL = Receiver()


def is_fussy(receiver: Receiver) -> bool:
    return receiver != _NOMINAL


def takes(receiver: Receiver, ulaw: NDArray[np.uint8]) -> list[str]:
    """The signals in a recording that are within its margins."""
    heard = find_tones(g711.decode(ulaw), Detect.MF)
    return [
        tone.symbol
        for before, tone in zip([None, *heard], heard, strict=False)
        if _is_within(receiver, tone) and not (before and tone.start - before.end < samples(receiver.gap))
    ]


def _is_within(receiver: Receiver, tone: Tone) -> bool:
    weaker, stronger = sorted(tone.levels)
    error = np.abs(np.divide(tone.frequencies, tones.MF[tone.symbol]) - 1).max()
    return (
        receiver.weakest <= weaker
        and stronger <= receiver.strongest
        and stronger - weaker <= receiver.twist
        and 100 * error <= receiver.offset
        and tone.length >= samples(receiver.kp if tone.symbol == "KP" else receiver.digit)
    )
