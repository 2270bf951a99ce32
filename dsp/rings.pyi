import numpy as np
from numpy.typing import NDArray

def memory_file(name: str) -> int:
    """The descriptor of a new file that is never on a disk."""

class Rings:
    """Shared memory with a pair of audio rings per slot. It has no name, so it ends with its last user."""

    slots: int
    @staticmethod
    def create(slots: int) -> Rings: ...
    @staticmethod
    def attach(fd: int) -> Rings:
        """Maps the rings behind `fd`, which stays the caller's to close."""

    def fileno(self) -> int: ...
    def write(self, slot: int, pcm: NDArray[np.int16]) -> None:
        """Worker's side: what the SIP party said."""

    def read(self, slot: int, count: int) -> NDArray[np.int16]:
        """Worker's side: what the SIP party should hear, padded with silence."""

    def reset(self, slot: int) -> None:
        """Worker's side: forget the last call's audio."""

    def counters(self, slot: int) -> dict[str, int]:
        """`underruns` (times the audio ran dry) and `dropped_samples`, both directions together."""

    def close(self) -> None: ...
