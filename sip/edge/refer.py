"""REFER and its NOTIFYs, in both directions (RFC 3515). No worker sees them, so none can follow one."""

import asyncio
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from urllib.parse import quote

from keypulse.sip.body import Part, write_parts
from keypulse.sip.dialog import Headers, ReferProgress, ReferRequested
from keypulse.sip.edge import compose
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.edge.wire import Wire
from keypulse.sip.headers import NameAddr, Uri, read_params
from keypulse.sip.message import Message

_MOST_REFERS = 16
_LONGEST_RINGING = 600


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
        status, last = _status_in(notify) or 100, _is_last(notify)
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


class LoneRefer:
    """A REFER that starts a dialog of its own, as one to a conference does. It takes the errand over."""

    def __init__(self, errand: Errand, target: str, headers: Headers) -> None:
        self.accepted = False
        self.on_status: Callable[[int], None] = lambda status: None
        """That of each NOTIFY that has one."""
        self.on_failed: Callable[[str], None] = lambda why: None
        """Follows a status of 300 or more."""
        self.on_refused: Callable[[str], None] = lambda why: None
        self._errand = errand
        errand.on_request = self._on_request
        self._sending = errand.spawn(self._send([("Refer-To", f"<{target}>"), *headers]))

    def close(self) -> None:
        """It is sent no more. NOTIFYs are still answered and passed on, while the errand lingers."""
        self._sending.cancel()
        self._errand.close()

    async def _send(self, headers: Headers) -> None:
        """However long the call rings, the errand is closed in the end."""
        response = await self._errand.ask("REFER", headers)
        if response.status >= 300 and not self.accepted:
            self.on_refused(f"REFER: {response.status} {response.reason[:120]}")
        else:
            self.accepted = True
            await asyncio.sleep(_LONGEST_RINGING)
        self._errand.close()

    def _on_request(self, server: ServerTransaction) -> None:
        notify = server.request
        if notify.method != "NOTIFY" or read_params(notify.get("Event"))[0].lower() != "refer":
            server.reply(489 if notify.method == "NOTIFY" else 481)
            return
        server.reply(200, self._errand.contact())
        self.accepted = True
        if _is_last(notify):
            self.close()
        if status := _status_in(notify):
            self.on_status(status)
        if status >= 300:
            self.on_failed(f"{status} {compose.phrase(status)}")


def with_request(target: str, params: Mapping[str, str], headers: Headers = ()) -> str:
    """A URI that says more of the request that is to be sent to it (RFC 3261 section 19.1.1)."""
    uri = Uri.parse(target)
    escaped = [f"{name}={quote(value, safe='')}" for name, value in headers]
    added = {name: quote(value, safe=":") for name, value in params.items()}
    joined = "&".join(filter(None, [uri.headers, *escaped]))
    return str(replace(uri, params=uri.params | added, headers=joined))


def _status_in(notify: Message) -> int:
    line = re.match(rb"\s*SIP/2\.0 +([1-6]\d\d)", notify.body)
    return int(line[1]) if line else 0


def _is_last(notify: Message) -> bool:
    return notify.get("Subscription-State").lower().startswith("terminated")


def requested(wire: Wire, server: ServerTransaction) -> ReferRequested | None:
    """The event for a REFER, or None if it was malformed or asks for no call, and has been refused."""
    targets = server.request.values("Refer-To")
    if len(targets) != 1 or not (uri := NameAddr.parse(targets[0]).uri).scheme:
        server.reply(400)
        return None
    if (uri.params.get("method") or "INVITE").upper() != "INVITE":
        server.reply(403)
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
