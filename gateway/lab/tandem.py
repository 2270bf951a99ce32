"""A simulated far tandem: the gateway's own ISUP, on the other side of a span and driven by hand."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import replace

from keypulse.dsp.pump import Port
from keypulse.gateway.calls.legs import Answered, Cause, LegEvent, Offer, Progress, Released, new_call_id
from keypulse.gateway.events import EventStream
from keypulse.gateway.settings import Address, Endpoint
from keypulse.gateway.spans.line import Line
from keypulse.gateway.tandem.iam import Iam
from keypulse.gateway.tandem.settings import TandemSettings
from keypulse.gateway.tandem.tandem import IsupLeg, Tandem
from keypulse.sip.caller import Caller, Location, Service


def far_settings(settings: TandemSettings, listening: Address | None = None) -> TandemSettings:
    """The other end of a gateway's section. `listening` is where the gateway's link got its port."""
    transport = settings.m3ua.scheme.removesuffix("-listen")
    scheme = transport if settings.listens else f"{transport}-listen"
    return settings.model_copy(
        update={
            "m3ua": Endpoint(scheme, listening or settings.m3ua.address),
            "point_code": settings.peer_point_code,
            "peer_point_code": settings.point_code,
            "trunks": "dedicated",
            "bind": None,
            "allow": (),
        }
    )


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
    """`lines` are the far ends of the gateway's channels, under the gateway's names for them."""

    def __init__(self, settings: TandemSettings, lines: Mapping[str, Line]) -> None:
        self.events = EventStream()
        self.tandem = Tandem("gateway", settings, lines, self.events, self._on_offer)
        self._received: asyncio.Queue[TandemCall] = asyncio.Queue()
        self._change = asyncio.Event()
        self.events.subscribe(lambda event: self._change.set())

    async def start(self) -> None:
        await self.tandem.start()

    async def stop(self) -> None:
        await self.tandem.stop()

    async def until(self, condition: Callable[[], object]) -> None:
        """Waits for something to be true of this tandem or its calls."""
        while not condition():
            self._change.clear()
            await self._change.wait()

    async def ready(self) -> None:
        """Waits until the link is up and every circuit is idle."""
        await self.until(lambda: all(circuit["state"] == "idle" for circuit in self.tandem.circuits()))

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
        caller = Caller(callback=callback, location=position, service=Service.WIRELESS if wireless else None)
        iam = Iam.from_caller(caller, called, hops, self.tandem.settings)
        iam = replace(
            iam, key=key, location=position, category=iam.category if category is None else category
        )
        return TandemCall(self.tandem.place(new_call_id(), iam), self._change.set)

    async def receive(self) -> TandemCall:
        """The next call from the gateway, neither rung nor answered yet."""
        return await self._received.get()

    def _on_offer(self, offer: Offer) -> None:
        assert isinstance(offer.leg, IsupLeg)
        self._received.put_nowait(TandemCall(offer.leg, self._change.set))
