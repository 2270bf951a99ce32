"""The streams of one recording session, and the offers and answers that set them up (RFC 7866 section 7)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from keypulse.sip import sdp
from keypulse.sip.addresses import family
from keypulse.sip.body import SDP, Part
from keypulse.sip.siprec.audio import LAWS, AudioFeed
from keypulse.sip.siprec.feed import Feed, TextFeed
from keypulse.sip.siprec.metadata import Labelled, Medium, Side
from keypulse.sip.siprec.tracks import Track
from keypulse.sip.text.srtp import Key


class UnusableError(Exception):
    """The recorder's description leaves no audio that can be sent. The streams are as they were."""


@dataclass(frozen=True)
class Place:
    """Where our streams are."""

    host: str
    advertised: str
    ports: tuple[int, int]


class Media:
    """Its owner must `close` it."""

    def __init__(self, tracks: Mapping[Side, Track], place: Place) -> None:
        self.audio: list[AudioFeed] = []
        self._feeds: list[Feed[Any]] = []
        self._tracks = tracks
        self._place = place
        self._session = sdp.Session()

    @property
    def streams(self) -> list[Labelled]:
        """Those that the recorder has not declined."""
        return [feed.stream for feed in self._feeds if not feed.declined]

    @property
    def encrypted(self) -> bool:
        return all(feed.encrypted for feed in self._feeds if feed.far)

    @property
    def behind(self) -> bool:
        return any(feed.is_open and feed.behind for feed in self._feeds)

    def add_audio(self, side: Side, at: int) -> None:
        """Raises OSError."""
        feed = AudioFeed(
            self._label("audio", side), self._tracks[side], self._place.host, self._place.ports, at
        )
        self.audio.append(feed)
        self._feeds.append(feed)

    def add_text(self, side: Side) -> None:
        """Raises OSError."""
        place = self._place
        self._feeds.append(TextFeed(self._label("text", side), self._tracks[side], place.host, place.ports))

    def offer(self, *, encrypt: bool) -> Part:
        for feed in self._feeds if encrypt else ():
            feed.key = feed.key or Key.create()
        return self._describe(self._feeds, answering=False)

    def answered(self, description: bytes, source: str) -> None:
        """A stream that the answer leaves out is declined. Raises UnusableError."""
        self._agree(self._feeds, _each_alone(description), source, is_offer=False)

    def refused(self) -> None:
        """The streams that our last offer would have added are dropped."""
        while not (self._feeds[-1].far or self._feeds[-1].declined):
            self._feeds.pop().close()

    def answer(self, description: bytes, source: str) -> Part:
        """Raises UnusableError."""
        if len(offered := _each_alone(description)) > len(self._feeds):
            raise UnusableError("it offered a stream of its own")
        self._agree(feeds := self._feeds[: len(offered)], offered, source, is_offer=True)
        return self._describe(feeds, answering=True)

    def send(self, now: float) -> None:
        for feed in self._feeds:
            if feed.far:
                feed.send(now)

    def close(self) -> None:
        while self._feeds:
            self._feeds.pop().close()

    def _label(self, medium: Medium, side: Side) -> Labelled:
        return Labelled(str(len(self._feeds) + 1), medium, side)

    def _describe(self, feeds: list[Feed[Any]], *, answering: bool) -> Part:
        lines = "\n".join(line for feed in feeds for line in feed.lines(answering=answering))
        return Part(SDP, self._session.outward(lines.encode(), self._place.advertised))

    def _agree(
        self, feeds: list[Feed[Any]], descriptions: list[bytes], source: str, *, is_offer: bool
    ) -> None:
        padded = [*descriptions, *[b""] * len(feeds)]
        ends = {
            feed: self._far_end(feed, each, source, is_offer)
            for feed, each in zip(feeds, padded, strict=False)
        }
        if not (taken := [feed for feed in self.audio if ends.get(feed)]):
            raise UnusableError("it took no G.711 audio" + " over SRTP" * bool(self.audio[0].key))
        for feed, far in ends.items():
            feed.agree(far, is_offer=is_offer)
        if len(taken) == 1:
            # A recorder that takes one stream must still have every party.
            taken[0].stream, taken[0].track = replace(taken[0].stream, side="all"), self._tracks["all"]

    def _far_end(self, feed: Feed[Any], description: bytes, source: str, is_offer: bool) -> Any:
        found = None if feed.declined else sdp.read(description, source, tuple(LAWS.values()))
        if not (far := found and feed.find(found)) or family(far.address) != family(self._place.host):
            return None
        if is_offer:
            return far if far.key or not (feed.key or "SAVP" in far.profile) else None
        if feed.key:
            return far if far.key and far.key.suite == feed.key.suite else None
        return None if "SAVP" in far.profile else replace(far, key=None)


def _each_alone(description: bytes) -> list[bytes]:
    """A description for each stream, since `sdp.read` looks for one of each kind."""
    head, *streams = re.split(rb"(?m)^(?=m=)", description)
    return [head + each for each in streams]
