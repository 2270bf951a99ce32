"""A stretch of one trunk, as a test set bridged across it would have taken it down."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from keypulse.dsp.events import SAMPLE_RATE, samples
from keypulse.gateway.base.events import Json
from keypulse.gateway.watch.decode import wav

SILENCE = 0xFF
"""In µ-law."""
SUFFIX = ".tape"
"""Ends a tape's name among a call's attachments."""

_BETWEEN_TAPES = samples(0.5)

Kind = Literal["set-up", "flash", "conversation"]
Edges = Sequence[tuple[int, bool]]
"""Each sample at which a hook changed, and whether it went off-hook. The first gives the state at 0."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Tape:
    trunk: str
    kind: Kind
    time: float
    """Of the first sample."""
    hooks: Sequence[Edges]
    """Ours, then the far end's."""
    audio: NDArray[np.uint8]
    """Two rows of µ-law: sent, then received."""

    def to_json(self) -> Json:
        seconds = self.audio.shape[1] / SAMPLE_RATE
        return {"trunk": self.trunk, "kind": self.kind, "time": self.time, "seconds": seconds}

    def __bytes__(self) -> bytes:
        """A line of JSON and the audio, in zlib's format. Voice gains too little to be worth the time."""
        head = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "audio"}
        whole = json.dumps(head).encode() + b"\n" + self.audio.tobytes()
        return zlib.compress(whole, 0 if self.kind == "conversation" else 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        line, _, audio = zlib.decompress(data).partition(b"\n")
        head = json.loads(line)
        head["hooks"] = [[tuple(edge) for edge in edges] for edges in head["hooks"]]
        return cls(**head, audio=np.frombuffer(audio, np.uint8).reshape(2, -1))


def to_wav(tapes: Sequence[Tape]) -> bytes:
    """The tapes one after another: what we sent on the left, and what we received on the right."""
    gap = np.full((2, _BETWEEN_TAPES), SILENCE, np.uint8)
    return wav.encode(*np.hstack([part for tape in tapes for part in (gap, tape.audio)][1:]))
