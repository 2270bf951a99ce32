"""The gateway under test and the lab's connections to it, whether the lab started it or found it running."""

import asyncio
import ssl
import tempfile
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import aiohttp

from keypulse.gateway.base.events import EventStream, Json
from keypulse.gateway.base.line import Line
from keypulse.gateway.base.settings import Address, UserError
from keypulse.gateway.directory.ali.client import AliClient
from keypulse.gateway.directory.ali.settings import LinkSettings
from keypulse.gateway.lab.bench import equip
from keypulse.gateway.lab.bidders import Bidders, reachable
from keypulse.gateway.lab.far import psap_on
from keypulse.gateway.lab.phone import Phone, open_phone
from keypulse.gateway.lab.position import Position
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.scenario import reach
from keypulse.gateway.lab.scenario.desk import Desk
from keypulse.gateway.lab.scenario.far_plant import FarPlant
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.gateway import Gateway, assemble, start
from keypulse.gateway.sides.spans.plant import Plant
from keypulse.gateway.watch.evidence.bundle import Evidence
from keypulse.sip.dialog import Transport
from keypulse.sip.settings import AgentSettings

POLL = 0.04
"""Seconds between two looks at a condition."""
_CALLS = "/api/calls?events=false&limit=1000"
_AT_REST = ("idle", "down", "blocked")


