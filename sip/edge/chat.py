"""One dialog's MSRP session: its part in each offer and answer, and its connection."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from keypulse.sip.content.chat import ACCEPTED, CPIM
from keypulse.sip.edge.links import Link, Links
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message
from keypulse.sip.msrp.endpoint import PLAIN, Endpoint, response, wrapped
from keypulse.sip.msrp.frames import LARGEST, Frame
from keypulse.sip.msrp.streams import PROFILES, Address, Chat
from keypulse.sip.sdp import Description, TextLines, direction_toward
from keypulse.sip.tls import fingerprint

CONNECTION_WAIT, RESPONSE_WAIT, KEEP_ALIVE = 20, 60, 90
"""In units of T1, so 10, 30 and 45 s."""
MOST_TRACED = 400

_TYPES = (*(each for each in ACCEPTED if each != CPIM), "application/im-iscomposing+xml")


class Owner(Protocol):
    """The dialog's text, of which the session is one part."""

    srtp_only: bool
    on_undelivered: Callable[[], None]
    on_remark: Callable[[str], None]

    @property
    def wire(self) -> Wire: ...
    def take_chat(self, message: Message) -> int: ...
    def trace(self, inbound: bool, frame: Frame, link: Link) -> None: ...
    def connection_missing(self, *, ever: bool) -> None: ...
    def connection_made(self) -> None: ...
    def warn(self, warning: str) -> None: ...
    def changed(self) -> None: ...


