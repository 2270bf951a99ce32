"""REFER and its NOTIFYs, in both directions (RFC 3515). No worker sees them, so none can follow one."""

import re
from collections.abc import Callable

from keypulse.sip.body import Part, write_parts
from keypulse.sip.dialog import Headers, ReferProgress, ReferRequested
from keypulse.sip.edge import compose
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message


class SentRefer:
    def __init__(
        self, wire: Wire, target: str, headers: Headers, emit: Callable[[ReferProgress], None]
    ) -> None:
        self._emit = emit
        self._status = 0
        request = wire.request("REFER", [("Refer-To", target if "<" in target else f"<{target}>"), *headers])
        if not request.get("Referred-By"):
            request.add("Referred-By", f"<{NameAddr.parse(wire.local).uri}>")
        wire.start(request, self._on_response)

    def on_notify(self, notify: Message) -> None:
        line = re.match(rb"\s*SIP/2\.0 +([1-6]\d\d)", notify.body)
        status = int(line[1]) if line else 100
        last = notify.get("Subscription-State").lower().startswith("terminated")
        self._progress(408 if last and status < 200 else status)

    def _on_response(self, response: Message) -> None:
        if response.status >= 300:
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
