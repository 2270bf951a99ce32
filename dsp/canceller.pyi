import numpy as np
from numpy.typing import NDArray

from keypulse.dsp.events import Echo

LONGEST_TAIL: float

def scan(
    sent: NDArray[np.uint8], received: NDArray[np.uint8], *, tail: float = 0.064, suppress: bool = True
) -> tuple[NDArray[np.uint8], Echo | None]:
    """Runs a canceller over two whole recordings. Without `suppress`, it only subtracts."""

def instruction_sets() -> list[str]:
    """Those that this processor can run, fastest first."""

def use(name: str) -> None:
    """Selects the instruction set for the whole process. The fastest is selected at import."""
