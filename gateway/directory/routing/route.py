"""What routing decides about a call."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from keypulse.gateway.base.destination import Destination
from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import CELL


@dataclass(frozen=True)
class Agency:
    name: str
    destination: Destination | None = None
    """Where a selective transfer goes."""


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
