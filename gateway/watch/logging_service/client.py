"""Logs a gateway's events to each of its logging services."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.watch.logging_service.courier import Courier
from keypulse.gateway.watch.logging_service.reporter import Scribe
from keypulse.gateway.watch.logging_service.settings import LoggingServiceSettings


@asynccontextmanager
async def logging_to(
    settings: LoggingServiceSettings, element: str, store: Path, events: EventStream
) -> AsyncIterator[tuple[Scribe, list[Courier]]]:
    """A spool goes by its service's place in the settings, so that mending a URL loses nothing."""
    signer = await asyncio.to_thread(settings.signing.signer) if settings.signing else None
    spool = settings.spool or Path(f"{store}-log")
    services = [
        ("logging_service", "first", "", settings),
        ("second_logging_service", "second", " (second)", settings.second),
    ]
    couriers = [
        Courier(
            name,
            service,
            events,
            subject=f"{service.url.host}{mark}",
            folder=spool / folder,
            max_bytes=settings.max_bytes,
            signer=signer,
        )
        for name, folder, mark, service in services
        if service
    ]

    def write(payload: bytes, call: str | None) -> None:
        for courier in couriers:
            courier.put(payload, call)

    async with AsyncExitStack() as stack:
        for courier in couriers:
            await stack.enter_async_context(courier.posting())
        scribe = stack.enter_context(closing(Scribe(settings, element, write)))
        stack.callback(events.subscribe(scribe.observe))
        yield scribe, couriers
