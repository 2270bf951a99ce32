"""Puts a running gateway together, and takes it apart in the reverse order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from keypulse.gateway import locators
from keypulse.gateway.alarms.watch import Watch, watching
from keypulse.gateway.ali.client import AliClient
from keypulse.gateway.ali.server import AliServer
from keypulse.gateway.config import Config
from keypulse.gateway.console.server import serve_http
from keypulse.gateway.esinet.health import health
from keypulse.gateway.esinet.side import SipSide
from keypulse.gateway.events import EventStream, Json
from keypulse.gateway.evidence.recorder import Recorder
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.records.store import Store
from keypulse.gateway.routing.router import Router
from keypulse.gateway.settings import Address, UserError
from keypulse.gateway.spans.plant import Plant
from keypulse.gateway.spans.settings import LoopSpan
from keypulse.gateway.spans.switchboard import Switchboard
from keypulse.gateway.switch import Switch
from keypulse.gateway.tandem.tandem import Tandem
from keypulse.sip.content import Dereferencer

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Gateway:
    config: Config
    events: EventStream
    watch: Watch
    store: Store
    board: Switchboard
    plant: Plant
    switch: Switch
    ali: AliServer
    sip: SipSide
    tandems: dict[str, Tandem]
    psaps: dict[str, Psap]
    """The simulated PSAP of each `loop` span."""
    http: Address = field(init=False)

    @property
    def ready(self) -> bool:
        return self.sip.agent.ready and not self.switch.exchange.draining

    @property
    def url(self) -> str:
        return f"{'https' if self.config.http.tls.certificate else 'http'}://{self.http}"

    def listeners(self) -> dict[str, str]:
        """Where it can be reached, with the ports as bound."""
        links: dict[str, Sequence[object]] = {
            "sip": self.sip.addresses,
            "ali": self.ali.addresses,
            "http": [self.url],
        }
        return {name: " ".join(map(str, each)) for name, each in links.items() if each}

    def trunks(self) -> list[Json]:
        circuits = [circuit for tandem in self.tandems.values() for circuit in tandem.circuits()]
        incoming = [trunk.to_json() for trunk in self.switch.incoming.values()]
        return [trunk.to_json() for trunk in self.switch.office.trunks.values()] + incoming + circuits

    async def reload(self, read: Callable[[], Config]) -> None:
        """Takes a newer configuration's routing data. If it is bad, raises UserError and keeps the old."""
        routing = (await asyncio.to_thread(read)).routing
        if problems := self.config.model_copy(update={"routing": routing}).problems():
            raise UserError("\n".join([*problems, "only [routing] is reloaded; restart to change the rest"]))
        self.switch.services.router = await asyncio.to_thread(Router.load, routing)

    async def drain(self) -> None:
        """Refuses new calls, and returns when the last has ended or `calls.drain_time` is up."""
        self.sip.agent.draining = self.switch.exchange.draining = True
        with suppress(TimeoutError):
            await asyncio.wait_for(self.switch.exchange.empty.wait(), self.config.calls.drain_time)


@asynccontextmanager
async def running(config: Config, events: EventStream | None = None) -> AsyncIterator[Gateway]:
    """A gateway that is ready for calls. Raises UserError if it cannot start."""
    events = events or EventStream()
    router = await asyncio.to_thread(Router.load, config.routing)
    async with AsyncExitStack() as stack:
        watch = await stack.enter_async_context(watching(config, events))
        store = Store(config.store, events)
        await store.open()
        stack.push_async_callback(store.close)

        board = Switchboard()
        stack.callback(board.close)
        watch.panel.spans_opening()
        plant = Plant(board, config.spans, events, config.signalling())
        stack.callback(Recorder(config, plant.lines, events, store.put_evidence).close)
        switch = Switch(config, router, plant.lines, events, store)

        ali = await _serve_ali(stack, switch)
        psaps = _simulate_psaps(stack, config, plant, switch, ali)
        sip = SipSide(switch.services, board, switch.exchange.offer)
        switch.dial_sip = sip.dial
        board.start()
        watch.panel.spans_started()

        tandems = {
            name: Tandem(name, settings, plant.lines, events, switch.exchange.offer)
            for name, settings in config.tandems.items()
        }
        switch.dial_tandem = {name: tandem.dial for name, tandem in tandems.items()}
        sip.agent.health = lambda: health(switch.office, tandems.values())
        sides: list[SipSide | Tandem] = [sip, *tandems.values()]
        for side in sides:
            await side.start()
            stack.push_async_callback(side.stop)
        stack.callback(switch.close)

        gateway = Gateway(
            config=config,
            events=events,
            watch=watch,
            store=store,
            board=board,
            plant=plant,
            switch=switch,
            ali=ali,
            sip=sip,
            tandems=tandems,
            psaps=psaps,
        )
        gateway.http = await stack.enter_async_context(serve_http(gateway))
        yield gateway


async def _serve_ali(stack: AsyncExitStack, switch: Switch) -> AliServer:
    services = switch.services
    config = services.config
    npds = [group.npd for group in config.groups.values() if group.npd]
    server = AliServer(config.ali, switch.ali, services.events, npds=npds, refresh=switch.exchange.relocate)
    await server.start()
    stack.push_async_callback(server.stop)
    dereferencer = Dereferencer(config.location.hosts, config.location.timeout, config.location.max_bytes)
    stack.push_async_callback(dereferencer.close)
    services.locators = [locators.by_reference(dereferencer), locators.by_steered_bid(server, config.ali)]
    return server


def _simulate_psaps(
    stack: AsyncExitStack, config: Config, plant: Plant, switch: Switch, ali: AliServer
) -> dict[str, Psap]:
    numbers = {name: trunk.number for name, trunk in switch.office.trunks.items()}
    psaps = {}
    for name, span in config.spans.items():
        if isinstance(span, LoopSpan):
            lines = [line for line in plant.far_ends[name] if line.name in numbers]
            psaps[name] = psap = Psap(lines, span.psap, numbers)
            if ali.addresses:
                client = AliClient(ali.addresses[0], config.ali)
                psap.bidder = client.bid
                client.start()
                stack.push_async_callback(client.close)
            stack.callback(psap.close)
    return psaps
