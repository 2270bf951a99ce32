"""REFER and its NOTIFYs, in both directions (RFC 3515). No worker sees them, so none can follow one."""

import re
from collections import deque
from collections.abc import Callable

from keypulse.sip.body import Part, write_parts
from keypulse.sip.dialog import Headers, ReferProgress, ReferRequested
from keypulse.sip.edge import compose
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import NameAddr, read_params
from keypulse.sip.message import Message

_MOST_REFERS = 16


class Referrer:
    """The REFERs that a dialog has sent. Only the latest one's progress is passed on."""

    def __init__(self, wire: Wire, emit: Callable[[ReferProgress], None]) -> None:
        self._wire = wire
        self._emit = emit
        self._sent: deque[SentRefer] = deque(maxlen=_MOST_REFERS)

    def send(self, target: str, headers: Headers) -> None:
        def emit(progress: ReferProgress) -> None:
            if refer is self._sent[-1]:
                self._emit(progress)

        self._sent.append(refer := SentRefer(self._wire, target, headers, emit))

    def subscription(self, notify: Message) -> "SentRefer | None":
        """Its `id` is its REFER's CSeq. Only the first may have none (RFC 3515 section 2.4.6)."""
        number = read_params(notify.get("Event"))[1].get("id")
        return next((each for each in self._sent if each.subscribed and number in (None, each.id)), None)


class SentRefer:
    def __init__(
        self, wire: Wire, target: str, headers: Headers, emit: Callable[[ReferProgress], None]
    ) -> None:
        self.subscribed = True
        self._emit = emit
        self._status = 0
        request = wire.request("REFER", [("Refer-To", target if "<" in target else f"<{target}>"), *headers])
        if not request.get("Referred-By"):
            request.add("Referred-By", f"<{NameAddr.parse(wire.local).uri}>")
        self._delivery = wire.start(request, self._on_response)

    @property
    def id(self) -> str:
        return str(compose.cseq(self._delivery.request)[0])

    def on_notify(self, notify: Message) -> None:
        line = re.match(rb"\s*SIP/2\.0 +([1-6]\d\d)", notify.body)
        status = int(line[1]) if line else 100
        last = notify.get("Subscription-State").lower().startswith("terminated")
        self.subscribed = not last
        self._progress(408 if last and status < 200 else status)

    def _on_response(self, response: Message) -> None:
        if response.status >= 300:
            self.subscribed = False
            self._progress(response.status)
        elif not self._status:
            self._progress(100)

    def _progress(self, status: int) -> None:
        if self._status < 200 and status != self._status:
            self._status = status
            self._emit(ReferProgress(status))


def requested(wire: Wire, server: ServerTransaction) -> ReferRequested | None:
    """The event for a REFER, or None if it was malformed and has been refused."""
    targets = server.request.values("Refer-To")
    if len(targets) != 1 or not (uri := NameAddr.parse(targets[0]).uri).scheme:
        server.reply(400)
        return None
    done = False

    def report(status: int) -> None:
        nonlocal done
        if done:
            return
        done = status >= 200
        if not server.status and status >= 300:
            server.reply(status)
            return
        server.reply(202, ("Contact", wire.contact()))
        event = ("Event", f"refer;id={compose.cseq(server.request)[0]}")
        state = ("Subscription-State", "terminated;reason=noresource" if done else "active;expires=300")
        notify = wire.request("NOTIFY", [event, state])
        fragment = f"SIP/2.0 {status} {compose.phrase(status)}\r\n"
        write_parts(notify, [Part("message/sipfrag;version=2.0", fragment.encode())])
        wire.start(notify)

    return ReferRequested(str(uri), report)
