"""Puts together what a gateway fetches about its calls, and what it serves to their transfers."""

from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial

from keypulse.gateway.calls.references import Watch
from keypulse.gateway.calls.services import Services
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.locators import by_reference
from keypulse.gateway.sides.esinet.hops import Hops
from keypulse.gateway.sides.esinet.leg import signal_of
from keypulse.gateway.sides.esinet.presence import Presence
from keypulse.gateway.sides.esinet.queries import Queries
from keypulse.gateway.sides.esinet.sharing import Sharing
from keypulse.sip.agent import UserAgent
from keypulse.sip.body import PIDF
from keypulse.sip.caller import Attachment, Caller
from keypulse.sip.content.dereference import Dereferencer, FetchError
from keypulse.sip.content.eido_reader import read_eido
from keypulse.sip.content.eido_writer import ACCEPT
from keypulse.sip.content.reader import read_document
from keypulse.sip.edge.errand import Errand
from keypulse.sip.headers import Uri


async def open_references(services: Services[Config], agent: UserAgent, stack: AsyncExitStack) -> None:
    """Raises UserError."""
    config, location = services.config, services.config.location
    dereferencer = Dereferencer(location.hosts, location.timeout, location.max_bytes, location.tls())
    stack.push_async_callback(dereferencer.close)
    services.references = partial(_CallsReferences, services, agent, dereferencer)
    sharing = Sharing(config.eido, config.domain, services.events)
    await stack.enter_async_context(sharing.serving())
    services.share = sharing.share


class _CallsReferences:
    def __init__(
        self, services: Services[Config], agent: UserAgent, dereferencer: Dereferencer, call: str
    ) -> None:
        self._config, self._events = services.config, services.events
        self._agent = agent
        self._dereferencer = dereferencer
        self._call = call
        self._queries = partial(Queries, services.events, call)
        self.locator = by_reference(dereferencer, partial(self._queries, "location"))

    async def eido(self, uri: str, call_id: str | None, incident_id: str | None) -> Caller:
        read = partial(read_eido, call_id=call_id, incident_id=incident_id)
        return await self._dereferencer.get("EIDO", uri, ACCEPT, read, self._queries("eido"))

    async def block(self, uri: str) -> Attachment:
        return await self._dereferencer.get("additional data", uri, "*/*", _read_block, self._queries("data"))

    def watch(self, uris: Sequence[str], on_news: Callable[[Caller], None]) -> Watch:
        queries, timeout = self._queries("location"), self._config.location.timeout
        return Presence(uris, on_news, self._errand_to, self._dereferencer, queries, timeout)

    def _errand_to(self, server: Uri) -> Errand:
        return self._agent.errand(
            replace(Hops(self._config).to(str(server)), request_uri=None),
            f"sip:psap@{self._config.domain}",
            lambda trace: self._events.publish(signal_of(trace, self._call, server.host)),
        )


def _read_block(document: bytes) -> Attachment:
    """A location is not taken from a server that was asked for something else."""
    for block in read_document(document).attachments:
        if block.content_type != PIDF:
            return block
    raise FetchError("its answer is not a block of additional data")
