"""WAV files. In memory a recording is a row of 8 kHz linear samples for each channel."""

import io
import logging
import wave
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from keypulse.dsp import g711
from keypulse.dsp.events import SAMPLE_RATE
from keypulse.gateway.base.files import read_bytes
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.watch.decode import raw

log = logging.getLogger(__name__)

Audio = NDArray[np.int16] | NDArray[np.uint8]
"""One channel at 8 kHz: linear if int16, µ-law if uint8."""

_LOWEST_RATE = 4000
"""Any less cannot hold the 1700 and 1800 Hz of MF and TTY."""
_BLOCK = 1 << 16
_OPEN_ENDED = 0x7FFF0000
"""A recorder that writes to a pipe cannot know its length, and declares at least this."""


def linear(audio: Audio) -> NDArray[np.int16]:
    return (
        g711.decode(audio.view(np.uint8)) if audio.dtype == np.uint8 else audio.astype(np.int16, copy=False)
    )


def encode(*channels: Audio) -> bytes:
    """A 16-bit WAV file, which every player opens. Shorter channels are padded with silence."""
    frames = np.zeros((max(map(len, channels)), len(channels)), np.int16)
    for column, audio in zip(frames.T, channels, strict=True):
        column[: len(audio)] = linear(audio)
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((len(channels), 2, SAMPLE_RATE, len(frames), "NONE", ""))
        writer.writeframes(frames.tobytes())
    return file.getvalue()


def write(path: Path, *channels: Audio) -> None:
    try:
        path.write_bytes(encode(*channels))
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror}") from None


def read(
    path: Path, encoding: raw.Encoding | None = None, rate: int | None = None, name: str = ""
) -> NDArray[np.int16]:
    """Any encoding that libsndfile knows, at any rate. `encoding` and `rate` are for bare audio."""
    data, path = read_bytes(path), Path(name or path)
    try:
        with _open(path, data, raw.layout(path, data, encoding, rate)) as file:
            if file.samplerate < _LOWEST_RATE:
                raise UserError(
                    f"{path}: {file.samplerate} Hz is too low a rate for the tones; record at 8000 or more"
                )
            return _resample(file)
    except soundfile.LibsndfileError as error:
        raise UserError(f"{path}: {_diagnose(data, error.error_string)}") from None


def _open(path: Path, data: bytes, layout: tuple[raw.Encoding, int] | None) -> soundfile.SoundFile:
    if not layout:
        return soundfile.SoundFile(io.BytesIO(_mend_length(path, data)))
    encoding, rate = layout
    return soundfile.SoundFile(io.BytesIO(data), "r", rate, 1, *raw.LAYOUTS[encoding], "RAW")


def _resample(file: soundfile.SoundFile) -> NDArray[np.int16]:
    stream = soxr.ResampleStream(file.samplerate, SAMPLE_RATE, file.channels)
    blocks, last = [], False
    while not last:
        block = np.nan_to_num(file.read(_BLOCK, "float32", always_2d=True)).clip(-1, 1)
        last = len(block) < _BLOCK
        if file.samplerate != SAMPLE_RATE:
            block = stream.resample_chunk(block, last)
        blocks.append((block.T * 32768).round().clip(-32768, 32767).astype(np.int16))
    return np.ascontiguousarray(np.hstack(blocks))


def _mend_length(path: Path, data: bytes) -> bytes:
    """A recorder that was killed leaves the audio's length as zero; a bad copy leaves it too long."""
    at = 12
    while data.startswith(b"RIFF") and at + 8 <= len(data):
        declared, present = int.from_bytes(data[at + 4 : at + 8], "little"), len(data) - at - 8
        if data[at : at + 4] != b"data":
            at += 8 + declared + declared % 2
            continue
        if present < declared < _OPEN_ENDED:
            log.warning("%s: is cut short, with %d of %d bytes of audio", path, present, declared)
        if declared == 0 and present:
            return data[: at + 4] + min(present, _OPEN_ENDED).to_bytes(4, "little") + data[at + 8 :]
        break
    return data


def _diagnose(data: bytes, reason: str) -> str:
    if not data:
        return "is empty"
    if data.startswith(b"RIFF"):
        return (
            f"is a damaged or unusual WAV file ({reason.rstrip('.')}); save it again as 16-bit PCM or µ-law"
        )
    return f"is not a WAV file or a capture; {raw.ADVICE}"
