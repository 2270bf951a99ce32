"""One INVITE of ours, and the dialog that each of its forks starts (RFC 3261 section 13.2.2, RFC 3262).

| Response    | While it is wanted                       | Once it is answered or abandoned |
|-------------|------------------------------------------|----------------------------------|
| Provisional | PRACK if it asks, and `on_fork` is told  | CANCEL, unless it is answered    |
| 2xx         | ACK, and `on_fork` is told               | ACK, and BYE for another fork    |
| Failure     | It is the `outcome`                      | Nothing                          |
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from keypulse.sip import sdp
from keypulse.sip.dialog import Headers
from keypulse.sip.edge import compose
from keypulse.sip.edge.delivery import Delivery
from keypulse.sip.edge.dialogs import Far
from keypulse.sip.edge.locate import Way
from keypulse.sip.edge.wire import Wire
from keypulse.sip.message import Message

MOST_FORKS = 32


@dataclass
class Fork:
    far: Far
    description: sdp.Description | None = None
    superseded: sdp.Description | None = None
    """Its answer, once an UPDATE has replaced that."""
    rseq: int = 0
    ack: Delivery | None = None

    def describe(self, new: sdp.Description | None) -> None:
        """A response may repeat an answer that a later exchange has replaced (RFC 6337 section 3.1)."""
        old = self.description
        older = new and old and new.origin[0] == old.origin[0] and new.origin[1] < old.origin[1]
        if new and new != old and new != self.superseded and not older:
            self.description = new

    def update(self, offer: sdp.Description) -> None:
        self.superseded, self.description = self.superseded or self.description, offer


class Invitation:
    def __init__(
        self, wire: Wire, invite: Message, way: Way, on_fork: Callable[[Fork, Message], None]
    ) -> None:
        self.outcome: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        """The first final response."""
        self.heard = asyncio.Event()
        """Set at any response."""
        self.progressed = False
        """A fork has got far enough to send a provisional response."""
        self.forks: dict[str, Fork] = {}
        self._wire = wire
        self._on_fork = on_fork
        self._wanted = True
        self._cancelled = False
        self._reason: Headers = ()
        self._delivery = wire.start(invite, self._on_response, ways=[way])

    def abandon(self, reason: Headers = ()) -> None:
        self._wanted, self._reason = False, reason
        self._cancel()

    def _cancel(self) -> None:
        """A CANCEL has to wait for a provisional response (RFC 3261 section 9.1)."""
        client, way = self._delivery.client, self._delivery.way
        if client and way and 100 <= client.status < 200 and not self._cancelled:
            self._cancelled = True
            cancel = client.sibling("CANCEL")
            cancel.headers += self._reason
            self._wire.start(cancel, ways=[way])

    def _on_response(self, response: Message) -> None:
        self.heard.set()
        if response.status >= 300:
            self._conclude(response)
        elif response.status >= 200:
            self._on_answer(response)
        elif not self._wanted:
            self._cancel()
        elif response.status > 100:
            self._on_progress(response)

    def _on_progress(self, response: Message) -> None:
        fork, rseq = self._fork(response), int(dict(compose.carried(response)).get("RSeq", 0))
        if rseq and rseq <= fork.rseq:
            return
        self.progressed = True
        fork.far.join(response)
        if rseq and fork.far.tag:
            fork.rseq = rseq
            answered = [("RAck", f"{rseq} {compose.cseq(response)[0]} INVITE")]
            self._wire.start(self._wire.request("PRACK", answered, far=fork.far), far=fork.far)
        self._on_fork(fork, response)

    def _on_answer(self, response: Message) -> None:
        wire, fork = self._wire, self._fork(response)
        if fork.ack:
            fork.ack.repeat()
            return
        fork.far.join(response)
        ack = wire.request("ACK", cseq=compose.cseq(response)[0], far=fork.far)
        ack.headers += [each for each in self._delivery.request.headers if each[0].endswith("Authorization")]
        if self._wanted:
            fork.ack = wire.start(ack, far=fork.far)
            self._conclude(response)
            self._on_fork(fork, response)
        elif fork in self.forks.values():
            fork.ack = wire.start(ack, far=fork.far)
            wire.start(wire.request("BYE", self._reason, far=fork.far), far=fork.far)

    def _fork(self, response: Message) -> Fork:
        """Past the limit a fork is forgotten at once, but for the one that answers first."""
        tag = compose.tag(response, "To")
        fork = self.forks.get(tag) or Fork(Far(target=self._delivery.request.uri))
        if len(self.forks) < MOST_FORKS or (self._wanted and response.status >= 200):
            self.forks[tag] = fork
        return fork

    def _conclude(self, response: Message) -> None:
        self._wanted = False
        if not self.outcome.done():
            self.outcome.set_result(response)
