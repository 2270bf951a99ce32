"""SIP that needs no worker: a lone request, a subscription, or a session whose media is sent elsewhere."""

import asyncio
import secrets
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace

from keypulse.sip.body import Part, write_parts
from keypulse.sip.dialog import Headers, Hop, Peer, Trace
from keypulse.sip.edge import compose
from keypulse.sip.edge.delivery import PATIENCE, Delivery
from keypulse.sip.edge.dialogs import Far
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.invitation import Fork, Invitation
from keypulse.sip.edge.locate import MOST_FOR_UDP, Way
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message

_MAKE_DIALOGS = ("INVITE", "SUBSCRIBE", "REFER")
_MOST_CLOSED = 2048


class Errand:
    """Our requests to one destination, and the dialog that they may start. Its owner must `close` it.

    `features` follow the address in our Contact, as in `;+sip.src`.
    """

    def __init__(
        self,
        network: Network,
        hop: Hop,
        from_: str,
        tracer: Callable[[Trace], None] | None = None,
        features: str = "",
    ) -> None:
        self.tag, self.call_id = secrets.token_hex(8), f"{secrets.token_hex(16)}@{network.settings.domain}"
        self.t1 = network.settings.t1
        self.wire: Wire | None = None
        self.on_request: Callable[[ServerTransaction], None] = lambda server: server.reply(481)
        """Must answer each request in the dialog. Retransmissions and ACKs do not reach it."""
        self.on_ack: Callable[[Message], None] = lambda ack: None
        self.on_closed: Callable[[], None] = lambda: None
        self._network = network
        self._hop = hop
        sender = NameAddr.parse(from_ if "<" in from_ else f"<{from_}>")
        self._local = str(replace(sender, params=sender.params | {"tag": self.tag}))
        self._tracer = tracer
        self._features = features
        self._follows = False

    @property
    def in_dialog(self) -> bool:
        return bool(self.wire and self.wire.far.tag)

    def follow(self, dialog: Wire, invite: Message | None) -> None:
        """Its requests go as those of this dialog do, whose `invite` is given if the far end sent it."""
        flow, wire = dialog.paths.flow, self._use(dialog.paths.flow, dialog.paths.trusted)
        wire.far.routes, wire.sips, wire.credentials = dialog.far.routes, dialog.sips, dialog.credentials
        if invite:
            wire.paths.meet(invite, flow)
        self._follows = True

    def accept(self, request: Message, flow: Flow) -> None:
        """Takes the called side of the dialog that `request` starts, and gives that to `on_request`."""
        self._trace(True, request, flow.peer, flow.local)
        wire = self._use(flow, self._network.trusted(flow.peer))
        wire.accept(request)
        self.on_request(wire.serve(request, flow, lambda: None))

    async def reach(self) -> Wire | None:
        """The wire, whose flow tells our own address. None if the destination has no address."""
        if not self.wire and (ways := await self._ways()):
            self._turn_to(ways[0])
        return self.wire

    async def ask(self, method: str, headers: Headers = (), parts: Sequence[Part] = ()) -> Message:
        """The final response. It is a 408 or a 503 of our own making if none can come.

        A 2xx to INVITE is acknowledged. Cancelling the task cancels a first INVITE.
        """
        if self.wire and (self.in_dialog or self._follows):
            return await self._deliver(self.wire, self._compose(self.wire, method, headers, parts))
        response = Message(status=503, reason=f"cannot reach {self._hop.target}: it has no address")
        ways = await self._ways(sum(len(part.content) for part in parts))
        for tried, way in enumerate(ways, 1):
            wire = self._turn_to(way)
            request = self._compose(wire, method, headers, parts)
            response = await self._start(wire, request, way, hurried=tried < len(ways))
            if response.status != 503:
                break
        return response

    def tell(self, method: str, headers: Headers = ()) -> None:
        """Sends a request in the dialog, if there is one, and waits for nothing. It outlasts `close`."""
        if self.wire and self.in_dialog:
            self.wire.start(self._compose(self.wire, method, headers, ()))

    def spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        return self._network.spawn(work)

    def close(self) -> None:
        """Transactions that are under way may still finish."""
        closed, self.on_closed = self.on_closed, lambda: None
        closed()

    def receive(self, message: Message, flow: Flow) -> None:
        wire = self.wire
        assert wire
        self._trace(True, message, flow.peer, flow.local)
        if not message.method:
            wire.on_response(message)
        elif message.method == "ACK":
            self._acknowledged(wire, message)
        elif (server := wire.served(message, message.method)) and not _is_news(message, server.request):
            server.repeat()
        elif (theirs := compose.tag(message, "From")) and wire.far.tag not in ("", theirs):
            wire.refuse(message, flow, 481)
        elif not (server or wire.in_order(message)):
            wire.refuse(message, flow, 500)
        else:
            # A NOTIFY may overtake the 200, and then starts the dialog (RFC 6665 section 4.1.2.4).
            if not self.in_dialog and message.method == "NOTIFY":
                wire.far = Far.calling(message, wire.far.target)
            self.on_request(wire.serve(message, flow, lambda: None))

    def rtp_address(self) -> str:
        """Ours, for media that goes where the signalling does. Call `reach` first."""
        assert self.wire
        return self._network.rtp_address(self.wire.paths.flow, None)

    def contact(self) -> tuple[str, str]:
        assert self.wire
        return "Contact", self.wire.contact() + self._features

    async def _ways(self, body: int = 0) -> list[Way]:
        """A long request tries TCP first (RFC 3261 section 18.1.1). Its head is taken as half a datagram."""
        ways = []
        for way in await self._network.locator.find(Uri.parse(self._hop.target)):
            if way.peer.transport == "udp" and body > MOST_FOR_UDP // 2:
                ways.append(Way(replace(way.peer, transport="tcp"), way.name))
            ways.append(way)
        return list(dict.fromkeys(ways))

    def _turn_to(self, way: Way) -> Wire:
        return self._use(self._network.flow_to(way.peer, way.name), trusted=True)

    def _use(self, flow: Flow, trusted: bool) -> Wire:
        wire = self.wire = self.wire or Wire(self._network, self.tag, flow, self._trace, trusted)
        wire.paths.use(flow)
        wire.call_id, wire.local, wire.far = self.call_id, self._local, Far.at(self._hop)
        wire.sips, wire.credentials = Uri.parse(self._hop.target).scheme == "sips", self._hop.credentials
        return wire

    def _compose(self, wire: Wire, method: str, headers: Headers, parts: Sequence[Part]) -> Message:
        request = wire.request(method, headers)
        if request.get("Contact"):
            request.set(*self.contact())
        if parts:
            write_parts(request, parts)
        return request

    async def _start(self, wire: Wire, request: Message, way: Way, *, hurried: bool) -> Message:
        """`hurried` if another way is left to try."""
        patience = PATIENCE * self.t1 if hurried else None
        try:
            if request.method == "INVITE":
                return await self._invite(wire, request, way, patience)
            return await asyncio.wait_for(self._deliver(wire, request, [way]), patience)
        except TimeoutError:
            return Message(status=503, reason=f"cannot reach {self._hop.target}: no response came")

    async def _invite(self, wire: Wire, invite: Message, way: Way, patience: float | None) -> Message:
        def on_fork(fork: Fork, response: Message) -> None:
            if response.status >= 200:
                wire.far = fork.far

        invitation = Invitation(wire, invite, way, on_fork)
        try:
            await asyncio.wait_for(invitation.heard.wait(), patience)
            return await asyncio.shield(invitation.outcome)
        finally:
            invitation.abandon()

    async def _deliver(self, wire: Wire, request: Message, ways: Sequence[Way] = ()) -> Message:
        outcome: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        acks: list[Delivery] = []

        def heard(response: Message) -> None:
            if response.status // 100 == 2 and acks:
                acks[0].repeat()
            elif response.status // 100 == 2 and request.method == "INVITE":
                wire.far.retarget(response)
                acks.append(wire.start(wire.request("ACK", cseq=compose.cseq(response)[0])))
            elif response.status // 100 == 2 and request.method in _MAKE_DIALOGS and not self.in_dialog:
                wire.far.join(response)
            if response.status >= 200 and not outcome.done():
                outcome.set_result(response)

        delivery = wire.start(request, heard, ways=ways, gives_up=True)
        try:
            return await outcome
        finally:
            if outcome.cancelled() and not self.in_dialog:
                delivery.stop()

    def _acknowledged(self, wire: Wire, ack: Message) -> None:
        if (server := wire.served(ack, "INVITE")) and server.awaiting_ack:
            server.stop()
            self.on_ack(ack)

    def _trace(self, inbound: bool, message: Message, peer: Peer, local: tuple[str, int]) -> None:
        if self._tracer:
            self._tracer(Trace.of(inbound, message, peer, local))


