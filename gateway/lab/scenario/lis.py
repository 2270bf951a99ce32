"""The steps of a server that holds what a phone's call only points to."""

import time
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from keypulse.gateway.base.events import Json
from keypulse.gateway.lab.lis import Lis
from keypulse.gateway.lab.phone import DOMAIN
from keypulse.gateway.lab.scenario import reach, values
from keypulse.gateway.lab.scenario.party import Host
from keypulse.gateway.lab.scenario.phone import Phone
from keypulse.gateway.lab.scenario.service import FarService, Fault
from keypulse.gateway.lab.scenario.steps import ScenarioError, action, expectation
from keypulse.gateway.lab.scenario.values import Place, Someone, Within
from keypulse.gateway.service.config import Config
from keypulse.sip.caller import Caller
from keypulse.sip.content import with_identifiers
from keypulse.sip.content.dereference import read_host
from keypulse.sip.content.eido_writer import EIDO, write_eido
from keypulse.sip.content.references import EIDO_PURPOSE
from keypulse.sip.content.writer import attachments_for, purpose_of


class FarLis(FarService):
    """Each step that names a phone changes that phone's later calls."""

    def __init__(self, lab: Host, name: str) -> None:
        super().__init__(lab, name)
        self._server = Lis()

    @action
    async def locates(self, phone: Someone, *, by: Literal["held", "presence"] = "held") -> None:
        """Takes the phone's location, and gives it a URI in its place."""
        party, server = self._phone(phone), self._server
        if location := party._caller.location or server.places.get(phone):
            server.place(phone, location)
        else:
            raise ScenarioError(f"{phone} has no location; give it one")
        uri = server.held_uri(phone) if by == "held" else server.presence_uri(phone)
        party._caller = replace(party._caller, location=None, location_uris=(uri,))

    @action
    async def moves(self, phone: Someone, *, to: Place) -> None:
        """Has a new location for the phone, and notifies any subscriber."""
        self._server.place(phone, values.location_of(to))

    @action
    async def describes(self, phone: Someone) -> None:
        """Takes the phone's service, as a block of additional data, and gives it a URL in its place."""
        party = self._phone(phone)
        if not (blocks := attachments_for(Caller(service=party._caller.service), "", DOMAIN)):
            raise ScenarioError(f"{phone} has no service; give it one")
        url = self._server.url_of(blocks[0].content_type, blocks[0].content)
        references = (*party._caller.data_references, f"<{url}>;purpose={purpose_of(blocks[0].content_type)}")
        party._caller = replace(party._caller, service=None, data_references=references)

    @action
    async def serves_eido(self, phone: Someone, *, to: Someone) -> None:
        """Of the phone. Calls from `to` point to it, as a transfer of that phone's call does."""
        caller, party = with_identifiers(self._phone(phone)._caller, DOMAIN), self._phone(to)
        url = self._server.url_of(EIDO, write_eido(caller, DOMAIN, time.time()))
        party._caller = replace(
            party._caller,
            data_references=(f"<{url}>;purpose={EIDO_PURPOSE}",),
            nena_call_id=caller.nena_call_id,
            nena_incident_id=caller.nena_incident_id,
        )

    @expectation
    async def has_subscribers(self, count: int, *, within: Within = None) -> None:
        watchers = self._server.watchers
        await self._until(lambda: len(watchers) == count, f"{count} subscribers", lambda: str(len(watchers)))

    def _find_place(self, config: Config) -> None:
        for entry in config.location.hosts:
            with suppress(ScenarioError):
                self._listen = reach.home("location.hosts", *read_host(entry))
                return
        raise self._unset('location.hosts = ["127.0.0.1"]')

    async def _start(self, stack: AsyncExitStack, scratch: Path) -> Json:
        await self._server.start(stack, self._listen)
        return {"location": {"hosts": self._server.hosts}}

    async def _suffer(self, fault: Fault | None) -> None:
        self._server.suffer(fault)

    def _phone(self, name: str) -> Phone:
        if not isinstance(party := self._lab._talker(name), Phone):
            raise ScenarioError(f"{name} is not a phone")
        return party
