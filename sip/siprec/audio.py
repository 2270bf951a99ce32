"""An audio stream to a recorder. Its numbering runs on for as long as it lasts, whoever speaks in it."""

import contextlib
import functools
import math
import random
import secrets
from dataclasses import dataclass

import numpy as np
import pylibsrtp

from keypulse.dsp import g711
from keypulse.dsp.events import samples
from keypulse.sip import sdp
from keypulse.sip.addresses import is_unspecified
from keypulse.sip.rtp.packet import Packet
from keypulse.sip.rtp.ports import bind_pair
from keypulse.sip.siprec.feed import Feed
from keypulse.sip.siprec.metadata import Labelled
from keypulse.sip.siprec.tracks import Track
from keypulse.sip.text import rtp
from keypulse.sip.text.srtp import Key
from keypulse.sip.text.stream import REPORT_INTERVAL

LAWS = {0: "PCMU/8000", 8: "PCMA/8000"}
PACKET = samples(0.02)
TURN = 0.04
"""Seconds between calls of `send`."""

_MOST_IN_TURN = 4 * samples(TURN)
"""A backlog goes at four times the speed of speech."""
_SETTLED = 1.0
"""Seconds for which packets must be refused, or not refused, before that is believed."""
_REFUSALS_APART = 3.0
"""A host may send as few as one refusal a second."""


@dataclass(frozen=True)
class Audio:
    """The recorder's end of a stream."""

    address: str
    port: int
    rtcp: int
    profile: str
    law: int
    receives: bool
    key: Key | None


class AudioFeed(Feed[Audio]):
    def __init__(self, stream: Labelled, track: Track, host: str, ports: tuple[int, int], at: int) -> None:
        """Raises OSError."""
        super().__init__(stream, track, at)
        self.skipped = 0
        """Samples that left the track before they could be sent."""
        self._rtp, self._rtcp = bind_pair(host, ports)
        self.port = self._rtp.getsockname()[1]
        self._source, self._epoch = secrets.randbits(32), secrets.randbits(31)
        self._first_sequence, self._packets = secrets.randbits(15), 0
        self._cipher: pylibsrtp.Session | None = None
        self._cipher_key: Key | None = None
        self._after_gap = True
        self._report_at = self._began = self._refused_since = self._refused_at = -math.inf

    def find(self, description: sdp.Description) -> Audio | None:
        stream, address = description.audio, description.address
        _, _, profile, law, *_ = description.lines[0].split()
        if description.chosen is None or int(law) not in LAWS:
            return None
        receives = not ({"a=sendonly", "a=inactive"} & {*description.lines} or is_unspecified(address))
        key = next(filter(None, map(Key.read, stream.attributes)), None)
        return Audio(address, stream.port, stream.rtcp(), profile, int(law), receives, key)

    @property
    def behind(self) -> bool:
        return self.track.end - self.at >= PACKET

    def is_refused(self, now: float) -> bool:
        """Whether the network says that the packets do not arrive."""
        return self._refused_at - self._refused_since >= _SETTLED and now - self._refused_at < _REFUSALS_APART

    @property
    def was_taken(self) -> bool:
        """The refusals did not begin with the stream."""
        return self._refused_since - self._began > _SETTLED

    def send(self, now: float) -> None:
        assert self.far
        if self.far.receives:
            self._send_audio(self.far.law, now)
        if now >= self._report_at:
            self._report_at = now + REPORT_INTERVAL * random.uniform(0.5, 1.5)
            self._report()

    def close(self) -> None:
        self._report(rtp.goodbye(self._source))
        self._rtp.close()
        self._rtcp.close()

    def _formats(self, far: Audio | None) -> list[str]:
        laws = [far.law] if far else list(LAWS)
        return [" ".join(map(str, laws)), *(f"a=rtpmap:{law} {LAWS[law]}" for law in laws), "a=ptime:20"]

    def _aim(self, far: Audio | None) -> None:
        if far and far.receives:
            self._rtp.connect((far.address, far.port))
            if self._packets and not self.is_open:
                # What was said while the recorder held the stream is not wanted.
                self.at, self._after_gap = self.track.end, True
        if self.key and not self.key.same(self._cipher_key):
            self._cipher, self._cipher_key = self.key.session(inbound=False), self.key

    def _send_audio(self, law: int, now: float) -> None:
        if (gone := self.track.start - self.at) > 0:
            self.skipped, self.at, self._after_gap = self.skipped + gone, self.track.start, True
        if not self._packets:
            self._began = now
        audio = self.track.audio(self.at, _MOST_IN_TURN)
        audio = audio.translate(_to_alaw()) if law else audio
        for end in range(PACKET, len(audio) + 1, PACKET):
            sequence, timestamp = (self._first_sequence + self._packets) % 2**16, self._timestamp(self.at)
            packet = Packet(
                law, sequence, timestamp, self._source, audio[end - PACKET : end], self._after_gap
            )
            self._transmit(self._cipher.protect(bytes(packet)) if self._cipher else bytes(packet), now)
            self.at, self._packets, self._after_gap = self.at + PACKET, self._packets + 1, False

    def _transmit(self, data: bytes, now: float) -> None:
        try:
            self._rtp.send(data)
        except OSError:
            if now - self._refused_at > _REFUSALS_APART:
                self._refused_since = now
            self._refused_at = now
            # The error is most often an earlier packet's, and has kept this one from going.
            with contextlib.suppress(OSError):
                self._rtp.send(data)

    def _timestamp(self, at: int) -> int:
        return (self._epoch + at) % 2**32

    def _report(self, tail: bytes = b"") -> None:
        """It ties timestamps to the time of speaking, so audio that is sent late is still placed rightly."""
        far = self.far
        if not (far and far.rtcp) or is_unspecified(far.address) or (far.key and far.key.clear_reports):
            return
        counts = self._packets, self._packets * PACKET % 2**32
        data = (
            rtp.sender_report(self._source, self.track.time, self._timestamp(self.track.end), *counts) + tail
        )
        with contextlib.suppress(OSError):
            self._rtcp.sendto(
                self._cipher.protect_rtcp(data) if self._cipher else data, (far.address, far.rtcp)
            )


@functools.cache
def _to_alaw() -> bytes:
    """The nearest A-law code to each µ-law one."""
    codes = np.arange(256, dtype=np.uint8)
    distances = abs(g711.decode(codes).astype(int)[:, None] - g711.decode_alaw(codes))
    return bytes(distances.argmin(axis=1).astype(np.uint8))
