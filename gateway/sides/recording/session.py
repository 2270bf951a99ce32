"""One recording session: the dialog that carries one call to one recorder (RFC 7866)."""

import asyncio
import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

from keypulse.dsp.events import SAMPLE_RATE, samples
from keypulse.gateway.base.events import Event, Note, Recording
from keypulse.gateway.sides.recording.settings import RecorderSettings
from keypulse.gateway.sides.recording.taping import Taping
from keypulse.sip.addresses import is_loopback
from keypulse.sip.body import SDP, Part, sdp_of, write_parts
from keypulse.sip.content.identifiers import write_identifiers
from keypulse.sip.dialog import Peer
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.message import Message
from keypulse.sip.siprec.audio import TURN
from keypulse.sip.siprec.media import Media, Place, UnusableError
from keypulse.sip.siprec.metadata import METADATA, Cast, Labelled, Side, snapshot
from keypulse.sip.siprec.tracks import KEPT

LOOK_AGAIN = 1.0
"""Seconds between looks at a session in which nothing changes."""

_REFUSAL_UNSEEN = samples(5)
"""The most audio that is sent between a port's closing and our noticing."""
_LEFT = "it ended the session"
_GONE = (408, 481, 503)
_ALLOW = ("Allow", "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE")
_HEADERS = [("Require", "siprec"), ("Accept", f"{SDP}, {METADATA}"), _ALLOW]
_STREAMS: dict[str, list[Side]] = {"separate": ["caller", "others"], "mixed": ["all"]}


class LostError(Exception):
    """The session is over, and the call is not all recorded. The text says why, in our words."""