def _is_news(request: Message, served: Message) -> bool:
    """A notifier that keeps no tags may not count either, so only its very words are a retransmission."""
    return request.method == "NOTIFY" and not compose.tag(request, "To") and bytes(request) != bytes(served)


class Errands:
    """Finds the errand that a message belongs to, and keeps a closed one for its stragglers."""

    def __init__(self, t1: float) -> None:
        self._linger = 64 * t1
        self._by_tag: dict[str, Errand] = {}
        self._by_call_id: dict[str, Errand] = {}
        self._closed: dict[str, asyncio.TimerHandle] = {}

    @property
    def busy(self) -> bool:
        return any(each.wire and each.wire.busy for each in self._by_tag.values())

    def add(self, errand: Errand) -> None:
        self._by_tag[errand.tag] = self._by_call_id[errand.call_id] = errand
        errand.on_closed = lambda: self._retire(errand.tag)

    def find(self, message: Message) -> Errand | None:
        """A NOTIFY may lack our tag, since a Call-ID of ours is no easier to guess."""
        tag, call_id = compose.tag(message, "To" if message.method else "From"), message.get("Call-ID")
        untagged = not tag and message.method == "NOTIFY"
        errand = self._by_call_id.get(call_id) if untagged else self._by_tag.get(tag)
        return errand if errand and errand.wire and errand.wire.call_id == call_id else None

    def clear(self) -> None:
        for tag in list(self._by_tag):
            self._forget(tag)

    def _retire(self, tag: str) -> None:
        if tag in self._by_tag:
            self._closed[tag] = asyncio.get_running_loop().call_later(self._linger, self._forget, tag)
        if len(self._closed) > _MOST_CLOSED:
            self._forget(next(iter(self._closed)))

    def _forget(self, tag: str) -> None:
        if timer := self._closed.pop(tag, None):
            timer.cancel()
        if wire := self._by_call_id.pop(self._by_tag.pop(tag).call_id).wire:
            wire.let_go()
            wire.close()
