"""A simulated far tandem: the gateway's own ISUP, on the other side of a span and driven by hand."""

import asyncio
import ipaddress
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from keypulse.dsp.pump import Port
from keypulse.gateway.base.events import EventStream, Json
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import Address, Endpoint
from keypulse.gateway.calls.legs import Answered, Cause, LegEvent, Offer, Progress, Released, new_call_id
from keypulse.gateway.lab.cable import Cable
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.circuits import CarrierSwitch, CheckedIam
from keypulse.gateway.lab.endoffice import far_lines
from keypulse.gateway.service.switch import Switch
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.link import Link, SocketLink
from keypulse.gateway.sides.tandem.parameters import Number
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.gateway.sides.tandem.tandem import IsupLeg, Tandem
from keypulse.sip.caller import Caller, Location, Service

T = TypeVar("T")


class TandemCall:
    """A call at the simulated tandem, placed or received."""

    def __init__(self, leg: IsupLeg, changed: Callable[[], None]) -> None:
        self.iam = leg.iam
        self.ringing = False
        self.answered = False
        self.cause: int | None = None
        """Set once either end has released the call."""
        self._leg = leg
        self._changed = changed
        leg.listener = self._on_event

    @property
    def port(self) -> Port | None:
        """The circuit's audio, while the call has one."""
        return self._leg.port

    def ring(self) -> None:
        self._leg.progress(Progress(ringing=True, audio=True))
        self._on_event(Progress(ringing=True, audio=True))

    def answer(self) -> None:
        self._leg.answer()
        self._on_event(Answered())

    def release(self, cause: int = Cause.NORMAL) -> None:
        self._leg.release(cause)
        self._on_event(Released(cause))

    def _on_event(self, event: LegEvent) -> None:
        match event:
            case _ if self.cause is not None:
                return
            case Progress(ringing=True):
                self.ringing = True
            case Answered():
                self.answered = True
            case Released(cause):
                self.cause = cause
        self._changed()


class TandemPeer:
    """The far end of a gateway's tandem, which has `settings` and its link at `address`.

    It knows the gateway only by that link, and by the far ends of the circuits in `lines`.
    """

    def __init__(
        self, settings: TandemSettings, address: Address, lines: Mapping[str, Line], link: Link | None = None
    ) -> None:
        self.bounce = False
        """Sends every call straight back, without its hop counter, as a wrongly provisioned tandem would."""
        self._received: asyncio.Queue[TandemCall] = asyncio.Queue()
        self._changes = Changes()
        events = EventStream()
        events.subscribe(self._changes.notify)
        settings = _far_settings(settings, address)
        self.link = link or SocketLink("gateway", settings)
        """Stop and start it for a loss of signalling that leaves the calls standing."""
        self.switch = CarrierSwitch("gateway", settings, lines, events, self._on_offer, self.link)

    async def start(self) -> None:
        await self.switch.start()

    async def stop(self) -> None:
        await self.switch.stop()

    def circuits(self) -> list[Json]:
        return self.switch.circuits()

    def call(
        self,
        callback: str | None,
        called: str = "911",
        *,
        key: str | None = None,
        wireless: bool = False,
        position: Location | None = None,
        category: int | None = None,
        hops: int = 20,
        charge: str | None = None,
        line_information: int | None = None,
        checked: bool = False,
    ) -> TandemCall:
        """Sends an IAM. Its category is the emergency one unless another is given.

        If it is `checked`, the gateway waits for a COT.
        """
        caller = Caller(callback=callback, service=Service.WIRELESS if wireless else None)
        iam = (CheckedIam if checked else Iam).from_caller(caller, called, hops, self.switch.settings)
        iam = replace(
            iam,
            key=key,
            location=position,
            category=iam.category if category is None else category,
            charge=Number(charge) if charge else None,
            line_information=iam.line_information if line_information is None else line_information,
        )
        return TandemCall(self.switch.place(new_call_id(), iam), self._changes.notify)

    async def receive(self) -> TandemCall:
        """The next call from the gateway, neither rung nor answered yet."""
        return await self._received.get()

    def _on_offer(self, offer: Offer) -> None:
        leg = offer.leg
        assert isinstance(leg, IsupLeg)
        if self.bounce:
            back = self.switch.place(offer.call, replace(leg.iam, hops=None))
            for one, other in (leg, back), (back, leg):
                one.listener = partial(_pass_release, other)
        else:
            self._received.put_nowait(TandemCall(leg, self._changes.notify))


class SimulatedTandem(TandemPeer):
    """The other end of `near`, whose circuits must be on `loop` spans."""

    def __init__(self, near: Tandem, plant: Plant, cable: Cable | None = None) -> None:
        self.near = near
        self.cable = cable
        lines = {line.name: line for line in far_lines(plant, near.settings.channels)}
        super().__init__(near.settings, near.address, lines, cable.far if cable else None)

    async def start(self) -> None:
        """Returns once the link is up, and the circuits have been reset."""
        await super().start()
        await self.until(lambda: self.switch.ready and self.near.ready)

    async def until(self, condition: Callable[[], T | None]) -> T:
        """Waits for something to be true of either tandem, or of this one's calls."""
        unsubscribe = self.near.events.subscribe(self._changes.notify)
        try:
            return await self._changes.until(condition)
        finally:
            unsubscribe()


@asynccontextmanager
async def live_tandem(near: Tandem, plant: Plant) -> AsyncIterator[SimulatedTandem]:
    """Joins a running gateway's tandem over M3UA."""
    async with _started(SimulatedTandem(near, plant)) as far:
        yield far


@asynccontextmanager
async def virtual_tandem(name: str, switch: Switch, plant: Plant) -> AsyncIterator[SimulatedTandem]:
    """Gives a switch its end of `[tandems.NAME]` too, and joins the two without a socket."""
    cable, services = Cable(), switch.services
    settings, offer = services.config.tandems[name], switch.exchange.offer
    near = Tandem(name, settings, plant.lines, services.events, offer, cable.near, switch.is_key)
    switch.dial_tandem[name] = near.dial
    async with _started(near), _started(SimulatedTandem(near, plant, cable)) as far:
        yield far


End = TypeVar("End", Tandem, SimulatedTandem)


@asynccontextmanager
async def _started(end: End) -> AsyncIterator[End]:
    try:
        await end.start()
        yield end
    finally:
        await end.stop()


def _pass_release(leg: IsupLeg, event: LegEvent) -> None:
    if isinstance(event, Released):
        leg.release(event.cause)


def _far_settings(settings: TandemSettings, address: Address) -> TandemSettings:
    hosts = ["127.0.0.0/8", "::1", address.host, *([settings.bind.host] if settings.bind else [])]
    transport = settings.m3ua.scheme.removesuffix("-listen")
    return settings.model_copy(
        update={
            "m3ua": Endpoint(transport if settings.listens else f"{transport}-listen", address),
            "point_code": settings.peer_point_code,
            "peer_point_code": settings.point_code,
            "trunks": "dedicated",
            "bind": None,
            "allow": tuple(map(ipaddress.ip_network, hosts)),
        }
    )
