"""A simulated far tandem: the gateway's own ISUP, on the other side of a span and driven by hand."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from keypulse.dsp.pump import Port
from keypulse.gateway.base.events import EventStream, Json
from keypulse.gateway.base.settings import Endpoint
from keypulse.gateway.calls.legs import Answered, Cause, LegEvent, Offer, Progress, Released, new_call_id
from keypulse.gateway.lab.cable import Cable
from keypulse.gateway.lab.changes import Changes
from keypulse.gateway.lab.endoffice import far_lines
from keypulse.gateway.service.switch import Switch
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.link import SocketLink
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


class SimulatedTandem:
    """The other end of `near`, whose circuits must be on `loop` spans."""

    def __init__(self, near: Tandem, plant: Plant, cable: Cable | None = None) -> None:
        self.near = near
        self.cable = cable
        self.bounce = False
        """Sends every call straight back, without its hop counter, as a wrongly provisioned tandem would."""
        self._received: asyncio.Queue[TandemCall] = asyncio.Queue()
        self._changes = Changes()
        events = EventStream()
        events.subscribe(self._changes.notify)
        lines = {line.name: line for line in far_lines(plant, near.settings.channels)}
        settings = _far_settings(near)
        self.link = cable.far if cable else SocketLink("gateway", settings)
        """Stop and start it for a loss of signalling that leaves the calls standing."""
        self._tandem = Tandem("gateway", settings, lines, events, self._on_offer, self.link)

    async def start(self) -> None:
        """Returns once the link is up, and the circuits have been reset."""
        await self._tandem.start()
        await self.until(lambda: self._tandem.ready and self.near.ready)

    async def stop(self) -> None:
        await self._tandem.stop()

    def circuits(self) -> list[Json]:
        return self._tandem.circuits()

    async def until(self, condition: Callable[[], T | None]) -> T:
        """Waits for something to be true of either tandem, or of this one's calls."""
        unsubscribe = self.near.events.subscribe(self._changes.notify)
        try:
            return await self._changes.until(condition)
        finally:
            unsubscribe()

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
    ) -> TandemCall:
        """Sends an IAM. Its category is the emergency one unless another is given."""
        caller = Caller(callback=callback, service=Service.WIRELESS if wireless else None)
        iam = Iam.from_caller(caller, called, hops, self._tandem.settings)
        category = iam.category if category is None else category
        leg = self._tandem.place(new_call_id(), replace(iam, key=key, location=position, category=category))
        return TandemCall(leg, self._changes.notify)

    async def receive(self) -> TandemCall:
        """The next call from the gateway, neither rung nor answered yet."""
        return await self._received.get()

    def _on_offer(self, offer: Offer) -> None:
        leg = offer.leg
        assert isinstance(leg, IsupLeg)
        if self.bounce:
            back = self._tandem.place(offer.call, replace(leg.iam, hops=None))
            for one, other in (leg, back), (back, leg):
                one.listener = partial(_pass_release, other)
        else:
            self._received.put_nowait(TandemCall(leg, self._changes.notify))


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


def _far_settings(near: Tandem) -> TandemSettings:
    settings = near.settings
    transport = settings.m3ua.scheme.removesuffix("-listen")
    return settings.model_copy(
        update={
            "m3ua": Endpoint(transport if settings.listens else f"{transport}-listen", near.address),
            "point_code": settings.peer_point_code,
            "peer_point_code": settings.point_code,
            "trunks": "dedicated",
            "bind": None,
            "allow": (),
        }
    )
