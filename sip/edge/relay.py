"""One call between its far end and its worker.

Offer and answer, a caller's PRACK and session refreshes cross to the worker, rebuilt. The edge itself deals
with what ends a call, so that is the same whether the worker is well or not.
"""

import asyncio
import functools
import logging
import secrets
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from keypulse.sip import sdp
from keypulse.sip.body import SDP, Part, write_parts
from keypulse.sip.dialog import (
    Dialog,
    DialogEvent,
    Ended,
    Headers,
    KeyForm,
    Noted,
    Peer,
    Pressed,
    Refusal,
    Updated,
)
from keypulse.sip.edge import compose, keypresses, refer, vigil
from keypulse.sip.edge.delivery import Delivery
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.negotiation import Negotiation
from keypulse.sip.edge.shared import Shared
from keypulse.sip.edge.texts import Host, Texts
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import read_params
from keypulse.sip.languages import Languages
from keypulse.sip.message import Message, parse
from keypulse.sip.rtp.quality import Quality
from keypulse.sip.workers.protocol import Command, Ignored, Keypress, Open, Over, Reoffer, Report, Sip, Srtp

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Edge(Shared):
    on_end: Callable[["Relay"], None]
    on_refusal: Callable[[Refusal], None] = lambda refusal: None
    on_refused: Callable[["Relay", bool], None] = lambda relay, acknowledged: None
    """Of an ended call whose INVITE has had a refusal, and again once that is acknowledged."""


