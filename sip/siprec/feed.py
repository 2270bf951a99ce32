"""One stream to a recorder: its lines in the SDP, and its keys."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

from keypulse.sip import sdp
from keypulse.sip.siprec.metadata import Labelled
from keypulse.sip.siprec.tracks import Track
from keypulse.sip.text.sender import Formats
from keypulse.sip.text.srtp import Key
from keypulse.sip.text.stream import Stream


class FarStream(Protocol):
    @property
    def profile(self) -> str: ...
    @property
    def receives(self) -> bool: ...
    @property
    def key(self) -> Key | None: ...


Far = TypeVar("Far", bound=FarStream)


class Feed(ABC, Generic[Far]):
    port: int

    def __init__(self, stream: Labelled, track: Track, at: int) -> None:
        self.stream = stream
        self.track = track
        self.at = at
        """The place in the track of what is to be sent next."""
        self.far: Far | None = None
        self.key: Key | None = None
        """Ours. The stream is offered or agreed as SRTP if there is one."""
        self.declined = False

    @property
    def is_open(self) -> bool:
        return bool(self.far and self.far.receives)

    @property
    def encrypted(self) -> bool:
        return bool(self.key and self.far and self.far.key)

    def lines(self, *, answering: bool) -> list[str]:
        agreed = self.far if answering else None
        kinds, *attributes = self._formats(self.far)
        profile = agreed.profile if agreed else "RTP/SAVP" if self.key else "RTP/AVP"
        if self.declined:
            return [f"m={self.stream.medium} 0 {profile} {kinds}"]
        return [
            f"m={self.stream.medium} {self.port} {profile} {kinds}",
            *attributes,
            "a=inactive" if agreed and not agreed.receives else "a=sendonly",
            f"a=label:{self.stream.label}",
            *([self.key.line()] if self.key else []),
        ]

    def agree(self, far: Far | None, *, is_offer: bool) -> None:
        """Raises OSError."""
        if far and far.key and is_offer:
            ours = self.key if self.key and self.key.suite == far.key.suite else None
            ours = ours or Key.create(suite=far.key.suite)
            self.key = replace(ours, tag=far.key.tag, clear_reports=far.key.clear_reports)
        self._aim(far)
        self.far, self.declined = far, not far

    @abstractmethod
    def find(self, description: sdp.Description) -> Far | None:
        """The recorder's end of this stream, in a description that has no other."""

    @property
    @abstractmethod
    def behind(self) -> bool:
        """The track has more for it to send."""

    @abstractmethod
    def send(self, now: float) -> None: ...
    @abstractmethod
    def close(self) -> None: ...
    @abstractmethod
    def _formats(self, far: Far | None) -> list[str]: ...
    @abstractmethod
    def _aim(self, far: Far | None) -> None: ...


class TextFeed(Feed[sdp.Text]):
    """T.140 (RFC 4103), whichever way the text crossed the call."""

    def __init__(self, stream: Labelled, track: Track, host: str, ports: tuple[int, int]) -> None:
        """Raises OSError."""
        super().__init__(stream, track, 0)
        self._rtp = Stream(lambda text: None, lambda warning: None)
        self._rtp.bind(host, ports)
        self.port = self._rtp.port

    def find(self, description: sdp.Description) -> sdp.Text | None:
        return next(iter(description.texts), None)

    @property
    def behind(self) -> bool:
        return self.at < self.track.typed or bool(self._rtp.sender.unsent)

    def send(self, now: float) -> None:
        if self.at < self.track.typed:
            self._rtp.send(self.track.text(self.at))
            self.at = self.track.typed

    def close(self) -> None:
        self._rtp.close()

    def _formats(self, far: sdp.Text | None) -> list[str]:
        return (far.formats if far else Formats()).described()

    def _aim(self, far: sdp.Text | None) -> None:
        if far:
            self._rtp.start(far, [], self.key, far.address)
        else:
            self._rtp.stop()
