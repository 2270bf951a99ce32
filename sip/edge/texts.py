"""All of one dialog's text: its real-time stream, its MSRP session, and MESSAGE requests within it.

They may be up together. Typing goes back in the way that the far end last used.
"""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from keypulse.sip.content.chat import ACCEPTED, read_chat
from keypulse.sip.dialog import DialogEvent, Reached
from keypulse.sip.edge.chat import RESPONSE_WAIT, ChatSession
from keypulse.sip.edge.links import Link
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.paths import Tracer
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.message import Message
from keypulse.sip.msrp.endpoint import PLAIN
from keypulse.sip.msrp.frames import Frame
from keypulse.sip.sdp import Description, TextLines
from keypulse.sip.text.carrier import REAL_TIME, TextState
from keypulse.sip.text.channel import TextChannel
from keypulse.sip.text.outbox import Outbox

MSRP, MESSAGES = "MSRP", "SIP messages"
MOST_PARTING = 4
"""Messages that still go as the call ends."""


@dataclass(frozen=True)
class Host:
    """What the text needs of its dialog."""

    wire: Callable[[], Wire]
    reoffer: Callable[[], None]
    trace: Tracer
    emit: Callable[[DialogEvent], None]


class Texts(TextChannel):
    def __init__(self, network: Network, host: Host) -> None:
        super().__init__(network.settings.rtp_ports, host.reoffer)
        self.chat = ChatSession(network, self)
        self._network = network
        self._host = host
        self._outbox = Outbox(self._deliver, lambda: self.on_undelivered())
        self._latest = REAL_TIME
        self._paged = self._mid_line = self._missed = False

    @property
    def state(self) -> TextState:
        if self._ways:
            return TextState.OPEN
        return TextState.PENDING if self.chat.pending else self.stream_state

    @property
    def form(self) -> str:
        ways = self._ways or [MSRP if self.chat.pending else REAL_TIME]
        return self._latest if self._latest in ways else ways[0]

    @property
    def encrypted(self) -> bool:
        """A MESSAGE is as safe as the SRTP keys, which take the same path."""
        chat = bool(self.chat.agreed and self.chat.agreed.secure)
        return {MSRP: chat, MESSAGES: self.audio_encrypted}.get(self.form, super().encrypted)

    @property
    def unsent(self) -> str:
        return super().unsent + self._outbox.unsent

    def send(self, text: str) -> None:
        (super().send if self.form == REAL_TIME else self._outbox.type)(text)

    def tell(self, notice: str) -> None:
        (super().tell if self.form == REAL_TIME else self._outbox.post)(notice)

    def take_back(self) -> str:
        return super().take_back() + self._outbox.take_back()

    def offer_chat(self, *, alone: bool) -> None:
        self.chat.offer(alone=alone)
        self._host.reoffer()

    @property
    def _ways(self) -> list[str]:
        up = {REAL_TIME: self.stream_state is TextState.OPEN, MSRP: self.chat.agreed, MESSAGES: self._paged}
        return [way for way, is_up in up.items() if is_up]

    # For the edge

    @property
    def wants_offer(self) -> bool:
        return self.to_offer or (self.chat.pending and not self.chat.agreed)

    @property
    def expected(self) -> bool:
        return super().expected or self.chat.agreed is not None

    def heard_within(self, seconds: float) -> bool:
        return (
            super().heard_within(seconds) or asyncio.get_running_loop().time() - self.chat.heard_at < seconds
        )

    def can_carry(self, remote: Description) -> bool:
        return bool(self.usable(remote) or self.chat.usable(remote))

    def locate(self, local: str, signalling_host: str, trusted: bool = True) -> None:
        super().locate(local, signalling_host, trusted)
        self.chat.locate(local, trusted)

    def inward(self, remote: Description, *, is_offer: bool) -> Description:
        seen = super().inward(remote, is_offer=is_offer)
        chats = self.chat.inward(remote, is_offer=is_offer)
        self._reroute()
        return self._with_mute_audio(remote) if chats and remote.chosen is None else seen

    def streams(self, worker_sdp: bytes, *, is_offer: bool) -> list[TextLines | None]:
        """Ours, for the description that goes with this one of the worker's."""
        streams = [self.outward(worker_sdp, is_offer=is_offer), self.chat.outward(is_offer=is_offer)]
        self._reroute()
        return streams

    def refused(self) -> None:
        super().refused()
        self.chat.refused()

    def on_request(self, server: ServerTransaction) -> None:
        """A MESSAGE. With no room for it, 486 tells the sender, and ends no dialog (RFC 5057)."""
        status = self._take(server.request, MESSAGES, no_room=486)
        server.reply(status, *[("Accept", ", ".join(ACCEPTED))] * (status == 415))

    def part(self) -> None:
        """We are about to end the call. The last words go at once, since nobody will wait for them."""
        for message in self._outbox.take_back().splitlines()[-MOST_PARTING:]:
            if self.form == MSRP:
                self.chat.post(message)
            elif self.form == MESSAGES:
                self.wire.start(self._page(message))

    def close(self) -> None:
        self._outbox.abort()
        self._paged = False
        self.chat.close()
        super().close()

    # For the MSRP session

    @property
    def wire(self) -> Wire:
        return self._host.wire()

    def take_chat(self, message: Message) -> int:
        return self._take(message, MSRP, no_room=413)

    def trace(self, inbound: bool, frame: Frame, link: Link) -> None:
        self._host.trace(inbound, frame, link.peer, link.local)

    def connection_missing(self, *, ever: bool) -> None:
        self.warn("the MSRP connection was lost" if ever else "the MSRP connection was not made in time")
        if self._ways == [MSRP]:
            self._missed = True
            self.on_remark("text connection lost" if ever else "text is not connected")
        if not ever:
            self._host.emit(Reached(False))

    def connection_made(self) -> None:
        if self._missed:
            self._missed = False
            self.on_remark("text is connected")
        self._host.emit(Reached(True))

    # Words

    def _heard(self, text: str) -> None:
        self._mid_line = not text.endswith("\n")
        self._turn_to(REAL_TIME)
        super()._heard(text)

    def _take(self, message: Message, way: str, *, no_room: int) -> int:
        said = read_chat(message)
        for warning in said.warnings:
            self.warn(warning)
        if not said.text:
            if said.unreadable:
                self.warn(f"a message of type {said.unreadable[0]} was refused")
                self.on_remark(said.attached.strip("()"))
            return 415 if said.unreadable else 200
        # A device's alert in a voice call must not take the call taker's replies from the caller's TTY.
        if not said.alert:
            self._paged |= way == MESSAGES
            self._turn_to(way)
        if self._mid_line:
            self._mid_line = False
            self.on_text("\n")
        return 200 if self.on_message(said.text) else no_room

    def _turn_to(self, way: str) -> None:
        if way != self._latest:
            self._latest = way
            self._reroute()
            self.changed()

    def _reroute(self) -> None:
        """What waits for a way that has closed, or that the far end has left, takes the one now in use."""
        if self._ways:
            self.send(self._outbox.take_back() if self.form == REAL_TIME else super().take_back())

    async def _deliver(self, text: str) -> bool:
        if self.form == MSRP:
            return await self.chat.deliver(text)
        if self.form == REAL_TIME:
            return False
        statuses: asyncio.Queue[int] = asyncio.Queue()
        self.wire.start(self._page(text), lambda response: statuses.put_nowait(response.status))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(RESPONSE_WAIT * self._network.settings.t1):
                while (status := await statuses.get()) < 200:
                    pass
                return status < 300
        return False

    def _page(self, text: str) -> Message:
        request = self.wire.request("MESSAGE", [("Content-Type", PLAIN)])
        request.body = text.encode(errors="replace")
        return request
