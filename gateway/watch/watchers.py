"""Everything that watches a gateway's events on behalf of its operators."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from keypulse.gateway.base.events import AlarmNotice, Event, EventStream
from keypulse.gateway.directory.records.settings import StoreSettings
from keypulse.gateway.watch.alarms.outbox import Outbox
from keypulse.gateway.watch.alarms.panel import Panel
from keypulse.gateway.watch.alarms.settings import AlarmSettings
from keypulse.gateway.watch.alarms.traffic import Traffic
from keypulse.gateway.watch.evidence.strays import Strays
from keypulse.gateway.watch.logging_service.client import logging_to
from keypulse.gateway.watch.logging_service.courier import Courier
from keypulse.gateway.watch.logging_service.reporter import Scribe
from keypulse.gateway.watch.logging_service.settings import LoggingServiceSettings


class WatchConfig(Protocol):
    """What the watchers read of a gateway's configuration."""

    alarms: AlarmSettings
    logging_service: LoggingServiceSettings | None
    store: StoreSettings

    @property
    def domain(self) -> str: ...


@dataclass(frozen=True)
class Watch:
    panel: Panel
    traffic: Traffic
    outboxes: list[Outbox | Courier]
    scribe: Scribe | None = None


@asynccontextmanager
async def watching(config: WatchConfig, events: EventStream) -> AsyncIterator[Watch]:
    """Enter it before the gateway's other parts, which report their faults as they start."""
    async with AsyncExitStack() as stack:
        panel = stack.enter_context(closing(Panel(config.alarms, events)))
        traffic = stack.enter_context(closing(Traffic(config.alarms, events)))
        stack.enter_context(closing(Strays(events)))
        outboxes: list[Outbox | Courier] = []
        if webhook := config.alarms.webhook:
            outbox = await stack.enter_async_context(Outbox("webhook", webhook, events).posting())
            stack.callback(events.subscribe(partial(_forward, outbox, config.domain)))
            outboxes.append(outbox)
        scribe = None
        if service := config.logging_service:
            logged = logging_to(service, config.domain, config.store.path, events)
            scribe, couriers = await stack.enter_async_context(logged)
            outboxes += couriers
        yield Watch(panel, traffic, outboxes, scribe)


def _forward(webhook: Outbox, gateway: str, event: Event) -> None:
    # News of the webhook's own failure could only cause more of it.
    if isinstance(event, AlarmNotice) and event.alarm["name"] != webhook.condition:
        fields = {"time": event.time, "change": event.change, "text": event.text, "alarm": event.alarm}
        webhook.put({"gateway": gateway, **fields})
