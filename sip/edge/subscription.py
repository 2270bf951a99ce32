"""A subscription of ours (RFC 6665 section 4.1): asked for, renewed in time, and ended."""

import asyncio
import contextlib
import re
from collections.abc import Callable

from keypulse.sip.dialog import Headers
from keypulse.sip.edge.errand import Errand
from keypulse.sip.edge.transactions import ServerTransaction
from keypulse.sip.headers import read_params
from keypulse.sip.message import Message

_RENEW_AT = 0.75
"""Of the time that was granted."""


class Subscription:
    """Takes the errand over. `on_notify` gets each NOTIFY, which has been answered.

    `on_end` is told why the subscription has failed or was ended by the far end, and nothing follows it.
    """

    def __init__(
        self,
        errand: Errand,
        event: str,
        accept: str,
        on_notify: Callable[[Message], None],
        on_end: Callable[[str], None],
        seconds: int = 3600,
    ) -> None:
        self.ended = False
        self._errand = errand
        self._event = event
        self._headers: Headers = [("Event", event), ("Accept", accept)]
        self._on_notify, self._on_end = on_notify, on_end
        self._seconds = seconds
        self._notified, self._due = asyncio.Event(), asyncio.Event()
        self._renewal: asyncio.TimerHandle | None = None
        self._terminated = False
        errand.on_request = self._on_request
        self._keeping = errand.spawn(self._keep())

    def refresh(self) -> None:
        """Renews it now, which brings the whole state."""
        self._due.set()

    def close(self) -> None:
        """No callback follows. If its dialog has yet to begin, the first NOTIFY is refused, which ends it."""
        if self.ended:
            return
        self.ended = True
        self._keeping.cancel()
        if self._renewal:
            self._renewal.cancel()
        if self._errand.in_dialog and not self._terminated:
            self._errand.tell("SUBSCRIBE", [*self._headers, ("Expires", "0")])
        else:
            self._terminated = True
        self._errand.close()

    async def _keep(self) -> None:
        while (response := await self._subscribe()).status < 300:
            self._renew_within(_seconds(response.get("Expires"), self._seconds))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._notified.wait(), 64 * self._errand.t1)
            if not self._notified.is_set():
                self._end("no NOTIFY came")
                return
            await self._due.wait()
        self._terminated = True
        self._end(f"{response.status} {response.reason[:120]}")

    async def _subscribe(self) -> Message:
        self._due.clear()
        response = await self._errand.ask("SUBSCRIBE", [*self._headers, ("Expires", str(self._seconds))])
        if response.status == 423 and (least := _seconds(response.get("Min-Expires"), 0)) > self._seconds:
            self._seconds = least
            response = await self._errand.ask("SUBSCRIBE", [*self._headers, ("Expires", str(least))])
        return response

    def _renew_within(self, seconds: int) -> None:
        """Never sooner than in 2 × T1, so that a far end cannot make it spin."""
        if self._renewal:
            self._renewal.cancel()
        delay = max(min(seconds, self._seconds) * _RENEW_AT, 2 * self._errand.t1)
        self._renewal = asyncio.get_running_loop().call_later(delay, self._due.set)

    def _on_request(self, server: ServerTransaction) -> None:
        request = server.request
        if request.method != "NOTIFY" or self._terminated:
            server.reply(481)
        elif read_params(request.get("Event"))[0].lower() != self._event.lower():
            server.reply(489)
        else:
            server.reply(200, self._errand.contact())
            if not self.ended:
                self._take(request)

    def _take(self, notify: Message) -> None:
        standing, params = read_params(notify.get("Subscription-State"))
        self._terminated = standing.lower() == "terminated"
        self._notified.set()
        if left := _seconds(params.get("expires"), 0):
            self._renew_within(left)
        self._on_notify(notify)
        if self._terminated:
            self._end("the far end ended it")

    def _end(self, why: str) -> None:
        if not self.ended:
            self.close()
            self._on_end(why)


def _seconds(text: str | None, otherwise: int) -> int:
    return int(text) if text and re.fullmatch(r"[0-9]{1,7}", text) else otherwise
