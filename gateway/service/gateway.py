"""Puts a gateway together, and starts it. Closing the stack takes it apart in the reverse order."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from importlib import import_module

from keypulse.gateway.base.events import Condition, EventStream, Json
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.directory.ali.server import AliServer
from keypulse.gateway.directory.records.store import Store
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.service import locators
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.lost import ask_ecrf, serve_ecrf
from keypulse.gateway.service.references import open_references
from keypulse.gateway.service.switch import Switch
from keypulse.gateway.sides.esinet.health import health, queue
from keypulse.gateway.sides.esinet.side import SipSide
from keypulse.gateway.sides.recording.side import RecordingSide
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.sides.spans.switchboard import Switchboard
from keypulse.gateway.sides.tandem.tandem import Tandem
from keypulse.gateway.watch.console.bench_view import Bench, Psap
from keypulse.gateway.watch.evidence.recorder import Recorder
from keypulse.gateway.watch.watchers import Watch, watching

log = logging.getLogger(__name__)

_CONSOLE = "keypulse.gateway.watch.console.server"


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
    psaps: Mapping[str, Psap] = field(default_factory=dict)
    """The simulated PSAP of each `loop` span."""
    bench: Bench | None = None
    """The lab sets both, between `assemble` and `start`."""
    http: Address = field(init=False)
    ecrf: str | None = None
    """The URL of its LoST server."""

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
            "ecrf": [self.ecrf] if self.ecrf else [],
        }
        return {name: " ".join(map(str, each)) for name, each in links.items() if each}

    def trunks(self) -> list[Json]:
        circuits = [circuit for tandem in self.tandems.values() for circuit in tandem.circuits()]
        incoming = [trunk.to_json() for trunk in self.switch.incoming.values()]
        outgoing = [trunk.to_json() for trunk in self.switch.outgoing.trunks.values()]
        return [each | self._echo(each["name"]) for each in outgoing + incoming + circuits]

    def _echo(self, line: str) -> Json:
        echo = self.plant.lines[line].port.echo
        return {"return_loss": echo and echo.return_loss, "echo_delay": echo and echo.delay}

    async def reload(self, read: Callable[[], Config]) -> None:
        """Takes a newer configuration's routing data. If it is bad, raises UserError and keeps the old."""
        fault = ""
        try:
            self.switch.services.router = await asyncio.to_thread(self._reread, read)
        except UserError as error:
            fault = str(error)
        except Exception as error:
            # The files pass through other people's parsers, and a surprise from one must not cost the calls.
            log.exception("the routing data could not be read")
            fault = f"the routing data could not be read: {error!r}"
        text = "the old routing data stays in use: " + fault.partition("\n")[0]
        self.events.publish(
            Condition(
                name="reload_failed", subject="routing", active=bool(fault), text=text, severity="minor"
            )
        )
        if fault:
            raise UserError(fault)

    def _reread(self, read: Callable[[], Config]) -> Router:
        newer = read()
        if problems := self.config.model_copy(update={"routing": newer.routing}).problems():
            only = "only [routing] is reloaded, with ali.subscribers; restart to change the rest"
            raise UserError("\n".join([*problems, only]))
        return newer.load_router()

    async def drain(self) -> None:
        """Refuses new calls, and returns when the last has ended or `calls.drain_time` is up."""
        self.sip.agent.draining = self.switch.exchange.draining = True
        with suppress(TimeoutError):
            await asyncio.wait_for(self.switch.exchange.empty.wait(), self.config.calls.drain_time)


async def assemble(config: Config, events: EventStream, stack: AsyncExitStack) -> Gateway:
    """A gateway whose spans are open, but not yet running. Raises UserError."""
    router = await asyncio.to_thread(config.load_router)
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

    sip = SipSide(switch.services, board, switch.exchange.offer)
    for record in store.interrupted:
        sip.inbox.recall(record)
        if watch.scribe:
            watch.scribe.conclude(record)
    await open_references(switch.services, sip.agent, stack)
    tandems = {
        name: Tandem(name, settings, plant.lines, events, switch.exchange.offer, is_key=switch.is_key)
        for name, settings in config.tandems.items()
    }
    ask_ecrf(switch.services, lambda: sip.addresses, stack)
    switch.dial_sip, sip.is_full = sip.dial, switch.is_full
    switch.dial_tandem = {name: tandem.dial for name, tandem in tandems.items()}
    sip.agent.health = lambda: health(switch.outgoing, tandems.values())
    sip.agent.queues = lambda name: queue(switch.outgoing, tandems.values(), name)
    return Gateway(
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
    )


async def start(gateway: Gateway, stack: AsyncExitStack) -> None:
    """Returns once it is ready for calls. Raises UserError."""
    # The console is slow to load, and this process has nothing to do while the SIP workers start.
    console = asyncio.get_running_loop().run_in_executor(None, import_module, _CONSOLE)
    gateway.board.start()
    gateway.watch.panel.spans_started()
    recording = RecordingSide(gateway.switch.services, gateway.board.pump, gateway.sip.agent)
    sides: list[SipSide | Tandem] = [gateway.sip, *gateway.tandems.values()]
    for side in sides:
        await side.start()
        stack.push_async_callback(side.stop)
    stack.push_async_callback(recording.stop)
    stack.callback(gateway.switch.close)
    if gateway.config.logging_service:
        gateway.sip.states.start()
    gateway.ecrf = await serve_ecrf(gateway.switch.services, lambda: gateway.sip.addresses, stack)
    await console
    from keypulse.gateway.watch.console.server import serve_http

    gateway.http = await stack.enter_async_context(serve_http(gateway))


async def _serve_ali(stack: AsyncExitStack, switch: Switch) -> AliServer:
    services = switch.services
    config = services.config
    npds = [group.npd for group in config.groups.values() if group.npd]
    server = AliServer(config.ali, switch.ali, services.events, npds=npds, refresh=switch.exchange.relocate)
    await server.start()
    stack.push_async_callback(server.stop)
    services.locators = [locators.by_steered_bid(server, config.ali)]
    return server
