"""MESSAGE outside a dialog (RFC 3428): taking each one once, and writing back to its sender."""

import secrets
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from keypulse.sip.body import Part
from keypulse.sip.dialog import Headers, Hop, Refusal, Trace
from keypulse.sip.edge import compose
from keypulse.sip.edge.dialogs import Far
from keypulse.sip.edge.errand import Errand, Errands
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.locate import Way
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.paths import way_back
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
        self._pager.errands.add(errand := Correspondent(self._pager.network, self, to, from_, tracer))
        return errand


class Pager:
    """A copy of a message, by retransmission or by another path, gets the answer that the first got."""

    def __init__(self, network: Network, errands: Errands, on_refusal: Callable[[Refusal], None]) -> None:
        self.network, self.errands, self.on_refusal = network, errands, on_refusal
        self._verdicts: OrderedDict[int, _Verdict] = OrderedDict()

    def receive(self, request: Message, flow: Flow, take: Callable[[Page], None]) -> None:
        # With the body, since a careless sender may use one CSeq twice.
        identity = hash((request.get("Call-ID"), request.get("From"), request.get("CSeq"), request.body))
        branch, now = compose.top_via(request).branch, time.monotonic()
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


class Correspondent(Errand):
    """Messages to a sender. They go to the hop that its own came from, whatever address `to` names."""

    wire: Wire

    def __init__(self, network: Network, page: Page, to: str, from_: str, tracer: Tracer | None) -> None:
        super().__init__(network, Hop(to), from_, tracer)
        self.wire = Wire(network, self.tag, page.flow, self._trace)
        self.wire.local, self.wire.far = self._local, Far(f"<{to}>", to)
        self.follow(page)

    def follow(self, page: Page) -> None:
        """The sender's latest message may have come on another connection."""
        via = compose.top_via(page.request)
        self._sent_by = Uri(host=via.host, port=via.port)
        self.wire.paths.meet(page.request, page.flow)

    async def send(self, parts: Sequence[Part]) -> Message:
        """The final response, as from `ask`. Each message has a Call-ID of its own, as it makes no dialog."""
        self.call_id = self.wire.call_id = secrets.token_hex(16)
        ways: list[Way] = []
        self.wire.paths.find(self._sent_by, ways.extend)
        return await self._deliver(self.wire, self._compose(self.wire, "MESSAGE", (), parts), ways)


def _respond(request: Message, flow: Flow, verdict: _Verdict) -> Message:
    response = compose.response(request, flow.peer, verdict.status, verdict.tag, verdict.headers)
    way_back(request, flow).send(bytes(response))
    return response
