"""One request on its way: sent to each server in turn, until one responds (RFC 3263 section 4.3).

| With the server being tried       | If another is left | If none is                            |
|-----------------------------------|--------------------|---------------------------------------|
| A connection that was open closes | It is opened again, once                                   |
| Any other transport error         | The next is tried  | 503 if `gives_up`, or else as silence |
| Silence for `PATIENCE`            | The next is tried  | 408 after 64 × T1                     |
| 503                               | The next is tried  | It is the response                    |
"""

import asyncio
import functools
from collections import deque
from collections.abc import Sequence

from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Connection, Flow
from keypulse.sip.edge.locate import Way
from keypulse.sip.edge.paths import Paths
from keypulse.sip.edge.transactions import ClientTransaction, Send
from keypulse.sip.message import Message

PATIENCE = 8
"""Times T1. The RFC would wait eight times as long, which an emergency call cannot."""


class Delivery:
    """An ACK has no response, so it goes on to the next way only at a transport error or by `repeat`."""

    def __init__(self, paths: Paths, request: Message, on_response: Send, *, gives_up: bool = False) -> None:
        self.request = request
        self.client: ClientTransaction | None = None
        """The latest transaction."""
        self.way: Way | None = None
        self._paths = paths
        self._on_response = on_response
        self._gives_up = gives_up
        self._t1 = paths.network.settings.t1
        self._ways: Sequence[Way] = ()
        self._left: deque[Way] = deque()
        self._clients: dict[str, ClientTransaction] = {}
        self._flow: Flow | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._redialled = self._done = False

    @property
    def pending(self) -> bool:
        return not self._done and self.request.method != "ACK"

    def follow(self, ways: Sequence[Way]) -> None:
        if not self._done:
            self._ways, self._left = ways, deque(ways)
            self._next()

    def restart(self, request: Message) -> None:
        """Sends another request in its place, to the server that responded."""
        assert self.way
        self.stop()
        self._clients.clear()
        self.request, self._done = request, False
        self.follow([self.way])

    def repeat(self) -> None:
        """The 2xx came again, so the ACK may have gone astray."""
        if self._ways:
            self._left = self._left or deque(self._ways)
            self._next()

    def receive(self, response: Message) -> bool:
        """False if it belongs to some other request."""
        client = self._clients.get(compose.top_via(response).branch)
        if not client or compose.cseq(response)[1] != self.request.method:
            return False
        client.receive(response)
        return True

    def stop(self) -> None:
        self._done = True
        self._settle()
        for client in self._clients.values():
            client.timer.stop()

    def _next(self) -> None:
        self._settle()
        before, way = self.way, self._left.popleft()
        self.way = way
        flow, self._redialled = self._paths.open(way), False
        request = self.request = self.request.copy() if self._flow else self.request
        if request.method != "CANCEL" and (request.method, way) != ("ACK", before):
            request.set("Via", self._paths.via(flow))
        self._flow = flow
        self._paths.network.watch(flow.peer, self._on_error)
        if request.method == "ACK":
            self._paths.send(request, flow)
            return
        branch, reliable = compose.top_via(request).branch, isinstance(flow, Connection)
        send, heard = functools.partial(self._send, way), functools.partial(self._heard, branch)
        self.client = self._clients[branch] = ClientTransaction(
            request, send, heard, self._t1, reliable=reliable
        )
        if self._left:
            self._timer = asyncio.get_running_loop().call_later(PATIENCE * self._t1, self._fail_over)

    def _send(self, way: Way, message: Message) -> None:
        self._paths.send(message, self._paths.open(way))

    def _heard(self, branch: str, response: Message) -> None:
        """A server that was given up on may yet succeed, but its failure says nothing."""
        success, latest = response.status // 100 == 2, self._clients[branch] is self.client
        if self._done:
            if success and self.request.method == "INVITE":
                self._on_response(response)
        elif latest and response.status == 503 and self._left:
            self._fail_over()
        elif latest or success:
            self._settle()
            if response.status >= 200:
                self.stop()
            self._on_response(response)

    def _fail_over(self) -> None:
        assert self.way
        self._paths.failed(self.way)
        self._next()

    def _on_error(self) -> None:
        flow = self._flow
        assert flow and self.way
        where = f"{flow.peer.transport}:{flow.peer.host}:{flow.peer.port}"
        if not isinstance(flow, Connection):
            self._lose(f"nothing listens at {where}")
        elif not flow.closed or (self.request.method == "ACK" and flow.local[0]):
            return
        elif flow.name and flow.local[0] and not self._redialled:
            # The far end may only have been closing a connection that it thought idle.
            self._flow, self._redialled = self._paths.open(self.way), True
            self._paths.send(self.request, self._flow)
        else:
            self._lose(f"the connection to {where} was lost: {flow.error or 'the far end closed it'}")

    def _lose(self, reason: str) -> None:
        if self.client and (self._left or self._gives_up):
            self.client.fail(503, reason)
        elif self._left:
            self._fail_over()

    def _settle(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._flow:
            self._paths.network.unwatch(self._flow.peer, self._on_error)
