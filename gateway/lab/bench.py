"""The bench: a test phone and the simulated PSAPs, worked by hand."""

import asyncio
import ipaddress
from contextlib import AsyncExitStack
from dataclasses import replace

from keypulse.gateway.base.destination import Destination, ToGroup, ToSip
from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.calls.legs import Directed, Offer
from keypulse.gateway.lab.bidders import Bidders
from keypulse.gateway.lab.far import psap_on
from keypulse.gateway.lab.phone import Phone, PhoneCall, open_phone
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.gateway import Gateway
from keypulse.gateway.watch.console.bench_view import call_json, position_json
from keypulse.sip.caller import Caller
from keypulse.sip.dialog import Media
from keypulse.sip.headers import Uri
from keypulse.sip.settings import AgentSettings

CALLER_TONE = 620
_REMEMBERED = 6
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Bench:
    """Its methods raise UserError for what cannot be done just now."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self.calls: dict[str, PhoneCall] = {}
        """The test phone's live calls and its last few, by SIP Call-ID."""
        self.psaps = {name: psap for name, psap in gateway.psaps.items() if isinstance(psap, Psap)}
        self.positions = {
            name: position for psap in self.psaps.values() for name, position in psap.positions.items()
        }
        self._directed: dict[str | None, Directed] = {}
        """By SIP Call-ID, for the calls that were given a group."""
        self._pass_on, gateway.sip.on_offer = gateway.sip.on_offer, self._direct
        self._phone: Phone | None = None
        self._opening = asyncio.Lock()
        self._stack = AsyncExitStack()

    async def place(self, caller: Caller, group: str | None, media: Media) -> PhoneCall:
        """A real SIP call to the gateway's own listener."""
        self._refuse_real(group)
        transport, address = self._listener()
        phone = await self._open_phone(address.host)
        target = f"sip:911@{address}" + ";transport=tcp" * (transport == "tcp")
        call = phone.call(target, caller, media=media)
        call.speak(CALLER_TONE if media == "voice" else None)
        self._forget_old_calls()
        self.calls[call.dialog.call_id] = call
        if group:
            self._directed[call.dialog.call_id] = Directed(ToGroup(group), "the bench's choice")
        return call

    def rebid(self, position: str) -> None:
        at = self.positions[position]
        self.psaps[at.line.span].bid(at)

    async def close(self) -> None:
        for call in self.calls.values():
            call.hang_up()
        async with self._opening:
            await self._stack.aclose()

    def to_json(self) -> Json | None:
        """None when no span has a simulated PSAP."""
        gateway = self._gateway
        if not self.positions:
            return None
        groups, transfer = gateway.config.groups, gateway.config.transfer
        return {
            "psaps": {
                name: psap.settings.model_dump() for name, psap in self.psaps.items() if psap.positions
            },
            "groups": {
                name: each.format for name, each in groups.items() if self._is_simulated(ToGroup(name))
            },
            "codes": {**transfer.selective, **{code: str(to) for code, to in transfer.codes.items()}},
            "positions": [position_json(position) for position in self.positions.values()],
            "calls": [call_json(call) for call in self.calls.values()],
        }

    def _direct(self, offer: Offer) -> None:
        directed = self._directed.get(offer.sip_call_id)
        self._pass_on(replace(offer, directed=directed) if directed else offer)

    def _refuse_real(self, group: str | None) -> None:
        """A test call must never ring a real answering point, whichever way it is routed or overflows."""
        services = self._gateway.switch.services
        config = services.config
        if group and group not in config.groups:
            raise UserError(f"there is no group {group}")
        routes = services.router.destinations()
        routes += [source.default for source in config.sources.values() if source.default]
        for route in [ToGroup(group)] if group else filter(None, routes):
            for each in config.with_overflow(route):
                if not self._is_simulated(each):
                    raise UserError(f"the call could reach {each}, which is not simulated; choose a group")

    def _is_simulated(self, destination: Destination) -> bool:
        match destination:
            case ToGroup(name):
                return all(each in self.positions for each in self._gateway.config.groups[name].channels)
            case ToSip(uri):
                return _is_loopback(Uri.parse(uri).host)
        return False

    def _listener(self) -> tuple[str, Address]:
        plain = [each for each in self._gateway.sip.addresses if each.scheme != "tls"]
        if not plain:
            raise UserError("the test phone has no certificate; add a udp: or tcp: address to sip.listen")
        first = min(plain, key=lambda each: not each.address.is_loopback)
        return first.scheme, Address(
            _LOOPBACK.get(first.address.host, first.address.host), first.address.port
        )

    async def _open_phone(self, host: str) -> Phone:
        """At the first test call, so that a gateway which places none has no process for it."""
        async with self._opening:
            if not self._phone:
                settings = AgentSettings(listen=[("udp", host, 0), ("tcp", host, 0)])
                self._phone = await self._stack.enter_async_context(open_phone(settings))
                self._phone.on_call = PhoneCall.hang_up
            return self._phone

    def _forget_old_calls(self) -> None:
        for id in list(self.calls)[: 1 - _REMEMBERED]:
            if self.calls[id].ended:
                del self.calls[id]
                self._directed.pop(id, None)


def equip(gateway: Gateway, stack: AsyncExitStack) -> Bench:
    """Puts a simulated PSAP on each `loop` span of a gateway that has not started, and a bench over them."""
    psaps = {}
    for name, far_end in gateway.plant.far_ends.items():
        bidders = Bidders(gateway.ali.links)
        psaps[name] = psap = psap_on(gateway.config, name, far_end, bidders)
        bidders.start()
        stack.push_async_callback(bidders.close)
        stack.callback(psap.close)
    gateway.psaps = psaps
    gateway.bench = bench = Bench(gateway)
    return bench


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
