"""A call that the far end placed."""

from collections.abc import Iterator, Sequence

from keypulse.sip import sdp
from keypulse.sip.body import SDP, Part, read_parts, write_parts
from keypulse.sip.dialog import Ended, Peer, Refusal
from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.relay import Edge, Relay
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.message import Message
from keypulse.sip.workers.protocol import Answer, Srtp


class Incoming(Relay):
    def __init__(self, edge: Edge, invite: Message, flow: Flow, offer: sdp.Description | None) -> None:
        super().__init__(edge)
        self.invite, self.peer, self.call_id = invite, flow.peer, invite.get("Call-ID")
        self._offered = offer is not None
        self._answering = False
        self._answer_parts: Sequence[Part] = ()
        self._owes_bye = False
        self._their_bye: Message | None = None
        self._trace(True, invite, flow.peer, flow.local)
        self.wire = Wire(edge.network, self.key, flow, self._trace, edge.network.trusted(flow.peer))
        self.wire.accept(invite)
        self._server = self.wire.serve(invite, flow, self._on_silence)
        self._server.reply(100)
        self._await_worker(self._server)
        ours = edge.network.rtp_address(flow, offer.address if offer else None)
        self._negotiate(ours or edge.network.rtp_address(flow, None))
        self._open(self._srtp(offer), self._inward(invite, offer))

    @property
    def answered(self) -> bool:
        return self._server.status // 100 == 2

    def progress(self, status: int = 183) -> None:
        if not self._answering:
            self._command(Answer(self._name, status))

    def answer(self, parts: Sequence[Part] = ()) -> None:
        if not self._answering:
            self._answering, self._answer_parts = True, parts
            self._command(Answer(self._name, 200))

    def last_words(self) -> Iterator[tuple[Message, Peer, int]]:
        """Once it has ended: the requests that may come again, from whom, and what they are to be told."""
        yield self.invite, self.peer, self._server.status if self._server.status >= 300 else 481
        if self._their_bye:
            yield self._their_bye, self._wire.paths.flow.peer, 200

    def _srtp(self, offer: sdp.Description | None) -> Srtp:
        if offer and offer.secure:
            return Srtp.REQUIRED
        wanted = offer.keyed if offer else self.peer.transport == "tls"
        return Srtp.OPTIONAL if wanted else Srtp.OFF

    def _take_leave(self, status: int) -> None:
        if self._server.status < 200:
            self._server.reply(status, *compose.reason(self._cause), *self._refusal_headers)
            self._refuse_pending(487)
            self._count_refusal(status)
            self._edge.on_refused(self, False)
        elif self._server.status < 300:
            # A BYE must not overtake the 200 (RFC 3261 section 15).
            self._owes_bye = True
            self._settle_bye()

    def _count_refusal(self, status: int) -> None:
        self._edge.on_refusal(Refusal(self.peer, status, compose.phrase(status), self.invite))

    def _settle_bye(self) -> None:
        if self._owes_bye and not self._server.awaiting_ack:
            self._owes_bye = False
            self._bye()

    def _on_ack(self, ack: Message, source: Peer) -> None:
        super()._on_ack(ack, source)
        if self.confirmed and not self._media.begun:
            self.fail(488, "our offer got no usable answer")
        self._settle_bye()
        if self._server.status >= 300 and not self._wire.busy:
            self._edge.on_refused(self, True)

    def _on_silence(self) -> None:
        super()._on_silence()
        self._settle_bye()

    def _on_bye(self, bye: Message) -> None:
        self._owes_bye, self._their_bye = False, bye
        if self.answered:
            self._server.stop()
        super()._on_bye(bye)

    def _on_cancel(self, server: ServerTransaction) -> None:
        super()._on_cancel(server)
        if self._wire.served(server.request, "INVITE") is self._server and self._server.status < 200:
            self._ended_by_peer(Ended(487, compose.cause(server.request), "CANCEL"))

    def _on_worker_response(self, server: ServerTransaction, inner: Message) -> None:
        if server is self._server and inner.status < 200:
            inner.status = int(inner.reason)
            if not self._offered and not inner.get("RSeq"):
                # Our offer may go only in a reliable response (RFC 3261 section 13.2.1).
                write_parts(inner, [])
        if server is self._server and not self._offered and inner.body:
            self.text.offer()
        super()._on_worker_response(server, inner)
        if server is self._server and inner.status >= 300:
            self._count_refusal(inner.status)
            self.fail(inner.status, "PJSUA2 refused the call")

    def _outward(self, inner: Message, outer: Message) -> Message:
        first = bool(outer.status) and compose.cseq(outer) == compose.cseq(self.invite)
        # PJSUA2 repeats its first description in each response, even when an UPDATE has since replaced it.
        repeated = first and bool(inner.body and self._media.agreed)
        if repeated:
            write_parts(inner, [])
        outer = super()._outward(inner, outer)
        if repeated:
            write_parts(outer, [Part(SDP, self._media.again(inner.get("CSeq")))])
        if first and outer.status == 200 and self._answer_parts:
            write_parts(outer, [*read_parts(outer)[0], *self._answer_parts])
        return outer
