"""One emergency call: locates and routes the caller, and keeps the record and the ALI listing true."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Literal

from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.base.events import CallChanged, Note
from keypulse.gateway.calls.attempts import Attempts
from keypulse.gateway.calls.bridge import Bridge
from keypulse.gateway.calls.dialplan import DialPlan
from keypulse.gateway.calls.intake import presentable, with_sector
from keypulse.gateway.calls.legs import Answered, Moved, Offer, Presented, Psap, Setup
from keypulse.gateway.calls.locating import Locating
from keypulse.gateway.calls.party import Attempt, Overflowed, PartyEvent
from keypulse.gateway.calls.record import CallRecord, Outcome
from keypulse.gateway.calls.responders import SERVICES, Responders
from keypulse.gateway.calls.services import Services
from keypulse.gateway.calls.tap import Seating
from keypulse.gateway.calls.transfer import Transfer
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.routing.route import Route
from keypulse.sip.caller import Caller
from keypulse.sip.frozen import replace


class Call:
    def __init__(self, offer: Offer, services: Services, on_end: Callable[["Call"], None]) -> None:
        config = services.config
        self._source = config.source(offer.source)
        self._services = services
        self._locating = Locating(offer, services, self._on_news)
        self.record = CallRecord(
            id=offer.call, sip_call_id=offer.sip_call_id, source=offer.source, called=offer.called
        )
        self.record.describe(self.caller)
        self._tap = services.tap(offer.call, lambda: self.caller)
        text = services.carry_text(offer.call, offer.leg)
        self.bridge = Bridge(offer.leg, self, text, config.calls, config.transfer)
        self._offer = offer
        self._on_end = on_end
        self._route: Route | None = None
        self._responders: Responders | None = None
        self._mapped: list[Destination] = []
        """The PSAPs to try in turn, if LoST routed the call."""
        self._service: str | None = None
        """The URN that the latest transfer is to."""
        self._publish("started")

    @property
    def caller(self) -> Caller:
        return self._locating.caller

    def start(self) -> None:
        self._locating.start(self._find_route)

    def locate(self) -> asyncio.Task[None] | None:
        """Fetches the location anew, if the call points to one."""
        return self._locating.fetch()

    async def relocate(self) -> None:
        """Returns once the location, and who serves it, are as fresh as they can be."""
        if fetching := self.locate():
            await asyncio.wait([fetching])
        if self._responders:
            await self._responders.settled()

    def attempts(self, destination: Destination, referred_by: str | None = None) -> list[Attempt]:
        assert self._responders
        attempts = Attempts(self._offer, self._services, self._setup)
        ways = partial(attempts.to, referred_by=referred_by)
        role = SERVICES.get(destination)
        self._service = str(destination) if role else None
        if role:
            return self._responders.to_service(role, ways)
        if not referred_by and [destination] == self._mapped[:1]:
            return self._responders.in_turn(self._mapped, ways, self._services.config.calls.no_answer)
        fallback = self._route.fallback if self._route and not referred_by else None
        return attempts.to(destination, [fallback] if fallback else [], referred_by)

    def call_back(self, psap: Psap) -> Attempt | None:
        """A new call to the caller's number. Only SIP can mark it as a PSAP's, so only SIP carries it."""
        number = self.caller.callback
        if not number or number.startswith("911"):
            self.note("no ringback: the caller has no number that can be called", warning=True)
            return None
        if not isinstance(outside := self._services.router.settings.outside_line(number), ToSip):
            self.note("no ringback: routing.outside is not a sip: destination", warning=True)
            return None
        return Attempt(
            outside, lambda: self._services.dial(outside, self._setup(outside, called_back_by=psap))
        )

    def dial_plan(self, ringback: str | None = None) -> DialPlan:
        assert self._route
        assert self._responders
        transfer, router = self._services.config.transfer, self._services.router
        return DialPlan(transfer, router, self._route, ringback, self._responders.dialable)

    def observe(self, event: PartyEvent) -> None:
        record = self.record
        match event:
            case Moved(news):
                self._locating.moved(news)
            case Overflowed(destination, cause):
                self.note(f"overflow to {destination} (cause {cause})")
                if not record.answered:
                    record.overflowed(str(destination))
            case Presented() if not record.answered:
                record.presented(event)
                self._list()
            case Answered() if not record.answered:
                record.answered = time.time()
                self._publish("answered")

    def observe_transfer(self, transfer: Transfer) -> None:
        self.record.transferred(transfer.record)
        # A leg that has waited for a trunk lists the call with the agencies that it had when it was dialled.
        listed = self._services.ali.listing(self.record.id)
        if listed and listed.route != self._route:
            self._list()
        else:
            self._publish("changed")

    def wired(self, seating: Seating) -> None:
        self._tap.wire(seating)

    def claim_treatment(self) -> bool:
        treated = self._services.treated
        if len(treated) < self._services.config.calls.treatment_calls:
            treated.add(self.record.id)
        return self.record.id in treated

    def note(self, text: str, *, warning: bool = False) -> None:
        self._services.events.publish(Note(call=self.record.id, label=text, warning=warning))

    def ended(self, outcome: Outcome) -> None:
        if self._locating.awaited:
            self.note("the call ended before its location or its EIDO had come", warning=True)
        self._locating.close()
        if self._responders:
            self._responders.close()
        self._tap.close()
        self.record.ended = time.time()
        self.record.outcome = Outcome.ANSWERED if self.record.answered else outcome
        self._services.treated.discard(self.record.id)
        self._services.ali.release(self.record.id)
        self._on_end(self)
        self._publish("ended")

    def _find_route(self) -> None:
        """An ESInet has already asked its ECRF where a SIP call is to go."""
        offer = self._offer
        route = self._services.router.route(self.caller, called=offer.called, source=self._source)
        if directed := offer.directed:
            route = replace(route, destination=directed.destination, rule=directed.rule, fallback=None)
        self._responders = Responders(offer.call, route, self._services, self._list)
        self._responders.follow(self.caller)
        if offer.sip_call_id or offer.called or directed:
            self._deliver(route, [])
        else:
            self._responders.route(partial(self._deliver, route))

    def _deliver(self, route: Route, mapped: list[Destination]) -> None:
        assert self._responders
        self._mapped, self._route = mapped, replace(route, agencies=self._responders.agencies)
        if mapped:
            self._route = replace(self._route, destination=mapped[0], rule="LoST")
        self.record.routed(self._route)
        self.note(f"routed to {self._route.destination} by {self._route.rule}")
        self._publish("changed")
        self.bridge.connect(self._route.destination)

    def _setup(
        self, target: Destination, referred_by: str | None = None, called_back_by: Psap | None = None
    ) -> Setup:
        assert self._route
        caller = presentable(self.caller, self._offer.called)
        setup = Setup(
            call=self.record.id,
            caller=with_sector(caller, self._route.sector) if isinstance(target, ToSip) else caller,
            route=self._route,
            hops_left=Offer.hops_left if called_back_by else self._offer.hops_left - 1,
            referred_by=referred_by,
            pani=self.record.pani,
            started=self.record.started,
            latest=lambda: presentable(self.caller, self._offer.called),
            called_back_by=called_back_by,
            service=self._service if referred_by else None,
        )
        if referred_by and isinstance(target, ToSip):
            return replace(setup, eido=self._services.share(setup, target))
        return setup

    def _on_news(self) -> None:
        if self._responders:
            self._responders.follow(self.caller)
        self.record.describe(self.caller)
        self._list()

    def _list(self) -> None:
        if self._route and self._responders:
            self._route = replace(self._route, agencies=self._responders.agencies)
            ali, record = self._services.ali, self.record
            listing = Listing(call=record.id, caller=self.caller, route=self._route, time=record.started)
            ali.update(listing)
            record.ali = ali.render(listing, record.pani, record.group)
        self._publish("changed")

    def _publish(self, stage: Literal["started", "changed", "answered", "ended"]) -> None:
        self._services.events.publish(
            CallChanged(call=self.record.id, stage=stage, record=self.record.to_json())
        )
