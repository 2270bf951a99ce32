"""A SIP user agent: the edge and its workers behind one small interface, all on the event loop."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from keypulse.dsp.rings import Rings
from keypulse.sip.body import SDP, Part
from keypulse.sip.content.numbers import service_under_test
from keypulse.sip.dialog import Credentials, Dialog, Headers, Hop, KeyForm, Peer, Refusal, Trace, Transport
from keypulse.sip.edge import compose, loopback
from keypulse.sip.edge.errand import Errand, Errands
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.incoming import Incoming
from keypulse.sip.edge.keypresses import RELAY
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.notifier import Notifier
from keypulse.sip.edge.outgoing import Order, Outgoing
from keypulse.sip.edge.pages import Page, Pager
from keypulse.sip.edge.paths import way_back
from keypulse.sip.edge.relay import Edge, Relay
from keypulse.sip.edge.replaces import replaced
from keypulse.sip.edge.table import Table
from keypulse.sip.edge.verdicts import Verdicts, identity
from keypulse.sip.element import ElementState, Package, Queue, Shape, State
from keypulse.sip.message import Message, SipError, glance, read_head
from keypulse.sip.settings import AgentSettings, Limits
from keypulse.sip.workers.pool import Pool, WorkerError

__all__ = ["AgentSettings", "Limits", "UserAgent", "WorkerError"]

log = logging.getLogger(__name__)

_ALLOW = ("Allow", ", ".join([*compose.METHODS, "SUBSCRIBE"]))
_EVENTS = ("Allow-Events", ", ".join(Package))
_CAPABILITIES = [
    _ALLOW,
    _EVENTS,
    ("Accept", f"{SDP}, multipart/mixed, {RELAY}"),
    ("Supported", ", ".join(compose.EXTENSIONS)),
]


class UserAgent:
    """Takes and places calls, whose audio goes through `rings`.

    A request outside a dialog must be `allowed`. An INVITE must then pass `screen`, which returns a status to
    refuse it, before it becomes a dialog for `on_call`. `on_refused` hears of each INVITE that was refused by
    anything but `screen`, and `on_fault` of each worker that had to be replaced. `on_any_refusal` hears,
    once, of every new call that is turned away, by whatever and at any stage.

    Only a `trusted` peer can make it send to another host. By default that is any that is allowed.
    """

    def __init__(
        self,
        settings: AgentSettings,
        rings: Rings,
        *,
        screen: Callable[[Message, Peer], int | None],
        on_call: Callable[[Dialog], None],
        on_fault: Callable[[str], None] | None = None,
        allowed: Callable[[Peer], bool] | None = None,
        on_refused: Callable[[Message, Peer, int], None] | None = None,
        on_any_refusal: Callable[[Refusal], None] | None = None,
        trusted: Callable[[Peer], bool] | None = None,
        state_shape: Shape = "nested",
    ) -> None:
        if rings.slots < settings.capacity:
            raise ValueError(f"{settings.capacity} calls need as many ring slots, not {rings.slots}")
        self.settings = settings
        self.health: Callable[[], ElementState] = ElementState
        """The state of whatever lies behind the agent. OPTIONS and subscribers are told of it."""
        self.queues: Callable[[str], Queue] = lambda name: Queue(state=self.health())
        """The part of that which has this name, or else all of it."""
        self.on_message: Callable[[Page], None] = lambda page: page.reply(480)
        """Takes each MESSAGE outside a dialog from a sender that is allowed, and no copy of one."""
        self.intercept: Callable[[Message, Flow], bool] = lambda request, flow: False
        """Is offered each allowed request that starts no call and has no dialog. True if it takes it."""
        self._draining = False
        self._screen = screen
        self._on_call = on_call
        self._allowed = allowed or (lambda _: True)
        self._on_refused = on_refused
        self._on_any_refusal = on_any_refusal or (lambda _: None)
        self._running = False
        self._table = Table(settings.t1, self._note_verdicts)
        self._errands = Errands(settings.t1)
        self._verdicts = Verdicts(settings.t1)
        self._network = Network(
            settings,
            self._receive,
            read=self._read,
            on_failed_handshake=self._failed_handshake,
            trusted=trusted or self._allowed,
        )
        self._notifier = Notifier(self._network, lambda: self.state, self.queue)
        self._notifier.shape = state_shape
        self._pager = Pager(self._network, self._errands, self._on_any_refusal)
        self._pool = Pool(settings, rings, on_fault or log.error)
        self._edge = Edge(
            self._network, self._pool, self._table.retire, self._on_any_refusal, self._table.refused
        )

    @property
    def addresses(self) -> list[tuple[Transport, str, int]]:
        """`settings.listen`, with the ports as bound."""
        return self._network.addresses

    @property
    def ready(self) -> bool:
        """Whether it has started and has a worker. See also `draining`."""
        return self._running and bool(self._pool.pids)

    @property
    def draining(self) -> bool:
        """While true, new INVITEs and OPTIONS get 503."""
        return self._draining

    @draining.setter
    def draining(self, draining: bool) -> None:
        self._draining = draining
        self._notifier.check()

    @property
    def free_slots(self) -> int:
        return self.settings.capacity - len(self._pool.seats)

    @property
    def state(self) -> ElementState:
        return self._in_front_of(self.health())

    def queue(self, name: str) -> Queue:
        queue = self.queues(name)
        return replace(queue, state=self._in_front_of(queue.state))

    @property
    def worker_pids(self) -> list[int]:
        """Those that are up, in the order in which they are filled."""
        return self._pool.pids

    async def start(self) -> None:
        """Raises OSError if an address cannot be bound, and WorkerError if PJSUA2 is missing or fails."""
        try:
            await self._network.listen()
            await self._pool.start()
        except BaseException:
            await self.stop()
            raise
        self._running = True

    async def stop(self) -> None:
        """Ends every call, and gives the far ends a moment to acknowledge that."""
        self._running = False
        try:
            for relay in list(self._table.relays.values()):
                relay.fail(503, "shutting down")
            self._notifier.take_leave()
            for _ in range(50):
                wires = (relay.wire for relay in self._table.relays.values() if relay.wire)
                if not (self._notifier.busy or self._errands.busy or any(wire.busy for wire in wires)):
                    break
                await asyncio.sleep(self.settings.t1 / 50)
        finally:
            await self._network.close()
            self._table.clear()
            self._errands.clear()
            self._notifier.clear()
            await self._pool.stop()

    def dial(
        self,
        target: str,
        *,
        request_uri: str | None = None,
        from_: str,
        headers: Headers = (),
        parts: Sequence[Part] = (),
        dress: Callable[[Message], None] | None = None,
        credentials: Credentials | None = None,
        keys: KeyForm | None = None,
        redirect: Callable[[str], Hop | None] = lambda uri: None,
        srtp: bool = False,
    ) -> Dialog:
        """Calls `request_uri`, by default `target`, through the next hop `target`. Trouble comes as `Ended`.

        `headers` and `parts` are added to the INVITE, whose first part is the SDP. `dress` may then change
        anything in it but the Via and the From tag. `keys` overrides what is negotiated.
        `redirect` says how to call the URI in a 3xx, if it may be called. `srtp` requires SRTP without TLS.
        """
        order = Order(target, request_uri, from_, headers, parts, dress, credentials, keys, redirect, srtp)
        relay = Outgoing(self._edge, order)
        self._table.add(relay)
        return relay

    def errand(
        self, hop: Hop, from_: str, tracer: Callable[[Trace], None] | None = None, features: str = ""
    ) -> Errand:
        """For requests that take no slot and no worker."""
        self._errands.add(errand := Errand(self._network, hop, from_, tracer, features))
        return errand

    def _in_front_of(self, behind: ElementState) -> ElementState:
        if not self._running:
            return ElementState(State.DOWN, "the gateway is not running")
        if self.draining:
            return ElementState(State.GOING_DOWN, "the gateway is shutting down")
        if not self.ready:
            return ElementState(State.DOWN, "no SIP worker is running")
        full = behind.takes_calls and not self.free_slots
        return ElementState(State.OVERLOADED, "every SIP slot is in use") if full else behind

    def _failed_handshake(self, peer: Peer, reason: str) -> None:
        self._on_any_refusal(Refusal(peer, None, reason))

    def _read(self, head: bytes, peer: Peer) -> Message:
        """A sender that is not allowed gets a glance, unless it knows the tags of a dialog."""
        if self._allowed(peer):
            return read_head(head)
        seen = glance(head)
        known = not _is_outside(seen) and (self._table.find(seen) or self._notifier.knows(seen))
        return read_head(head) if known or self._errands.find(seen) else seen

    def _receive(self, message: Message | SipError, flow: Flow) -> None:
        try:
            if isinstance(message, SipError):
                self._on_malformed(message.message, flow, message.status, message.reason)
            elif flaw := _flaw(message):
                self._on_malformed(message, flow, 400, flaw)
            else:
                self._dispatch(message, flow)
        except Exception:
            log.exception("a SIP message from %s could not be handled", flow.peer.host)

    def _on_malformed(self, request: Message, flow: Flow, status: int, reason: str) -> None:
        if request.method in ("INVITE", "MESSAGE") and _is_outside(request):
            self._decide(request, flow, lambda: status, reason)
        else:
            _reply(request, flow, status, reason=reason)

    def _dispatch(self, message: Message, flow: Flow) -> None:
        if errand := self._errands.find(message):
            errand.receive(message, flow)
        elif _is_outside(message):
            self._on_outside(message, flow)
        elif relay := self._table.find(message):
            relay.receive(message, flow)
        elif message.method == "SUBSCRIBE":
            self._on_subscribe(message, flow)
        elif not message.method:
            self._notifier.on_response(message)
        else:
            _reply(message, flow, self._verdicts.on(message, flow.peer) or 481)

    def _on_outside(self, request: Message, flow: Flow) -> None:
        if request.method == "INVITE":
            self._on_invite(request, flow, self._table.find(request))
        elif request.method == "MESSAGE":
            self._on_message(request, flow)
        elif not self._allowed(flow.peer):
            _reply(request, flow, 403)
        elif relay := self._table.find(request):
            relay.receive(request, flow)
        elif not self.intercept(request, flow):
            self._on_stranger(request, flow)

    def _on_subscribe(self, request: Message, flow: Flow) -> None:
        if status := self._notifier.subscribe(request, flow) if self._running else 503:
            _reply(request, flow, status, [_EVENTS])

    def _on_stranger(self, request: Message, flow: Flow) -> None:
        if request.method == "OPTIONS":
            state = self.state
            warning = [("Warning", f'399 {self.settings.domain} "{state}"')] if state.reason else []
            _reply(request, flow, 200 if state.takes_calls else 503, [*_CAPABILITIES, *warning])
        elif request.method == "SUBSCRIBE":
            self._on_subscribe(request, flow)
        elif request.method == "REGISTER" and self.settings.accept_register:
            _reply(request, flow, 200, compose.bindings(request))
        elif request.method in compose.METHODS:
            _reply(request, flow, 403 if request.method == "REFER" else 481)
        else:
            _reply(request, flow, 405, [_ALLOW])

    def _on_invite(self, invite: Message, flow: Flow, known: Relay | None) -> None:
        same = known and identity(known.invite) == identity(invite)
        if known and same and (known.peer == flow.peer or not known.ended):
            known.receive(invite, flow)
        elif known and not known.ended:
            self._decide(invite, flow, lambda: 482)
        else:
            self._decide(invite, flow, lambda: self._admit(invite, flow))

    def _on_message(self, request: Message, flow: Flow) -> None:
        if self._allowed(flow.peer):
            self._pager.receive(request, flow, self.on_message)
        else:
            self._decide(request, flow, lambda: 403)

    def _decide(self, invite: Message, flow: Flow, verdict: Callable[[], int], reason: str = "") -> None:
        earlier = self._verdicts.on(invite, flow.peer, reason)
        if not (status := earlier or verdict()):
            return
        _reply(invite, flow, status, [self._edge.unacceptable] * (status == 488), reason)
        if not earlier:
            self._verdicts.note(invite, flow.peer, status, reason)
            self._on_any_refusal(Refusal(flow.peer, status, reason or compose.phrase(status), invite))

    def _note_verdicts(self, call: Incoming) -> None:
        for request, peer, status in call.last_words():
            self._verdicts.note(request, peer, status)

    def _admit(self, invite: Message, flow: Flow) -> int:
        """Starts the call, or returns the status that refuses it."""
        peer = flow.peer
        if not self._allowed(peer):
            return self._refused(invite, peer, 403)
        old = replaced(invite, peer, self._table.relays.values()) if invite.get("Replaces") else None
        if isinstance(old, int):
            return old
        if not old and (status := self._refusal_of_new_call(invite, peer)):
            return status
        if not self.free_slots:
            return self._refused(invite, peer, 486)
        offered, offer = self._edge.description(invite, flow)
        if offered and not offer:
            return self._refused(invite, peer, 488)
        if unknown := [each for each in invite.values("Require") if each.lower() not in compose.EXTENSIONS]:
            invite.warnings.append(f"Require was ignored, as {', '.join(unknown)[:80]!a} is not supported")
        mirrors = loopback.kind_of(offer) and service_under_test(invite)
        relay = (loopback.Mirroring if mirrors else Incoming)(self._edge, invite, flow, offer)
        self._table.add(relay)
        try:
            take = old.on_replaced if old else None
            (take or self._on_call)(relay)
        except Exception:
            relay.fail(500, "the call could not be set up")
            raise
        return 0

    def _refusal_of_new_call(self, invite: Message, peer: Peer) -> int | None:
        if self.draining or not self._running:
            return self._refused(invite, peer, 503)
        status = self._screen(invite, peer)
        if not invite.get("Replaces"):
            return status
        # Its first dialog may have been with a gateway that has failed, and an emergency call goes through.
        invite.warnings.append("Replaces names no call that was here, so this is a new one")
        return 481 if status == 404 else status

    def _refused(self, invite: Message, peer: Peer, status: int) -> int:
        if self._on_refused:
            self._on_refused(invite, peer, status)
        return status


def _is_outside(message: Message) -> bool:
    """Whether it is a request that belongs to no dialog."""
    return message.method not in ("", "ACK") and not compose.tag(message, "To")


def _flaw(message: Message) -> str | None:
    for name in ("Via", "From", "To", "Call-ID", "CSeq"):
        if not message.get(name):
            return f"Missing {name}"
    return "Bad CSeq" if message.method and compose.cseq(message)[1] != message.method else None


def _reply(request: Message, flow: Flow, status: int, headers: Headers = (), reason: str = "") -> None:
    """Answers without keeping anything. What does not look like a request gets no answer."""
    if request.method in ("", "ACK") or not request.get("Via").strip(", "):
        return
    response = compose.response(request, flow.peer, status, f"{hash(identity(request)) % 2**48:x}", headers)
    response.reason = reason or response.reason
    way_back(request, flow).send(bytes(response))
