"""The tables and NENA 2.1 files that hold subscribers, and what each row does."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from keypulse.gateway.directory.routing.digits import parse_esn, ten_digits
from keypulse.gateway.directory.routing.numbers import LAST
from keypulse.gateway.directory.routing.street_columns import COMMUNITY, HOUSE, NAME, OPTIONAL_ESN, STATE
from keypulse.gateway.directory.routing.tower_rows import position_of
from keypulse.gateway.directory.tables.columns import Column, Trap
from keypulse.gateway.directory.tables.fixed import Layout
from keypulse.gateway.directory.tables.kinds import Kind

INSERT, CHANGE, DELETE, DELETE_ACCOUNT, UNLOCK, STATED = range(6)
"""What a row does. One that is `STATED` names no function: it is the record, whether new or not."""
_FUNCTIONS = {
    **dict.fromkeys(["I", "INSERT", "A", "ADD", "NEW"], INSERT),
    **dict.fromkeys(["C", "CHANGE", "UPDATE", "M", "MIGRATE"], CHANGE),
    **dict.fromkeys(["D", "DELETE"], DELETE),
    **dict.fromkeys(["U", "UNLOCK"], UNLOCK),
    "P": DELETE_ACCOUNT,
    "": STATED,
}

_FUNCTION = Column("function", "", False, others="functioncode foc action")
_NPA = Column("npa", "", False, others="areacode")
_NUMBER = Column(
    "number",
    "",
    others="callingnumber telephonenumber phonenumber tn ani telephone phone elin did callback pani",
)
_MAIN = Column("mainnumber", "", False, others="maintn btn pilot pilotnumber")
_PART = {column.name: column for column in NAME}

# Each column that is kept, with the RFC 5139 element that it is.
_KEPT: dict[Column, str | None] = {
    Column(
        "name", "", False, others="customername subscribername customer subscriber fullname lastname"
    ): None,
    Column("firstname", "", False): None,
    Column(
        "class",
        "",
        False,
        others="classofservice cos serviceclass service",
        hint="class|service|type",
        holds=".*(wireless|mobile|cell|voip).*",
    ): None,
    Column("carrier", "", False, others="companyid company1 companyid1 telco"): None,
    OPTIONAL_ESN: None,
    Column("latitude", "", False, others="lat ycoordinate"): None,
    Column("longitude", "", False, others="lon long lng xcoordinate"): None,
    replace(
        HOUSE, required=False, hint="house|hse|(add|st|street).*(num|no|nbr)$", holds="[0-9]+ ?[a-z]?"
    ): "HNO",
    Column(
        "housesuffix", "", False, others="housenumbersuffix addnumsuf hns", hint="(house|hse|num).*(suf|sfx)"
    ): "HNS",
    _PART["premodifier"]: "PRM",
    _PART["prefix"]: "PRD",
    _PART["pretype"]: "STP",
    _PART["preseparator"]: "STPS",
    replace(
        _PART["street"], others="stname roadname road serviceaddress streetaddress address address1"
    ): "RD",
    replace(
        _PART["suffix"], aliases="", others=f"streetsuffix streettype sts {_PART['suffix'].others}"
    ): "STS",
    _PART["postdir"]: "POD",
    _PART["postmodifier"]: "POM",
    COMMUNITY: "A3",
    STATE: "A1",
    Column("zip", "", False, others="zipcode postalcode postcode pc"): "PC",
    Column("building", "", False, others="bldg bld"): "BLD",
    Column("floor", "", False, others="flr"): "FLR",
    Column("unit", "", False, others="apartment apt suite", hint="^(apt|apartment|unit|suite)"): "UNIT",
    Column("room", "", False): "ROOM",
    Column("location", "", False, others="loc locationdetail addtlloc address2"): "LOC",
}
KEPT = [column.name for column in _KEPT]
ELEMENTS = {column.name: element for column, element in _KEPT.items() if element}
_ESN, _LAT, _LON, _HOUSE, _HOUSE_SUFFIX = map(
    KEPT.index, ("esn", "latitude", "longitude", "house", "housesuffix")
)

_NENA = Layout(
    "NENA 2.1",
    512,
    {
        "Function": (1, 1),
        "Calling Number": (2, 11),
        "House Number": (12, 21),
        "House Number Suffix": (22, 25),
        "Prefix Directional": (26, 27),
        "Street Name": (28, 87),
        "Street Suffix": (88, 91),
        "Post Directional": (92, 93),
        "Community Name": (94, 125),
        "State": (126, 127),
        "Location": (128, 187),
        "Customer Name": (188, 219),
        "Class of Service": (220, 220),
        "ESN": (226, 230),
        "Main Number": (231, 240),
        "Company ID": (261, 265),
        "ZIP Code": (267, 271),
        "Longitude": (320, 328),
        "Latitude": (329, 337),
    },
    r"[A-Z][0-9]{10}(?:[^,;\t|]{16}|[^,;\t|]*$)",
    counted=True,
)

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MANGLED = re.compile(rf"(?i)[\d.,]+E\+\d+|\d{{4}}-\d\d-\d\d.*|\d+/\d+/\d+|\d+-({_MONTH})|({_MONTH})-\d+")
SEPARATOR = "\x1f"


class Update(NamedTuple):
    function: int
    number: int
    main: int
    """The number of its account, or 0."""
    cells: list[str]
    warning: str | None = None


def _update(function: str, npa: str, number: str, main: str, *kept: str) -> Update:
    action, digits = _head(function, npa, number)
    cells, warning = list(kept), None
    for text in (cells[_HOUSE], cells[_HOUSE_SUFFIX]):
        if text and not text.isdecimal() and _MANGLED.fullmatch(text):
            raise ValueError(
                f"{text!r} is a house number that a spreadsheet has made a date or rounded; "
                "format the column as Text, enter it again and save"
            )
    if cells[_ESN] and not (esn := _esn(cells[_ESN])) and cells[_ESN].strip("0"):
        warning = "its ESN is not up to five digits or letters, and is not used"
    cells[_ESN] = cells[_ESN] and esn
    if cells[_LAT] or cells[_LON]:
        cells[_LAT], cells[_LON], fault = _degrees(cells[_LAT], cells[_LON])
        warning = fault or warning
    return Update(action, digits, int(main) if len(main) == 10 and main.isdecimal() else 0, cells, warning)


def _deletion(function: str, npa: str, number: str) -> Update:
    action, digits = _head(function, npa, number)
    if action not in (DELETE, DELETE_ACCOUNT, UNLOCK):
        raise ValueError("has no address, as the table has no column street; only a deletion can do without")
    return Update(action, digits, 0, [""] * len(KEPT))


def _head(function: str, npa: str, number: str) -> tuple[int, int]:
    if (action := _FUNCTIONS.get(function.upper())) is None:
        raise ValueError(f"the function is {function!r}; write I to insert, C to change or D to delete")
    return action, int(ten_digits(npa + number if npa and len(number) <= 8 else number))


@lru_cache(maxsize=4096)
def _esn(text: str) -> str:
    """Empty for none, which a fixed record may fill with zeros."""
    try:
        return parse_esn(text) if text.strip("0") else ""
    except ValueError:
        return ""


def _degrees(lat: str, lon: str) -> tuple[str, str, str | None]:
    if not (lat + lon).strip("+-0., "):
        return "", "", None
    try:
        latitude, longitude = position_of(lat, lon)
    except ValueError:
        return "", "", "its latitude and longitude are not degrees in North America, and are not used"
    return f"{latitude:.6f}", f"{longitude:.6f}", None


KINDS = [
    Kind(
        "subscribers",
        (_FUNCTION, _NPA, _NUMBER, _MAIN, *_KEPT),
        _update,
        layout=_NENA,
        traps=[
            Trap(
                "^(thru|through|last|to|end|lastnumber)$", LAST.holds, "ends a range; give each number a row"
            )
        ],
    ),
    Kind("deletions", (replace(_FUNCTION, required=True), _NPA, _NUMBER), _deletion),
]
