import numpy as np
from numpy.typing import NDArray

from keypulse.dsp.events import Detect

def scan(ulaw: NDArray[np.uint8], detector: Detect) -> list[tuple[int, str, int, int]]:
    """Runs one detector over recordings, a channel to a row. Gives each row, symbol, start and length."""

def instruction_sets() -> list[str]:
    """Those that this processor can run, fastest first."""

def use(name: str) -> None:
    """Selects the filters' instruction set for the whole process. The fastest is selected at import."""
