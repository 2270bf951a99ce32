"""Who serves one caller: the ECRF's choice where there is one, and then the county's own."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from keypulse.gateway.base.destination import Destination, ToSip
from keypulse.gateway.base.events import Note
from keypulse.gateway.calls.inquiry import Inquiry, Waiting
from keypulse.gateway.calls.legs import Cause, Failed
from keypulse.gateway.calls.party import Attempt
from keypulse.gateway.calls.services import Services
from keypulse.gateway.directory.lost.client import Found
from keypulse.gateway.directory.lost.places import places_of
from keypulse.gateway.directory.lost.questions import Question
from keypulse.gateway.directory.lost.urns import ASKED
from keypulse.gateway.directory.routing.route import Agency, Route
from keypulse.sip.caller import Caller, Location

AGENCIES = ("police", "fire", "medical")
SERVICES: dict[Destination, str] = {ToSip(ASKED[role]): role for role in AGENCIES}
"""A selective code stands for one of these until it is dialled."""

Ways = Callable[[Destination], list[Attempt]]
"""The attempts that reach one destination."""


class Responders:
    """`county` is the call's route by the county's data. `on_change` is told when `agencies` changes."""

    def __init__(self, call: str, county: Route, services: Services, on_change: Callable[[], None]) -> None:
        self._call, self._county, self._services = call, county, services
        self._routing = services.router.settings
        self._settings = self._routing.lost if services.find_service else None
        self._on_change = on_change
        self._caller = Caller()
        self._places: list[Location] = []
        self._inquiries = {role: self._inquiry(role) for role in AGENCIES} if self._settings else {}

    @property
    def agencies(self) -> dict[str, Agency]:
        """Those that the selective codes would try first."""
        mapped = {role: found for role in AGENCIES if (found := self._leading(role))}
        return {**self._county.agencies} | {
            role: Agency(_shown(found), found.destinations[0]) for role, found in mapped.items()
        }

    @property
    def dialable(self) -> dict[str, Destination]:
        """Each agency that is known or may be found."""
        known = [role for role, agency in self._county.agencies.items() if agency.destination]
        return {role: service for service, role in SERVICES.items() if self._places or role in known}

    def follow(self, caller: Caller) -> None:
        """Asks about the caller's place, if it is a new one."""
        places = places_of(caller, self._county.sector) if self._settings else []
        self._caller, earlier, self._places = caller, self._places, places
        for inquiry in self._inquiries.values() if places != earlier else ():
            inquiry.start_again()

    def route(self, deliver: Callable[[list[Destination]], None]) -> None:
        """Calls back once, with the PSAPs to try in turn, or with none if the county's route is to stand."""
        if not (self._settings and self._settings.route_calls and self._places):
            deliver([])
            return

        def decide(_: object) -> None:
            if "psap" in self._inquiries:
                choices = self._choices("psap") if self._leading("psap") else []
                self._inquiries.pop("psap").close()
                deliver(choices)

        inquiry = self._inquiries["psap"] = self._inquiry("psap")
        inquiry.freshen()
        assert inquiry.pending
        inquiry.pending.add_done_callback(decide)

    def to_service(self, role: str, ways: Ways) -> list[Attempt]:
        """A transfer waits for a mapping that is on its way, or that is too old to use."""
        service = ToSip(ASKED[role])

        def known() -> list[Attempt]:
            nobody = Attempt(service, partial(Failed, service.uri, Cause.NO_ROUTE))
            ringing = self._services.config.transfer.no_answer / 2
            return self.in_turn(self._choices(role), ways, ringing) or [nobody]

        if self._places:
            self._inquiries[role].freshen()
            if pending := self._inquiries[role].pending:
                return [Attempt(service, partial(Waiting, service.uri, pending), otherwise=known)]
        return known()

    def in_turn(self, choices: Sequence[Destination], ways: Ways, ringing: float) -> list[Attempt]:
        """A SIP destination that neither takes the call nor refuses it must leave time for the next."""
        if len(choices) < 2 or not self._settings:
            return ways(choices[0]) if choices else []

        def otherwise() -> list[Attempt]:
            self._warn(f"{choices[0]} did not take the call, so {choices[1]} is tried")
            return self.in_turn(choices[1:], ways, ringing)

        return [
            replace(each, otherwise=otherwise, no_ring=self._settings.no_ring, no_answer=ringing)
            if isinstance(each.destination, ToSip) and each.only_if is None
            else replace(each, otherwise=otherwise)
            for each in ways(choices[0])
        ]

    async def settled(self) -> None:
        """Returns once no answer is worth waiting for."""
        if pending := [each.pending for each in self._inquiries.values() if each.pending]:
            await asyncio.wait(pending)

    def close(self) -> None:
        while self._inquiries:
            self._inquiries.popitem()[1].close()

    def _inquiry(self, role: str) -> Inquiry:
        assert self._settings
        late = f"LoST, {role}: no mapping within {self._settings.wait:g} s"
        return Inquiry(
            partial(self._find, role), self._settings.wait, self._on_change, partial(self._warn, late)
        )

    async def _find(self, role: str) -> Found | None:
        assert self._services.find_service
        call, incident = self._caller.nena_call_id, self._caller.nena_incident_id
        questions = [
            Question(service=ASKED[role], place=place, call_id=call, incident_id=incident)
            for place in self._places
        ]
        return await self._services.find_service(self._routing, self._call, questions) if questions else None

    def _found(self, role: str) -> Found | None:
        return self._inquiries[role].found if role in self._inquiries else None

    def _leading(self, role: str) -> Found | None:
        """The mapping, unless it is a default where the county's data has placed the caller, or a substitute
        that is another kind of agency or would hand the call to the PSAP that has it."""
        found = self._found(role)
        if not (found and self._own(role)):
            return found
        placed = "default" not in self._county.rule
        circular = found.substitute and self._county.destination in found.destinations
        return None if (found.default and placed) or circular or found.unrelated else found

    def _choices(self, role: str) -> list[Destination]:
        found, own = self._found(role), self._own(role)
        mapped = list(found.destinations) if found else []
        return list(dict.fromkeys(mapped + own if self._leading(role) else own + mapped))

    def _own(self, role: str) -> list[Destination]:
        if role == "psap":
            return [each for each in (self._county.destination, self._county.fallback) if each]
        if (agency := self._county.agencies.get(role)) and agency.destination:
            return [agency.destination]
        transfer = self._services.config.transfer
        return [to for code, to in transfer.codes.items() if transfer.selective.get(code) == role][:1]

    def _warn(self, text: str) -> None:
        self._services.events.publish(Note(call=self._call, label=text, warning=True))


def _shown(found: Found) -> str:
    """A stand-in must not read as the caller's own agency."""
    return "DEFAULT " * found.default + "VIA " * found.substitute + found.name
