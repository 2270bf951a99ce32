import numpy as np
from numpy.typing import NDArray

def modulate(codes: bytes) -> NDArray[np.uint8]:
    """One burst as µ-law, just as a port would send it."""

def demodulate(ulaw: NDArray[np.uint8]) -> list[tuple[int, int]]:
    """Each code in a recording, with the sample at which it starts, to within a frame."""
