"""Audio with no header: what its name or its bytes say of its encoding and rate."""

import logging
from enum import StrEnum, auto
from pathlib import Path

import numpy as np

from keypulse.gateway.base.settings import UserError

log = logging.getLogger(__name__)


class Encoding(StrEnum):
    ULAW = auto()
    ALAW = auto()
    S16LE = auto()
    S16BE = auto()


LAYOUTS = {
    Encoding.ULAW: ("ULAW", "FILE"),
    Encoding.ALAW: ("ALAW", "FILE"),
    Encoding.S16LE: ("PCM_16", "LITTLE"),
    Encoding.S16BE: ("PCM_16", "BIG"),
}
"""libsndfile's subtype and byte order."""
ADVICE = "if it is bare µ-law, A-law or linear audio, say which with --encoding"

_ENDINGS = {
    **dict.fromkeys(["ul", "ulaw", "ulw", "mu", "mulaw", "pcmu", "g711u"], (Encoding.ULAW, 8000)),
    **dict.fromkeys(["al", "alaw", "alw", "pcma", "g711a"], (Encoding.ALAW, 8000)),
    **dict.fromkeys(["sln", "slin", "sw", "s16"], (Encoding.S16LE, 8000)),
    **{
        f"sln{rate // 1000}": (Encoding.S16LE, rate)
        for rate in (12000, 16000, 24000, 32000, 44100, 48000, 96000)
    },
}
_VAGUE_ENDINGS = ("raw", "pcm")
_HEADERS = (b"RIFF", b"RIFX", b"RF64", b".snd", b"FORM", b"fLaC", b"OggS")
_QUIET = {
    Encoding.ULAW: [*range(0x78, 0x80), *range(0xF8, 0x100)],
    Encoding.ALAW: [*range(0x54, 0x58), *range(0xD4, 0xD8)],
}
_PAUSES = 0.1
"""The share of a recording that must be quiet for its encoding to show."""


def layout(
    path: Path, data: bytes, encoding: Encoding | None, rate: int | None
) -> tuple[Encoding, int] | None:
    """None for a file that has a header, or should have. Raises UserError."""
    if data.startswith(_HEADERS) or not data:
        if data and (encoding or rate):
            raise UserError(f"{path}: has a header that gives its encoding and rate; leave out the options")
        return None
    ending = path.suffix.lower().removeprefix(".")
    named, usual = _ENDINGS.get(ending, (None, 8000))
    if known := encoding or named:
        return known, rate or usual
    if ending not in _VAGUE_ENDINGS:
        return None
    if not (guess := _guess(data)):
        raise UserError(f"{path}: neither its name nor its bytes tell its encoding; {ADVICE}")
    log.warning(
        "%s: was taken for %s at %d Hz; if it is not, use --encoding and --rate", path, guess, rate or usual
    )
    return guess, rate or usual


def _guess(data: bytes) -> Encoding | None:
    """By its pauses, for which each encoding has its own bytes. A zero byte is a loud sound in G.711."""
    shares = np.bincount(np.frombuffer(data, np.uint8), minlength=256) / len(data)
    if shares[0] > _PAUSES:
        samples = np.frombuffer(data[: len(data) // 2 * 2], "<i2")
        little, big = (np.abs(each, dtype=float).sum() for each in (samples, samples.byteswap()))
        return Encoding.S16LE if little <= big else None
    (less, _), (more, law) = sorted((shares[codes].sum(), law) for law, codes in _QUIET.items())
    return law if more > max(_PAUSES, 4 * less) else None
