"""The `[routing]` section, and the defaults that a source of calls can carry."""

import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator
from yarl import URL

from keypulse.gateway.base.destination import Destination, parse_destination
from keypulse.gateway.base.settings import DestinationField, EscoField, Section, UnsetError, written_as_text
from keypulse.gateway.base.tls import ClientTls
from keypulse.gateway.directory.routing.digits import dialled_form, parse_esn
from keypulse.gateway.directory.tables.settings import Files
from keypulse.sip.addresses import is_loopback
from keypulse.sip.caller import Service
from keypulse.sip.tls import system_context


def _names(normalise: Callable[[str], str]) -> BeforeValidator:
    """Puts a table's names in one spelling, and refuses two spellings of one name."""

    def validate(table: object) -> object:
        if not isinstance(table, dict):
            return table
        spellings: dict[str, str] = {}
        for name in table:
            if (first := spellings.setdefault(normalise(str(name)), name)) != name:
                raise ValueError(f"{first!r} and {name!r} are the same; remove one")
        return {normal: table[name] for normal, name in spellings.items()}

    return BeforeValidator(validate)


def _npa_nxx(text: str) -> str:
    if not re.fullmatch(r"[0-9]{6}", digits := dialled_form(text)):
        raise ValueError(f"{text!r} is not an area code and exchange, such as 919-555")
    return digits


def _fill(template: str, number: str) -> Destination:
    return parse_destination(template.replace("{number}", number))


def _template(text: str) -> str:
    if re.search(r"[{}]", text.replace("{number}", "")):
        raise ValueError(f"{text!r}: the only field that can be filled in is {{number}}")
    _fill(text, "9195550100")
    return text


def _lost_url(text: str) -> URL:
    url = URL()
    with suppress(ValueError):
        url = URL(text)
    if url.scheme not in ("http", "https") or not url.host or re.search(r"\s", text):
        raise ValueError("is not a URL; write one such as https://ecrf.example/lost")
    if url.user is not None:
        raise ValueError("has a user name, which LoST has no use for; remove it, and give a certificate")
    if url.scheme == "http" and not (url.host == "localhost" or is_loopback(url.host)):
        raise ValueError("is plain HTTP beyond loopback, and would carry callers' locations; use https://")
    return url


EsnField = Annotated[str, PlainValidator(parse_esn)]
LostUrl = Annotated[URL, written_as_text(URL, _lost_url)]


class AgencySettings(Section):
    name: str
    """As the ALI screen shows it."""
    destination: DestinationField | None = None
    """Where a selective transfer goes."""


class Zone(Section):
    """An emergency service zone: an area with one PSAP and one set of agencies."""

    name: str = ""
    """For the console's map."""
    destination: DestinationField | None = None
    """Where the zone's calls go, if not to `routing.default`."""
    wireless: DestinationField | None = None
    """Where its wireless calls go, if not to `destination`."""
    voip: DestinationField | None = None
    """Where its VoIP calls go, if not to `destination`."""
    flashing: bool = False
    """Asks the PSAP to flash the number on its display."""
    police: AgencySettings | None = None
    fire: AgencySettings | None = None
    medical: AgencySettings | None = None

    @property
    def agencies(self) -> dict[str, AgencySettings]:
        named = {"police": self.police, "fire": self.fire, "medical": self.medical}
        return {kind: agency for kind, agency in named.items() if agency}

    def destination_for(self, service: Service | None) -> Destination | None:
        separate = {Service.WIRELESS: self.wireless, Service.VOIP: self.voip}
        return separate.get(service or Service.WIRELINE) or self.destination


class DataFiles(Section):
    """Each is a file, or a list of files that are read in order."""

    numbers: Files = ()
    """ANIs, ESRDs and ESRKs, with their ESNs."""
    boundaries: Files = ()
    """Polygons, with their ESNs or their service URIs."""
    streets: Files = ()
    """MSAG ranges, road centerlines and address points."""
    towers: Files = ()
    """Carriers' tower lists and coverage polygons."""


