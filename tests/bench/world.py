"""Callers and a PSAP for a gateway under load. Their SIP is here; their audio and hooks are in world.c."""

import asyncio
import ctypes
import os
import re
import socket
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from ctypes import c_double, c_int, c_int32, c_int64, c_uint8, c_uint32
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from keypulse.dsp import g711
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.caller import Caller
from keypulse.sip.content import describe
from tests.bench.dsp import compile_shared
from tests.gateway.rig import HOME
from tests.interop import spandsp

HOST = "127.0.0.1"
CHANNELS = 24
WINK_ENDS = 0.35
"""Seconds after a seizure."""
IDLE, TALKING = 0, 3
TO_PSAP, TO_CALLER = 0, 1
SO_TIMESTAMPNS = 35
VOICE = 0x46
"""The magnitude of every sample that a party says, in µ-law: about −21 dBm0."""
RETURN_LOSS = 11
TEXT = "m=text {1} RTP/AVP 98\r\na=rtpmap:98 t140/1000\r\n"
OFFER = "v=0\r\no=- 1 1 IN IP4 {0}\r\ns=-\r\nc=IN IP4 {0}\r\nt=0 0\r\nm=audio {1} RTP/AVP 0\r\na=rtcp:{1}\r\n"


class Party(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("fd", "state", "frames", "quiet", "taped", "hears", "kept")),
        *((name, c_uint32) for name in ("next", "last")),
        *((name, c_int64) for name in ("sent", "heard")),
        *((name, c_double) for name in ("error", "seized_at", "spilled_at")),
        ("line", c_uint8 * 160),
        ("window", c_uint8 * 320),
        ("said_at", c_double * 256),
        ("tape", c_uint8 * 40000),
    )

    def spill(self):
        """As spandsp reads it."""
        return " ".join(spandsp.mf_rx(g711.decode(np.array(self.tape[: self.taped], np.uint8))))


class Shared(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("running", "trunks", "echoing")),
        *((name, c_double) for name in ("start", "end", "late")),
        ("delays", c_int64 * 1000 * 2),
        ("spelling", c_uint8 * 8 * 256),
        ("hybrid", c_uint8 * 256 * 3),
        ("error", c_int32 * 128),
        ("parties", ctypes.POINTER(Party)),
    )


@dataclass(frozen=True)
class Audio:
    """What was said in a stretch of time, and what became of it."""

    sent: int
    heard: int
    delays: np.ndarray
    """Counts of 10 ms blocks by their delay in milliseconds: rows TO_PSAP and TO_CALLER."""
    late: float
    """The longest that we ourselves were kept from sending a packet, in milliseconds."""
    cancelled: np.ndarray
    """For each caller on a line with echo, the dB by which what is left of that is below it."""

    def __add__(self, other):
        late, cancelled = max(self.late, other.late), np.minimum(self.cancelled, other.cancelled)
        sums = self.sent + other.sent, self.heard + other.heard, self.delays + other.delays
        return Audio(*sums, late, cancelled)

    @property
    def lost(self):
        """Per cent."""
        return 100 * (1 - self.heard / self.sent)

    def delay(self, row, share=0.5):
        """The milliseconds within which this share of the blocks came."""
        counts = self.delays[row].cumsum()
        return int(np.searchsorted(counts, share * counts[-1])) + 1

    def mean(self, row):
        return float(np.average(np.arange(self.delays.shape[1]) + 0.5, weights=self.delays[row]))


