"""Carriers' tower lists, in the columns of NENA's wireless Phase I checklist."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from keypulse.gateway.directory.routing.digits import ten_digits
from keypulse.gateway.directory.routing.problems import Problems
from keypulse.gateway.directory.routing.route import Sector
from keypulse.gateway.directory.routing.sheet import Column, read_rows

COLUMNS = (
    Column("ChangeNew", required=False),
    Column("Longitude", "lon long lng"),
    Column("Latitude", "lat"),
    Column("CarrierID", "carrier"),
    Column("TowerID", "tower"),
    Column("StreetAdd", "streetaddress address street", required=False),
    Column("Town", "city community", required=False),
    Column("ST", "state", required=False),
    Column("Elev", "elevation height", required=False),
    Column("Eunits", required=False),
    Column("NoFaces", "faces", required=False),
    Column("Range", required=False),
    Column("Runits", required=False),
    Column("AntOrientation", "orientation azimuth", required=False),
    Column("PANIList", "panilistinorderoffaces pani panis esrd esrds", runs_on=True),
)

# M is metres in one column and miles in the other.
_HEIGHTS = dict.fromkeys(["f", "ft", "feet"], 0.3048) | dict.fromkeys(["m", "meters", "metres"], 1.0)
_RANGES = dict.fromkeys(["m", "mi", "miles"], 1609.344) | dict.fromkeys(
    ["k", "km", "kilometers", "kilometres"], 1000.0
)

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_GAP = r"""[\s°º:'′’"″”]"""  # noqa: RUF001
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*(?:([0-9]+)\.?{_GAP}+(?:([0-9]+){_GAP}+)?)?({_DECIMAL}){_GAP}*([NSEW]?)", re.IGNORECASE
)
_PANI = re.compile(
    r"(?:\+?1[ .-]?)?\(?[0-9]{3}\)?[ .-]?[0-9]{3}[ .-]?[0-9]{4}(?![^\s,;/|])|[^\s;/|,][^\s;/|]*"
)

_METRES_PER_DEGREE = 111_195
_ASSUMED_RANGE_M = 2000


class _Tower(NamedTuple):
    identity: tuple[str, str]
    is_change: bool
    sectors: list[Sector]


def read_towers(paths: Sequence[Path], problems: Problems) -> dict[str, Sector]:
    """Every face that has a pANI, by pANI. A changed row replaces all that came before it for its tower."""
    towers: dict[tuple[str, str], tuple[str, list[Sector]]] = {}
    for path in paths:
        for line, tower in read_rows(path, COLUMNS, _tower, problems):
            place = f"{path}: line {line}"
            earlier, faces = towers.get(tower.identity, (place, tower.sectors))
            if faces != tower.sectors and not tower.is_change:
                problems.error(f"{place}: the tower is already listed ({earlier}); set ChangeNew to C")
            else:
                towers[tower.identity] = place, tower.sectors
    sectors: dict[str, Sector] = {}
    for place, faces in towers.values():
        for face in faces:
            if (owner := sectors.setdefault(face.esrd, face)) is not face:
                problems.error(f"{place}: pANI {face.esrd} is already on a face of tower {owner.tower!r}")
    return sectors


def served_point(sector: Sector) -> tuple[float, float]:
    """Latitude and longitude half way out along the face: a tower on a border serves both sides of it."""
    if sector.azimuth is None:
        return sector.lat, sector.lon
    reach = (sector.range_m or _ASSUMED_RANGE_M) / 2 / _METRES_PER_DEGREE
    north, east = math.cos(math.radians(sector.azimuth)), math.sin(math.radians(sector.azimuth))
    return sector.lat + reach * north, sector.lon + reach * east / math.cos(math.radians(sector.lat))


