"""The far side of one dialog: who is at each end, how to reach them, and the transactions under way.

It sends only to the host that the call came from or was placed to. A Contact or route on that host chooses
the port. One on another host is left for that neighbour to reach, as an outbound proxy would.
"""

import functools
import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from keypulse.sip.dialog import Credentials, Headers, Peer
from keypulse.sip.edge import compose, digest
from keypulse.sip.edge.flows import Connection, Datagrams, Flow
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.transactions import ClientTransaction, Send, ServerTransaction
from keypulse.sip.headers import NameAddr, Uri, Via
from keypulse.sip.message import Message

_REMEMBERED = 16
_MOST_CHALLENGES = 3
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Wire:
    def __init__(
        self,
        network: Network,
        tag: str,
        flow: Flow,
        trace: Callable[[bool, Message, Peer, tuple[str, int]], None],
    ) -> None:
        self.tag = tag
        self.flow = flow
        self.call_id = self.local = self.remote = self.target = ""
        self.routes: list[str] = []
        self.cseq = 0
        self.sips = False
        self.behind_nat = False
        self.credentials: Credentials | None = None
        self.inviting: ClientTransaction | None = None
        """Our latest INVITE."""
        self._network = network
        self._t1 = network.settings.t1
        self._trace = trace
        self._held = True
        self._clients: dict[tuple[str, str], ClientTransaction] = {}
        self._servers: dict[tuple[int, str], ServerTransaction] = {}
        self._latest: dict[str, tuple[int, str]] = {}
        """The CSeq of the far end's latest request, by its tag, since each fork counts for itself."""
        self.use(flow)

    @property
    def busy(self) -> bool:
        """Whether we still wait for something from the far end."""
        waiting = any(client.status < 200 for client in self._clients.values())
        return waiting or any(server.awaiting_ack for server in self._servers.values())

    def accept(self, request: Message) -> None:
        """Takes the called side of the dialog that `request` starts (RFC 3261 section 12.1.1)."""
        peer, via = self.flow.peer, compose.top_via(request)
        self.call_id, self.remote = request.get("Call-ID"), request.get("From")
        self.local = f"{request.get('To')};tag={self.tag}"
        self.routes = request.values("Record-Route")[: 2 * compose.MOST_HOPS]
        self.sips = request.uri.lower().startswith("sips:")
        sent_by = (via.host, via.port or default_port(peer.transport))
        moved = "rport" in via.params and sent_by[1] != peer.port
        self.behind_nat = peer.transport == "udp" and (sent_by[0] != peer.host or moved)
        self.target = str(Uri(host=peer.host, port=sent_by[1]))
        self.retarget(request)
        self.in_order(request)

    def use(self, flow: Flow) -> None:
        if isinstance(self.flow, Connection):
            self.flow.calls.discard(self.tag)
        self.flow = flow
        if isinstance(flow, Connection) and self._held:
            flow.calls.add(self.tag)

    def let_go(self) -> None:
        """The call no longer keeps its connection open."""
        self._held = False
        self.use(self.flow)

    def close(self) -> None:
        for client in self._clients.values():
            client.timer.stop()
        for server in self._servers.values():
            server.stop()
        self._clients.clear()
        self._servers.clear()

    def contact(self) -> str:
        transport, host, port = self._network.contact(self.flow)
        scheme = "sips" if self.sips and transport == "tls" else "sip"
        plain = transport == "udp" or scheme == "sips"
        return f"<{Uri(scheme, 'keypulse', host, port, {} if plain else {'transport': transport})}>"

    def retarget(self, message: Message) -> None:
        uri = NameAddr.parse(next(iter(message.values("Contact")), "")).uri
        if uri.host and not any(character.isspace() for character in str(uri)):
            self.target = str(replace(uri, headers=""))

    def request(self, method: str, headers: Headers = (), *, cseq: int | None = None) -> Message:
        if cseq is None:
            cseq = self.cseq = self.cseq + 1
        message = Message(method, self.target, headers=[("Via", self.via()), ("Max-Forwards", "70")])
        message.headers += [("Route", route) for route in self.routes]
        message.headers += [("From", self.local), ("To", self.remote), ("Call-ID", self.call_id)]
        message.add("CSeq", f"{cseq} {method}")
        if method in ("INVITE", "UPDATE", "REFER", "NOTIFY"):
            message.add("Contact", self.contact())
        message.headers += headers
        return message

    def via(self) -> str:
        _, host, port = self._network.contact(self.flow)
        params = {"rport": None, "branch": f"z9hG4bK{secrets.token_hex(8)}"}
        return str(Via(self.flow.peer.transport.upper(), host, port, params))

    def start(self, request: Message, on_response: Send = lambda _: None, challenges: int = 0) -> None:
        """Sends a request until it is answered, and again with credentials if it is challenged."""

        def answered(response: Message) -> None:
            again = request.copy()
            willing = challenges < _MOST_CHALLENGES and request.method != "CANCEL"
            if willing and self.credentials and digest.authorize(again, response, self.credentials):
                self.cseq += 1
                again.set("CSeq", f"{self.cseq} {request.method}")
                again.set("Via", self.via())
                self.start(again, on_response, challenges + 1)
            else:
                on_response(response)

        send = functools.partial(self.send, port=self._port(request))
        client = ClientTransaction(
            request, send, answered, self._t1, reliable=isinstance(self.flow, Connection)
        )
        if request.method == "INVITE":
            self.inviting = client
        if old := _remember(self._clients, (compose.top_via(request).branch, request.method), client):
            old.timer.stop()

    def send(self, message: Message, port: int | None = None) -> None:
        port = port or self._port(message)
        if isinstance(self.flow, Connection) and self.flow.closed:
            self.use(self._network.flow_to(replace(self.flow.peer, port=port), self.flow.name))
        self._send(message, self.flow.toward(port) if isinstance(self.flow, Datagrams) else self.flow)

    def on_response(self, response: Message) -> None:
        if client := self._clients.get((compose.top_via(response).branch, compose.cseq(response)[1])):
            client.receive(response)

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

    def refuse_late(self, request: Message, flow: Flow) -> None:
        """Keeps no transaction, which could push out a live one, or end the call for want of an ACK."""
        response = compose.response(request, flow.peer, 500, self.tag)
        response.reason = "CSeq Out of Order"
        self._send(response, way_back(request, flow))

    def serve(self, request: Message, flow: Flow, on_silence: Callable[[], None]) -> ServerTransaction:
        if isinstance(self.flow, Connection) and self.flow.closed and isinstance(flow, Connection):
            self.use(flow)
        back = way_back(request, flow)

        def send(response: Message) -> None:
            if isinstance(back, Connection) and back.closed:
                self.send(response, compose.top_via(request).port or default_port(back.peer.transport))
            else:
                self._send(response, back)

        build = functools.partial(compose.response, request, flow.peer, our_tag=self.tag)
        server = ServerTransaction(
            request, build, send, on_silence, self._t1, reliable=isinstance(flow, Connection)
        )
        if old := _remember(self._servers, compose.cseq(request), server):
            old.stop()
        return server

    def _send(self, message: Message, flow: Flow) -> None:
        flow.send(bytes(message))
        self._trace(False, message, flow.peer, flow.local)

    def _port(self, request: Message) -> int:
        peer = self.flow.peer
        hop = NameAddr.parse(self.routes[0]).uri if self.routes else Uri.parse(self.target)
        within = bool(compose.tag(request, "To"))
        if within and hop.host == peer.host and not self.behind_nat:
            return hop.port or default_port(peer.transport)
        accepted = isinstance(self.flow, Connection) and not self.flow.name
        return (hop.port or default_port(peer.transport)) if accepted else peer.port


def way_back(request: Message, flow: Flow) -> Flow:
    """Where the responses to a request go."""
    return flow.toward(compose.reply_port(request, flow.peer)) if isinstance(flow, Datagrams) else flow


def default_port(transport: str) -> int:
    return 5061 if transport == "tls" else 5060


def _remember(table: dict[_Key, _Value], key: _Key, value: _Value) -> _Value | None:
    """Adds to a bounded table, and returns what that pushed out. The first entry, the INVITE's, stays."""
    table[key] = value
    return table.pop(list(table)[1]) if len(table) > _REMEMBERED else None
