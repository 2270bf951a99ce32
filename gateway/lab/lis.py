"""A simulated server of locations, by HELD and SIP presence, and of additional data and EIDOs."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any, Literal

from aiohttp import web

from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.web import serving
from keypulse.gateway.lab.changes import Changes
from keypulse.sip.body import PIDF, Part, write_parts
from keypulse.sip.caller import Location
from keypulse.sip.content import write_pidf
from keypulse.sip.dialog import Peer
from keypulse.sip.edge import compose
from keypulse.sip.headers import NameAddr, Uri
from keypulse.sip.message import Message, SipError, parse

Fault = Literal["down", "slow", "nonsense"]

_NONSENSE = b"<html>Under maintenance</html>"
_TAG = "lis"


@dataclass
class _Watcher:
    subscribe: Message
    address: tuple[str, int]
    target: str
    notified: int = 0


class Lis(asyncio.DatagramProtocol):
    """One that is `slow` answers when it recovers."""

    http: Address
    sip: Address

    def __init__(self) -> None:
        self.places: dict[str, Location] = {}
        self.watchers: dict[str, _Watcher] = {}
        """By Call-ID."""
        self.changes = Changes()
        self._documents: dict[str, Callable[[], tuple[str, bytes]]] = {}
        self._fault: Fault | None = None

    async def start(self, stack: AsyncExitStack, listen: Address | None = None) -> None:
        """HTTP has the TCP port, and SIP the UDP one."""
        listen = listen or Address("127.0.0.1", 0)
        app = web.Application()
        app.router.add_route("*", "/{secret}", self._answer)
        self.http = await stack.enter_async_context(serving(app, listen, None, "location.hosts"))
        self._socket, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, (listen.host, listen.port)
        )
        self.sip = Address(*self._socket.get_extra_info("sockname"))
        stack.callback(self._socket.close)
        stack.callback(self.suffer, "down")

    @property
    def hosts(self) -> list[str]:
        return [str(self.http), str(self.sip)]

    def held_uri(self, target: str) -> str:
        def response() -> tuple[str, bytes]:
            pidf = self._pidf(target).partition(b"?>")[2]
            held = b'<locationResponse xmlns="urn:ietf:params:xml:ns:geopriv:held">%s</locationResponse>'
            return "application/held+xml", held % pidf

        return self._publish(response)

    def presence_uri(self, target: str) -> str:
        return f"sip:{target}@{self.sip}"

    def url_of(self, content_type: str, document: bytes) -> str:
        return self._publish(lambda: (content_type, document))

    def place(self, target: str, location: Location) -> None:
        self.places[target] = location
        for watcher in (each for each in self.watchers.values() if each.target == target):
            self._notify(watcher)

    def suffer(self, fault: Fault | None) -> None:
        self._fault = fault
        self.changes.notify()
        for watcher in (each for each in self.watchers.values() if not each.notified):
            self._notify(watcher)

    def datagram_received(self, data: bytes, address: tuple[str | Any, int]) -> None:
        with suppress(SipError):
            if (message := parse(data)).method == "SUBSCRIBE":
                self._subscribe(message, address)
                self.changes.notify()

    def _publish(self, document: Callable[[], tuple[str, bytes]]) -> str:
        self._documents[secret := secrets.token_hex(8)] = document
        return f"http://{self.http}/{secret}"

    def _pidf(self, target: str) -> bytes:
        return write_pidf(self.places[target], f"pres:{target}@lis.invalid")

    async def _answer(self, request: web.Request) -> web.Response:
        await self.changes.until(lambda: self._fault != "slow")
        if self._fault == "down" and request.transport:
            request.transport.abort()
        if not (document := self._documents.get(request.match_info["secret"])):
            raise web.HTTPNotFound
        content_type, body = document()
        return web.Response(body=_NONSENSE if self._fault else body, content_type=content_type)

    def _subscribe(self, request: Message, address: tuple[str, int]) -> None:
        call_id, target = request.get("Call-ID"), Uri.parse(request.uri).user
        status = 503 if self._fault == "down" else 200 if target in self.places else 404
        headers = [("Expires", request.get("Expires")), ("Contact", f"<{self.presence_uri(target)}>")]
        response = compose.response(request, Peer("udp", *address), status, _TAG, headers)
        self._socket.sendto(bytes(response), address)
        if status != 200:
            return
        watcher = self.watchers.setdefault(call_id, _Watcher(request, address, target))
        if request.get("Expires") == "0":
            self._notify(self.watchers.pop(call_id), "terminated;reason=timeout")
        else:
            self._notify(watcher)

    def _notify(self, watcher: _Watcher, standing: str = "active") -> None:
        if self._fault in ("down", "slow"):
            return
        subscribe, watcher.notified = watcher.subscribe, watcher.notified + 1
        headers = {
            "Via": f"SIP/2.0/UDP {self.sip};branch=z9hG4bK{secrets.token_hex(8)}",
            "Max-Forwards": "70",
            "From": f"<{self.presence_uri(watcher.target)}>;tag={_TAG}",
            "To": subscribe.get("From"),
            "Call-ID": subscribe.get("Call-ID"),
            "CSeq": f"{watcher.notified} NOTIFY",
            "Contact": f"<{self.presence_uri(watcher.target)}>",
            "Event": "presence",
            "Subscription-State": standing,
        }
        notify = Message(
            "NOTIFY", str(NameAddr.parse(subscribe.get("Contact")).uri), headers=[*headers.items()]
        )
        write_parts(notify, [Part(PIDF, _NONSENSE if self._fault else self._pidf(watcher.target))])
        self._socket.sendto(bytes(notify), watcher.address)
