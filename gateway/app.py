"""Runs a gateway, with the lab's equipment only where its configuration asks for some."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.gateway import Gateway, assemble, start

__all__ = ["Gateway", "running"]


@asynccontextmanager
async def running(config: Config, events: EventStream | None = None) -> AsyncIterator[Gateway]:
    """A gateway that is ready for calls. Raises UserError if it cannot start."""
    async with AsyncExitStack() as stack:
        gateway = await assemble(config, events or EventStream(), stack)
        if any(span.type == "loop" for span in config.spans.values()):
            # Imported here, so that a gateway on real spans loads none of the lab.
            from keypulse.gateway.lab.bench import equip

            equip(gateway, stack)
        await start(gateway, stack)
        yield gateway
