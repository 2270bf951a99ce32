"""Carriers' tower lists, in the columns of NENA's wireless Phase I checklist, and their coverage."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from keypulse.gateway.directory.routing.digits import ten_digits
from keypulse.gateway.directory.routing.route import COMPASS, Sector
from keypulse.gateway.directory.routing.street_columns import OPTIONAL_ESN
from keypulse.gateway.directory.tables.columns import Column, Trap
from keypulse.gateway.directory.tables.kinds import Kind

_NUMBERS = r"[0-9][0-9.,;/| °]*"

COLUMNS = (
    Column("ChangeNew", required=False),
    Column("Longitude", "lon long lng", others="x sitelongitude towerlongitude"),
    Column("Latitude", "lat", others="y sitelatitude towerlatitude"),
    Column("CarrierID", "carrier", False, others="carriername company companyid"),
    Column("TowerID", "tower", others="siteid cellsiteid cellsite cellid site"),
    Column("StreetAdd", "streetaddress address street", False, others="siteaddress toweraddress"),
    Column("Town", "city community", required=False),
    Column("ST", "state", required=False),
    Column("Elev", "elevation height", required=False),
    Column("Eunits", required=False),
    Column("NoFaces", "faces", False, others="numberoffaces nosectors numberofsectors"),
    Column("Range", required=False, hint="range|radius|reach", holds=_NUMBERS),
    Column("Runits", required=False, others="rangeunits rangeunit"),
    Column(
        "AntOrientation",
        "orientation azimuth",
        required=False,
        others="antennaazimuth antennaorientation sectorazimuth sectororientation csctrornt bearing azimuths",
        hint="azim|orient|bearing|^az|direction|heading|facing",
        holds=f"{_NUMBERS}|[nsew]{{1,3}}",
    ),
    Column(
        "PANIList",
        "panilistinorderoffaces pani panis esrd esrds",
        runs_on=True,
        others="esrdesrk esrk panilist esrdlist",
    ),
    OPTIONAL_ESN,
)
_TRAPS = [
    Trap(
        "^(pani|esrd)s?[0-9abc]$",
        ".*[0-9]{4}",
        "is the pANI of another face; put a tower's pANIs in one cell",
    ),
    Trap("esr[dk](last|end|high)", ".*[0-9]{4}", "ends a range of keys; list the range in the number table"),
]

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

METRES_PER_DEGREE = 111_195


class TowerRow(NamedTuple):
    identity: tuple[str, str]
    is_change: bool
    sectors: list[Sector]
    faces: float | None
    """How many the whole tower is said to have."""
    coverage: bytes | None = None


def tower_kinds(known_esn: Callable[[str], str]) -> list[Kind[TowerRow]]:
    """In a layer, the geometry can stand for the columns of the position."""
    shaped = [replace(each, required=each.name == "PANIList") for each in COLUMNS]
    listed, drawn = partial(_tower, known_esn, None), partial(_tower, known_esn)
    return [
        Kind("towers", COLUMNS, listed, traps=_TRAPS),
        Kind("towers", shaped, drawn, "points", needs_shape=True, traps=_TRAPS),
        Kind("sector coverage", shaped, drawn, "polygons", needs_shape=True, traps=_TRAPS),
    ]


def _tower(known_esn: Callable[[str], str], shape: bytes | None, *cells: str) -> TowerRow:
    change, lon, lat, carrier, tower, street, town, state, *radio = cells
    height, height_units, faces, reach, reach_units, orientations, pani_list, esn = radio
    if change.upper() not in ("", "N", "NEW", "C", "CHANGE", "CHANGED"):
        raise ValueError(f"ChangeNew is {change!r}; write N for a new tower or C for a change")
    if not (tower or shape):
        raise ValueError("TowerID is empty")
    range_m = _metres("Range", reach, reach_units, _RANGES, "Runits to M (miles) or K (kilometres)")
    latitude, longitude, radius = _extent(shape) if shape else (*position_of(lat, lon), None)
    if radius and lat and lon:
        (latitude, longitude), radius = position_of(lat, lon), 0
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
        range_m=radius or range_m,
        esn=known_esn(esn) if esn else None,
    )
    panis = [ten_digits(pani) for pani in _PANI.findall(pani_list)]
    azimuths = _azimuths(orientations, len(panis)) if panis else []
    return TowerRow(
        (carrier.casefold(), tower.casefold() or pani_list),
        change.upper().startswith("C"),
        [sector(esrd=pani, azimuth=azimuth) for pani, azimuth in zip(panis, azimuths, strict=True)],
        _number("NoFaces", faces) if faces else None,
        None if radius is None else shape,
    )


def _extent(wkb: bytes) -> tuple[float, float, float | None]:
    """The latitude and longitude of a shape's centre and, for an area, the metres to its farthest corner."""
    import shapely

    shape = shapely.from_wkb(wkb)
    if shape.is_empty:
        raise ValueError("has no geometry")
    lon, lat = shape.centroid.x, shape.centroid.y
    offsets = (shapely.get_coordinates(shape) - (lon, lat)) * (math.cos(math.radians(lat)), 1)
    reach = math.sqrt((offsets**2).sum(axis=1).max()) * METRES_PER_DEGREE
    return lat, lon, reach if shapely.get_dimensions(shape) == 2 else None


def position_of(lat: str, lon: str) -> tuple[float, float]:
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
    angles = [
        45.0 * COMPASS.index(item.upper()) if item.upper() in COMPASS else _number("AntOrientation", item)
        for item in items
    ]
    if len(angles) not in (1, faces) or max(angles) > 360:
        raise ValueError(
            f"AntOrientation is {text!r}; give {faces} angles from 0 to 360, separated by spaces"
        )
    if len(angles) == 1:  # The first face alone is given, and the rest follow clockwise.
        angles = [angles[0] + 360 * face / faces for face in range(faces)]
    return [angle % 360 for angle in angles]