class World:
    """As many callers as trunks."""

    def __init__(self, spans, exits, echoing):
        count = spans * CHANNELS
        parties = (Party * (2 * count))()
        self.trunks, self.callers = parties[:count], parties[count:]
        self.spans = [exits.enter_context(stamping_socket()) for _ in range(spans)]
        self.phones = [exits.enter_context(stamping_socket()) for _ in range(count)]
        self.unread_text = exits.enter_context(stamping_socket())
        for party, sock in zip(self.trunks[::CHANNELS] + self.callers, self.spans + self.phones, strict=True):
            party.fd, party.hears = sock.fileno(), -1
        self.shared = Shared(running=True, trunks=count, echoing=echoing, parties=parties)
        _tabulate(self.shared)

    async def listen(self, seconds):
        shared, parties = self.shared, self.trunks + self.callers
        for party in parties:
            party.sent = party.heard = party.error = 0
        delays = np.ctypeslib.as_array(shared.delays)
        delays[:] = shared.late = 0
        shared.start = time.time() + 0.05
        shared.end = shared.start + seconds
        await asyncio.sleep(seconds + 0.5)
        sent, heard = sum(party.sent for party in parties), sum(party.heard for party in parties)
        errors = [each.error / each.heard / 80 for each in self.callers if each.heard and shared.echoing]
        cancelled = 10 * np.log10(_amplitude() ** 2 / np.maximum(errors, 1)) - RETURN_LOSS
        return Audio(sent, heard, delays.copy(), shared.late * 1000, cancelled)


def _amplitude():
    return int(g711.decode(VOICE | 0x80))


def _tabulate(shared):
    codes = np.arange(256, dtype=np.uint8)
    linear, amplitude = g711.decode(codes), _amplitude()
    sums = np.add.outer([-amplitude, amplitude, 0], linear / 10 ** (RETURN_LOSS / 20))
    signs = np.unpackbits(codes[:, np.newaxis], axis=1, bitorder="little")
    np.ctypeslib.as_array(shared.spelling)[:] = signs << 7 | VOICE
    np.ctypeslib.as_array(shared.hybrid)[:] = [g711.encode(each.round().astype(np.int16)) for each in sums]
    np.ctypeslib.as_array(shared.error)[:] = (linear[128:].astype(int) - amplitude) ** 2


class Call:
    """From a caller with a number of its own and a PIDF-LO location."""

    def __init__(self, world, peer, index, *, located=True, text=False):
        self.peer, self.index, self.text = peer, index, text
        self.party, self.phone = world.callers[index], world.phones[index]
        self.callback = f"{201 + index // 100}55501{index % 100:02}"
        self.dialog = peer.call() if located else peer.call(f"sip:911@{HOST}")
        headers, parts = describe(Caller(callback=self.callback, location=HOME), "example.test")
        self.invite = self.dialog.request("INVITE", *(headers if located else ()))
        offer = OFFER.format(*self.phone.getsockname()) + text * TEXT.format(*world.unread_text.getsockname())
        write_parts(self.invite, [Part(SDP, offer.encode()), *(parts if located else ())])
        message = bytes(self.invite)
        self.invited_at = time.time()
        peer.send(message)

    async def talk(self):
        answer = await self.peer.expect(200, self.invite)
        assert not self.text or re.search(rb"m=text [1-9]", answer.body), "text was declined"
        self.dialog.ack(answer)
        self.phone.connect((HOST, int(re.search(rb"m=audio (\d+)", answer.body)[1])))
        self.party.state = TALKING
        # Provisional responses are never taken, and would be searched through for ever.
        self.peer.inbox[:] = [each for each in self.peer.inbox if each.status >= 200 or each.method]
        return self

    async def cancel(self):
        await self.peer.ask(self.dialog.cancel(self.invite))
        ack = self.dialog.cancel(self.invite)
        refusal = await self.peer.expect(487, self.invite)
        ack.method = "ACK"
        ack.set("CSeq", "1 ACK")
        ack.set("To", refusal.get("To"))
        self.peer.send(ack)
        self.peer.inbox.clear()


@contextmanager
def world(spans, *, echoing=False):
    with ExitStack() as exits:
        outside = World(spans, exits, echoing)
        thread = threading.Thread(target=library().run, args=[ctypes.byref(outside.shared)])
        thread.start()
        # Real callers and PSAPs do not wait for the gateway's cores.
        with suppress(PermissionError):
            os.sched_setscheduler(thread.native_id, os.SCHED_FIFO, os.sched_param(1))
        try:
            yield outside
        finally:
            outside.shared.running = False
            thread.join()


def stamping_socket():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    sock.bind((HOST, 0))
    return sock


@cache
def library():
    with tempfile.TemporaryDirectory() as folder:
        return ctypes.CDLL(compile_shared(Path(__file__).with_suffix(".c"), Path(folder), "-lm"))
