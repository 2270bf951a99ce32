"""Decides which SIP messages start a call, and which belong to one that is up."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

from keypulse.gateway.base.events import Json
from keypulse.gateway.calls.legs import Leg, new_call_id
from keypulse.gateway.calls.services import Services
from keypulse.gateway.sides.esinet.mishaps import Mishaps
from keypulse.gateway.sides.esinet.settings import SipConfig
from keypulse.gateway.sides.esinet.texter import Texter
from keypulse.gateway.sides.text.seat import fits
from keypulse.sip.caller import Caller
from keypulse.sip.content import is_emergency, service_under_test
from keypulse.sip.content.chat import Said, read_chat
from keypulse.sip.content.reader import read_update
from keypulse.sip.content.senders import plain, reply_address, sender_of
from keypulse.sip.dialog import Peer
from keypulse.sip.edge.pages import Page
from keypulse.sip.headers import NameAddr
from keypulse.sip.message import Message

TROUBLE_SHOWN = 300
"""Seconds for which undelivered text stays an alarm."""
FAREWELL = 2.0
"""Seconds for which a gateway that is stopping goes on sending its last messages."""


@dataclass(frozen=True, kw_only=True)
class Door:
    """How the SIP side admits an INVITE, which is how it admits a message."""

    is_open: Callable[[], bool]
    source: Callable[[Peer], str | None]
    trusts: Callable[[str | None], bool]
    called: Callable[[Message], str | None]
    read_caller: Callable[[Message, str | None], Caller]
    offer: Callable[[str, Leg, Caller, Message, str | None], None]
    """Takes the call's id, its leg, its caller, the request and the source."""
    on_refused: Callable[[Message, Peer, int], None]


class Inbox:
    def __init__(self, services: Services[SipConfig], door: Door) -> None:
        self._services = services
        self._door = door
        self._open: dict[Hashable, Texter] = {}
        self._leaving: list[Texter] = []
        """Those that have ended, and are still sending."""
        self._quiet = asyncio.Event()
        self._closed = False
        self._undelivered = Mishaps(services.events, TROUBLE_SHOWN, "text_undelivered", "minor")

    def take(self, page: Page) -> None:
        if not self._is_for_us(page.request):
            page.reply(404)
            return
        source = self._door.source(page.peer)
        sender = self._sender(page, source)
        texter = self._open.get(sender)
        if not texter and (status := self._refusal()):
            self._door.on_refused(page.request, page.peer, status)
            page.reply(status)
        elif (said := read_chat(page.request)).status_only:
            page.reply(200)
        elif not fits(said.text):
            page.reply(413)
        elif texter:
            texter.receive(page, said, read_update(page.request))
        else:
            self._start(sender, page, said, source)

    def recall(self, record: Json) -> None:
        """Takes a call that the last run did not end. Its text is gone, and so is the way to its sender."""
        if record.get("medium", "voice") != "voice":
            self._undelivered.show("a text call was cut off when the gateway died; its record has the sender")

    async def close(self) -> None:
        """The calls have been cleared by now."""
        self._closed = True
        if self._leaving:
            self._quiet.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._quiet.wait(), FAREWELL)
        for texter in tuple(self._leaving):
            texter.text.outbox.abort()
        self._undelivered.close()

    def _is_for_us(self, request: Message) -> bool:
        return not service_under_test(request) and (is_emergency(request) or bool(self._door.called(request)))

    def _refusal(self) -> int | None:
        if self._closed or not self._door.is_open():
            return 503
        return 486 if len(self._open) >= self._services.config.sip_capacity else None

    def _sender(self, page: Page, source: str | None) -> Hashable:
        """A trusted source may use any of its hosts. Elsewhere, a name counts only from the one address."""
        door, request = self._door, page.request
        trusted = door.trusts(source)
        caller = door.read_caller(replace(request, body=b""), source)
        host = None if source and trusted else page.peer.host
        return source, host, door.called(request), sender_of(request, caller, trusted=trusted)

    def _start(self, sender: Hashable, page: Page, said: Said, source: str | None) -> None:
        door, request, call = self._door, page.request, new_call_id()
        caller = replace(door.read_caller(request, source), medium="alert" if said.alert else "text")
        to = reply_address(request, trusted=door.trusts(source))
        texter = self._open[sender] = Texter(call, page, caller, to, self._our_name(request), self._services)
        texter.on_ended, texter.on_gone = lambda: self._retire(sender, texter), lambda: self._forget(texter)
        texter.on_trouble = self._undelivered.show
        texter.begin(page, said, lambda: door.offer(call, texter, caller, request, source))

    def _our_name(self, request: Message) -> str:
        """A phone files a reply under the address that it wrote to. It may not have us pose as any other."""
        written_to = plain(NameAddr.parse(request.get("To")).uri)
        ours = written_to and self._is_for_us(Message(uri=written_to))
        return written_to if ours else f"sip:911@{self._services.config.sip.domain}"

    def _retire(self, sender: Hashable, texter: Texter) -> None:
        if self._open.get(sender) is texter:
            del self._open[sender]
            self._leaving.append(texter)
        if len(self._leaving) > self._services.config.sip_capacity:
            self._leaving[0].text.outbox.abort()

    def _forget(self, texter: Texter) -> None:
        self._leaving.remove(texter)
        if not self._leaving:
            self._quiet.set()
