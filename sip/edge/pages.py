"""MESSAGE outside a dialog (RFC 3428): taking each one once, and writing back to its sender."""

import asyncio
import secrets
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from keypulse.sip.body import Part
from keypulse.sip.dialog import Headers, Hop, Refusal, Trace
from keypulse.sip.edge import compose
from keypulse.sip.edge.dialogs import Far
from keypulse.sip.edge.errand import Errand, Errands
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.locate import Way
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.paths import Paths, way_back
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import Uri
from keypulse.sip.message import Message

Tracer = Callable[[Trace], None]

_MOST_REMEMBERED = 16384


@dataclass
class _Verdict:
    branch: str
    until: float
    tag: str
    status: int = 0
    """0 until it is given."""
    headers: Headers = ()


class Page:
    """A MESSAGE that has come. Whoever takes it must `reply`, once."""

    def __init__(self, pager: "Pager", request: Message, flow: Flow, verdict: _Verdict) -> None:
        self.request, self.flow, self.peer = request, flow, flow.peer
        self._pager = pager
        self._verdict = verdict
        self._tracer: Tracer | None = None

    def trace(self, tracer: Tracer) -> None:
        """Shows it the request now, and the response when that goes."""
        self._tracer = tracer
        tracer(Trace.of(True, self.request, self.peer, self.flow.local))

    def reply(self, status: int, *headers: tuple[str, str]) -> None:
        self._verdict.status, self._verdict.headers = status, headers
        response = _respond(self.request, self.flow, self._verdict)
        if self._tracer:
            self._tracer(Trace.of(False, response, self.peer, self.flow.local))
        if status >= 300:
            self._pager.on_refusal(Refusal(self.peer, status, response.reason, self.request))

    def correspondent(self, to: str, from_: str, tracer: Tracer | None = None) -> "Correspondent":
        return Correspondent(self._pager, self, to, from_, tracer)


class Pager:
    """A copy of a message, by retransmission or by another path, gets the answer that the first got."""

    def __init__(self, network: Network, errands: Errands, on_refusal: Callable[[Refusal], None]) -> None:
        self.network, self.errands, self.on_refusal = network, errands, on_refusal
        self._verdicts: OrderedDict[int, _Verdict] = OrderedDict()

    def receive(self, request: Message, flow: Flow, take: Callable[[Page], None]) -> None:
        # With the body, since a careless sender may use one CSeq twice.
        identity = hash((request.get("Call-ID"), request.get("From"), request.get("CSeq"), request.body))
        branch, now = compose.top_via(request).branch, asyncio.get_running_loop().time()
        known = self._verdicts.get(identity)
        if known and known.until > now and (known.branch == branch or known.status < 300):
            if known.status:
                _respond(request, flow, known)
            elif known.branch != branch:
                _respond(request, flow, _Verdict(branch, now, known.tag, 482))
            return
        verdict = _Verdict(branch, now + 64 * self.network.settings.t1, secrets.token_hex(8))
        self._verdicts[identity] = verdict
        self._verdicts.move_to_end(identity)
        if len(self._verdicts) > _MOST_REMEMBERED:
            self._verdicts.popitem(last=False)
        page = Page(self, request, flow, verdict)
        try:
            take(page)
        except Exception:
            if not verdict.status:
                page.reply(500)
            raise


class Correspondent:
    """Messages to a sender. They go to the hop that its own came from, whatever address `to` names."""

    def __init__(self, pager: Pager, page: Page, to: str, from_: str, tracer: Tracer | None) -> None:
        self._pager, self._page = pager, page
        self._start = partial(_Reply, pager.network, Hop(to), from_, tracer)
        self._held = Paths(pager.network, secrets.token_hex(8), page.flow, lambda *_: None, trusted=False)
        """Keeps the sender's connection open."""

    def follow(self, page: Page) -> None:
        """The sender's latest message may have come on another connection."""
        self._page = page
        self._held.use(page.flow)

    async def send(self, parts: Sequence[Part]) -> Message:
        """The final response, which is a 408 or a 503 of our own making if none can come."""
        self._pager.errands.add(errand := self._start())
        try:
            return await errand.send(self._page, parts)
        finally:
            errand.close()

    def close(self) -> None:
        self._held.let_go()


class _Reply(Errand):
    async def send(self, page: Page, parts: Sequence[Part]) -> Message:
        """A wire that trusts nobody reaches only its neighbour, and looks up no name."""
        wire = self.wire = Wire(self._network, self.tag, page.flow, self._trace, trusted=False)
        wire.call_id, wire.local, wire.far = self.call_id, self._local, Far.at(self._hop)
        wire.paths.meet(page.request, page.flow)
        via, ways = compose.top_via(page.request), list[Way]()
        wire.paths.find(Uri(host=via.host, port=via.port), ways.extend)
        return await self._deliver(wire, self._compose(wire, "MESSAGE", (), parts), ways)


def _respond(request: Message, flow: Flow, verdict: _Verdict) -> Message:
    response = compose.response(request, flow.peer, verdict.status, verdict.tag, verdict.headers)
    way_back(request, flow).send(bytes(response))
    return response
