from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def chords(
    frequencies: list[Sequence[float]],
    peaks: Sequence[float],
    seconds: list[float],
    *,
    gap: float = 0,
    offset: float = 0,
) -> NDArray[np.uint8]:
    """One after another as µ-law, with `gap` seconds of silence between them.

    Each has a frequency for each of the `peaks`, in 16-bit units, and is high by the share `offset`.
    """
