"""A call that we place: each destination in turn, each of its servers, and each INVITE that one asks for."""

import asyncio
import contextlib
import logging
import secrets
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from keypulse.sip import sdp
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.dialog import Confirmed, Credentials, Ended, Headers, Hop, KeyForm, Noted, Peer, Provisional
from keypulse.sip.edge import compose, keypresses
from keypulse.sip.edge.delivery import PATIENCE
from keypulse.sip.edge.dialogs import Far
from keypulse.sip.edge.flows import Connection, Flow
from keypulse.sip.edge.invitation import Fork, Invitation
from keypulse.sip.edge.locate import MOST_FOR_UDP, Way, default_port, stated_transport
from keypulse.sip.edge.relay import Edge, Relay
from keypulse.sip.edge.search import MOST_AMENDMENTS, Search, Terms
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message, encode
from keypulse.sip.workers.protocol import Sip, Srtp

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Order:
    """The arguments of `UserAgent.dial`."""

    target: str
    request_uri: str | None
    from_: str
    headers: Headers
    parts: Sequence[Part]
    dress: Callable[[Message], None] | None
    credentials: Credentials | None
    keys: KeyForm | None = None
    redirect: Callable[[str], Hop | None] = lambda uri: None
    srtp: bool = False


class Outgoing(Relay):
    def __init__(self, edge: Edge, order: Order) -> None:
        super().__init__(edge)
        self._order = order
        self._first = self._hop = Hop(order.target, order.request_uri, order.credentials, order.keys)
        uri = Uri.parse(order.target)
        transport = stated_transport(uri) or "udp"
        self.peer = Peer(transport, uri.host, uri.port or default_port(transport))
        self.call_id = f"{secrets.token_hex(16)}@{edge.network.settings.domain}"
        self.invite = self._model = Message("INVITE", Far.at(self._hop).target)
        """`_model` is the INVITE as it would go to the first destination."""
        self._contact = ""
        """Ours when `_model` was made. While that holds, whatever `dress` put in its place stays."""
        self._opened: tuple[str, Srtp] | None = None
        self._offer: asyncio.Future[Message] | None = None
        self._invitation: Invitation | None = None
        self._heard: sdp.Description | None = None
        """That of the fork whose audio the worker has."""
        self._without_tcp: set[Way] = set()
        self._placing = edge.network.spawn(self._place())

    def progress(self, status: int = 183) -> None:
        """Only the called side makes progress."""

    def answer(self, parts: Sequence[Part] = ()) -> None:
        """Only the called side answers."""

    def has_dialog(self, tag: str) -> bool:
        early = self._invitation and not self.confirmed and tag in self._invitation.forks
        return bool(early) or super().has_dialog(tag)

    def receive(self, message: Message, flow: Flow) -> None:
        """A fork that has lost must not end or change the call."""
        tag = compose.tag(message, "From")
        lost = (
            self._wire.far.tag.lower() not in ("", tag.lower()) if self.confirmed else message.method == "BYE"
        )
        if message.method and lost:
            self._trace(True, message, flow.peer, flow.local)
            if message.method != "ACK":
                self._wire.refuse(message, flow, 481)
            return
        fork = self._invitation.forks.get(tag) if self._invitation and not self.confirmed else None
        if fork and message.method == "UPDATE" and (offer := self._description(message)[1]):
            fork.update(offer)
            self._wire.far, self._heard = fork.far, offer
        super().receive(message, flow)

    # Finding someone who takes it

    async def _place(self) -> None:
        if not self._seat:
            self.fail(486, "every SIP channel is in use")
            return
        search = Search(self._first, self._order.redirect, lambda text: self._emit(Noted(text)))
        try:
            while hop := search.next():
                if (response := await self._call(hop)).status < 300:
                    return
                search.failed(response)
        except Exception:
            log.exception("call %a cannot go on", self.call_id)
            self.fail(500, "an internal error")
        else:
            self._ended_by_peer(Ended(response.status, compose.cause(response), response.reason))

    async def _call(self, hop: Hop) -> Message:
        self._hop, uri = hop, Uri.parse(hop.target)
        if hop is not self._first:
            self._emit(Noted(f"redirected to {hop.target}", warning=False))
        ways = await self._edge.network.locator.find(uri)
        response = _unreachable(self.peer if hop is self._first else hop.target, "it has no address")
        for tried, way in enumerate(ways, 1):
            response = await self._try(way, hurried=tried < len(ways))
            if response.status != 503:
                break
        return response

    async def _try(self, way: Way, *, hurried: bool) -> Message:
        """`hurried` if another server is left to try."""
        network, terms = self._edge.network, Terms()
        patience = PATIENCE * network.settings.t1 if hurried else None
        for _ in range(MOST_AMENDMENTS + 1):
            if error := await _opening(flow := network.flow_to(way.peer, way.name), patience):
                return _unreachable(way.peer, error)
            invitation = await self._invite(way, flow, terms)
            try:
                await asyncio.wait_for(invitation.heard.wait(), patience)
            except TimeoutError:
                invitation.abandon()
                return _unreachable(way.peer, "no response came")
            response = await invitation.outcome
            if response.status >= 300 and self._heard:
                self._heard = None
                self._media.stop()
            if not (amended := terms.amended(self.invite, response, progressed=invitation.progressed)):
                break
            terms = amended
        return response

    async def _invite(self, way: Way, flow: Flow, terms: Terms) -> Invitation:
        self._turn_to(flow)
        await self._make_offer(terms)
        wire, invite = self._wire, self._model.copy()
        if self._hop is not self._first:
            invite.uri, routes = Far.at(self._hop).request_line()
            invite.set("Route", *routes)
        if self._hop.readdressed:
            invite.set("To", Far.at(self._hop).address)
        if self._invitation:
            wire.cseq += 1
            invite.set("CSeq", f"{wire.cseq} INVITE")
        if lacking := terms.apply(invite):
            self._emit(
                Noted(f"{self._hop.target} refused the INVITE's body, so it did not get {', '.join(lacking)}")
            )
        if flow.peer.transport == "udp" and len(bytes(invite)) > MOST_FOR_UDP:
            way = await self._by_tcp(way)
        if (contact := wire.contact()) != self._contact:
            invite.set("Contact", contact)
        self.invite, self._least_interval = invite, terms.interval
        self._invitation = Invitation(wire, invite, way, self._on_fork)
        return self._invitation

    def _turn_to(self, flow: Flow) -> None:
        """Every destination is one that the configuration names, so each is trusted."""
        self.peer = flow.peer
        wire = self.wire = self.wire or Wire(self._edge.network, self.key, flow, self._trace, trusted=True)
        wire.paths.use(flow)
        wire.sips, wire.credentials = Uri.parse(self._hop.target).scheme == "sips", self._hop.credentials

    async def _by_tcp(self, way: Way) -> Way:
        """RFC 3261 section 18.1.1. A firewall that says nothing counts as a refusal."""
        network, stream = self._edge.network, Way(replace(way.peer, transport="tcp"), way.name)
        if way in self._without_tcp:
            return way
        if await _opening(flow := network.flow_to(stream.peer, way.name), 4 * network.settings.t1):
            self._without_tcp.add(way)
            return way
        self._turn_to(flow)
        return stream

    async def _make_offer(self, terms: Terms) -> None:
        """The last server's offer serves the next, unless that needs another address or use of SRTP."""
        flow, network = self._wire.paths.flow, self._edge.network
        address = (terms.ipv4 and network.rtp_address(flow, "0.0.0.0")) or network.rtp_address(flow, None)
        # Where TLS is only DNS's choice, the destination was never said to have SRTP.
        asked = self._order.srtp or stated_transport(Uri.parse(self._hop.target)) == "tls"
        srtp = Srtp.REQUIRED if asked else Srtp.OPTIONAL if flow.peer.transport == "tls" else Srtp.OFF
        if (address, srtp) == self._opened:
            return
        if self._opened and self._seat:
            self._seat.renew()
            self.text.withdraw()
        self._opened, self._offer = (address, srtp), asyncio.get_running_loop().create_future()
        self._negotiate(address)
        self._open(srtp)
        self._compose(await self._offer)

    def _on_worker_request(self, inner: Message) -> None:
        if self._offer and not self._offer.done():
            self._offer.set_result(inner)
        else:
            super()._on_worker_request(inner)

    def _compose(self, inner: Message) -> None:
        wire, order = self._wire, self._order
        caller = NameAddr.parse(order.from_ if "<" in order.from_ else f"<{order.from_}>")
        caller.params["tag"] = self.key
        wire.call_id, wire.local, wire.far = self.call_id, str(caller), Far.at(self._first)
        invite = self._outward(inner, wire.request("INVITE", order.headers))
        # The far end may ask for a session timer. Asking ourselves would only risk a 422.
        invite.remove("Session-Expires", "Min-SE")
        write_parts(invite, [Part(SDP, invite.body), *order.parts])
        self._contact = invite.get("Contact")
        if order.dress:
            order.dress(invite)
        caller = NameAddr.parse(invite.get("From"))
        if caller.tag != self.key:
            invite.set("From", str(replace(caller, params=caller.params | {"tag": self.key})))
        wire.cseq = max(compose.cseq(invite)[0], wire.cseq if self._invitation else 0)
        wire.local, wire.call_id = invite.get("From"), invite.get("Call-ID")
        self._model, self.call_id = invite, wire.call_id

    # What comes of it

    def _on_fork(self, fork: Fork, response: Message) -> None:
        """The audio is with the fork that last described itself, and then with the one that answers."""
        answered, before = response.status >= 200, fork.description
        fork.describe(self._description(response)[1])
        claim = fork.description if answered or fork.description is not before else None
        if answered or claim or not self._heard:
            self._wire.far = fork.far
            self._wire.paths.know(Uri.parse(fork.far.target).host)
        news = None if claim is self._heard else claim
        self._heard = claim or self._heard
        if answered or news:
            self._pass_in(fork, response, news)
        if not answered:
            self._emit(Provisional(response.status, self._heard is not None))
            return
        self._key_forms = [self._hop.keys] if self._hop.keys else keypresses.forms_in(response)
        self._confirm()
        if fork.description:
            self._emit(Confirmed())
        else:
            self.fail(488, "the answer has no usable media")

    def _pass_in(self, fork: Fork, response: Message, remote: sdp.Description | None) -> None:
        """PRACK is the edge's, so to the worker no response is reliable, and each may bring a new answer."""
        assert self._offer
        response = response.copy()
        response.remove("RSeq", *["Require"] * (response.status < 200))
        text = self._inward(response, remote, self._offer.result().get("CSeq"))
        self._command(Sip(self._name, text, f"{zlib.crc32(encode(fork.far.tag)):x}"))

    def _finish(self) -> None:
        super()._finish()
        self._placing.cancel()

    def _take_leave(self, status: int) -> None:
        if self.confirmed:
            self._bye()
        elif self._invitation:
            self._wire.credentials = None
            self._invitation.abandon(compose.reason(self._cause))


async def _opening(flow: Flow, seconds: float | None) -> str:
    """Waits for a connection. If it does not open, says why."""
    if not isinstance(flow, Connection):
        return ""
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(flow.settled.wait(), seconds)
    return "" if flow.settled.is_set() and not flow.closed else flow.error or "no reply"


def _unreachable(where: Peer | str, why: str) -> Message:
    name = where if isinstance(where, str) else f"{where.transport}:{where.host}:{where.port}"
    return Message(status=503, reason=f"cannot reach {name}: {why}", headers=list(compose.reason(41)))
