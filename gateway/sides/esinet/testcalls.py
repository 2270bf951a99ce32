"""Calls to `urn:service:test.sos`: located and routed like real ones, and answered here (RFC 6881, 15)."""

import asyncio
import contextlib
import time
from collections import deque
from dataclasses import replace
from typing import Literal

from keypulse.gateway.base.destination import Destination, ToGroup
from keypulse.gateway.base.events import CallChanged, Note
from keypulse.gateway.calls.intake import complete
from keypulse.gateway.calls.legs import Offer, Released
from keypulse.gateway.calls.locating import Locating
from keypulse.gateway.calls.record import CallRecord, Outcome
from keypulse.gateway.calls.services import Services
from keypulse.gateway.sides.esinet.settings import SipConfig
from keypulse.sip.agent import UserAgent
from keypulse.sip.body import Part
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content.methods import ON_RECORD, origin_of
from keypulse.sip.content.ranking import Standing, standing
from keypulse.sip.content.reader import warned
from keypulse.sip.dialog import Dialog

MOST_AT_ONCE = 4


class Answerer:
    """It has no way to dial, so a test call cannot reach a call taker."""

    def __init__(self, services: Services[SipConfig], agent: UserAgent) -> None:
        self._services = services
        self._agent = agent
        self._settings = services.config.sip.test_calls
        self._began: deque[float] = deque(maxlen=self._settings.per_minute)
        self._calls: set[asyncio.Task[None]] = set()

    def refusal(self) -> int | None:
        """Half of the SIP slots are never given to tests."""
        if not self._settings.per_minute:
            return 404
        too_often = len(self._began) == self._began.maxlen and time.monotonic() - self._began[0] < 60
        crowded = 2 * (self._agent.free_slots - 1) < self._agent.settings.capacity
        return 486 if too_often or crowded or len(self._calls) >= MOST_AT_ONCE else None

    def take(self, offer: Offer, dialog: Dialog, urn: str) -> None:
        self._began.append(time.monotonic())
        task = asyncio.create_task(_TestCall(self._services, self._agent, offer, dialog, urn).run())
        self._calls.add(task)
        task.add_done_callback(self._calls.discard)

    async def close(self) -> None:
        for task in self._calls:
            task.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)


class _TestCall:
    def __init__(
        self, services: Services[SipConfig], agent: UserAgent, offer: Offer, dialog: Dialog, urn: str
    ) -> None:
        self._services = services
        self._agent = agent
        self._offer = offer
        self._dialog = dialog
        self._urn = urn
        self._record = CallRecord(
            id=offer.call, sip_call_id=offer.sip_call_id, source=offer.source, called=urn
        )
        self._over = asyncio.Event()
        offer.leg.listener = lambda event: self._over.set() if isinstance(event, Released) else None

    async def run(self) -> None:
        services, config = self._services, self._services.config
        source = config.source(self._offer.source)
        caller = complete(self._offer.caller, source, services.router, config.sip.domain)
        self._record.describe(caller)
        self._publish("started")
        try:
            self._answer(await self._located())
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._over.wait(), config.sip.test_calls.duration)
        finally:
            self._offer.leg.release()
            self._record.ended, self._record.outcome = time.time(), Outcome.TEST
            self._publish("ended")

    async def _located(self) -> Caller:
        """With the location that a real call would have had in time for its routing.

        No EIDO is fetched, since the answer would tell its caller's place to whoever sent the test.
        """
        offer, ready = self._offer, asyncio.Event()
        offer = replace(offer, caller=replace(offer.caller, data_references=()))
        with contextlib.closing(Locating(offer, self._services, lambda: None)) as locating:
            locating.start(ready.set)
            await ready.wait()
            late = f"no location was fetched in {self._services.config.location.wait:g} s"
            return warned(locating.caller, late) if locating.awaited else locating.caller

    def _answer(self, caller: Caller) -> None:
        services, record, port = self._services, self._record, self._offer.leg.port
        route = services.router.route(caller, source=services.config.source(self._offer.source))
        record.describe(caller)
        record.routed(route)
        # With a destination, it would count as traffic offered to that group.
        record.destination = None
        label = f"a test call; a real one would go to {route.destination} by {route.rule}"
        services.events.publish(Note(call=record.id, label=label))
        if not port:
            return
        if self._dialog.loopback:
            port.hear(port)
        lines = [f"PSAP: {self._psap_name(route.destination)}", f"Service: {self._urn}"]
        lines += [f"Location: {_in_words(caller.location)}", f"State: {self._agent.state}"]
        # The 200 must fit a datagram.
        lines += [f"Warning: {each[:100]}" for each in record.warnings[:2]]
        text = "".join(f"{line}\r\n" for line in lines)
        self._dialog.answer([Part("text/plain", text.encode(errors="replace"), charset="utf-8")])
        record.answered = time.time()
        self._publish("changed")

    def _psap_name(self, destination: Destination) -> str:
        group = self._services.config.groups[destination.name] if isinstance(destination, ToGroup) else None
        return group.psap_name if group and group.psap_name else str(destination)

    def _publish(self, stage: Literal["started", "changed", "ended"]) -> None:
        record = self._record
        self._services.events.publish(CallChanged(call=record.id, stage=stage, record=record.to_json()))


def _in_words(location: Location | None) -> str:
    """The address is given by its RFC 5139 elements, so that a tester sees how each was read."""
    if not location:
        return "none"
    if origin_of(location) in ON_RECORD:
        return "none; the number has a subscriber's record"  # Anyone could have given that number.
    words = [f"{origin_of(location)}, not the caller's"] if _is_stand_in(location) else []
    if location.lat is not None and location.lon is not None:
        within = f" within {location.uncertainty_m:.0f} m" if location.uncertainty_m else ""
        words.append(f"{round(location.lat, 6)}, {round(location.lon, 6)}{within}")
    return "; ".join([*words, *(f"{name}={value}" for name, value in location.civic.items())])[:400]


def _is_stand_in(location: Location) -> bool:
    return standing(location) in (Standing.CELL, Standing.DEFAULT)