def _tower(*cells: str) -> _Tower:
    change, lon, lat, carrier, tower, street, town, state, *radio = cells
    height, height_units, faces, reach, reach_units, orientations, pani_list = radio
    if change.upper() not in ("", "N", "NEW", "C", "CHANGE", "CHANGED"):
        raise ValueError(f"ChangeNew is {change!r}; write N for a new tower or C for a change")
    if not tower:
        raise ValueError("TowerID is empty")
    latitude, longitude = _position(lat, lon)
    sector = partial(
        Sector,
        carrier=carrier,
        tower=tower,
        street=street,
        town=town,
        state=state,
        lat=latitude,
        lon=longitude,
        elevation_m=_metres("Elev", height, height_units, _HEIGHTS, "Eunits to F (feet) or M (metres)"),
        range_m=_metres("Range", reach, reach_units, _RANGES, "Runits to M (miles) or K (kilometres)"),
    )
    panis = [ten_digits(pani) for pani in _PANI.findall(pani_list)]
    if panis and faces and _number("NoFaces", faces) != len(panis):
        raise ValueError(f"NoFaces is {faces} but the row has {len(panis)} pANIs; give one for each face")
    azimuths = _azimuths(orientations, len(panis)) if panis else []
    sectors = [sector(esrd=pani, azimuth=azimuth) for pani, azimuth in zip(panis, azimuths, strict=True)]
    return _Tower((carrier.casefold(), tower.casefold()), change.upper().startswith("C"), sectors)


def _position(lat: str, lon: str) -> tuple[float, float]:
    # The checklist lets a longitude go without its quadrant, and North America is west.
    latitude, longitude = _degrees("Latitude", lat, "NS", 1), _degrees("Longitude", lon, "EW", -1)
    if not (-50 < latitude < 90 and 50 < abs(longitude) <= 180):
        raise ValueError(
            f"latitude {lat}, longitude {lon} is outside the North American Numbering Plan; "
            "check that they are in degrees, and not swapped"
        )
    return latitude, longitude


def _degrees(column: str, text: str, quadrants: str, unsigned: int) -> float:
    signs = {"": unsigned, "+": 1, "-": -1, quadrants[0]: 1, quadrants[1]: -1}
    angle = _ANGLE.fullmatch(text.replace(",", ".").replace("−", "-").replace("–", "-"))
    if not angle or (quadrant := (angle[1] + angle[5]).upper()) not in signs:
        example = "N35.78, N35 46.8 or N35 46 48" if "N" in quadrants else "W78.64, W78 38.4 or W78 38 24"
        raise ValueError(f"{column} is {text!r}; write it as {example}")
    parts = [float(part) for part in angle.group(2, 3, 4) if part]
    if any(part >= 60 for part in parts[1:]):
        raise ValueError(f"{column} is {text!r}; minutes and seconds must be under 60")
    return signs[quadrant] * sum(part / 60.0**place for place, part in enumerate(parts))


def _number(column: str, text: str) -> float:
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", text):
        raise ValueError(f"{column} is {text!r}, which can be read two ways; write it without the comma")
    if not re.fullmatch(_DECIMAL, text.replace(",", ".")) or len(text) > 30:
        raise ValueError(f"{column} is {text!r}; write a number, with no sign or unit")
    return float(text.replace(",", "."))


def _metres(column: str, text: str, unit: str, units: Mapping[str, float], fix: str) -> float | None:
    if not text:
        return None
    if unit.casefold() not in units:
        raise ValueError(f"the unit of {column} is {unit!r}; set {fix}")
    return _number(column, text) * units[unit.casefold()]


def _azimuths(text: str, faces: int) -> Sequence[float | None]:
    items = re.findall(r"[^\s,;/|°]+", text)
    if not items or text.casefold() == "omni":
        return [None] * faces
    # A comma separates angles, unless the count is right only with it as a decimal mark.
    if len(with_commas := re.findall(r"[^\s;/|°]+", text)) == faces != len(items):
        items = with_commas
    angles = [_number("AntOrientation", item) for item in items]
    if len(angles) not in (1, faces) or max(angles) > 360:
        raise ValueError(
            f"AntOrientation is {text!r}; give {faces} angles from 0 to 360, separated by spaces"
        )
    if faces == 1 and angles[0] % 360 == 0:  # What lists put for an omnidirectional tower.
        return [None]
    if len(angles) == 1:  # The first face alone is given, and the rest follow clockwise.
        angles = [angles[0] + 360 * face / faces for face in range(faces)]
    return [angle % 360 for angle in angles]
