"""The audio in a capture, call by call."""

import logging
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from keypulse.dsp.events import SAMPLE_RATE, Detect
from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.captures import reader, rtp
from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.captures.frames import is_capture
from keypulse.gateway.directory.captures.ledger import Ledger
from keypulse.gateway.directory.captures.offers import Offers, life_of
from keypulse.gateway.directory.captures.source import Progress, Source, open_source
from keypulse.gateway.watch.decode import findings
from keypulse.gateway.watch.decode.channel import Channel
from keypulse.gateway.watch.decode.streams import Heard, hear
from keypulse.sip.content.text import clean

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Conversation:
    """A call's streams, or those between two ports that no call in the capture names."""

    call_id: str | None
    streams: list[rtp.Stream]

    def __str__(self) -> str:
        return f"call {clean(self.call_id)}" if self.call_id else f"no call: {self.streams[0]}"


@dataclass(frozen=True)
class Decoded:
    conversation: Conversation
    heard: list[Heard]

    @classmethod
    def of(cls, conversation: Conversation) -> "Decoded":
        return cls(conversation, hear(conversation.streams))

    @property
    def channels(self) -> list[Channel]:
        return [each.channel for each in self.heard if each.channel]

    def to_json(self) -> Json:
        streams = [each.to_json() for each in self.heard]
        return findings.to_json(self.channels) | {
            "sip_call_id": self.conversation.call_id,
            "streams": streams,
        }

    def describe(self) -> Iterator[str]:
        if self.conversation.call_id:
            yield str(self.conversation)
        yield from map(str, self.heard)
        yield from (f"warning: {each.name}: {warning}" for each in self.heard for warning in each.warnings)
        if self.channels:
            yield from ["", *findings.describe(self.channels)]


def conversations(
    path: Path, name: str, call_id: str | None, ssrc: int | None, progress: Progress | None = None
) -> list[Conversation]:
    """Raises UserError, also if there is none."""
    offers = Offers()
    with open_source(path, progress, name) as source:
        calls = _noting(source, offers)
        if call_id:
            call_id = reader.pick(calls, call_id, name)[0].call_id
        deque(calls, maxlen=0)
    with open_source(path, progress, name) as again:
        try:
            found = _grouped(rtp.read_streams(again, offers, call_id, ssrc))
        except rtp.TooMuchError as error:
            choices = error.streams if call_id else _grouped(error.streams)
            fix = "cut it with editcap" if ssrc is not None else "pick some with --call-id or --ssrc"
            limit = f"over {rtp.MOST_PACKETS:,} RTP packets, too many to decode at once"
            raise UserError(f"{name}: has {limit}; {fix}:{reader.listed(choices)}") from None
    if not found:
        by_ssrc = "" if ssrc is None else f" with SSRC {ssrc:#010x}"
        whose = f" of the call {clean(call_id)}" if call_id else by_ssrc
        raise UserError("\n  ".join([f"{name}: has no RTP{whose}", *reader.faults_of(source)]))
    reader.report_faults(source)
    return found


def keys_of(call: CapturedCall, path: Path, progress: Progress | None = None) -> list[tuple[float, str]]:
    """What the caller dialled in RTP, as events or else as tones, each with its time in the capture."""
    offers = Offers()
    with open_source(path, progress) as source:
        if not is_capture(source.head):
            return []
        deque(_noting(source, offers), maxlen=0)
    with open_source(path, progress) as source:
        try:
            streams = rtp.read_streams(source, offers, call.call_id, None)
        except rtp.TooMuchError as error:
            log.warning("the call's RTP is too long to read whole, so its later keys are left out")
            streams = error.streams
    if not (callers := [each for each in streams if each.is_callers and each.life == life_of(call)]):
        return []
    # A relay sends the same keys again.
    own = [each for each in callers if each.source[0] == callers[0].source[0]]
    channels = [each.channel for each in hear(own) if each.channel]
    events = [key for channel in channels for key in channel.keys]
    tones = [(t.start, t.symbol) for channel in channels for t in channel.tones if t.detector is Detect.DTMF]
    return [(own[0].arrivals[0][0] + at / SAMPLE_RATE, key) for at, key in sorted(events or tones)]


def _noting(source: Source, offers: Offers) -> Iterator[CapturedCall]:
    """The capture's calls, each added to `offers` as it passes."""
    for call in Ledger(source.faults).calls(reader.sightings(source)):
        offers.add(call)
        yield call


def _grouped(streams: list[rtp.Stream]) -> list[Conversation]:
    groups: dict[object, Conversation] = {}
    for stream in streams:
        key = stream.call_id or frozenset([stream.source, stream.destination])
        groups.setdefault(key, Conversation(stream.call_id, [])).streams.append(stream)
    return list(groups.values())
