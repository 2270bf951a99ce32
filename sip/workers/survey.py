"""Finds out what a build of PJSIP can do, by trying it in a process that is then thrown away.

Its limits are constants that only its headers state, and going past one aborts the process.
"""

import ctypes
import os
import resource
import select
import signal
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pjsua2 as pj

from keypulse.dsp.pump import Pump
from keypulse.dsp.rings import Rings
from keypulse.dsp.transport import Poller, Transport
from keypulse.sip.rtp.ports import bind_pair
from keypulse.sip.workers import endpoint, media
from keypulse.sip.workers.media import NATIVE
from keypulse.sip.workers.protocol import Build, Line, Named, Unfit

OLDEST = (2, 15)
_MOST_CALLS = 4096
_MOST_ACCOUNTS = 64
_OWN_FILES = 4
"""Descriptors that a worker needs beside its calls' and those that are open here."""
_LEVEL = 1884
"""A sample that µ-law leaves as it is."""
_PACKET = b"\x80" + bytes(range(1, 32))
_PATIENCE = 2
_OPERATIONS_AT, _ATTACH, _SEND_RTP = 40, 1, 3
_Operation = ctypes.CFUNCTYPE(ctypes.c_int)
_Receive = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_ssize_t)


class Survey:
    """It must outlive its process, as PJSIP goes on pointing into it."""

    def __init__(self) -> None:
        self._pjsua = pj.Endpoint()
        self._ports: list[media.RingPort] = []

    def report(self, tell: Callable[[Line], None]) -> None:
        """The version goes first, so that a crash can be laid at its door."""
        version = self._pjsua.libVersion()
        tell(Named(version.full))
        try:
            flaw = self._flaw((version.major, version.minor))
            tell(Unfit(flaw) if flaw else self._measure(version.full))
        except pj.Error as error:
            tell(Unfit(f"does not start: {error.reason}"))
        except (AttributeError, media.MediaError) as error:
            tell(Unfit(f"lacks something: {error}"))

    def _flaw(self, version: tuple[int, int]) -> str | None:
        if version < OLDEST:
            return "is older than {}.{}".format(*OLDEST)
        if ctypes.sizeof(ctypes.c_void_p) != 8:
            return "is a 32-bit build"
        if not hasattr(NATIVE, "pjmedia_transport_srtp_create"):
            return "was built without SRTP"
        endpoint.start(self._pjsua, _MOST_CALLS)
        if not self._carries_audio():
            return "did not carry a test signal through its bridge"
        return None if self._carries_packets() else "did not carry a test packet through its transport"

    def _carries_audio(self) -> bool:
        """A call's path without the RTP. It proves the layout that `dsp/pjmedia.pyx` takes for granted."""
        rings, pump, clock = Rings.create(2), Pump(), media.take_clock()
        self._ports = [media.RingPort(rings) for _ in range(2)]
        for slot, port in enumerate(self._ports):
            port.attach(slot)
            echo = pump.add_ring_port(rings, slot)
            echo.hear(echo)
        media.connect(*(port.number for port in self._ports))
        frame = np.full(media.SAMPLES, _LEVEL, np.int16)
        for _ in range(10):
            rings.write(0, frame)
            pump.step(2)
            clock.tick()
            heard = rings.read(1, media.SAMPLES)
        pump.close()
        return bool(np.array_equal(heard, frame))

    def _carries_packets(self) -> bool:
        """Out of a loop transport, round a socket, and back. It proves the layout in `dsp/transport.pyx`."""
        poller, loop, arrived = Poller(), ctypes.c_void_p(), []
        NATIVE.pjmedia_transport_loop_create(
            media.pointer_from("pjsua_get_pjmedia_endpt"), ctypes.byref(loop)
        )
        transport, pair = Transport(poller), bind_pair(endpoint.HOST, (1024, 65535))
        transport.adopt(loop.value or 0)
        transport.use(*pair)
        transport.follow(pair[0].getsockname(), [pair[0].getsockname()], None, False)
        table = ctypes.POINTER(_Operation).from_address((loop.value or 0) + _OPERATIONS_AT)
        receive = _Receive(lambda _, data, size: arrived.append(ctypes.string_at(data, size)))
        nowhere, size = ctypes.create_string_buffer(32), ctypes.c_size_t(len(_PACKET))
        table[_ATTACH](loop, loop, nowhere, None, 16, receive, None)
        table[_SEND_RTP](loop, _PACKET, size)
        select.select(pair, [], [], _PATIENCE)
        poller.step(0)
        return arrived == [_PACKET]

    def _measure(self, version: str) -> Build:
        calls = int(NATIVE.pjsua_call_get_max_count())
        codecs = list(dict.fromkeys(each.codecId for each in self._pjsua.codecEnum2()))
        if not _count(_resample, 1):
            codecs = [each for each in codecs if f"/{media.RATE}/" in each]
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        sockets = files - len(list(Path("/proc/self/fd").iterdir())) - _OWN_FILES
        return Build(version, calls, sockets, _count(_add_account, _MOST_ACCOUNTS), codecs)


def _count(step: Callable[[], bool], most: int) -> int:
    """How many times a step succeeds, in a copy of this process."""
    reading, writing = os.pipe()
    if os.fork() == 0:
        try:
            # A failed assertion is an answer here, and should leave neither a message nor a core file.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            libc = ctypes.CDLL(None)
            libc.signal(signal.SIGABRT, libc._exit)
            while most and step():
                most -= os.write(writing, b".")
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as successes:
        return len(successes.read())


def _add_account() -> bool:
    return not NATIVE.pjsua_acc_add_local(0, False, None)


def _resample() -> bool:
    made = ctypes.byref(ctypes.c_void_p())
    return not NATIVE.pjmedia_resample_create(media.new_pool(), 0, 0, 1, 16000, media.RATE, 320, made)
