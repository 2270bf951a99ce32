"""Where a dialog's messages go.

The neighbour is whoever the call came from or was placed to. A request goes to its first route or its target
(RFC 3261 section 12.2.1.1), and to the neighbour if that cannot be reached. These go to the neighbour first:

| The hop                                                      | Because                          |
|--------------------------------------------------------------|----------------------------------|
| Was named by a peer that is not trusted                      | It could be any third host       |
| Is the neighbour, on an open connection or behind a NAT      | No other way may lead to it      |
| Has the parameter `ob`                                       | It asks for that (RFC 5626)      |
| Is a private address, and the neighbour's is public          | It is likely to be behind a NAT  |
"""

import secrets
from collections.abc import Callable
from dataclasses import replace

from keypulse.sip.addresses import canonical, is_loopback, numeric, realm
from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Connection, Datagrams, Flow
from keypulse.sip.edge.locate import Way, default_port, stated_transport, without_lookup
from keypulse.sip.edge.network import Network
from keypulse.sip.headers import Uri, Via
from keypulse.sip.message import Message

Tracer = Callable[[bool, Message, Peer, tuple[str, int]], None]
_Then = Callable[[list[Way]], None]

_MOST_HOSTS = 8
_MOST_REMEMBERED = 16


class Paths:
    def __init__(self, network: Network, holder: str, flow: Flow, trace: Tracer, trusted: bool) -> None:
        self.network = network
        self.flow = flow
        """To the neighbour."""
        self.trusted = trusted
        self.behind_nat = False
        self.hosts: list[str] = []
        """The addresses that the far end's signalling has come from or through."""
        self._holder: str | None = holder
        self._trace = trace
        self._sent_by = ("", 0)
        self._held: set[Connection] = set()
        self._looked_up: dict[str, list[Way]] = {}
        self._waiting: dict[str, list[_Then]] = {}
        self._failed: list[Way] = []
        self.use(flow)

    def use(self, flow: Flow) -> None:
        """Makes this the neighbour."""
        if isinstance(self.flow, Connection) and self._holder:
            self.flow.calls.discard(self._holder)
        self.flow = self._hold(flow)
        self.know(flow.peer.host)

    def meet(self, request: Message, flow: Flow) -> None:
        """Makes the sender of this request the neighbour."""
        peer, via = flow.peer, compose.top_via(request)
        self._sent_by = (canonical(via.host), via.port or default_port(peer.transport))
        renamed = numeric(via.host) is not None and self._sent_by[0] != peer.host
        moved = peer.transport == "udp" and "rport" in via.params and self._sent_by[1] != peer.port
        # Without `rport`, another address on the same side of any NAT is only another of its interfaces.
        homed = peer.transport == "udp" and "rport" not in via.params and realm(via.host) == realm(peer.host)
        self.behind_nat = moved or (renamed and not (homed and self.trusted))
        if self.trusted:
            for each in map(Via.parse, request.values("Via")[-2:]):
                self.know(each.params.get("received") or each.host)
        self.use(flow)

    def know(self, host: str) -> None:
        if address := numeric(host):
            self.hosts = list(dict.fromkeys([str(address), *self.hosts]))[:_MOST_HOSTS]

    def let_go(self) -> None:
        """The call no longer keeps its connections open."""
        while self._held and self._holder:
            self._held.pop().calls.discard(self._holder)
        self._holder = None

    def find(self, hop: Uri, then: _Then) -> None:
        """Gives `then` the ways to try, at least one. It is at once, unless a name has to be looked up."""
        if self.flow.peer.transport == "tls":
            hop = replace(hop, scheme="sips")
        name, port = str(hop), hop.port or default_port(stated_transport(hop) or self.flow.peer.transport)
        if not self.trusted or "ob" in hop.params or self._is_neighbour(canonical(hop.host), port):
            then(self._in_order(hop, []))
        elif (found := self._looked_up.get(name, without_lookup(hop))) is not None:
            then(self._in_order(hop, found))
        elif name in self._waiting:
            self._waiting[name].append(then)
        else:
            self._waiting[name] = [then]
            self.network.spawn(self._look_up(hop))

    def failed(self, way: Way) -> None:
        """From now on it is tried last."""
        self._failed = [*self._failed[-_MOST_REMEMBERED:], way]

    def open(self, way: Way) -> Flow:
        flow = self.flow
        if isinstance(flow, Datagrams) and (way.peer.transport, way.peer.host) == ("udp", flow.peer.host):
            return flow.toward(way.peer.port)
        if isinstance(flow, Connection) and way.peer == flow.peer and not flow.closed:
            return flow
        self.know(way.peer.host)
        return self._hold(self.network.flow_to(way.peer, way.name))

    def back(self, request: Message, flow: Flow) -> Flow:
        """For a response. A closed connection is opened again to Via's port (RFC 3261 section 18.2.2)."""
        if isinstance(flow, Datagrams) or not flow.closed:
            return way_back(request, flow)
        if self._is_connected and self.flow.peer.host == flow.peer.host:
            return self.flow
        via = compose.top_via(request)
        return self.open(_reconnection(flow, via.host, via.port))

    def via(self, flow: Flow) -> str:
        _, host, port = self.network.contact(flow)
        params = {"rport": None, "branch": f"z9hG4bK{secrets.token_hex(8)}"}
        return str(Via(flow.peer.transport.upper(), host, port, params))

    def send(self, message: Message, flow: Flow) -> None:
        flow.send(bytes(message))
        self._trace(False, message, flow.peer, flow.local)

    @property
    def _is_connected(self) -> bool:
        return isinstance(self.flow, Connection) and not self.flow.closed

    def _is_neighbour(self, host: str, port: int) -> bool:
        flow = self.flow
        names = (
            flow.peer.host,
            self._sent_by[0],
            flow.name.lower() if isinstance(flow, Connection) else None,
        )
        if host not in names or not (self._is_connected or isinstance(flow, Datagrams)):
            return False
        return self.behind_nat or (self._is_connected and port in (flow.peer.port, self._sent_by[1]))

    def _in_order(self, hop: Uri, found: list[Way]) -> list[Way]:
        near, host = self._to_neighbour(hop), self.flow.peer.host
        first, last = list[Way](), list[Way]()
        for way in found:
            if self._is_neighbour(way.peer.host, way.peer.port):
                first += near
            elif self.network.reaches(way.peer.host) and is_loopback(way.peer.host) <= is_loopback(host):
                hidden = realm(way.peer.host) and (not realm(host) or (self.behind_nat and self._is_own(way)))
                (last if hidden else first).append(way)
        ways: dict[tuple[Peer, bool], Way] = {}
        for way in [*first, *near, *last]:
            ways.setdefault((way.peer, way.peer.transport != "udp" and not way.name), way)
        return sorted(ways.values(), key=self._failed.__contains__)

    def _is_own(self, way: Way) -> bool:
        """Whether it is the neighbour's address for itself."""
        return way.peer.host == self._sent_by[0]

    def _to_neighbour(self, hop: Uri) -> list[Way]:
        """A hop on the neighbour's host chooses the port."""
        flow, peer = self.flow, self.flow.peer
        own = canonical(hop.host) == peer.host and not self.behind_nat
        if isinstance(flow, Datagrams):
            return [Way(replace(peer, port=hop.port or 5060) if own else peer)]
        if flow.name:
            return [Way(peer, flow.name)]
        return [*[Way(peer)] * (not flow.closed), _reconnection(flow, hop.host, hop.port)]

    async def _look_up(self, hop: Uri) -> None:
        found = await self.network.locator.find(hop)
        self._looked_up = dict([*self._looked_up.items(), (str(hop), found)][-_MOST_REMEMBERED:])
        for then in self._waiting.pop(str(hop)):
            then(self._in_order(hop, found))

    def _hold(self, flow: Flow) -> Flow:
        if isinstance(flow, Connection) and self._holder:
            flow.calls.add(self._holder)
            self._held = {flow, *(each for each in self._held if not each.closed)}
        return flow


def way_back(request: Message, flow: Flow) -> Flow:
    """Where the responses to a request go."""
    if isinstance(flow, Connection):
        return flow
    back = flow.toward(compose.reply_port(request, flow.peer))
    # If Via names another host there may be a NAT, behind which only the source port is open.
    doubtful = back.peer != flow.peer and canonical(compose.top_via(request).host) != flow.peer.host
    return replace(back, also=flow.peer) if doubtful else back


def _reconnection(lost: Connection, host: str, port: int | None) -> Way:
    """To the same address. It must prove a name that it has proved before, or else the one that it gave."""
    peer, given = lost.peer, host.lower() if host and not numeric(host) else lost.peer.host
    name = lost.name or (given if given in peer.names else next(iter(peer.names), given))
    return Way(Peer(peer.transport, peer.host, port or default_port(peer.transport)), name)
