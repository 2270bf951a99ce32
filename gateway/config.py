"""The configuration: its sections, and the rules that hold between them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, model_validator

from keypulse.gateway.alarms.settings import AlarmSettings
from keypulse.gateway.ali.database import PoolSpec
from keypulse.gateway.ali.settings import AliSettings
from keypulse.gateway.calls.settings import CallSettings, SourceSettings, TransferSettings
from keypulse.gateway.console.settings import HttpSettings
from keypulse.gateway.destination import NAME, Destination, ToGroup, ToTandem
from keypulse.gateway.endoffice.settings import OfficeSettings
from keypulse.gateway.esinet.settings import LocationSettings, SipSettings
from keypulse.gateway.evidence.settings import EvidenceSettings
from keypulse.gateway.logging_service.settings import LoggingServiceSettings
from keypulse.gateway.records.settings import StoreSettings
from keypulse.gateway.routing.settings import RoutingSettings
from keypulse.gateway.settings import Section, UserError
from keypulse.gateway.spans.settings import Signalling, SpanSettings, clashes
from keypulse.gateway.tandem.settings import TandemSettings
from keypulse.gateway.text.settings import TextSettings
from keypulse.gateway.tomlfile import read_model
from keypulse.gateway.trunks.formats import FORMATS
from keypulse.gateway.trunks.settings import GroupSettings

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
    sources: dict[Name, SourceSettings] = Field(default_factory=dict)
    sip: SipSettings = _EMPTY
    location: LocationSettings = _EMPTY
    http: HttpSettings = _EMPTY
    ali: AliSettings = _EMPTY
    store: StoreSettings = _EMPTY
    evidence: EvidenceSettings = _EMPTY
    calls: CallSettings = _EMPTY
    transfer: TransferSettings = _EMPTY
    text: TextSettings = _EMPTY
    alarms: AlarmSettings = _EMPTY
    logging_service: LoggingServiceSettings | None = None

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

    def pools(self) -> list[PoolSpec]:
        pools = [PoolSpec(name, None, group.pani) for name, group in self.groups.items()]
        pools += [PoolSpec(f"tandem:{name}", None, tandem.pani) for name, tandem in self.tandems.items()]
        for name, group in self.groups.items():
            pools += [PoolSpec(name, carrier, ranges) for carrier, ranges in group.carrier_pani.items()]
        return [pool for pool in pools if pool.ranges]

    def channels(self) -> Iterator[tuple[str, str]]:
        """Every channel in use, with the key that claims it."""
        for name, group in self.groups.items():
            yield from ((f"groups.{name}.trunks", channel) for channel in group.channels)
        for name, tandem in self.tandems.items():
            yield from ((f"tandems.{name}.circuits", channel) for channel in tandem.channels)
        for name, office in self.offices.items():
            yield from ((f"offices.{name}.trunks", channel) for channel in office.channels)

    def destinations(self) -> Iterator[tuple[str, Destination | None]]:
        """Every destination that is named, with the key that names it."""
        yield from self.routing.destinations()
        yield from ((f'transfer.codes."{code}"', to) for code, to in self.transfer.codes.items())
        yield from ((f"sources.{name}.default", source.default) for name, source in self.sources.items())
        for name, group in self.groups.items():
            yield from ((f"groups.{name}.overflow", to) for to in group.overflow)

    def signalling(self) -> dict[str, Signalling]:
        return {name: "clear" if key.startswith("tandems.") else "cas" for key, name in self.channels()}

    @property
    def sip_capacity(self) -> int:
        return self.sip.max_calls or len(list(self.channels())) * 3 // 2 + 8

    @property
    def lists_senders(self) -> bool:
        return any(source.addresses or source.certificates for source in self.sources.values())

    def problems(self) -> list[str]:
        """What one section says that another does not bear out."""
        checks = (self._bad_channels, self._bad_destinations, self._bad_sources, self._bad_pools, self._loops)
        return list(dict.fromkeys(problem for check in checks for problem in check()))

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if problems := self.problems():
            raise ValueError("\n".join(problems))
        return self

    def _bad_channels(self) -> Iterator[str]:
        yield from clashes(self.spans)
        owners: dict[str, str] = {}
        for key, channel in self.channels():
            span = channel.partition(":")[0]
            if span not in self.spans:
                yield f"{key}: there is no span {span!r}; add [spans.{span}], or use {_one_of(self.spans)}"
            elif channel in owners:
                yield f"{key}: channel {channel} is already in {owners[channel]}; use each channel once"
            owners.setdefault(channel, key)

    def _bad_destinations(self) -> Iterator[str]:
        for key, to in self.destinations():
            if isinstance(to, ToGroup) and to.name not in self.groups:
                fix = f"add [groups.{to.name}], or use {_one_of(self.groups)}"
                yield f"{key}: there is no group {to.name!r}; {fix}"
            if isinstance(to, ToTandem) and to.name not in self.tandems:
                yield f"{key}: there is no tandem {to.name!r}; add [tandems.{to.name}]"

    def _bad_sources(self) -> Iterator[str]:
        if self.sip.faces_network and not (self.lists_senders or self.sip.allow_any_source):
            fix = 'add [sources.NAME] with addresses = ["192.0.2.0/24"], or set sip.allow_any_source = true'
            yield f"sip.listen: is beyond loopback, and no sender is listed; {fix}"
        first, last = self.sip.rtp_ports
        if last - first < 2 * self.sip_capacity:
            yield f"sip.rtp_ports: is too narrow for {self.sip_capacity} calls, at two ports each; widen it"
        named = {f"tandems.{name}": tandem.source for name, tandem in self.tandems.items()}
        named |= {f"offices.{name}": office.source for name, office in self.offices.items()}
        for key, wanted in named.items():
            if wanted and wanted not in self.sources:
                yield f"{key}.source: there is no such source; add [sources.{wanted}]"
        for name, source in self.sources.items():
            if source.esn and source.esn not in self.routing.zones:
                yield f"sources.{name}.esn: ESN {source.esn} has no zone; add [routing.zones.{source.esn}]"

    def _bad_pools(self) -> Iterator[str]:
        ranges = [(pool, numbers) for pool in self.pools() for numbers in pool.ranges]
        for (pool, numbers), (other_pool, other) in combinations(ranges, 2):
            if numbers.overlaps(other):
                yield f"{_key(other_pool)}: {other} overlaps {numbers} in {_key(pool)}; keep pools apart"
        for pool, numbers in ranges:
            group, first = self.groups.get(pool.group), next(iter(numbers))
            if group and not FORMATS[group.format].fits(first, group.npd):
                yield f"{_key(pool)}: area code {first[:3]} has no NPD; add it to groups.{pool.group}.npd"

    def _loops(self) -> Iterator[str]:
        overflows = {name: [str(to) for to in group.overflow] for name, group in self.groups.items()}
        try:
            TopologicalSorter(overflows).prepare()
        except CycleError as error:
            loop = error.args[1][::-1]
            yield f"groups.{loop[0]}.overflow: {' -> '.join(loop)} is a loop; remove one of its steps"


def _one_of(names: Iterable[str]) -> str:
    return " or ".join(names) or "another kind of destination"


def _key(pool: PoolSpec) -> str:
    section = pool.group.replace("tandem:", "tandems.") if ":" in pool.group else f"groups.{pool.group}"
    return f"{section}.carrier_pani.{pool.carrier}" if pool.carrier else f"{section}.pani"


def load(path: Path) -> Config:
    """Raises UserError, naming the file, the key and the fix."""
    return read_model(Config, path)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Adds the file's name to an error that names one of its keys, such as that of a port that is taken."""
    try:
        yield
    except UserError as error:
        names_a_key = str(error).partition(".")[0] in Config.model_fields
        raise UserError(f"{path}: {error}" if names_a_key else error) from None
