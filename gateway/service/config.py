"""The configuration: its sections, and the rules that hold between them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, model_validator

from keypulse.gateway.base.destination import NAME, Destination, ToGroup, ToTandem
from keypulse.gateway.base.settings import Section, UserError
from keypulse.gateway.base.tomlfile import read_model
from keypulse.gateway.calls.settings import CallSettings, LocationSettings, SourceSettings, TransferSettings
from keypulse.gateway.directory.ali.database import PoolSpec
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.lost.settings import EcrfSettings
from keypulse.gateway.directory.records.settings import StoreSettings
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.gateway.sides.endoffice.settings import OfficeSettings
from keypulse.gateway.sides.esinet.settings import SipSettings
from keypulse.gateway.sides.esinet.sharing import EidoSettings
from keypulse.gateway.sides.recording.settings import MOST_PORTS, RecorderSettings
from keypulse.gateway.sides.spans.settings import Signalling, SpanSettings, clashes
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.gateway.sides.text.settings import TextSettings
from keypulse.gateway.sides.trunks.formats import FORMATS
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.gateway.watch.alarms.settings import AlarmSettings
from keypulse.gateway.watch.console.settings import HttpSettings
from keypulse.gateway.watch.evidence.settings import EvidenceSettings
from keypulse.gateway.watch.logging_service.settings import LoggingServiceSettings

Name = Annotated[str, StringConstraints(pattern=f"^{NAME}$")]

_NO_SOURCE = SourceSettings()
# A section left out is read as an empty table, so that its default paths are relative to the file too.
_EMPTY: Any = {}


class Config(Section):
    spans: dict[Name, SpanSettings] = Field(min_length=1)
    groups: dict[Name, GroupSettings] = Field(default_factory=dict)
    tandems: dict[Name, TandemSettings] = Field(default_factory=dict)
    offices: dict[Name, OfficeSettings] = Field(default_factory=dict)
    routing: RoutingSettings
    ecrf: EcrfSettings | None = None
    sources: dict[Name, SourceSettings] = Field(default_factory=dict)
    sip: SipSettings = _EMPTY
    location: LocationSettings = _EMPTY
    eido: EidoSettings = _EMPTY
    http: HttpSettings = _EMPTY
    ali: AliSettings = _EMPTY
    store: StoreSettings = _EMPTY
    evidence: EvidenceSettings = _EMPTY
    calls: CallSettings = _EMPTY
    transfer: TransferSettings = _EMPTY
    text: TextSettings = _EMPTY
    alarms: AlarmSettings = _EMPTY
    recorders: dict[Name, RecorderSettings] = Field(default_factory=dict)
    logging_service: LoggingServiceSettings | None = None

    @property
    def domain(self) -> str:
        """The gateway's name in NENA identifiers, log events and alarms."""
        return self.sip.domain

    def load_router(self) -> Router:
        """Blocks while it reads the routing data and the subscribers. Raises UserError."""
        return Router.load(self.routing, self.ali.subscribers)

    def source(self, name: str | None) -> SourceSettings:
        return self.sources.get(name or "", _NO_SOURCE)

    def with_overflow(self, destination: Destination) -> list[Destination]:
        """The destination, then each place that it overflows to, depth first and once each."""
        found: dict[Destination, None] = {}
        pending = [destination]
        while pending:
            if (each := pending.pop()) not in found:
                found[each] = None
                pending += reversed(self.groups[each.name].overflow) if isinstance(each, ToGroup) else []
        return list(found)

    def no_answer(self, destination: Destination) -> float | None:
        """Seconds for which it may ring before the call overflows."""
        settings = self.groups[destination.name] if isinstance(destination, ToGroup) else self.calls
        return settings.no_answer

    def pools(self) -> list[PoolSpec]:
        pools = [PoolSpec(name, None, group.pani) for name, group in self.groups.items()]
        pools += [PoolSpec(f"tandem:{name}", None, tandem.pani) for name, tandem in self.tandems.items()]
        for name, group in self.groups.items():
            pools += [PoolSpec(name, carrier, ranges) for carrier, ranges in group.carrier_pani.items()]
        return [pool for pool in pools if pool.ranges]

    def channels(self) -> Iterator[tuple[str, str]]:
        """Every channel in use, with the setting that claims it."""
        for name, group in self.groups.items():
            yield from ((f"groups.{name}.trunks", channel) for channel in group.channels)
            yield from [(f"groups.{name}.make_busy_key", group.key_channel)] if group.key_channel else []
        for name, tandem in self.tandems.items():
            yield from ((f"tandems.{name}.circuits", channel) for channel in tandem.channels)
        for name, office in self.offices.items():
            yield from ((f"offices.{name}.trunks", channel) for channel in office.channels)

    def trunk_numbers(self) -> dict[str, int]:
        """Each trunk's place in its group, from 1."""
        return {name: n for group in self.groups.values() for n, name in enumerate(group.channels, 1)}

    def destinations(self) -> Iterator[tuple[str, Destination | None]]:
        """Every destination that is named, with the setting that names it."""
        yield from self.routing.destinations()
        yield from ((f'transfer.codes."{code}"', to) for code, to in self.transfer.codes.items())
        yield from ((f"sources.{name}.default", source.default) for name, source in self.sources.items())
        for name, group in self.groups.items():
            yield from ((f"groups.{name}.overflow", to) for to in group.overflow)

    def signalling(self) -> dict[str, Signalling]:
        return {
            name: "clear" if setting.startswith("tandems.") else "cas" for setting, name in self.channels()
        }

    @property
    def ports_per_call(self) -> int:
        """With the recorders', which must never take a caller's."""
        return 2 + MOST_PORTS * len(self.recorders)

    @property
    def sip_capacity(self) -> int:
        return self.sip.max_calls or len(list(self.channels())) * 3 // 2 + 8

    @property
    def lists_senders(self) -> bool:
        return any(source.addresses or source.certificates for source in self.sources.values())

    def problems(self) -> list[str]:
        """What one section says that another does not bear out."""
        checks = (
            *(self._bad_channels, self._bad_destinations, self._bad_sources),
            *(self._bad_pools, self._bad_links, self._bad_codes, self._loops),
        )
        return list(dict.fromkeys(problem for check in checks for problem in check()))

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if problems := self.problems():
            raise ValueError("\n".join(problems))
        return self

    def _bad_channels(self) -> Iterator[str]:
        yield from clashes(self.spans)
        owners: dict[str, str] = {}
        for setting, channel in self.channels():
            span = channel.partition(":")[0]
            if span not in self.spans:
                fix = f"add [spans.{span}], or use {_one_of(self.spans)}"
                yield f"{setting}: there is no span {span!r}; {fix}"
            elif channel in owners:
                yield f"{setting}: channel {channel} is already in {owners[channel]}; use each channel once"
            owners.setdefault(channel, setting)

    def _bad_destinations(self) -> Iterator[str]:
        for setting, to in self.destinations():
            if isinstance(to, ToGroup) and to.name not in self.groups:
                fix = f"add [groups.{to.name}], or use {_one_of(self.groups)}"
                yield f"{setting}: there is no group {to.name!r}; {fix}"
            if isinstance(to, ToTandem) and to.name not in self.tandems:
                yield f"{setting}: there is no tandem {to.name!r}; add [tandems.{to.name}]"

    def _bad_sources(self) -> Iterator[str]:
        if self.sip.faces_network and not (self.lists_senders or self.sip.allow_any_source):
            fix = 'add [sources.NAME] with addresses = ["192.0.2.0/24"], or set sip.allow_any_source = true'
            yield f"sip.listen: is beyond loopback, and no sender is listed; {fix}"
        first, last = self.sip.rtp_ports
        if last - first < self.ports_per_call * self.sip_capacity:
            need = f"{self.sip_capacity} calls, at {self.ports_per_call} ports each"
            yield f"sip.rtp_ports: is too narrow for {need}; widen it"
        named = {f"tandems.{name}": tandem.source for name, tandem in self.tandems.items()}
        named |= {f"offices.{name}": office.source for name, office in self.offices.items()}
        for setting, wanted in named.items():
            if wanted and wanted not in self.sources:
                yield f"{setting}.source: there is no such source; add [sources.{wanted}]"
        for name, source in self.sources.items():
            if source.esn and source.esn not in self.routing.zones:
                yield f"sources.{name}.esn: ESN {source.esn} has no zone; add [routing.zones.{source.esn}]"

    def _bad_pools(self) -> Iterator[str]:
        ranges = [(pool, numbers) for pool in self.pools() for numbers in pool.ranges]
        for (pool, numbers), (other_pool, other) in combinations(ranges, 2):
            if numbers.overlaps(other):
                problem = f"{other} overlaps {numbers} in {_setting_of(pool)}"
                yield f"{_setting_of(other_pool)}: {problem}; keep pools apart"
        for pool, numbers in ranges:
            group, first = self.groups.get(pool.group), next(iter(numbers))
            if group and not FORMATS[group.format].fits(first, group.npd):
                fix = f"add it to groups.{pool.group}.npd"
                yield f"{_setting_of(pool)}: area code {first[:3]} has no NPD; {fix}"

    def _bad_links(self) -> Iterator[str]:
        known = [*self.groups, *(f"tandem:{name}" for name in self.tandems)]
        for link in self.ali.links:
            for name in (name for name in link.groups if name not in known):
                yield f"ali.links: {link.listen} serves {name!r}, which is no group; use {_one_of(known)}"

    def _bad_codes(self) -> Iterator[str]:
        for name, group in self.groups.items():
            if group.ringback in self.transfer.codes or group.ringback in self.transfer.selective:
                yield f"groups.{name}.ringback: {group.ringback} is a code in [transfer]; choose another"

    def _loops(self) -> Iterator[str]:
        overflows = {name: [str(to) for to in group.overflow] for name, group in self.groups.items()}
        try:
            TopologicalSorter(overflows).prepare()
        except CycleError as error:
            loop = error.args[1][::-1]
            yield f"groups.{loop[0]}.overflow: {' -> '.join(loop)} is a loop; remove one of its steps"


def _one_of(names: Iterable[str]) -> str:
    return " or ".join(names) or "another kind of destination"


def _setting_of(pool: PoolSpec) -> str:
    section = pool.group.replace("tandem:", "tandems.") if ":" in pool.group else f"groups.{pool.group}"
    return f"{section}.carrier_pani.{pool.carrier}" if pool.carrier else f"{section}.pani"


def load_config(path: Path | str) -> Config:
    """Raises UserError, naming the file, the setting and the fix."""
    return read_model(Config, Path(path))


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Adds the file's name to an error that names one of its settings, such as a port that is taken."""
    try:
        yield
    except UserError as error:
        names_a_setting = str(error).partition(".")[0] in Config.model_fields
        raise UserError(f"{path}: {error}" if names_a_setting else error) from None
