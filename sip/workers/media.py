"""A worker's audio: PJMEDIA's bridge, clocked from the worker's only thread, and joined to the rings."""

import ctypes
import time

import pjsua2 as pj

from keypulse.dsp.rings import Rings

NATIVE = ctypes.CDLL(pj.Call.__swig_destroy__.__self__.__file__)
"""PJSIP's C functions, for the few that PJSUA2 does not wrap."""
RATE = 8000
FRAME_MS = 20
_SAMPLES = RATE * FRAME_MS // 1000
_MOST_LATE = 0.2
_CODECS = ("PCMU/8000/1", "PCMA/8000/1", "G722/16000/1")


def configure(config: pj.MediaConfig) -> None:
    config.threadCnt = 0
    config.hasIoqueue = False
    config.clockRate = RATE
    config.audioFramePtime = FRAME_MS
    config.noVad = True
    config.ecTailLen = 0


def choose_codecs(endpoint: pj.Endpoint) -> None:
    endpoint.codecSetPriority("*", 0)
    for rank, codec in enumerate(_CODECS):
        endpoint.codecSetPriority(codec, 200 - rank)


class RingPort(pj.AudioMediaPort):  # type: ignore[misc]
    """Carries one call's audio at a time. It is never destroyed, since PJMEDIA 2.15 can crash doing that."""

    def __init__(self, rings: Rings) -> None:
        super().__init__()
        self._rings = rings
        self._slot: int | None = None
        audio = pj.MediaFormatAudio()
        audio.init(pj.PJMEDIA_FORMAT_PCM, RATE, 1, FRAME_MS * 1000, 16)
        self.createPort("rings", audio)

    def join(self, call: pj.AudioMedia, slot: int) -> None:
        if self._slot is None:
            self._rings.reset(slot)
        self._slot = slot
        call.startTransmit(self)
        self.startTransmit(call)

    def leave(self) -> None:
        self._slot = None

    def onFrameReceived(self, frame: pj.MediaFrame) -> None:  # noqa: N802
        if self._slot is not None and frame.size:
            self._rings.write_vector(self._slot, int(frame.buf.this))

    def onFrameRequested(self, frame: pj.MediaFrame) -> None:  # noqa: N802
        if self._slot is not None:
            self._rings.read_vector(self._slot, int(frame.buf.this), _SAMPLES)
            frame.type = pj.PJMEDIA_FRAME_TYPE_AUDIO


class _Frame(ctypes.Structure):
    """`pjmedia_frame`."""

    _fields_ = (
        ("type", ctypes.c_int),
        ("buf", ctypes.c_void_p),
        ("size", ctypes.c_size_t),
        ("timestamp", ctypes.c_uint64),
        ("bit_info", ctypes.c_uint32),
    )


class Clock:
    """Stands where a sound device would, on the bridge's master port."""

    def __init__(self) -> None:
        NATIVE.pjsua_set_no_snd_dev.restype = ctypes.c_void_p
        self._master = ctypes.c_void_p(NATIVE.pjsua_set_no_snd_dev())
        self._get_frame = NATIVE.pjmedia_port_get_frame
        self._buffer = (ctypes.c_int16 * _SAMPLES)()
        self._frame = _Frame(buf=ctypes.addressof(self._buffer))
        self.due = 0.0

    def run(self) -> None:
        """Moves the frames that are due. After a long stop it starts afresh, and does not catch up."""
        now = time.monotonic()
        if now - self.due > _MOST_LATE:
            self.due = now
        while self.due <= now:
            self.tick()
            self.due += FRAME_MS / 1000

    def tick(self) -> None:
        self._frame.size = ctypes.sizeof(self._buffer)
        self._get_frame(self._master, ctypes.byref(self._frame))
        self._frame.timestamp += _SAMPLES