class Relay(Dialog):
    text: Texts
    _media: Negotiation
    """Set by `_negotiate`, before the worker hears of the call."""

    def __init__(self, edge: Edge) -> None:
        super().__init__()
        self.key = secrets.token_hex(8)
        """Our tag."""
        self.confirmed = self.ended = False
        self.wire: Wire | None = None
        self._edge = edge
        self._seat = edge.pool.seat(self.key, self._from_worker)
        self.slot = self._seat.slot if self._seat else None
        host = Host(lambda: self._wire, lambda: self.when_confirmed(self._reoffer), self._trace, self._emit)
        self.text = Texts(edge.network, host)
        self.keeps_words = edge.network.settings.keep_words
        self.languages = Languages(edge.network.settings.languages, assumed=True)
        self._least_interval = 0
        self._cause: int | None = None
        self._refusal_headers: Headers = ()
        self._once_confirmed: list[Callable[[], None]] = []
        self._forwarded: dict[int, ServerTransaction] = {}
        self._ack: tuple[int, Delivery] | None = None
        """That of our latest re-INVITE, beside its CSeq."""
        self._key_forms: Sequence[KeyForm] = ("events",)
        """Those that the far end may take, best first."""
        self._told_form: KeyForm = "tones"
        self._vigil: asyncio.Task[None] | None = None

    @property
    def _wire(self) -> Wire:
        assert self.wire
        return self.wire

    @property
    def _name(self) -> str:
        """The call's, in its worker."""
        return self._seat.key if self._seat else self.key

    @functools.cached_property
    def _referrer(self) -> refer.Referrer:
        return refer.Referrer(self._wire, self._emit)

    @functools.cached_property
    def _key_sender(self) -> keypresses.KeySender:
        return keypresses.KeySender(self._wire, lambda: not self.ended)

    @property
    def quality(self) -> Quality | None:
        return self._seat.quality if self._seat else None

    @property
    def key_form(self) -> KeyForm:
        forms = self._key_forms if self.confirmed else ()
        return next((form for form in forms if form != "events" or self._media.carries_events), "tones")

    def press(self, key: str, form: KeyForm | None = None) -> None:
        if (form := form or self.key_form) == "events":
            self._command(Keypress(self._name, key))
        elif form == "info":
            self._key_sender.send(key)

    def hold(self, held: bool) -> None:
        self.when_confirmed(lambda: self._command(Reoffer(self._name, held)))

    def forget(self) -> None:
        if not self.ended:
            self._finish()

    def offer_chat(self, *, alone: bool = False) -> None:
        self.text.offer_chat(alone=alone)

    def has_dialog(self, tag: str) -> bool:
        """Whether this is the far end's tag."""
        return self._wire.far.tag == tag

    def release(self, status: int = 486, cause: int | None = None, headers: Headers = ()) -> None:
        if not self.ended:
            self._cause, self._refusal_headers = cause, headers
            self.text.part()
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

        self.when_confirmed(send)

    def refer(self, target: str, headers: Headers = ()) -> None:
        self.when_confirmed(lambda: self._referrer.send(target, headers))

    def receive(self, message: Message, flow: Flow) -> None:
        self._trace(True, message, flow.peer, flow.local)
        if not message.method:
            self._wire.on_response(message)
        elif message.method == "ACK":
            self._on_ack(message, flow.peer)
        elif server := self._wire.served(message, message.method):
            server.repeat()
        elif self._in_turn(message):
            self._on_request(self._wire.serve(message, flow, self._on_silence), flow)
        else:
            self._wire.refuse(message, flow, 500, "CSeq Out of Order")

    @abstractmethod
    def _take_leave(self, status: int) -> None:
        """Tells the far end that the call is over, in the way its stage requires."""

    def _finish(self) -> None:
        self.ended = True
        self.text.close()
        if self._vigil:
            self._vigil.cancel()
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

    def when_confirmed(self, action: Callable[[], None]) -> None:
        self._once_confirmed.append(action)
        if self.confirmed:
            self._confirm()

    def _confirm(self) -> None:
        self.confirmed = True
        while self._once_confirmed and not self.ended:
            self._once_confirmed.pop(0)()
        self._follow_media()

    def _follow_media(self) -> None:
        async def watch() -> None:
            await vigil.await_departure(self._wire, self.text, lambda: self._media.text_alone)
            self.fail(408, f"no RTP for {timeout:g} s")

        timeout = self._edge.network.settings.rtp_timeout
        if timeout and self.confirmed and self._media.text_alone and not (self._vigil or self.ended):
            self._vigil = self._edge.network.spawn(watch())
        if self.confirmed:
            self.text.chat.confirmed()
        if self._told_form != (form := self.key_form):
            self._told_form = form
            self.on_key_form()

    def _reoffer(self) -> None:
        if self.text.wants_offer:
            self._command(Reoffer(self._name))

    def _negotiate(self, address: str) -> None:
        self._media = Negotiation(
            self._name, address, self._wire.paths, self.text, self._command, lambda: self.languages
        )

    # From the far end

    def _description(self, message: Message) -> tuple[bool, sdp.Description | None]:
        return self._edge.description(message, self._wire.paths.flow, self._wire.paths.trusted)

    def _in_turn(self, request: Message) -> bool:
        """What ends a call, or what its answer waits for, is taken however late it comes.

        A CANCEL has its INVITE's number. Whoever sends BYE has gone, whatever we reply (RFC 3261 section
        15.1.1), and a refusal would only leave the trunk held.
        """
        if request.method in ("CANCEL", "BYE"):
            return True
        return self._wire.in_order(request) or (request.method == "PRACK" and not self.confirmed)

    def _on_request(self, server: ServerTransaction, flow: Flow) -> None:
        request = server.request
        if request.method == "CANCEL":
            self._on_cancel(server)
        elif request.method == "BYE":
            server.reply(200)
            self._on_bye(request)
        elif request.method == "NOTIFY":
            self._on_notify(server)
        elif self.ended:
            server.reply(481)
        elif request.method in ("INVITE", "UPDATE", "PRACK"):
            self._forward(server, flow)
        elif request.method == "REFER":
            self._on_refer(server)
        elif request.method == "MESSAGE":
            self.text.on_request(server)
            self._emit(Updated(request))
        else:
            server.reply(200 if request.method in compose.METHODS else 405, compose.ALLOW)
            if request.method == "INFO" and (key := keypresses.read_key(request)):
                self._emit(Pressed(key, "info"))

    def _on_notify(self, server: ServerTransaction) -> None:
        notify = server.request
        of_refer = read_params(notify.get("Event"))[0].lower() == "refer"
        sent = self._referrer.subscription(notify) if of_refer else None
        server.reply(200 if sent else 481)
        if sent:
            sent.on_notify(notify)

    def _on_cancel(self, server: ServerTransaction) -> None:
        server.reply(200 if self._wire.served(server.request, "INVITE") else 481)

    def _on_bye(self, bye: Message) -> None:
        self._ended_by_peer(Ended(200, compose.cause(bye), "BYE"))

    def _on_refer(self, server: ServerTransaction) -> None:
        if not self.listener:
            server.reply(603)
        elif event := refer.requested(self._wire, server):
            self._emit(event)

    def _on_ack(self, ack: Message, source: Peer) -> None:
        server = self._wire.served(ack, "INVITE")
        if server and server.awaiting_ack:
            server.stop()
            if server.status < 300:
                self._to_worker(ack, self._description(ack)[1] if self._media.awaits_answer else None, source)
                self._confirm()

    def _on_silence(self) -> None:
        self.fail(408, "no ACK came")

    def _forward(self, server: ServerTransaction, flow: Flow) -> None:
        request = server.request
        offered, remote = self._description(request)
        if offered and not (remote and (remote.chosen is not None or self.text.can_carry(remote))):
            server.reply(488, self._edge.unacceptable)
        else:
            if request.method != "PRACK":
                self._wire.refresh(request, flow)
            self._await_worker(server)
            self._to_worker(request, remote, flow.peer)
        if request.method != "PRACK":
            self._emit(Updated(request))

    def _await_worker(self, server: ServerTransaction) -> None:
        pending = [item for item in self._forwarded.items() if item[1].status < 200]
        self._forwarded = dict([*pending[:8], (compose.cseq(server.request)[0], server)])

    def _inward(
        self, message: Message, remote: sdp.Description | None, cseq: str = "", source: Peer | None = None
    ) -> str:
        cseq = cseq or f"{compose.cseq(message)[0]} {message.method}"
        headers = [("CSeq", cseq), *compose.carried(message)]
        clean = Message(message.method, "sip:worker", message.status, "Edge", headers)
        if remote:
            answers = message.method in ("", "ACK") or (message.method == "PRACK" and not self._media.begun)
            believed = self._wire.believes(source) if source else self._wire.paths.trusted
            inner = (
                self._media.answered(remote, believed)
                if answers
                else self._media.offered(cseq, remote, believed)
            )
            write_parts(clean, [Part(SDP, inner)])
            self._follow_media()
        return bytes(clean).decode()

    def _to_worker(self, request: Message, remote: sdp.Description | None, source: Peer) -> None:
        self._command(Sip(self._name, self._inward(request, remote, source=source)))

    def _open(self, srtp: Srtp, invite: str = "") -> None:
        if self._seat:
            self._seat.open(Open(self._name, self._seat.slot, self._media.address, srtp, invite))

    def _command(self, command: Command) -> None:
        if self._seat:
            self._seat.send(command)

    # From the worker

    def _from_worker(self, report: Report) -> None:
        if self.ended or report.key != self._name:
            return
        match report:
            case Keypress(_, symbol):
                self._emit(Pressed(symbol, "events"))
            case Ignored(_, host, port):
                self._emit(Noted(f"audio from {host}, port {port}, was ignored: it is not the far end's"))
            # A caller who types may well send no audio.
            case Over(silence=True) if self.text.heard_within(self._edge.network.settings.rtp_timeout):
                pass
            case Over(_, status, reason):
                self.fail(status, reason)
            case Sip(_, text):
                try:
                    self._on_worker_message(parse(text.encode()))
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
        self._wire.start(request, functools.partial(self._on_far_response, inner.get("CSeq")))

    def _on_far_response(self, cseq: str, response: Message) -> None:
        number, success = compose.cseq(response)[0], response.status // 100 == 2
        if success and self._ack and self._ack[0] == number:
            self._ack[1].repeat()
            return
        if success:
            self._wire.far.retarget(response)
            if cseq.endswith("INVITE"):
                self._ack = number, self._wire.start(self._wire.request("ACK", cseq=number))
        if response.status >= 200:
            remote = self._description(response)[1] if success else None
            if not remote:
                self._media.refused()
            self._command(Sip(self._name, self._inward(response, remote, cseq)))

    def _on_worker_response(self, server: ServerTransaction, inner: Message) -> None:
        response = server.build(inner.status)
        if inner.status < 300 and server.request.method != "PRACK":
            response.headers += [("Record-Route", each) for each in server.request.get_all("Record-Route")]
            response.add("Contact", self._wire.contact())
        if inner.status >= 300:
            self._media.refused(inner.get("CSeq"))
        if server.status < 200:
            server.respond(self._outward(inner, response))

    def _outward(self, inner: Message, outer: Message) -> Message:
        outer.headers += compose.at_least(dict(compose.carried(inner)), self._least_interval).items()
        if outer.get("Allow"):
            outer.set(*compose.ALLOW)
        if inner.body:
            answering = "" if inner.method else inner.get("CSeq")
            write_parts(outer, [Part(SDP, self._media.outward(inner.body, answering))])
            self._follow_media()
        return outer
