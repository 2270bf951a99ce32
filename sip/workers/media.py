"""A worker's audio: PJMEDIA's bridge, clocked from the worker's only thread, and joined to the rings."""

import ctypes
from collections.abc import Sequence

import pjsua2 as pj

from keypulse.dsp import pjmedia
from keypulse.dsp.rings import Rings
from keypulse.sip.codecs import USUAL
from keypulse.sip.rtp.quality import Quality

NATIVE = ctypes.CDLL(pj.Call.__swig_destroy__.__self__.__file__)
"""PJSIP's C functions, for the few that PJSUA2 does not wrap."""
RATE = 8000
FRAME_MS = 20
SAMPLES = RATE * FRAME_MS // 1000


class MediaError(RuntimeError):
    """PJMEDIA refused something."""


def configure(config: pj.MediaConfig) -> None:
    config.threadCnt = 0
    config.hasIoqueue = False
    config.clockRate = RATE
    config.audioFramePtime = FRAME_MS
    config.noVad = True
    config.ecTailLen = 0


def choose_codecs(endpoint: pj.Endpoint, codecs: Sequence[str] = USUAL) -> None:
    endpoint.codecSetPriority("*", 0)
    for rank, codec in enumerate(codecs):
        endpoint.codecSetPriority(codec, 200 - rank)


def quality(stream: pj.StreamInfo, statistics: pj.StreamStat) -> Quality:
    """The far end reports how many of our packets it lost, and not how many it got."""
    rtcp = statistics.rtcp
    heard, sent = rtcp.rxStat, rtcp.txStat
    return Quality(
        stream.rxPt,
        stream.codecName,
        stream.codecClockRate,
        jitter=_mean_ms(heard.jitterUsec),
        loss=_percent(heard.loss, heard.pkt + heard.loss) if heard.pkt else None,
        far_jitter=_mean_ms(sent.jitterUsec),
        far_loss=_percent(sent.loss, sent.pkt) if sent.updateCount and sent.pkt else None,
        round_trip=_mean_ms(rtcp.rttUsec),
    )


def _mean_ms(microseconds: pj.MathStat) -> float | None:
    return round(microseconds.mean / 1000, 1) if microseconds.n else None


def _percent(part: int, whole: int) -> float:
    return round(100 * min(part / whole, 1), 1)


class Text(ctypes.Structure):
    """`pj_str_t`."""

    _fields_ = (("start", ctypes.c_char_p), ("length", ctypes.c_ssize_t))


_PORT_NAME = Text(b"rings", 5)


class RingPort:
    """Carries one call's audio at a time. It is never destroyed, since PJMEDIA 2.15 can crash doing that."""

    def __init__(self, rings: Rings) -> None:
        self._port = pjmedia.RingPort(rings)
        port, number = ctypes.c_void_p(self._port.address), ctypes.c_int()
        NATIVE.pjmedia_port_info_init(port, ctypes.byref(_PORT_NAME), 0, RATE, 1, 16, SAMPLES)
        _check("add a port", NATIVE.pjsua_conf_add_port(new_pool(), port, ctypes.byref(number)))
        self.number = number.value

    def attach(self, slot: int) -> None:
        self._port.attach(slot)

    def join(self, call: pj.AudioMedia, slot: int) -> None:
        """Raises MediaError."""
        self.attach(slot)
        connect(call.getPortId(), self.number)
        connect(self.number, call.getPortId())

    def leave(self) -> None:
        self._port.detach()


def connect(source: int, sink: int) -> None:
    if min(source, sink) < 0:
        raise MediaError("PJMEDIA has no port for the stream")
    _check("connect the audio", NATIVE.pjsua_conf_connect(source, sink))


def take_clock() -> pjmedia.Clock:
    """Leaves the bridge with no sound device, and returns the clock that drives it instead."""
    master = pointer_from("pjsua_set_no_snd_dev").value
    handle_events = ctypes.cast(NATIVE.pjsua_handle_events, ctypes.c_void_p).value
    assert master and handle_events
    return pjmedia.Clock(master, handle_events)


def loop_under(srtp: int) -> int:
    """PJSUA2 wraps each of its transports in an SRTP one, whether or not the call uses that."""
    return pointer_from("pjmedia_transport_srtp_get_member", ctypes.c_void_p(srtp)).value or 0


def new_pool() -> ctypes.c_void_p:
    return pointer_from("pjsua_pool_create", b"keypulse", ctypes.c_size_t(512), ctypes.c_size_t(512))


def pointer_from(name: str, *arguments: object) -> ctypes.c_void_p:
    function = getattr(NATIVE, name)
    function.restype = ctypes.c_void_p
    if not (address := function(*arguments)):
        raise MediaError(f"{name} gave nothing")
    return ctypes.c_void_p(address)


def _check(attempt: str, status: int) -> None:
    if status:
        raise MediaError(f"PJMEDIA could not {attempt} (status {status})")