class LostSettings(ClientTls):
    """The ECRF. Times are in seconds."""

    url: LostUrl
    wait: float = Field(default=1, ge=0, le=10)
    """How long a call or a transfer waits for a mapping."""
    timeout: float = Field(default=5, gt=0, le=60)
    """How long a mapping may take, with its redirects, and still reach the screen and later transfers."""
    no_ring: float = Field(default=6, gt=0, le=60)
    """How long a mapped SIP destination may take to ring, before the county's own is tried."""
    route_calls: bool = False
    """Calls from tandems and end offices go to the PSAP that it names."""
    servers: Annotated[dict[str, LostUrl], _names(lambda name: name.lower().removesuffix("."))] = {}  # noqa: RUF012
    """The URL of each server that a redirect may name, in place of DNS."""

    @cached_property
    def context(self) -> ssl.SSLContext:
        return self.tls() or system_context()

    def has_server(self, url: URL) -> bool:
        known = (self.url, *self.servers.values())
        return any((each.scheme, each.host, each.port) == (url.scheme, url.host, url.port) for each in known)

    @model_validator(mode="after")
    def _loaded(self) -> Self:
        """The files are read now, and not during a call."""
        _ = self.context
        return self


class RoutingSettings(Section):
    default: DestinationField
    """Where a call goes when nothing else places it."""
    esco: EscoField = "000"
    """Sent in place of a number that is missing."""
    esn: EsnField | None = None
    """The zone whose agencies serve a call that nothing places."""
    numbers: Annotated[dict[str, DestinationField], _names(dialled_form)] = {}  # noqa: RUF012
    """Called number or SIP user name -> destination."""
    outside: Annotated[str, AfterValidator(_template)] | None = None
    """Where a transfer to a number not in `numbers` goes, such as `sip:{number}@127.0.0.1:5080`."""
    npa_nxx: Annotated[dict[str, EsnField], _names(_npa_nxx)] = {}  # noqa: RUF012
    """Area code and exchange -> the ESN of its numbers that have no record."""
    zones: Annotated[dict[str, Zone], _names(parse_esn)] = {}  # noqa: RUF012
    """Keyed by ESN."""
    files: DataFiles = DataFiles()
    lost: LostSettings | None = None
    leave_out_conflicts: bool = False
    """Rows that contradict each other are left out with a warning, and do not refuse the load."""

    @model_validator(mode="after")
    def _zones_exist(self) -> Self:
        for name, esn in [
            ("esn", self.esn),
            *((f"npa_nxx.{code}", esn) for code, esn in self.npa_nxx.items()),
        ]:
            if esn is not None and esn not in self.zones:
                raise ValueError(f"{name}: ESN {esn} has no zone; add [routing.zones.{esn}]")
        return self

    def known_esn(self, value: object) -> str:
        """The ESN in its one spelling. Raises ValueError unless it has a zone."""
        if (esn := parse_esn(value)) not in self.zones:
            raise UnsetError(f"ESN {esn} has no zone; correct it, or add [routing.zones.{esn}]")
        return esn

    def number(self, dialled: str) -> Destination | None:
        """Where a call taker's transfer to this number goes."""
        numbers, digits = self.numbers, dialled_form(dialled)
        if digits in numbers:
            return numbers[digits]
        local = [
            to for entry, to in numbers.items() if entry[3:] == digits and re.fullmatch(r"[0-9]{10}", entry)
        ]
        if len(local) == 1:
            return local[0]
        return self.outside_line(digits) if re.fullmatch(r"([0-9]{3})?[0-9]{7}", digits) else None

    def outside_line(self, number: str) -> Destination | None:
        return _fill(self.outside, number) if self.outside else None

    def destinations(self) -> Iterator[tuple[str, Destination]]:
        """Every destination named here, with its setting's full name."""
        named = {"default": self.default, "outside": self.outside_line("9195550100")}
        named |= {f"numbers.{number}": to for number, to in self.numbers.items()}
        for esn, zone in self.zones.items():
            own = {"destination": zone.destination, "wireless": zone.wireless, "voip": zone.voip}
            own |= {f"{kind}.destination": agency.destination for kind, agency in zone.agencies.items()}
            named |= {f"zones.{esn}.{name}": to for name, to in own.items()}
        return ((f"routing.{name}", to) for name, to in named.items() if to)


class SourceDefaults(Section):
    """What is assumed of a source's calls when they do not say."""

    default: DestinationField | None = None
    """Where its calls go when nothing else places them."""
    esn: EsnField | None = None
    """The zone of those calls."""
    esco: EscoField | None = None
    """Its own code, in place of `routing.esco`."""
    service: Service | None = None
    """`wireline`, `wireless` or `voip`."""
    class_of_service: str | None = None
    """The ALI code, such as RESD."""
    carrier: str | None = None
    """The company named on the ALI screen."""
