"""One call between its far end and its worker.

Offer and answer, PRACK and session refreshes cross to the worker, rebuilt. The edge itself deals with what
ends a call, so that is the same whether the worker is well or not.
"""

import functools
import logging
import secrets
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from keypulse.sip import sdp
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.dialog import Dialog, DialogEvent, Ended, Headers, Refusal, Updated
from keypulse.sip.edge import compose, refer
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.message import Message, parse
from keypulse.sip.text.channel import TextChannel
from keypulse.sip.workers.pool import Pool
from keypulse.sip.workers.protocol import Line, Open, Over, Reoffer, Sip, Srtp

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Edge:
    """What every relay shares."""

    network: Network
    pool: Pool
    on_end: Callable[["Relay"], None]
    on_refusal: Callable[[Refusal], None] = lambda refusal: None


class Relay(Dialog):
    def __init__(self, edge: Edge) -> None:
        super().__init__()
        self.key = secrets.token_hex(8)
        """Our tag, and the call's name in its worker."""
        self.ended = False
        self.wire: Wire | None = None
        self._edge = edge
        self._seat = edge.pool.seat(self.key, self._from_worker)
        self.slot = self._seat.slot if self._seat else None
        self._session = sdp.Session()
        self.text = TextChannel(edge.network.settings.rtp_ports, lambda: self._when_confirmed(self._reoffer))
        self._asked_for_offer = False
        self._rtp_address = ""
        self._cause: int | None = None
        self._refusal_headers: Headers = ()
        self._confirmed = False
        self._once_confirmed: list[Callable[[], None]] = []
        self._forwarded: dict[int, ServerTransaction] = {}
        self._refer: refer.SentRefer | None = None

    @property
    def _wire(self) -> Wire:
        assert self.wire
        return self.wire

    def release(self, status: int = 486, cause: int | None = None, headers: Headers = ()) -> None:
        if not self.ended:
            self._cause, self._refusal_headers = cause, headers
            self._finish()
            self._take_leave(status)

    def fail(self, status: int, reason: str) -> None:
        """Ends the call from within the edge, telling both the far end and the listener."""
        if not self.ended:
            self.release(status, {408: 102, 500: 41, 503: 41}.get(status))
            self._announce(Ended(status, self._cause, reason))

    def update(self, parts: Sequence[Part], headers: Headers = ()) -> None:
        def send() -> None:
            request = self._wire.request("UPDATE", headers)
            write_parts(request, parts)
            self._wire.start(request)

        self._when_confirmed(send)

    def refer(self, target: str, headers: Headers = ()) -> None:
        def send() -> None:
            self._refer = refer.SentRefer(self._wire, target, headers, self._emit)

        self._when_confirmed(send)

    def receive(self, message: Message, flow: Flow) -> None:
        self._trace(True, message, flow.peer, flow.local)
        if not message.method:
            self._wire.on_response(message)
        elif message.method == "ACK":
            self._on_ack(message)
        elif server := self._wire.served(message, message.method):
            server.repeat()
        elif self._in_turn(message):
            self._on_request(self._wire.serve(message, flow, self._on_silence))
        else:
            self._wire.refuse_late(message, flow)

    @abstractmethod
    def _take_leave(self, status: int) -> None:
        """Tells the far end that the call is over, in the way its stage requires."""

    def _finish(self) -> None:
        self.ended = True
        self.text.close()
        if self._seat:
            self._seat.leave()
        if self.wire:
            self.wire.let_go()
        self._edge.on_end(self)

    def _ended_by_peer(self, event: Ended) -> None:
        if not self.ended:
            self._finish()
            self._refuse_pending(487)
            self._announce(event)

    def _refuse_pending(self, status: int) -> None:
        for server in self._forwarded.values():
            server.reply(status, *compose.reason(self._cause))

    def _bye(self) -> None:
        self._refuse_pending(487)
        self._wire.start(self._wire.request("BYE", compose.reason(self._cause)))

    def _emit(self, event: DialogEvent) -> None:
        if not self.ended:
            self._announce(event)

    def _announce(self, event: DialogEvent) -> None:
        if self.listener:
            self.listener(event)

    def _when_confirmed(self, action: Callable[[], None]) -> None:
        self._once_confirmed.append(action)
        if self._confirmed:
            self._confirm()

    def _confirm(self) -> None:
        self._confirmed = True
        while self._once_confirmed and not self.ended:
            self._once_confirmed.pop(0)()

    def _reoffer(self) -> None:
        if self.text.to_offer:
            self._command(Reoffer(self.key))

    def _choose_rtp_address(self, flow: Flow, remote: str | None) -> None:
        self._rtp_address = self._edge.network.rtp_address(flow, remote)
        self.text.locate(self._rtp_address, flow.peer.host)

    # From the far end

    def _description(self, message: Message) -> tuple[bool, sdp.Description | None]:
        return compose.description(message, self.peer, self._edge.pool.codecs)

    def _in_turn(self, request: Message) -> bool:
        """What ends a call, or what its answer waits for, is taken however late it comes.

        A CANCEL has its INVITE's number. Whoever sends BYE has gone, whatever we reply (RFC 3261 section
        15.1.1), and a refusal would only leave the trunk held.
        """
        if request.method in ("CANCEL", "BYE"):
            return True
        return self._wire.in_order(request) or (request.method == "PRACK" and not self._confirmed)

    def _on_request(self, server: ServerTransaction) -> None:
        request = server.request
        if request.method == "CANCEL":
            self._on_cancel(server)
        elif request.method == "BYE":
            server.reply(200)
            self._on_bye(request)
        elif request.method == "NOTIFY":
            server.reply(200 if self._refer else 481)
            if self._refer and request.get("Event").lower().startswith("refer"):
                self._refer.on_notify(request)
        elif self.ended:
            server.reply(481)
        elif request.method in ("INVITE", "UPDATE", "PRACK"):
            self._forward(server)
        elif request.method == "REFER":
            self._on_refer(server)
        else:
            server.reply(200 if request.method in compose.METHODS else 405, compose.ALLOW)

    def _on_cancel(self, server: ServerTransaction) -> None:
        server.reply(200 if self._wire.served(server.request, "INVITE") else 481)

    def _on_bye(self, bye: Message) -> None:
        self._ended_by_peer(Ended(200, compose.cause(bye), "BYE"))

    def _on_refer(self, server: ServerTransaction) -> None:
        if not self.listener:
            server.reply(603)
        elif event := refer.requested(self._wire, server):
            self._emit(event)

    def _on_ack(self, ack: Message) -> None:
        server = self._wire.served(ack, "INVITE")
        if server and server.awaiting_ack:
            server.stop()
            if server.status < 300:
                self._to_worker(ack, self._description(ack)[1])
                self._confirm()

    def _on_silence(self) -> None:
        self.fail(408, "no ACK came")

    def _forward(self, server: ServerTransaction) -> None:
        request = server.request
        offered, remote = self._description(request)
        if offered and not (remote and (remote.chosen is not None or self.text.usable(remote))):
            server.reply(488)
        else:
            self._wire.retarget(request)
            self._await_worker(server)
            self._to_worker(request, remote)
        if request.method != "PRACK":
            self._emit(Updated(request))

    def _await_worker(self, server: ServerTransaction) -> None:
        pending = [item for item in self._forwarded.items() if item[1].status < 200]
        self._forwarded = dict([*pending[:8], (compose.cseq(server.request)[0], server)])

    def _inward(self, message: Message, remote: sdp.Description | None, cseq: str = "") -> str:
        cseq = cseq or f"{compose.cseq(message)[0]} {message.method}"
        headers = [("CSeq", cseq), *compose.carried(message)]
        clean = Message(message.method, "sip:worker", message.status, "Edge", headers)
        if message.method == "INVITE":
            self._asked_for_offer = remote is None
        if remote:
            answers = message.method in ("", "ACK") or (
                message.method == "PRACK" and not self._session.remote
            )
            remote = self.text.inward(remote, is_offer=not answers)
            write_parts(clean, [Part(SDP, self._session.inward(remote))])
        return bytes(clean).decode()

    def _to_worker(self, request: Message, remote: sdp.Description | None) -> None:
        self._command(Sip(self.key, self._inward(request, remote)))

    def _open(self, srtp: Srtp, invite: str = "") -> None:
        if self._seat:
            self._seat.open(Open(self.key, self._seat.slot, self._rtp_address, srtp, invite))

    def _command(self, command: Line) -> None:
        if self._seat:
            self._seat.send(command)

    # From the worker

    def _from_worker(self, report: Sip | Over) -> None:
        if isinstance(report, Over):
            # A caller who types may well send no audio.
            if not (report.silence and self.text.heard_within(self._edge.network.settings.rtp_timeout)):
                self.fail(report.status, report.reason)
        elif not self.ended:
            try:
                self._on_worker_message(parse(report.text.encode()))
            except Exception:
                log.exception("call %a cannot go on", self.call_id)
                self.fail(500, "an internal error")

    def _on_worker_message(self, inner: Message) -> None:
        if inner.method:
            self._on_worker_request(inner)
        elif server := self._forwarded.get(compose.cseq(inner)[0]):
            self._on_worker_response(server, inner)

    def _on_worker_request(self, inner: Message) -> None:
        request = self._outward(inner, self._wire.request(inner.method))
        if inner.method == "PRACK" and self._wire.inviting:
            invite = compose.cseq(self._wire.inviting.request)[0]
            request.set("RAck", f"{inner.get('RAck').split()[0]} {invite} INVITE")
        self._wire.start(request, functools.partial(self._on_far_response, inner.get("CSeq")))

    def _on_far_response(self, cseq: str, response: Message) -> None:
        if response.status // 100 == 2:
            self._wire.retarget(response)
            if cseq.endswith("INVITE"):
                self._wire.send(self._wire.request("ACK", cseq=compose.cseq(response)[0]))
        if response.status >= 200:
            remote = self._description(response)[1] if response.status < 300 else None
            if not remote:
                self.text.refused()
            self._command(Sip(self.key, self._inward(response, remote, cseq)))

    def _on_worker_response(self, server: ServerTransaction, inner: Message) -> None:
        response = server.build(inner.status)
        if inner.status < 300 and server.request.method != "PRACK":
            response.headers += [("Record-Route", each) for each in server.request.get_all("Record-Route")]
            response.add("Contact", self._wire.contact())
        if inner.status >= 300:
            self.text.refused()
        if server.status < 200:
            server.respond(self._outward(inner, response))

    def _outward(self, inner: Message, outer: Message) -> Message:
        outer.headers += compose.carried(inner)
        if outer.get("Allow"):
            outer.set(*compose.ALLOW)
        if inner.body:
            address = self._edge.network.settings.advertised_address or self._rtp_address
            offers = bool(outer.method) or (self._asked_for_offer and inner.get("CSeq").endswith("INVITE"))
            text = self.text.outward(inner.body, is_offer=offers)
            write_parts(outer, [Part(SDP, self._session.outward(inner.body, address, text))])
        return outer
