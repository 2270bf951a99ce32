"""What routing decides about a call."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from keypulse.gateway.base.destination import Destination
from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import CELL

COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
NO_RECORD = "no subscriber record for "
"""Starts a warning by which calls are found later."""


@dataclass(frozen=True)
class Agency:
    name: str
    destination: Destination | None = None
    """Where a selective transfer goes."""


@dataclass(frozen=True)
class Zoning:
    """What the data says of a number or a place. It is false unless that is enough to route by."""

    esn: str | None = None
    psap: Destination | None = None
    agencies: Mapping[str, Agency] = field(default_factory=dict)
    """Both are from service boundaries."""

    def __bool__(self) -> bool:
        return bool(self.esn or self.psap)

    def under(self, esn: str | None) -> "Zoning":
        """With the ESN that a row gives, if it gives one."""
        return replace(self, esn=esn or self.esn)


@dataclass(frozen=True, kw_only=True)
class Sector:
    """One face of a cell tower: the static record behind an ESRD."""

    esrd: str
    carrier: str
    tower: str
    street: str
    town: str
    state: str
    lat: float
    lon: float
    azimuth: float | None = None
    """Degrees clockwise from north. None for an omnidirectional tower."""
    range_m: float | None = None
    elevation_m: float | None = None
    esn: str | None = None
    served: tuple[float, float] | None = None
    """Latitude and longitude of a point in the zone that has most of its coverage polygon."""
    listed: str = field(default="", compare=False)
    """Its file and row."""

    @property
    def location(self) -> Location:
        address = {"RD": self.street, "A3": self.town, "A1": self.state}
        return Location(
            lat=self.lat,
            lon=self.lon,
            uncertainty_m=self.range_m,
            civic={name: text for name, text in address.items() if text},
            method=CELL,
            origin=Origin.TABLE,
        )


@dataclass(frozen=True, kw_only=True)
class Route:
    destination: Destination
    rule: str
    """Which rule chose, in words for the call's record."""
    esco: str = "000"
    esn: str | None = None
    flashing: bool = False
    agencies: Mapping[str, Agency] = field(default_factory=dict)
    """Keyed by `police`, `fire` and `medical`."""
    sector: Sector | None = None
    warnings: tuple[str, ...] = ()
    fallback: Destination | None = None
    """Where the call goes if `destination`, which only a data file names, does not take it."""
