"""What the console needs of the gateway that it shows. The layers above supply it."""

from collections.abc import Mapping
from typing import Protocol

from keypulse.gateway.base.events import EventStream, Json
from keypulse.gateway.calls.exchange import Exchange
from keypulse.gateway.calls.services import Services
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.sides.esinet.side import SipSide
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.settings import SpanSettings
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.trunks.outgoing import OutgoingTrunks
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.watch.console.bench_view import Bench, Psap
from keypulse.gateway.watch.console.settings import HttpSettings
from keypulse.gateway.watch.watchers import Watch


class ConsoleConfig(Protocol):
    http: HttpSettings
    spans: dict[str, SpanSettings]
    groups: dict[str, GroupSettings]


class Switch(Protocol):
    ali: AliDatabase
    exchange: Exchange
    outgoing: OutgoingTrunks

    @property
    def services(self) -> Services: ...


class Gateway(Protocol):
    events: EventStream
    watch: Watch
    store: Store
    board: Switchboard
    plant: Plant
    ali: AliServer
    sip: SipSide
    bench: Bench | None

    @property
    def config(self) -> ConsoleConfig: ...
    @property
    def switch(self) -> Switch: ...
    @property
    def psaps(self) -> Mapping[str, Psap]: ...
    @property
    def ready(self) -> bool: ...
    def trunks(self) -> list[Json]: ...
