"""The step of a SIP party that has been told where a transfer's EIDO is."""

import re
from abc import abstractmethod
from urllib.parse import unquote

from keypulse.gateway.base.events import Signal
from keypulse.gateway.lab.scenario import compare
from keypulse.gateway.lab.scenario.party import Talker
from keypulse.gateway.lab.scenario.steps import StepError, expectation
from keypulse.gateway.lab.scenario.values import NONE, NumberPattern, Place, Someone
from keypulse.sip.caller import Caller
from keypulse.sip.content.dereference import Dereferencer, FetchError, Witness
from keypulse.sip.content.eido_reader import read_eido
from keypulse.sip.content.eido_writer import ACCEPT

_LINK = re.compile(r"<(https?://([^/>]+)[^>]*)>;purpose=emergency-eido")


class Transferee(Talker):
    @expectation
    async def fetches_eido(
        self, *, caller: Someone = None, callback: NumberPattern | None = None, location: Place | None = None
    ) -> None:
        """The one that its latest call's INVITE or REFER points to. It must say these."""
        told = await self._fetch_eido()
        if caller:
            original = self._lab._talker(caller)._identity
            compare.digits("callback", original.callback or NONE, told.callback)
            compare.location(compare.parts_of(original.location), told.location)
            compare.same("incident identifier", original.nena_incident_id, told.nena_incident_id)
        compare.digits("callback", callback, told.callback)
        compare.location(location, told.location)

    @abstractmethod
    def _ladder(self) -> list[Signal]:
        """Those of its latest call."""

    async def _fetch_eido(self) -> Caller:
        received = (unquote(each.raw) for each in reversed(self._ladder()) if each.inbound)
        if not (link := next(filter(None, map(_LINK.search, received)), None)):
            raise StepError("a Call-Info with purpose=emergency-eido", f"{self} has been sent none")
        fetcher = Dereferencer([link[2]], ssl=self._site.config.location.tls())
        try:
            return await fetcher.get("EIDO", link[1], ACCEPT, read_eido, Witness())
        except FetchError as error:
            raise StepError("an EIDO", str(error)) from None
        finally:
            await fetcher.close()
