"""A worker's audio: PJMEDIA's bridge, clocked from the worker's only thread, and joined to the rings."""

import ctypes

import pjsua2 as pj

from keypulse.dsp import pjmedia
from keypulse.dsp.rings import Rings

NATIVE = ctypes.CDLL(pj.Call.__swig_destroy__.__self__.__file__)
"""PJSIP's C functions, for the few that PJSUA2 does not wrap."""
RATE = 8000
FRAME_MS = 20
_SAMPLES = RATE * FRAME_MS // 1000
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


class _Text(ctypes.Structure):
    """`pj_str_t`."""

    _fields_ = (("start", ctypes.c_char_p), ("length", ctypes.c_ssize_t))


_PORT_NAME = _Text(b"rings", 5)


class RingPort:
    """Carries one call's audio at a time. It is never destroyed, since PJMEDIA 2.15 can crash doing that."""

    def __init__(self, rings: Rings) -> None:
        self._port = pjmedia.RingPort(rings)
        port, number = ctypes.c_void_p(self._port.address), ctypes.c_int()
        NATIVE.pjmedia_port_info_init(port, ctypes.byref(_PORT_NAME), 0, RATE, 1, 16, _SAMPLES)
        pool = _pointer_from("pjsua_pool_create", b"rings", ctypes.c_size_t(512), ctypes.c_size_t(512))
        if status := NATIVE.pjsua_conf_add_port(pool, port, ctypes.byref(number)):
            raise RuntimeError(f"PJMEDIA refused a port with status {status}")
        self._number = number.value

    def join(self, call: pj.AudioMedia, slot: int) -> None:
        self._port.attach(slot)
        NATIVE.pjsua_conf_connect(call.getPortId(), self._number)
        NATIVE.pjsua_conf_connect(self._number, call.getPortId())

    def leave(self) -> None:
        self._port.detach()


def take_clock() -> pjmedia.Clock:
    """Leaves the bridge with no sound device, and returns the clock that drives it instead."""
    master = _pointer_from("pjsua_set_no_snd_dev").value
    handle_events = ctypes.cast(NATIVE.pjsua_handle_events, ctypes.c_void_p).value
    assert master and handle_events
    return pjmedia.Clock(master, handle_events)


def _pointer_from(name: str, *arguments: object) -> ctypes.c_void_p:
    function = getattr(NATIVE, name)
    function.restype = ctypes.c_void_p
    return ctypes.c_void_p(function(*arguments))
