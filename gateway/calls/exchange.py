"""The calls in progress, and the door that new ones come through."""

import asyncio

from keypulse.gateway.base.events import CallChanged, Event, Note
from keypulse.gateway.calls.call import Call
from keypulse.gateway.calls.legs import Cause, Offer
from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.calls.services import Services


class Exchange:
    def __init__(self, services: Services) -> None:
        self.calls: dict[str, Call] = {}
        self.empty = asyncio.Event()
        self.empty.set()
        self.draining = False
        self._services = services
        services.events.subscribe(self._keep_warning)

    def offer(self, offer: Offer) -> None:
        limit = self._services.config.source(offer.source).max_calls
        at_limit = limit is not None and limit <= sum(
            call.record.source == offer.source for call in self.calls.values()
        )
        call = self.calls[offer.call] = Call(offer, self._services, self._forget)
        self.empty.clear()
        if at_limit:
            call.note(f"source {offer.source} is at its limit of {limit} calls", warning=True)
            call.bridge.refuse(Cause.BUSY)
        elif self.draining:
            call.note("the gateway is shutting down", warning=True)
            call.bridge.end(Outcome.FAILED, Cause.TEMPORARY_FAILURE)
        else:
            call.start()

    async def relocate(self, call_id: str) -> None:
        """Returns once a live call's location, if it came by reference, has been fetched again."""
        if call := self.calls.get(call_id):
            await call.relocate()

    def clear(self) -> None:
        for call in tuple(self.calls.values()):
            call.note("cleared because the gateway stopped", warning=True)
            call.bridge.end(Outcome.FAILED, Cause.TEMPORARY_FAILURE)

    def _forget(self, call: Call) -> None:
        del self.calls[call.record.id]
        if not self.calls:
            self.empty.set()

    def _keep_warning(self, event: Event) -> None:
        if isinstance(event, Note) and event.warning and (call := self.calls.get(event.call or "")):
            known = len(call.record.warnings)
            call.record.warn(event.label)
            if len(call.record.warnings) > known:
                self._services.events.publish(
                    CallChanged(call=call.record.id, stage="changed", record=call.record.to_json())
                )