class ChatSession:
    def __init__(self, network: Network, owner: Owner) -> None:
        self.agreed: Chat | None = None
        self.heard_at = -float("inf")
        """The loop's time at the far end's last request. A response may be only a relay's."""
        self._network = network
        self._owner = owner
        self._endpoint = Endpoint(owner.take_chat, owner.warn, lambda: owner.on_undelivered())
        self._links = Links(network, self._on_frame, self._on_end)
        self._proposed: Chat | None = None
        self._wanted: bool | None = None
        """Set from `offer` until its answer: whether the stream is to go with no audio."""
        self._local = ""
        self._believed = self._offered = self._active = self._ever_connected = self._closed = False
        self._connected, self._lost = asyncio.Event(), asyncio.Event()
        self._awaited: dict[str, asyncio.Future[bool]] = {}
        self._dialling: asyncio.Task[None] | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._traced = 0

    @property
    def pending(self) -> bool:
        return self._wanted is not None or self._proposed is not None

    def offer(self, *, alone: bool) -> None:
        self._wanted = alone

    # Offers and answers

    def locate(self, local: str, believed: bool) -> None:
        self._local, self._believed = local, believed

    def usable(self, remote: Description) -> Chat | None:
        return next((each for each in remote.chats if each.secure or not self._owner.srtp_only), None)

    def inward(self, remote: Description, *, is_offer: bool) -> bool:
        """Takes the far end's description, and says whether it has a session."""
        chat = self.usable(remote) if is_offer or self._offered else None
        if chat and not self._listen():
            chat = None
        elif not chat and is_offer and remote.has("message"):
            self._owner.warn("the MSRP stream was declined: its path, its setup or its TLS cannot be used")
        if is_offer:
            self._proposed = chat
        else:
            # The offerer connects, unless the answer says that it will (RFC 6135 section 4.2).
            self._agree(chat, active=bool(chat and chat.setup != "active"))
        return chat is not None

    def outward(self, *, is_offer: bool) -> TextLines | None:
        if is_offer:
            return self._make_offer()
        chat, self._offered = self._proposed, False
        self._agree(chat, active=bool(chat and chat.setup == "passive"))
        if not chat:
            return None
        lines = self._lines("active" if self._active else "passive", direction_toward(chat))
        return TextLines(chat.index, lines)

    def refused(self) -> None:
        self._proposed, self._offered, self._wanted = self.agreed, False, None

    def _make_offer(self) -> TextLines | None:
        self._offered = (self.agreed is not None or self._wanted is not None) and self._listen()
        if not self._offered:
            self._wanted = None
            return None
        index = self.agreed.index if self.agreed else None
        return TextLines(index, self._lines("actpass", "sendrecv"), bool(self._wanted))

    def _lines(self, setup: str, direction: str) -> list[str]:
        address, context = self._endpoint.address, self._network.settings.tls_server
        shown = [f"a=fingerprint:sha-256 {fingerprint(context)}"] if address.secure and context else []
        return [
            f"m=message {address.port} {PROFILES[address.secure]} *",
            f"a=accept-types:{CPIM} {' '.join(_TYPES)}",
            f"a=accept-wrapped-types:{' '.join(_TYPES)}",
            f"a=max-size:{LARGEST}",
            f"a=path:{address}",
            f"a=setup:{setup}",
            *shown,
            f"a={direction}",
        ]

    def _listen(self) -> bool:
        """The path names its own address, so the port stays where it is if the audio moves."""
        address = self._endpoint.address
        try:
            if not (address.port or self._closed):
                host, port = self._network.advertised(self._local), self._links.listen(self._local)
                self._endpoint.address = address._replace(host=host, port=port)
        except OSError as error:
            self._owner.warn(f"there is no MSRP session: {error}")
            return False
        return not self._closed

    def _agree(self, chat: Chat | None, *, active: bool) -> None:
        """While the far end's path is the same, so is the connection (RFC 4975 section 8.4)."""
        before, self.agreed, self._proposed = self.agreed, chat, chat
        self._wanted, self._active = None, active
        if before and not (chat and (chat.path, chat.secure) == (before.path, before.secure)):
            self._hang_up()
        if chat:
            self._links.secure = chat.secure
            self._endpoint.address = self._endpoint.address._replace(secure=chat.secure)
            self._dial()
        if chat != before:
            self._owner.changed()

    # The connection

    def confirmed(self) -> None:
        """The call is answered, so a far end that waited for that should now connect."""
        if self.agreed and not self._keeper:
            self._keeper = self._network.spawn(self._keep())

    async def deliver(self, text: str) -> bool:
        self._dial()
        if not await self._within(CONNECTION_WAIT, self._connected) or not (frame := self.post(text)):
            return False
        answer = self._awaited[frame.id] = asyncio.Future[bool]()
        try:
            async with asyncio.timeout(RESPONSE_WAIT * self._network.settings.t1):
                return await answer
        except TimeoutError:
            return False
        finally:
            del self._awaited[frame.id]

    def post(self, text: str) -> Frame | None:
        """Sends it now if it can, and waits for nothing."""
        chat, link, wire = self.agreed, self._links.bound, self._owner.wire
        if not (chat and link and chat.receives):
            return None
        if chat.wants_cpim:
            ends = (str(NameAddr.parse(each).uri) for each in (wire.local, wire.far.address))
            frame = self._endpoint.send(chat.path, CPIM, wrapped(text, *ends))
        else:
            frame = self._endpoint.send(chat.path, PLAIN, text.encode(errors="replace"))
        self._send(link, frame)
        return frame

    def close(self) -> None:
        while self._endpoint.unfinished:
            first = self._endpoint.unfinished.pop(next(iter(self._endpoint.unfinished)))
            self._owner.warn("an MSRP message never came whole")
            self._owner.take_chat(first.beginning)
            self._owner.on_remark("a message was cut off")
        self._closed, self.agreed = True, None
        self.refused()
        self._hang_up()
        self._links.close()

    def _hang_up(self) -> None:
        if self._keeper:
            self._keeper.cancel()
        self._keeper = self._dialling = None
        self._unbind()
        self._links.drop()

    def _dial(self) -> None:
        busy = self._links.bound or (self._dialling and not self._dialling.done())
        if self.agreed and self._active and self._believed and not busy:
            hop = Address.parse(self.agreed.path[0])
            assert hop
            hop = hop._replace(secure=self.agreed.secure)
            self._dialling = self._links.dial(hop, self._owner.wire.paths.flow.peer.host, self._on_dialled)

    def _on_dialled(self, link: Link | str) -> None:
        if isinstance(link, str):
            self._owner.warn(f"the far end's MSRP address cannot be reached: {link}")
        else:
            self._bind(link)
            self._greet()

    def _greet(self, *, traced: bool = True) -> None:
        if self.agreed and (link := self._links.bound):
            (self._send if traced else Link.send)(link, self._endpoint.send(self.agreed.path))

    async def _keep(self) -> None:
        """A relay or a NAT closes a connection that is idle, and a caller who is hiding may well be."""
        while True:
            if not await self._within(CONNECTION_WAIT, self._connected):
                self._owner.connection_missing(ever=self._ever_connected)
                await self._connected.wait()
            while not await self._within(KEEP_ALIVE, self._lost):
                self._greet(traced=False)
            self._dial()
            await asyncio.sleep(self._network.settings.t1)

    async def _within(self, periods: int, event: asyncio.Event) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(periods * self._network.settings.t1):
                return await event.wait()
        return False

    def _bind(self, link: Link) -> None:
        self._links.bound, self._ever_connected = link, True
        self._connected.set()
        self._lost.clear()
        self._owner.connection_made()

    def _unbind(self) -> None:
        self._links.bound = None
        self._connected.clear()
        self._lost.set()
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_result(False)

    def _on_end(self, link: Link, fault: str) -> None:
        if link is self._links.bound:
            self._unbind()
            if fault:
                self._owner.warn(f"the MSRP connection was closed, as {fault}")

    def _on_frame(self, link: Link, frame: Frame) -> None:
        if not frame.method:
            self._on_response(link, frame)
        elif status := self._refusal(link, frame):
            for each in response(frame, status):
                link.send(each)
        else:
            if link is not self._links.bound:
                self._bind(link)
            self.heard_at = asyncio.get_running_loop().time()
            self._trace(True, frame, link)
            for each in self._endpoint.receive(frame):
                self._send(link, each)

    def _refusal(self, link: Link, request: Frame) -> int | None:
        """A relay may open a second connection, and so may a phone whose first has died unnoticed."""
        live = (self.agreed or self._wanted is not None) and self._links.secure == (
            link.peer.transport == "tls"
        )
        if not (live and self._endpoint.is_meant(request)):
            return 481
        return 506 if self._links.bound and self._links.bound.peer.host != link.peer.host else None

    def _on_response(self, link: Link, frame: Frame) -> None:
        if (answer := self._awaited.get(frame.id)) and not answer.done():
            self._trace(True, frame, link)
            answer.set_result(frame.status == 200)

    def _send(self, link: Link, frame: Frame) -> None:
        link.send(frame)
        self._trace(False, frame, link)

    def _trace(self, inbound: bool, frame: Frame, link: Link) -> None:
        self._traced += 1
        if self._traced <= MOST_TRACED:
            kept = frame if self._network.settings.keep_words else replace(frame, body=b"")
            self._owner.trace(inbound, kept, link)
