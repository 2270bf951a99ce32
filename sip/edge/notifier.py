"""Subscriptions to the gateway's states (RFC 6665), with the rate controls of RFC 6446."""

import asyncio
import functools
import math
import re
import secrets
import time
from collections.abc import Callable
from typing import Any

from keypulse.sip.body import write_parts
from keypulse.sip.edge import compose
from keypulse.sip.edge.flows import Flow
from keypulse.sip.edge.network import Network
from keypulse.sip.edge.wire import Wire
from keypulse.sip.element import ElementState, Package, Queue, Shape, body
from keypulse.sip.headers import Uri, read_params
from keypulse.sip.message import Message

MAX_SUBSCRIPTIONS = 256
_USUAL_SECONDS = 3600
_MOST_SECONDS = 86400


class Notifier:
    """Reads the state every T1 while anyone subscribes, so a flapping trunk cannot flood a subscriber.

    `queue` takes the user of a subscriber's Request-URI. Without it there is one queue, in `state`.
    """

    def __init__(
        self,
        network: Network,
        state: Callable[[], ElementState],
        queue: Callable[[str], Queue] | None = None,
    ) -> None:
        self.shape: Shape = "nested"
        self._network = network
        self._queue = queue or (lambda name: Queue(state=state()))
        self._subscriptions: dict[tuple[str, str], _Subscription] = {}
        self._watching: asyncio.Task[None] | None = None

    @property
    def busy(self) -> bool:
        return any(each.wire.busy for each in self._subscriptions.values())

    def knows(self, message: Message) -> bool:
        """Whether it has the tags of a subscription."""
        theirs, ours = ("From", "To") if message.method else ("To", "From")
        subscription = self._subscriptions.get(_key(message, theirs))
        return subscription is not None and subscription.wire.tag == compose.tag(message, ours)

    def subscribe(self, request: Message, flow: Flow) -> int:
        """Starts, refreshes or ends a subscription, or returns the status that refuses the request."""
        if not (package := Package.named(read_params(request.get("Event"))[0])):
            return 489
        key, ours = _key(request, "From"), compose.tag(request, "To")
        subscription = self._subscriptions.get(key)
        if subscription and (server := subscription.wire.served(request, "SUBSCRIBE")):
            server.repeat()
            return 0
        if ours and not (subscription and subscription.wire.tag == ours and not subscription.ended):
            return 481
        if not subscription or not ours:
            self._forget(key)
            if len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
                return 486
            subscription = self._subscriptions[key] = _Subscription(self._network, package, request, flow)
        elif package is not subscription.package:
            return 403  # one dialog has one subscription (RFC 6665 section 4.5.2)
        elif not subscription.wire.in_order(request):
            return 500
        subscription.renew(request, flow)
        subscription.notify(self._body(subscription, self._queue))
        if not self._watching or self._watching.done():
            self._watching = self._network.spawn(self._watch())
        return 0

    def on_response(self, response: Message) -> None:
        if subscription := self._subscriptions.get(_key(response, "To")):
            subscription.wire.on_response(response)

    def check(self) -> None:
        queue = functools.cache(self._queue)
        for key, subscription in list(self._subscriptions.items()):
            if subscription.wire.busy:
                continue
            if subscription.ended:
                self._forget(key)
            elif subscription.is_due(state := self._body(subscription, queue)):
                subscription.notify(state)

    def take_leave(self) -> None:
        """Ends every subscription, with the reason that asks its holder to try again later."""
        for subscription in self._subscriptions.values():
            if not subscription.ended:
                subscription.notify(self._body(subscription, self._queue), ending="probation;retry-after=10")

    def clear(self) -> None:
        for key in list(self._subscriptions):
            self._forget(key)

    def _body(self, subscription: "_Subscription", queue: Callable[[str], Queue]) -> dict[str, Any]:
        domain = self._network.settings.domain
        return body(subscription.package, queue(subscription.queue), domain, self.shape)

    async def _watch(self) -> None:
        while self._subscriptions:
            await asyncio.sleep(self._network.settings.t1)
            self.check()

    def _forget(self, key: tuple[str, str]) -> None:
        if subscription := self._subscriptions.pop(key, None):
            subscription.wire.let_go()
            subscription.wire.close()


class _Subscription:
    def __init__(self, network: Network, package: Package, request: Message, flow: Flow) -> None:
        self.package = package
        self.queue = "" if package is Package.ELEMENT else Uri.parse(request.uri).user
        self.wire = Wire(network, secrets.token_hex(8), flow, lambda *_: None, network.trusted(flow.peer))
        self.wire.accept(request)
        self.ended = False
        self._retry = 10 * network.settings.t1
        name = read_params(request.get("Event"))[1].get("id")
        self._event = f"{package};id={name}" if name else str(package)
        self._rates: dict[str, str] = {}
        self._told: dict[str, Any] | None = None
        self._told_at = self._expires_at = 0.0

    def renew(self, request: Message, flow: Flow) -> None:
        asked = re.fullmatch(r"[0-9]{1,10}", request.get("Expires"))
        seconds = min(int(asked[0]), _MOST_SECONDS) if asked else _USUAL_SECONDS
        self._expires_at = time.monotonic() + seconds
        params = read_params(request.get("Event"))[1]
        self._rates = {name: rate for name in ("max-rate", "min-rate") if (rate := _rate(params.get(name)))}
        if flow.peer.host == self.wire.paths.flow.peer.host:
            self.wire.paths.use(flow)
        self.wire.refresh(request, flow)
        routes = [("Record-Route", each) for each in request.get_all("Record-Route")]
        server = self.wire.serve(request, flow, lambda: None)
        server.reply(200, *routes, ("Contact", self.wire.contact()), ("Expires", str(seconds)))

    def is_due(self, state: dict[str, Any]) -> bool:
        now = time.monotonic()
        limit = "min-rate" if state == self._told else "max-rate"
        if now >= self._expires_at:
            return True
        if self._told is None:
            return now - self._told_at >= self._retry
        if limit in self._rates:
            return (now - self._told_at) * float(self._rates[limit]) >= 1
        return state != self._told

    def notify(self, state: dict[str, Any], ending: str = "") -> None:
        self._told, self._told_at = state, time.monotonic()
        left = math.ceil(self._expires_at - self._told_at)
        self.ended = bool(ending) or left <= 0
        standing = f"terminated;reason={ending or 'timeout'}" if self.ended else f"active;expires={left}"
        standing += "".join(f";{name}={rate}" for name, rate in self._rates.items())
        request = self.wire.request("NOTIFY", [("Event", self._event), ("Subscription-State", standing)])
        write_parts(request, [self.package.part(state)])
        self.wire.start(request, self._on_response)

    def _on_response(self, response: Message) -> None:
        # These spoil one NOTIFY, and not the subscription (RFC 6665 section 4.2.2).
        if response.status in (500, 503, 504):
            self._told = None
        elif response.status >= 300:
            self.ended = True


def _key(message: Message, header: str) -> tuple[str, str]:
    """The Call-ID and the subscriber's tag, which is in this header."""
    return message.get("Call-ID"), compose.tag(message, header)


def _rate(text: str | None) -> str | None:
    """Notifications a second, if it is written as RFC 6446 section 9.2 has it."""
    return text if text and re.fullmatch(r"[0-9]{1,2}(\.[0-9]{1,10})?", text) and float(text) else None
