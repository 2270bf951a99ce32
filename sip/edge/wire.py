"""The far side of one dialog: who is at each end, and the transactions under way."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

from keypulse.sip.dialog import Credentials, Headers, Peer
from keypulse.sip.edge import compose, digest
from keypulse.sip.edge.delivery import Delivery
from keypulse.sip.edge.dialogs import Far
from keypulse.sip.edge.flows import Connection, Flow
from keypulse.sip.edge.locate import Way, default_port
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.paths import Paths, Tracer
from keypulse.sip.edge.transactions import Send, ServerTransaction
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message

__all__ = ["Wire", "default_port"]

_REMEMBERED = 16
_MOST_CHALLENGES = 3
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Wire:
    """With `trusted`, its requests go to the addresses that the far end names."""

    def __init__(self, network: Network, tag: str, flow: Flow, trace: Tracer, trusted: bool = False) -> None:
        self.tag = tag
        self.paths = Paths(network, tag, flow, trace, trusted)
        self.call_id = self.local = ""
        self.far = Far()
        self.cseq = 0
        self.sips = False
        self.alias = ""
        """Our Contact, where that is not the agent's own."""
        self.credentials: Credentials | None = None
        self._network = network
        self._invites: list[Delivery] = []
        """Those that start the dialog. Their caller bounds how many there are."""
        self._others: list[Delivery] = []
        self._servers: dict[tuple[int, str], ServerTransaction] = {}
        self._latest: dict[str, tuple[int, str]] = {}
        """The CSeq of the far end's latest request, by its tag, since each fork counts for itself."""

    @property
    def busy(self) -> bool:
        """Whether we still wait for something from the far end."""
        waiting = any(each.pending for each in [*self._invites, *self._others])
        return waiting or any(server.awaiting_ack for server in self._servers.values())

    def accept(self, request: Message) -> None:
        """Takes the called side of the dialog that `request` starts."""
        peer = self.paths.flow.peer
        port = compose.top_via(request).port or default_port(peer.transport)
        self.call_id, self.local = request.get("Call-ID"), f"{request.get('To')};tag={self.tag}"
        self.far = Far.calling(request, str(Uri(host=peer.host, port=port)))
        self.sips = request.uri.lower().startswith("sips:")
        self.paths.meet(request, self.paths.flow)
        self.in_order(request)

    def believes(self, peer: Peer) -> bool:
        """Whether the addresses in a request from there may be followed. Tags alone can be overheard."""
        known = peer.host in (*self.paths.hosts, self.far.hop.host)
        return self.paths.trusted and (known or self._network.trusted(peer))

    def refresh(self, request: Message, flow: Flow) -> None:
        """Takes a target refresh (RFC 3261 section 12.2.2). The far end may have moved to another network."""
        leaves_tls = self.paths.flow.peer.transport == "tls" != flow.peer.transport
        if self.believes(flow.peer) and not leaves_tls:
            self.paths.meet(request, flow)
        if self.believes(flow.peer) or not self.paths.trusted:
            self.far.retarget(request)

    def let_go(self) -> None:
        self.paths.let_go()

    def close(self) -> None:
        for delivery in [*self._invites, *self._others]:
            delivery.stop()
        for server in self._servers.values():
            server.stop()
        self._invites, self._others, self._servers = [], [], {}

    def contact(self) -> str:
        if self.alias:
            return self.alias
        transport, host, port = self._network.contact(self.paths.flow)
        scheme = "sips" if self.sips and transport == "tls" else "sip"
        plain = transport == "udp" or scheme == "sips"
        return f"<{Uri(scheme, 'keypulse', host, port, {} if plain else {'transport': transport})}>"

    def request(
        self, method: str, headers: Headers = (), *, cseq: int | None = None, far: Far | None = None
    ) -> Message:
        if cseq is None:
            cseq = self.cseq = self.cseq + 1
        far = far or self.far
        uri, routes = far.request_line()
        message = Message(
            method, uri, headers=[("Via", self.paths.via(self.paths.flow)), ("Max-Forwards", "70")]
        )
        message.headers += [("Route", route) for route in routes]
        message.headers += [("From", self.local), ("To", far.address), ("Call-ID", self.call_id)]
        message.add("CSeq", f"{cseq} {method}")
        if method in ("INVITE", "UPDATE", "REFER", "SUBSCRIBE", "NOTIFY"):
            message.add("Contact", self.contact())
        message.headers += headers
        return message

    def start(
        self,
        request: Message,
        on_response: Send = lambda _: None,
        *,
        far: Far | None = None,
        ways: Sequence[Way] = (),
        gives_up: bool = False,
    ) -> Delivery:
        """Sends a request until it is answered, and again with credentials if it is challenged.

        With `gives_up`, as for a first INVITE, a transport error is a 503 at once.
        """
        challenges = 0

        def answered(response: Message) -> None:
            nonlocal challenges
            again = delivery.request.copy()
            willing = challenges < _MOST_CHALLENGES and request.method != "CANCEL" and not abandoned()
            if willing and self.credentials and digest.authorize(again, response, self.credentials):
                challenges, self.cseq = challenges + 1, self.cseq + 1
                again.set("CSeq", f"{self.cseq} {request.method}")
                delivery.restart(again)
            else:
                on_response(response)

        def abandoned() -> bool:
            return delivery in self._invites[:-1]

        first = request.method == "INVITE" and not compose.tag(request, "To")
        delivery = Delivery(self.paths, request, answered, gives_up=first or gives_up)
        (self._invites if first else self._others).append(delivery)
        if len(self._others) > _REMEMBERED:
            spare = min(self._others[:-1], key=lambda each: each.pending)
            self._others.remove(spare)
            spare.stop()
        if ways:
            delivery.follow(ways)
        else:
            self.paths.find((far or self.far).hop, delivery.follow)
        return delivery

    def on_response(self, response: Message) -> None:
        any(delivery.receive(response) for delivery in [*self._others, *self._invites])

    def served(self, request: Message, method: str) -> ServerTransaction | None:
        """The transaction of `method` that has the CSeq number of `request`."""
        return self._servers.get((compose.cseq(request)[0], method))

    def in_order(self, request: Message) -> bool:
        """Takes a request as the far end's latest, unless it is an old one (RFC 3261 section 12.2.2)."""
        fork, cseq = compose.tag(request, "From"), compose.cseq(request)
        latest = self._latest.get(fork, (0, ""))
        if cseq[0] < latest[0] or cseq == latest:
            return False
        _remember(self._latest, fork, cseq)
        return True

    def refuse(self, request: Message, flow: Flow, status: int, reason: str = "") -> None:
        """Keeps no transaction, which could push out a live one, or end the call for want of an ACK."""
        response = compose.response(request, flow.peer, status, self.tag)
        response.reason = reason or response.reason
        self.paths.send(response, self.paths.back(request, flow))

    def serve(self, request: Message, flow: Flow, on_silence: Callable[[], None]) -> ServerTransaction:
        old = self.paths.flow
        if isinstance(old, Connection) and old.closed and isinstance(flow, Connection):
            self.paths.use(flow)

        def send(response: Message) -> None:
            self.paths.send(response, self.paths.back(request, flow))

        build = functools.partial(compose.response, request, flow.peer, our_tag=self.tag)
        server = ServerTransaction(
            request, build, send, on_silence, self._network.settings.t1, reliable=isinstance(flow, Connection)
        )
        if pushed_out := _remember(self._servers, compose.cseq(request), server):
            pushed_out.stop()
        return server


def _remember(table: dict[_Key, _Value], key: _Key, value: _Value) -> _Value | None:
    """Adds to a bounded table, and returns what that pushed out. The first entry, the INVITE's, stays."""
    table[key] = value
    return table.pop(list(table)[1]) if len(table) > _REMEMBERED else None
