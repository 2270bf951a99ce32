"""One subscriber's record, and what it says of a line and its place."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from keypulse.gateway.directory.routing.spelling import whole_number
from keypulse.gateway.directory.routing.states import country_of
from keypulse.gateway.directory.routing.subscriber_rows import ELEMENTS
from keypulse.gateway.directory.tables.problems import Reading
from keypulse.sip.caller import Location, Origin, Service
from keypulse.sip.content.methods import ON_RECORD

# NENA 2.1's code, and the other ways to write it -> the class as a screen shows it.
_CLASSES = {
    spelling: shown
    for shown, spellings in {
        "RESD": "1 RESIDENCE RESIDENTIAL RES",
        "BUSN": "2 BUSINESS BUS",
        "PBXR": "3",
        "PBXB": "4 PBX",
        "CNTX": "5 CENTREX",
        "COIN": "6 7 PAYPHONE",
        "MOBL": "8 MOBILE CELL CELLULAR",
        "RESX": "9",
        "BUSX": "0",
        "WPH1": "G",
        "WPH2": "H",
        "WRLS": "WIRELESS",
        "VOIP": "V NOMADIC",
    }.items()
    for spelling in (shown, *spellings.split())
}
_SERVICES = [
    (Service.WIRELESS, re.compile("MOBL|WPH|WRLS|WIRELESS|MOBILE|CELL")),
    (Service.VOIP, re.compile("^V|VOIP|NOMADIC")),
    (Service.WIRELINE, re.compile("^(RES|BUS|PBX|CNTX|COIN|POTS|WIRELINE|LANDLINE|FIXED)")),
]
_NUMBERED = re.compile(r"([0-9]+(?:-[0-9]+)?[A-Za-z]?)(?: (1/2))? (.+)")


@dataclass(frozen=True)
class Subscriber:
    number: str
    cells: Mapping[str, str]
    """By column, without those that are empty."""
    reading: Reading
    row: int

    @property
    def name(self) -> str | None:
        return " ".join(filter(None, map(self.cells.get, ("firstname", "name")))) or None

    @property
    def esn(self) -> str | None:
        return self.cells.get("esn")

    @property
    def class_of_service(self) -> str | None:
        stated = self.cells.get("class", "").upper()
        return _CLASSES.get(stated) or (stated if re.fullmatch(r"[A-Z0-9]{4}", stated) else None)

    @property
    def service(self) -> Service | None:
        """A class that is not known is not taken for a fixed line's."""
        stated = self.cells.get("class", "").upper()
        return next(
            (service for service, words in _SERVICES if words.search(_CLASSES.get(stated, stated))), None
        )

    @property
    def may_move(self) -> bool:
        return "class" in self.cells and self.service is not Service.WIRELINE

    @cached_property
    def civic(self) -> dict[str, str]:
        civic = {ELEMENTS[name]: text for name, text in self.cells.items() if name in ELEMENTS}
        if "house" not in self.reading.used and (whole := _NUMBERED.fullmatch(civic.get("RD", ""))):
            civic |= {
                name: text for name, text in zip(("HNO", "HNS", "RD"), whole.groups(), strict=True) if text
            }
        # A fixed record fills a number with zeros, and a spreadsheet punctuates it and drops a ZIP's zero.
        if (house := whole_number(civic.get("HNO", ""))) is not None:
            civic["HNO"] = str(house)
        if short := re.fullmatch(r"([0-9]{3,5})(?:\.0+)?", civic.get("PC", "")):
            civic["PC"] = short[1].zfill(5)
        return civic | ({"country": country} if (country := country_of(civic.get("A1", ""))) else {})

    def location(self, *, sure: bool = True) -> Location:
        """`sure` says that the caller is on this line, and that the line does not move."""
        lat, lon = (
            float(self.cells[name]) if name in self.cells else None for name in ("latitude", "longitude")
        )
        origin = Origin.SUBSCRIBER if sure and not self.may_move else Origin.BILLING
        if origin is Origin.BILLING:
            lat = lon = None  # No caveat can go with a position.
        return Location(lat=lat, lon=lon, civic=self.civic, method=ON_RECORD[origin], origin=origin)