class Site:
    phone: Phone
    """The one user agent behind all of the scenario's phones, if it has any."""
    plant: Plant | FarPlant
    gateway: Gateway
    configure: Callable[[], Config]
    """These two only if the lab started it. The second gives the configuration as the scenario now has it."""

    def __init__(self, config: Config, stack: AsyncExitStack) -> None:
        self.config = config
        self.ali: AliClient | None = None
        self.bidders = Bidders([])
        self.desks: dict[str, Desk] = {}
        self._own = False
        self._sip = [replace(each, address=reachable(each.address)) for each in config.sip.listen]
        self._http = reachable(config.http.listen)
        self._earlier: set[str] = set()
        self._calls = _CALLS
        token = {"Authorization": f"Bearer {config.http.token.value}"} if config.http.token else None
        self._session = aiohttp.ClientSession(headers=token, timeout=aiohttp.ClientTimeout(60))
        stack.push_async_callback(self._session.close)
        self.stack = AsyncExitStack()
        """For what lasts until the gateway is restarted."""

    @classmethod
    async def start(cls, configure: Callable[[str, Path], Config], lines: int, stack: AsyncExitStack) -> Self:
        """With a gateway of its own. `configure` takes the phones' address and a scratch folder."""
        scratch = scratch_folder(stack)
        phone = await stack.enter_async_context(open_phone(AgentSettings(capacity=lines))) if lines else None
        configured = partial(configure, phone.uri("").partition("@")[2] if phone else "127.0.0.1", scratch)
        site = cls(configured(), stack)
        site.configure, site._own = configured, True
        if phone:
            site.phone = phone
        await stack.enter_async_context(site.stack)
        await site._boot()
        return site

    @classmethod
    async def join(
        cls,
        config: Config,
        homes: Collection[Address],
        lines: int,
        stack: AsyncExitStack,
        patience: float,
        spans: Collection[str] = (),
    ) -> Self:
        """With a gateway that is running. The phones listen at `homes`, where it expects to find them.

        It takes the far ends of the groups' spans and of `spans`, and of any other that is free.
        """
        site = cls(config, stack)
        earlier = await site.get(_CALLS)
        site._earlier = {call["id"] for call in earlier}
        site._calls += f"&since={int(max((call['started'] for call in earlier), default=0))}"
        if lines:
            local = "127.0.0.1" if site._sip[0].address.is_loopback else "0.0.0.0"
            kinds: tuple[Transport, ...] = ("udp", "tcp")
            listen = [(kind, at.host, at.port) for at in homes or [Address(local, 0)] for kind in kinds]
            site.phone = await stack.enter_async_context(open_phone(AgentSettings(listen, capacity=lines)))
        await stack.enter_async_context(site.stack)
        site._link_ali(config.ali.every_link())
        site._staff(site._take_far_ends([*far_spans(config), *spans]))
        await insist(site._unready, patience, "the gateway's trunks did not become idle")
        return site

    @property
    def far_lines(self) -> dict[str, Line]:
        """The far end of each channel that the lab can reach."""
        return {line.name: line for lines in self.plant.far_ends.values() for line in lines}

    async def restart(self) -> None:
        """Its own gateway, with the same store."""
        await self.stack.aclose()
        self.config = self.configure()
        await self._boot()

    def desk(self, group: str) -> Desk:
        return self.desks[group]

    def link_of(self, tandem: str) -> Address:
        if self._own:
            return self.gateway.tandems[tandem].address
        return reachable(self.config.tandems[tandem].m3ua.address)

    def sip_uri(self, user: str, transport: str) -> str:
        if not (listener := next((each for each in self._sip if each.scheme == transport), None)):
            raise UserError(f"the gateway has no {transport}: address in sip.listen; add one")
        return f"sip:{user}@{listener.address}" + (";transport=tcp" if transport == "tcp" else "")

    async def get(self, path: str) -> Any:
        return await self._ask("GET", path)

    async def post(self, path: str) -> Any:
        return await self._ask("POST", path)

    async def trunks(self) -> dict[str, Json]:
        """With the offices' and the circuits."""
        return {trunk["name"]: trunk for trunk in await self.get("/api/trunks")}

    async def has_alarm(self, name: str, subject: str) -> bool:
        return any(
            (each["name"], each["subject"]) == (name, subject) for each in await self.get("/api/alarms")
        )

    async def calls(self) -> list[Json]:
        """Those since the scenario began, oldest first, without their events."""
        calls = [call for call in await self.get(self._calls) if call["id"] not in self._earlier]
        return sorted(calls, key=lambda call: call["started"])

    async def records(self) -> list[Json]:
        return [await self.get(f"/api/calls/{call['id']}") for call in await self.calls()]

    async def evidence(self) -> list[Evidence]:
        if not self._own:
            return [Evidence(record) for record in await self.records()]
        loaded = [await Evidence.load(self.gateway.store, call["id"]) for call in await self.calls()]
        return [each for each in loaded if each]

    async def busy(self) -> list[str]:
        """What the scenario's calls still hold."""
        calls = {call["id"]: call for call in await self.calls()}
        trunks = [trunk for trunk in await self.get("/api/trunks") if trunk["call"] in calls]
        return [f"call {id} is up" for id, call in calls.items() if not call["ended"]] + [
            f"{trunk['name']} is {trunk['state']}" for trunk in trunks if trunk["state"] not in _AT_REST
        ]

    async def settle(self, seconds: float) -> None:
        """Gives the gateway time to see that the scenario's parties have hung up."""
        with suppress(UserError):
            await insist(self.busy, seconds, "")

    async def _ask(self, method: str, path: str) -> Any:
        certificate = self.config.http.tls.certificate
        url = f"{'https' if certificate else 'http'}://{self._http}{path}"
        try:
            async with self._session.request(
                method, url, ssl=_trusting(certificate) if certificate else True
            ) as response:
                response.raise_for_status()
                return await response.json()
        except (aiohttp.ClientError, TimeoutError) as error:
            reason = getattr(error, "message", None) or getattr(error, "strerror", None) or "no answer"
            place = url.partition("?")[0]
            raise UserError(
                f"the gateway's API at {place} cannot be used ({reason}); is it running?"
            ) from None

    async def _boot(self) -> None:
        self.gateway = gateway = await assemble(self.config, EventStream(), self.stack)
        bench = equip(gateway, self.stack)
        await start(gateway, self.stack)
        self.plant, self._sip, self._http = gateway.plant, gateway.sip.addresses, gateway.http
        self._link_ali(gateway.ali.links)
        self._staff(bench.psaps.values())

    def _link_ali(self, links: Sequence[LinkSettings]) -> None:
        self.bidders = Bidders(links)
        self.ali = self.bidders.client()
        self.stack.push_async_callback(self.bidders.close)

    def _take_far_ends(self, needed: Sequence[str]) -> list[Psap]:
        config = self.config
        self.plant = plant = FarPlant(config)
        self.stack.callback(plant.board.close)
        for name in reach.spans_of(channel for _, channel in config.channels()):
            if name in needed:
                plant.open(name)
            elif not reach.obstacle(config, name):
                with suppress(UserError):
                    plant.open(name)
        psaps = [psap_on(config, name, lines, self.bidders) for name, lines in plant.far_ends.items()]
        for psap in psaps:
            self.stack.callback(psap.close)
        self.bidders.start()
        plant.board.start()
        return psaps

    def _staff(self, psaps: Collection[Psap]) -> None:
        positions = {name: position for psap in psaps for name, position in psap.positions.items()}
        for name, group in self.config.groups.items():
            desk = self.desks.setdefault(name, Desk([]))
            desk.seat([positions[each] for each in group.channels if each in positions])
        desks: dict[Position, Desk] = {each: desk for desk in self.desks.values() for each in desk.positions}
        for psap in psaps:
            psap.listener = lambda position: desks[position].follow(position)

    async def _unready(self) -> list[str]:
        """A circuit waits for its link too, which is the tandem's to see to."""
        lines = self.far_lines
        trunks = [trunk for name, trunk in (await self.trunks()).items() if name in lines]
        return [
            f"{trunk['name']} is {trunk['state']}"
            for trunk in trunks
            if trunk["alarm"]
            or lines[trunk["name"]].alarm
            or (trunk["state"] != "idle" and "cic" not in trunk)
        ]


async def insist(obstacles: Callable[[], Awaitable[list[str]]], seconds: float, failure: str) -> None:
    """Waits until there are none. Raises UserError, which lists them."""
    deadline = asyncio.get_running_loop().time() + seconds
    while found := await obstacles():
        if asyncio.get_running_loop().time() > deadline:
            raise UserError(f"{failure}: {', '.join(found)}; see `keypulse trunks`")
        await asyncio.sleep(POLL)


def scratch_folder(stack: AsyncExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keypulse-scenario-")))


def far_spans(config: Config) -> list[str]:
    """The spans of a running gateway whose PSAP end the lab can take."""
    trunked = reach.spans_of(channel for group in config.groups.values() for channel in group.channels)
    return [name for name in trunked if not reach.obstacle(config, name)]


def _trusting(certificate: Path) -> ssl.SSLContext:
    """The very certificate that the configuration names, whoever signed it and whatever name it bears."""
    context = ssl.create_default_context(cafile=certificate)
    context.check_hostname = False
    context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
