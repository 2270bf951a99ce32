"""The far end as PJSUA2 sees it: a well-behaved peer on loopback that never keeps it waiting.

The edge's messages get their addresses here, so nothing that a caller wrote can aim the worker.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from keypulse.sip.headers import NameAddr, Via
from keypulse.sip.message import Message

_REMEMBERED = 16
_LAST_CSEQ = 2**31 - 1


class Transaction(NamedTuple):
    served: bool
    """By the worker. Otherwise the worker began it."""
    method: str
    branch: str


def reply(request: Message, status: int) -> Message:
    copied = [(name, request.get(name)) for name in ("Via", "From", "To", "Call-ID", "CSeq")]
    return Message(status=status, reason="Edge", headers=copied)


class Mirror:
    def __init__(self, key: str, account: str, contact: str, send: Callable[[Message], None]) -> None:
        self.outcome = 0
        """The final status of the first INVITE."""
        self.transactions: deque[Transaction] = deque(maxlen=_REMEMBERED)
        """The latest, which PJSIP may still be keeping."""
        self._key = key
        self._contact = contact
        self._send = send
        self._worker = NameAddr.parse(f"<{account}>")
        self._fork = "far"
        self._invite = Message()
        self._incoming = False
        self._requests: dict[str, Message] = {}

    def to_worker(self, message: Message, fork: str = "far") -> None:
        if message.method:
            self._request(message)
        elif request := self._requests.get(message.get("CSeq")):
            if request is self._invite and not self.outcome:
                self._fork = fork
                self.outcome = message.status if message.status >= 200 else 0
            message.headers += [*reply(request, 0).headers, ("Contact", self._contact)]
            message.set("To", f"{self._contact};tag={self._fork}")
            self._send(message)

    def from_worker(self, message: Message) -> bool:
        """Whether the edge needs to see this."""
        return self._on_request(message) if message.method else self._on_response(message)

    def hang_up(self) -> None:
        if self.outcome // 100 == 2:
            self._request(Message("BYE", headers=[("CSeq", f"{_LAST_CSEQ} BYE")]))
        elif not self.outcome and self._incoming:
            self._send(cancel := self._within(self._invite, "CANCEL"))
            self._remember(cancel, served=True)
        elif not self.outcome:
            self.to_worker(Message(status=487, reason="Edge", headers=[("CSeq", self._invite.get("CSeq"))]))

    def _request(self, message: Message) -> None:
        branch = "-".join(["z9hG4bK", self._key, *message.get("CSeq").split()])
        message.uri = str(self._worker.uri)
        message.headers += [
            ("Via", f"SIP/2.0/UDP 127.0.0.1;rport;branch={branch}"),
            ("From", f"{self._contact};tag={self._fork}"),
            ("To", str(self._worker)),
            ("Call-ID", self._key),
            ("Contact", self._contact),
        ]
        if not self._invite.method:
            self._invite, self._incoming = message, True
        self._send(message)
        self._remember(message, served=True)

    def _remember(self, request: Message, *, served: bool) -> None:
        if request.method != "ACK":
            branch = Via.parse(request.get("Via")).branch
            self.transactions.append(Transaction(served, request.method, branch))

    def _on_request(self, request: Message) -> bool:
        cseq = request.get("CSeq")
        if request.method in ("BYE", "CANCEL"):
            self._send(reply(request, 200))
            if request.method == "CANCEL":
                self.hang_up()
        if request.method not in ("INVITE", "UPDATE", "PRACK") or cseq in self._requests:
            return False
        self._requests[cseq] = request
        self._remember(request, served=False)
        if len(self._requests) > _REMEMBERED and self.outcome:
            del self._requests[next(iter(self._requests))]
        if not self._invite.method:
            self._invite, self._worker = request, NameAddr.parse(request.get("From"))
        if request.method == "INVITE":
            self._send(reply(request, 100))
        return True

    def _on_response(self, response: Message) -> bool:
        cseq = response.get("CSeq")
        if response.status > 100 and self._incoming and cseq == self._invite.get("CSeq"):
            self._worker = NameAddr.parse(response.get("To"))
            self.outcome = self.outcome or (response.status if response.status >= 200 else 0)
        if response.status >= 300 and cseq.endswith("INVITE"):
            self._send(self._within(response, "ACK"))
        return response.status > 100 and not cseq.endswith(("BYE", "CANCEL"))

    def _within(self, message: Message, method: str) -> Message:
        """A request that belongs to the INVITE transaction of `message`."""
        request = Message(method, str(self._worker.uri), headers=reply(message, 0).headers)
        request.set("CSeq", f"{message.get('CSeq').split()[0]} {method}")
        return request
