"""A call that we place."""

import asyncio
import contextlib
import functools
import secrets
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.dialog import Confirmed, Credentials, Ended, Headers, Peer, Provisional, Transport
from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Connection, Flow
from keypulse.sip.edge.network import resolve
from keypulse.sip.edge.relay import Edge, Relay
from keypulse.sip.edge.wire import Wire, default_port
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message, encode
from keypulse.sip.workers.protocol import Sip, Srtp

_MOST_FOR_UDP = 1300
_MOST_FORKS = 8
_TRANSPORTS: dict[str, Transport] = {"tcp": "tcp", "tls": "tls"}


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


class Outgoing(Relay):
    def __init__(self, edge: Edge, order: Order) -> None:
        super().__init__(edge)
        self._order = order
        self._hop = hop = Uri.parse(order.target)
        asked = _TRANSPORTS.get((hop.params.get("transport") or "").lower(), "udp")
        transport: Transport = "tls" if hop.scheme == "sips" else asked
        self.peer = Peer(transport, hop.host, hop.port or default_port(transport))
        self.call_id = secrets.token_hex(16)
        self.invite = Message("INVITE", order.request_uri or str(replace(hop, headers="")))
        self._invited = self._cancelled = self._early_media = self._redialled = False
        self._acks: dict[str, Message] = {}
        edge.network.spawn(self._reach())

    def progress(self, status: int = 183) -> None:
        """Only the called side makes progress."""

    def answer(self, parts: Sequence[Part] = ()) -> None:
        """Only the called side answers."""

    def unreachable(self, peer: Peer) -> None:
        """A transport error ends an INVITE that has had no response (RFC 3261 section 17.1.4)."""
        client = self.wire.inviting if self.wire else None
        if not client or client.status or (peer.host, peer.port) != (self.peer.host, self.peer.port):
            return
        flow, where = self._wire.flow, f"{self.peer.transport}:{peer.host}:{peer.port}"
        if not isinstance(flow, Connection):
            if peer.transport == "udp":
                client.fail(503, f"nothing listens at {where}")
        elif flow.closed and self._redialled:
            client.fail(503, f"the connection to {where} was lost: {flow.error or 'the far end closed it'}")
        elif flow.closed:
            # The far end may only have been closing a connection that it thought idle.
            self._redialled = True
            self._wire.send(client.request)

    async def _reach(self) -> None:
        if not self._seat:
            self.fail(486, "every SIP channel is in use")
            return
        try:
            flow = await self._first_flow()
        except (OSError, UnicodeError) as error:
            self.fail(503, f"cannot reach {self.peer.transport}:{self.peer.host}:{self.peer.port}: {error}")
            return
        if not self.ended:
            self.peer, self.wire = (
                flow.peer,
                self._address(Wire(self._edge.network, self.key, flow, self._trace)),
            )
            self._choose_rtp_address(flow, None)
            self._open(Srtp.REQUIRED if flow.peer.transport == "tls" else Srtp.OFF)

    async def _first_flow(self) -> Flow:
        error = "that is not a SIP URI with a host"
        for address in await resolve(self.peer.host) if self.peer.host else ():
            flow = self._edge.network.flow_to(replace(self.peer, host=address), self.peer.host)
            if not isinstance(flow, Connection):
                return flow
            await flow.settled.wait()
            if not flow.closed:
                return flow
            error = flow.error
        raise OSError(error)

    def _address(self, wire: Wire) -> Wire:
        order = self._order
        caller = NameAddr.parse(order.from_ if "<" in order.from_ else f"<{order.from_}>")
        caller.params["tag"] = self.key
        wire.call_id, wire.local, wire.target = self.call_id, str(caller), self.invite.uri
        wire.remote = f"<{self.invite.uri}>"
        wire.sips, wire.credentials = self._hop.scheme == "sips", order.credentials
        if order.request_uri not in (None, order.target):
            wire.routes = [f"<{replace(self._hop, params=self._hop.params | {'lr': None}, headers='')}>"]
        return wire

    def _on_worker_request(self, inner: Message) -> None:
        if self._invited:
            super()._on_worker_request(inner)
        else:
            self._invited = True
            self._compose(inner)
            self._edge.network.spawn(self._send_invite(inner.get("CSeq")))

    def _compose(self, inner: Message) -> None:
        wire, order = self._wire, self._order
        invite = self._outward(inner, wire.request("INVITE", order.headers))
        # The far end may ask for a session timer. Asking ourselves would only risk a 422.
        invite.remove("Session-Expires", "Min-SE")
        write_parts(invite, [Part(SDP, invite.body), *order.parts])
        if order.dress:
            order.dress(invite)
        caller = NameAddr.parse(invite.get("From"))
        if caller.tag != self.key:
            invite.set("From", str(replace(caller, params=caller.params | {"tag": self.key})))
        wire.cseq = compose.cseq(invite)[0]
        wire.local, wire.call_id = invite.get("From"), invite.get("Call-ID")
        self.invite, self.call_id = invite, wire.call_id

    async def _send_invite(self, cseq: str) -> None:
        wire = self._wire
        if self.peer.transport == "udp" and len(bytes(self.invite)) > _MOST_FOR_UDP:
            await self._try_tcp()
        if not self.ended:
            self.invite.set("Via", wire.via())
            wire.start(self.invite, functools.partial(self._on_invite_response, cseq))

    async def _try_tcp(self) -> None:
        """RFC 3261 section 18.1.1. A firewall that says nothing counts as a refusal."""
        network = self._edge.network
        flow = network.flow_to(replace(self.peer, transport="tcp"))
        assert isinstance(flow, Connection)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(flow.settled.wait(), 4 * network.settings.t1)
        if flow.settled.is_set() and not flow.closed:
            self._wire.use(flow)
            self.peer = flow.peer
            self.invite.set("Contact", self._wire.contact())

    def _take_leave(self, status: int) -> None:
        if self._confirmed:
            self._bye()
        elif self.wire:
            self.wire.credentials = None
            self._cancel()

    def _cancel(self) -> None:
        """A CANCEL has to wait for a provisional response (RFC 3261 section 9.1)."""
        client = self._wire.inviting
        if client and 100 <= client.status < 200 and not self._cancelled:
            self._cancelled = True
            cancel = client.sibling("CANCEL")
            cancel.headers += compose.reason(self._cause)
            self._wire.start(cancel)

    def _on_invite_response(self, cseq: str, response: Message) -> None:
        if response.status >= 300:
            self._ended_by_peer(Ended(response.status, compose.cause(response), response.reason))
        elif response.status >= 200:
            self._on_answer(cseq, response)
        elif self.ended:
            self._cancel()
        elif response.status > 100:
            if compose.tag(response, "To"):
                self._join(response)
                self._early_media |= self._pass_in(cseq, response)
            self._emit(Provisional(response.status, self._early_media))

    def _on_answer(self, cseq: str, response: Message) -> None:
        wire, fork = self._wire, compose.tag(response, "To")
        if fork in self._acks:
            wire.send(self._acks[fork])
        elif self._acks or self.ended:
            self._dismiss(response)
        else:
            self._acknowledge(response)
            usable = self._pass_in(cseq, response) or self._early_media
            self._confirm()
            if usable:
                self._emit(Confirmed())
            else:
                self.fail(488, "the answer has no usable media")

    def _acknowledge(self, response: Message) -> None:
        wire = self._wire
        self._join(response)
        ack = self._acks[compose.tag(response, "To")] = wire.request("ACK", cseq=compose.cseq(response)[0])
        if wire.inviting:
            ack.headers += [
                each for each in wire.inviting.request.headers if each[0].endswith("Authorization")
            ]
        wire.send(ack)

    def _dismiss(self, response: Message) -> None:
        """Ends a dialog that was answered too late, or second (RFC 3261 section 13.2.2.4)."""
        wire = self._wire
        if len(self._acks) < _MOST_FORKS:
            kept = wire.remote, wire.target, wire.routes
            self._acknowledge(response)
            wire.start(wire.request("BYE", compose.reason(self._cause)))
            wire.remote, wire.target, wire.routes = kept

    def _join(self, response: Message) -> None:
        self._wire.remote, self._wire.routes = response.get("To"), response.values("Record-Route")[::-1]
        self._wire.retarget(response)

    def _pass_in(self, cseq: str, response: Message) -> bool:
        """Gives the worker a response, and says whether it had media."""
        remote = self._description(response)[1]
        fork = f"{zlib.crc32(encode(compose.tag(response, 'To'))):x}"
        self._command(Sip(self.key, self._inward(response, remote, cseq), fork))
        return remote is not None
