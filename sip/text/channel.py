"""One dialog's real-time text: what its user can do with it, and its part in each offer and answer."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import replace

from keypulse.sip.addresses import family
from keypulse.sip.sdp import Description, Text, TextLines, direction_toward
from keypulse.sip.text.carrier import Carrier, TextState
from keypulse.sip.text.sender import Formats
from keypulse.sip.text.srtp import Key
from keypulse.sip.text.stream import Stream

__all__ = ["TextChannel", "TextState"]


class TextChannel(Carrier):
    """An offer of it is always accepted."""

    def __init__(self, ports: tuple[int, int], reoffer: Callable[[], None]) -> None:
        super().__init__()
        self.to_offer = False
        """`offer` was called, and no description has carried it yet."""
        self._ports = ports
        self._reoffer = reoffer
        self._stream = Stream(self._heard, self.warn)
        self._local = self._signalling = ""
        self._trusted = True
        self._proposed: Text | None = None
        self._agreed: Text | None = None
        self._offered: Formats | None = None
        self._awaiting = self._alone = self._closed = self._was_srtp_only = False
        self._key = Key.create()
        self._worker_sdp = ""

    @property
    def state(self) -> TextState:
        return self.stream_state

    @property
    def stream_state(self) -> TextState:
        if self._agreed:
            return TextState.OPEN
        return TextState.PENDING if self.to_offer or self._awaiting or self._proposed else TextState.OFF

    @property
    def encrypted(self) -> bool:
        return bool(self._agreed and self._agreed.key)

    @property
    def unsent(self) -> str:
        return self._stream.sender.unsent

    def offer(self, *, alone: bool = False) -> None:
        """Offers text in an INVITE that is not yet sent, which may then have no audio; else by re-INVITE."""
        if self.stream_state is TextState.OFF and not self._closed:
            self.to_offer, self._alone = True, alone
            self._reoffer()

    def send(self, text: str) -> None:
        """It waits until the stream is open, and while the far end has it on hold."""
        self._stream.send(text)

    def take_back(self) -> str:
        """What still waits, which will now not be sent."""
        return self._stream.sender.take_back()

    # For the edge

    def locate(self, local: str, signalling_host: str, trusted: bool = True) -> None:
        self._local, self._signalling, self._trusted = local, signalling_host, trusted

    @property
    def expected(self) -> bool:
        """Whether the far end has agreed to send."""
        return bool(self._agreed and self._agreed.sends)

    @property
    def reported(self) -> bool:
        return self._stream.reported

    def heard_within(self, seconds: float) -> bool:
        return asyncio.get_running_loop().time() - self._stream.heard_at < seconds

    def usable(self, remote: Description) -> Text | None:
        safe = (each for each in remote.texts if each.key or not self.srtp_only)
        # One description has one address.
        return next((each for each in safe if family(each.address) == family(remote.address)), None)

    def inward(self, remote: Description, *, is_offer: bool) -> Description:
        """Takes the far end's description, and returns it as the worker should see it."""
        self._was_srtp_only = self.srtp_only
        self.srtp_only |= remote.asks_for_srtp
        self.audio_encrypted = remote.keyed
        text = self.usable(remote) if is_offer or self._offered else None
        if text and not self._bind():
            text = None
        elif not text and remote.has("text") and (is_offer or self._offered):
            why = "the call asked for SRTP, and it has no key" if self.srtp_only else "it has no format"
            self.warn(f"the text stream was declined: {why} that can be used")
        if remote.chosen is None and remote.has("audio"):
            self.warn("the audio stream has no format that can be used, so the call is text alone")
        if is_offer:
            self._proposed = text
        else:
            self._agree(text)
        return remote if remote.chosen is not None or not text else self._with_mute_audio(remote)

    def outward(self, worker_sdp: bytes, *, is_offer: bool) -> TextLines | None:
        """Our text stream, for the description that goes with this one of the worker's."""
        self._worker_sdp = worker_sdp.decode()
        if is_offer:
            return self._make_offer()
        # An answer may be sent again, in a 183 and then a 200.
        self._offered = None
        self._agree(text := self._proposed)
        if not text:
            return None
        direction = direction_toward(text)
        return TextLines(text.index, self._lines(text.profile, text.formats, bool(text.key), direction))

    def refused(self) -> None:
        """The last offer, ours or theirs, got no answer. The stream stays as it was."""
        if self._agreed and not self._agreed.key:
            self.srtp_only = self._was_srtp_only
        self._proposed, self._awaiting = self._agreed, False
        self.changed()

    def withdraw(self) -> None:
        """Our first offer is void, and another will be made."""
        self.to_offer |= self._offered is not None
        self._agree(None)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._stream.close()
            self._proposed = self._agreed = None
            self._awaiting = self.to_offer = False

    def _heard(self, text: str) -> None:
        self.on_text(text)

    def _make_offer(self) -> TextLines | None:
        wanted, self.to_offer, agreed = self.to_offer, False, self._agreed
        if not (agreed or wanted) or not self._bind():
            self.changed()
            return None
        self.srtp_only |= "SAVP" in self._worker_sdp
        self._awaiting, self._offered = True, agreed.formats if agreed else Formats()
        profile = agreed.profile if agreed else "RTP/SAVP" if self.srtp_only else "RTP/AVP"
        keyed = self.srtp_only or "a=crypto" in self._worker_sdp
        lines = self._lines(profile, self._offered, keyed, "sendrecv")
        return TextLines(agreed.index if agreed else None, lines, self._alone)

    def _agree(self, text: Text | None) -> None:
        self._awaiting, self._proposed, self._agreed = False, text, text
        self._was_srtp_only = self.srtp_only
        if text and text.key:
            ours = self._key if text.key.suite == self._key.suite else Key.create(suite=text.key.suite)
            self._key = replace(ours, tag=text.key.tag, clear_reports=text.key.clear_reports)
        if text:
            formats = [text.formats, self._offered or text.formats]
            self._stream.start(text, formats, self._key, self._signalling, self._trusted)
        else:
            self._stream.stop()
        self.changed()

    def _bind(self) -> bool:
        try:
            if not self._closed:
                self._stream.bind(self._local, self._ports)
        except OSError as error:
            self.warn(f"there is no text stream: {error}")
            return False
        return not self._closed

    def _lines(self, profile: str, formats: Formats, keyed: bool, direction: str) -> list[str]:
        kinds, *attributes = formats.described()
        media = f"m=text {self._stream.port} {profile} {kinds}"
        return [media, *attributes, f"a={direction}", *[self._key.line()] * keyed]

    def _with_mute_audio(self, remote: Description) -> Description:
        """PJSUA2 holds no call without audio, so it gets an inactive stream."""
        ours = re.search(r"^m=audio \d+ (\S+) (\d+)", self._worker_sdp, re.MULTILINE)
        profile, kind = ours.groups() if ours else (remote.lines[0].split()[2], "0")
        keys = re.findall(r"^a=crypto[^\r\n]*", self._worker_sdp, re.MULTILINE) if ours else remote.lines[1:]
        lines = [f"m=audio 9 {profile} {kind}", "a=inactive", *keys[:1]]
        return replace(remote, lines=lines)