class Session:
    """`report` is told what is wrong with a session that goes on, and "" when nothing is."""

    def __init__(
        self,
        taping: Taping,
        errand: Errand,
        name: str,
        settings: RecorderSettings,
        publish: Callable[[Event], None],
        report: Callable[[str], None],
    ) -> None:
        self.secured = 0
        """The place in the tracks up to which the recorder is taken to have the audio."""
        self.changed = asyncio.Event()
        self._taping = taping
        self._errand = errand
        self._name = name
        self._settings = settings
        self._publish = publish
        self._report = report
        self._loop = asyncio.get_running_loop()
        self._media: Media | None = None
        self._since = self._heard_at = 0.0
        self._told: tuple[Cast, list[Labelled]] | None = None
        self._typists: set[Side] = set()
        self._warned: set[str] = set()
        self._flowing: list[str] = []
        self._offered = ""
        """Our latest SDP."""
        self._offering = self._answering = False
        self._served: ServerTransaction | None = None
        self._lost: str | None = None
        errand.on_request, errand.on_ack = self._on_request, self._on_ack

    async def run(self, ports: tuple[int, int], at: int) -> None:
        """Sends the audio from `at` on, and returns when the call is over. Raises LostError."""
        self.secured = at
        try:
            await self._carry(await self._open(ports))
        except (OSError, UnusableError) as error:
            raise LostError(str(error)) from None
        finally:
            self._close()

    def send(self, now: float) -> None:
        if self._media and not self._exposed(self._media):
            self._media.send(now)

    async def _open(self, ports: tuple[int, int]) -> Media:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._errand.reach(), self._settings.timeout)
        if not (wire := self._errand.wire):
            raise LostError("it has no address")
        host = self._errand.rtp_address()
        self._media = media = Media(
            self._taping.tracks, Place(host, wire.paths.network.advertised(host), ports)
        )
        for side in _STREAMS[self._settings.streams]:
            media.add_audio(side, self.secured)
        track = self._taping.tracks["all"]
        self._since = track.time_of(max(self.secured, track.start))
        self._announce("started")
        return media

    async def _carry(self, media: Media) -> None:
        await self._offer(media)
        probe, checked = self._settings.probe, None
        while not self._lost:
            self.changed.clear()
            if (fault := self._check(media)) != checked:
                self._report(checked := fault)
            news = self._has_news(media)
            if self._taping.over and (self._is_late or not (news or media.behind)):
                return
            if news and not (self._served and self._served.awaiting_ack):
                await self._offer(media)
            elif probe and self._loop.time() > self._heard_at + probe:
                await self._ask("OPTIONS")
            else:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.changed.wait(), TURN if self._taping.over else LOOK_AGAIN)
        raise LostError(self._lost)

    def _check(self, media: Media) -> str:
        """A port that was never open is no reason to begin again, as the next session's would be the same."""
        refused = [feed for feed in media.audio if feed.is_refused(self._loop.time())]
        if any(feed.was_taken for feed in refused):
            self.secured = max(self.secured, self._sent_to() - _REFUSAL_UNSEEN)
            raise LostError("it stopped taking RTP")
        if refused:
            return "its RTP port is closed"
        return "" if any(feed.is_open for feed in media.audio) else "it has put the audio on hold"

    @property
    def _is_late(self) -> bool:
        return time.time() - self._taping.tracks["all"].time > KEPT

    def _has_news(self, media: Media) -> bool:
        changed = self._told != (self._taping.cast, media.streams)
        return changed or self._exposed(media) or bool(self._new_typists())

    def _new_typists(self) -> list[Side]:
        """Text is never in the first offer, so that a recorder that refuses it still gets the audio."""
        tracks = self._taping.tracks.items() if self._errand.in_dialog else ()
        return [side for side, track in tracks if track.typed and side not in self._typists]

    @property
    def _must_encrypt(self) -> bool:
        return {"always": True, "never": False}.get(self._settings.srtp, self._taping.encrypted)

    def _exposed(self, media: Media) -> bool:
        return self._must_encrypt and not media.encrypted

    async def _offer(self, media: Media) -> None:
        """Every change is an offer, as metadata that names labels must come with one (section 9.1)."""
        first = not self._errand.in_dialog
        for side in self._new_typists():
            self._typists.add(side)
            try:
                media.add_text(side)
            except OSError as error:
                self._warn(f"gets no text: {error}")
        self._offering = True
        try:
            response = await self._ask("INVITE", self._description(media))
        finally:
            self._offering = False
        if self._lost:
            return
        if response.status < 300:
            self._take_answer(media, response)
        elif first or (response.status != 491 and self._exposed(media)):
            raise LostError(f"it answered {response.status}" + " to an offer of SRTP" * self._must_encrypt)
        elif response.status == 491:
            self._told = None
            await asyncio.sleep(random.uniform(4.2, 8) * self._errand.t1)  # RFC 3261 section 14.1
        else:
            media.refused()
            self._told = (self._taping.cast, media.streams)
            self._warn(f"answered {response.status} to a change of parties or streams")

    def _description(self, media: Media) -> list[Part]:
        self._told = (self._taping.cast, media.streams)
        offer, metadata = media.offer(encrypt=self._must_encrypt), snapshot(*self._told, self._since)
        self._offered = offer.content.decode()
        self._announce("metadata", metadata.content.decode())
        return [offer, metadata]

    async def _ask(self, method: str, parts: Sequence[Part] = ()) -> Message:
        headers = [*_HEADERS, *write_identifiers(self._taping.caller())] if parts else []
        sent_to = self._sent_to()
        try:
            async with asyncio.timeout(self._settings.timeout):
                response = await self._errand.ask(method, headers, parts)
        except TimeoutError:
            raise LostError(self._lost or f"it did not answer within {self._settings.timeout:g} s") from None
        if response.status in _GONE:
            why = f"it answered {response.status}" if response.headers else "it cannot be reached"
            raise LostError(self._lost or why)
        self._heard_at, self.secured = self._loop.time(), max(self.secured, sent_to)
        return response

    def _sent_to(self) -> int:
        feeds = self._media.audio if self._media else []
        return min((feed.at for feed in feeds if not feed.declined), default=self.secured)

    def _take_answer(self, media: Media, message: Message) -> None:
        offered, peer = media.streams, self._peer
        media.answered(sdp_of(message), peer.host)
        self._follow(media.streams)
        if any(each.medium == "text" and each not in media.streams for each in offered):
            self._warn("declined the call's text")
        if media.encrypted and peer.transport != "tls" and not is_loopback(peer.host):
            self._warn("was sent its SRTP keys in the clear; give it a sips: URI")

    @property
    def _peer(self) -> Peer:
        assert self._errand.wire
        return self._errand.wire.paths.flow.peer

    def _on_request(self, server: ServerTransaction) -> None:
        method = server.request.method
        if not self._media:
            server.reply(481)
        elif method in ("INVITE", "UPDATE"):
            self._on_change(self._media, server)
        elif method in ("BYE", "OPTIONS", "CANCEL"):
            server.reply(200)
        else:
            server.reply(405, _ALLOW)
        if method == "BYE" and self._media:
            self._lost, self.secured = _LEFT, self._sent_to()
            self._close()
        self.changed.set()

    def _on_change(self, media: Media, server: ServerTransaction) -> None:
        request, parts = server.request, list[Part]()
        offer = sdp_of(request)
        if self._offering and (offer or request.method == "INVITE"):
            server.reply(491)
            return
        try:
            if offer:
                parts = [media.answer(offer, self._peer.host)]
                self._follow(media.streams)
            elif request.method == "INVITE":
                parts = self._description(media)
            elif b"requestsnapshot" in request.body:
                self._told = None
        except (OSError, UnusableError):
            server.reply(488)
            return
        if request.method == "INVITE":
            self._served, self._answering = server, not offer
        response = server.build(200)
        response.headers.append(self._errand.contact())
        write_parts(response, parts)
        server.respond(response)

    def _on_ack(self, ack: Message) -> None:
        try:
            if self._media and self._answering:
                self._take_answer(self._media, ack)
        except (OSError, UnusableError) as error:
            self._lost = str(error)
        self._answering = False
        self.changed.set()

    def _follow(self, streams: list[Labelled]) -> None:
        before, self._flowing = self._flowing, [each.label for each in streams]
        if ended := [label for label in before if label not in self._flowing]:
            self._announce("media_ended", labels=ended)
        if started := [label for label in self._flowing if label not in before]:
            self._announce("media_started", _without_keys(self._offered), started)

    def _close(self) -> None:
        media, self._media = self._media, None
        if media:
            if self._lost != _LEFT:
                self._errand.tell("BYE")
            if skipped := max((feed.skipped for feed in media.audio), default=0):
                self._warn(f"may lack {skipped / SAMPLE_RATE:.1f} s of the call")
            media.close()
            self._follow([])
            if self._since:
                self._announce("ended")
        self._errand.close()

    def _announce(
        self,
        stage: Literal["started", "metadata", "media_started", "media_ended", "ended"],
        text: str = "",
        labels: Sequence[str] = (),
    ) -> None:
        self._publish(
            Recording(
                call=self._taping.call,
                stage=stage,
                recorder=self._settings.uri,
                sip_call_id=self._errand.call_id,
                text=text,
                labels=list(labels),
            )
        )

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._publish(Note(call=self._taping.call, label=f"recorder {self._name} {text}", warning=True))


def _without_keys(description: str) -> str:
    return "".join(line for line in description.splitlines(keepends=True) if not line.startswith("a=crypto"))
