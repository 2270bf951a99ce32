"""The gateway under test and the lab's connections to it, whether the lab started it or found it running."""

import asyncio
import ssl
import tempfile
from collections.abc import Callable, Collection, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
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
from keypulse.gateway.lab.far import open_far_end
from keypulse.gateway.lab.phone import Phone, open_phone
from keypulse.gateway.lab.position import Position
from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.lab.scenario.desk import Desk
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.gateway import Gateway, assemble, start
from keypulse.gateway.sides.spans.switchboard import Switchboard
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
    gateway: Gateway
    """Only if the lab started it."""

    def __init__(self, config: Config, stack: AsyncExitStack) -> None:
        self.config = config
        self.ali: AliClient | None = None
        self.bidders = Bidders([])
        self.far_lines: dict[str, Line] = {}
        """The PSAP's end of each channel that the lab can reach."""
        self._stack = stack
        self._own = False
        self._sip = [replace(each, address=reachable(each.address)) for each in config.sip.listen]
        self._http = reachable(config.http.listen)
        self._desks: dict[str, Desk] = {}
        self._earlier: set[str] = set()
        token = {"Authorization": f"Bearer {config.http.token.value}"} if config.http.token else None
        self._session = aiohttp.ClientSession(headers=token, timeout=aiohttp.ClientTimeout(30))
        stack.push_async_callback(self._session.close)

    @classmethod
    async def start(cls, configure: Callable[[str, Path], Config], lines: int, stack: AsyncExitStack) -> Self:
        """With a gateway of its own. `configure` takes the phones' address and a scratch folder."""
        scratch = scratch_folder(stack)
        phone = await stack.enter_async_context(open_phone(AgentSettings(capacity=lines))) if lines else None
        config = configure(phone.uri("").partition("@")[2] if phone else "127.0.0.1", scratch)
        gateway = await assemble(config, EventStream(), stack)
        bench = equip(gateway, stack)
        await start(gateway, stack)
        site = cls(config, stack)
        site.gateway, site._own, site._sip, site._http = gateway, True, gateway.sip.addresses, gateway.http
        if phone:
            site.phone = phone
        site.far_lines = {line.name: line for lines in gateway.plant.far_ends.values() for line in lines}
        site._link_ali(gateway.ali.links)
        site._staff(bench.psaps.values())
        return site

    @classmethod
    async def join(
        cls, config: Config, homes: Collection[Address], lines: int, stack: AsyncExitStack, patience: float
    ) -> Self:
        """With a gateway that is running. The phones listen at `homes`, where it expects to find them."""
        site = cls(config, stack)
        site._earlier = {call["id"] for call in await site.get("/api/calls")}
        if lines:
            local = "127.0.0.1" if site._sip[0].address.is_loopback else "0.0.0.0"
            kinds: tuple[Transport, ...] = ("udp", "tcp")
            listen = [(kind, at.host, at.port) for at in homes or [Address(local, 0)] for kind in kinds]
            site.phone = await stack.enter_async_context(open_phone(AgentSettings(listen, capacity=lines)))
        site._link_ali(config.ali.every_link())
        site._staff(site._take_far_ends())
        await site._await_trunks(patience)
        return site

    def desk(self, group: str) -> Desk:
        return self._desks[group]

    def sip_uri(self, user: str, transport: str) -> str:
        if not (listener := next((each for each in self._sip if each.scheme == transport), None)):
            raise UserError(f"the gateway has no {transport}: address in sip.listen; add one")
        return f"sip:{user}@{listener.address}" + (";transport=tcp" if transport == "tcp" else "")

    async def get(self, path: str) -> Any:
        certificate = self.config.http.tls.certificate
        url = f"{'https' if certificate else 'http'}://{self._http}{path}"
        try:
            async with self._session.get(
                url, ssl=_trusting(certificate) if certificate else True
            ) as response:
                response.raise_for_status()
                return await response.json()
        except (aiohttp.ClientError, TimeoutError) as error:
            reason = getattr(error, "message", None) or getattr(error, "strerror", None) or "no answer"
            raise UserError(f"the gateway's API at {url} cannot be used ({reason}); is it running?") from None

    async def calls(self) -> list[Json]:
        """Those since the scenario began, oldest first, without their events."""
        calls = [call for call in await self.get(_CALLS) if call["id"] not in self._earlier]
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
        with suppress(TimeoutError, UserError):
            async with asyncio.timeout(seconds):
                while await self.busy():  # noqa: ASYNC110
                    await asyncio.sleep(POLL)

    def _link_ali(self, links: Sequence[LinkSettings]) -> None:
        self.bidders = Bidders(links)
        self.ali = self.bidders.client()
        self._stack.push_async_callback(self.bidders.close)

    def _take_far_ends(self) -> list[Psap]:
        config, board = self.config, Switchboard()
        self._stack.callback(board.close)
        numbers = {name: n for group in config.groups.values() for n, name in enumerate(group.channels, 1)}
        psaps = []
        for name in far_spans(config):
            every = open_far_end(board, config, name)
            self.far_lines |= {line.name: line for line in every}
            lines = [line for line in every if line.name in numbers]
            psaps.append(psap := Psap(lines, config.spans[name].psap, numbers))
            psap.bidders = self.bidders.by_line(config.groups)
            self._stack.callback(psap.close)
        board.start()
        return psaps

    def _staff(self, psaps: Collection[Psap]) -> None:
        positions = {name: position for psap in psaps for name, position in psap.positions.items()}
        for name, group in self.config.groups.items():
            self._desks[name] = Desk([positions[each] for each in group.channels if each in positions])
        desks: dict[Position, Desk] = {each: desk for desk in self._desks.values() for each in desk.positions}
        for psap in psaps:
            psap.listener = lambda position: desks[position].follow(position)

    async def _await_trunks(self, patience: float) -> None:
        ours = {position.line.name for desk in self._desks.values() for position in desk.positions}
        down: list[str] = []
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                while True:
                    trunks = [trunk for trunk in await self.get("/api/trunks") if trunk["name"] in ours]
                    if not (down := [trunk["name"] for trunk in trunks if trunk["state"] != "idle"]):
                        return
                    await asyncio.sleep(POLL)
        raise UserError(f"the gateway's trunks did not become idle: {', '.join(down)}; see `keypulse trunks`")


def scratch_folder(stack: AsyncExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keypulse-scenario-")))


def far_spans(config: Config) -> list[str]:
    """The spans of a running gateway whose PSAP end the lab can take."""
    trunked = {channels.span for group in config.groups.values() for channels in group.trunks}
    return [
        name
        for name, span in config.spans.items()
        if name in trunked and (span.type == "udp" or (span.type == "dahdi" and span.crossover))
    ]


def _trusting(certificate: Path) -> ssl.SSLContext:
    """The very certificate that the configuration names, whoever signed it and whatever name it bears."""
    context = ssl.create_default_context(cafile=certificate)
    context.check_hostname = False
    context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
