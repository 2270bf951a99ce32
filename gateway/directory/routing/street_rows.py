"""The three tables that hold addresses: MSAG ranges, road centerlines and address points."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from keypulse.gateway.directory.routing.digits import parse_esn
from keypulse.gateway.directory.routing.spelling import in_ascii, whole_number
from keypulse.gateway.directory.routing.street_names import StreetName, street_name, town_name
from keypulse.gateway.directory.tables.columns import Column, Trap
from keypulse.gateway.directory.tables.fixed import Layout
from keypulse.gateway.directory.tables.kinds import Kind, UnusableError
from keypulse.gateway.directory.tables.problems import Reading

_DIRECTION = r"(?:[ns]\.?[ew]?|[ew])\.?|(?:north|south)? ?(?:east|west)?"
_WORD = r".*[a-z]{2}.*"
_TYPE = r"(?:st|street|ave?|avenue|rd|road|dr|drive|ln|lane|ct|court|blvd|cir|pl|way|hwy|highway)\.?"

# A street's name, in the order in which it is spoken.
NAME = (
    Column("premodifier", "prm premod stpremod", False, hint="premod"),
    Column(
        "prefix",
        "dir predir prd prefixdirectional predirectional",
        False,
        others="stpredir prefixdir prefixdirection predirection streetprefix directional lstpredir",
        hint="^(?!.*(pos|suf|trav|flow|oneway)).*(dir|pre|^pd$)",
        holds=_DIRECTION,
    ),
    Column("pretype", "", False, others="stpretyp stpretype stp prefixtype", hint="pre.*typ", holds=_WORD),
    Column("preseparator", "", False, others="stpresep stps"),
    Column("street", "streetname rd", others="stname roadname road stnam fullname streetnam name lstname"),
    Column(
        "suffix",
        "type streettype streetsuffix sts",
        False,
        others="stpostyp stpostype posttype sttype suftype stsuffix lsttyp",
        hint="^(?!.*pre).*(typ|suf|sfx)",
        holds=_TYPE,
    ),
    Column(
        "postdir",
        "pod postdirectional",
        False,
        others="stposdir sufdir posdir postdirection suffixdirection suffixdirectional quadrant lstposdir",
        hint="pos|suf|sfx|quad|^sd$",
        holds=_DIRECTION,
    ),
    Column("postmodifier", "pom postmod stposmod", False, hint="pos.*mod"),
)
_LEGACY_NAME = tuple(Column(f"LSt_{part}", required=False) for part in ("PreDir", "Name", "Typ", "PosDir"))

COMMUNITY = Column(
    "community",
    "town city msagcommunity communityname",
    False,
    others="msagcomm msagcommunityname comm municipality incmuni a3 postcomm postalcommunity",
    hint="comm(?!ent)|muni|town|city|village",
    holds=_WORD,
)
STATE = Column("state", "st province", False, others="a1 stateprovince statecode")
_SIDE = Column(
    "side",
    "parity oddeven oe oeb",
    False,
    others="e/o eob evenodd oddevenboth sideofstreet",
    hint="side|parity|odd|even|^eo$",
    holds="o|e|odd|even",
)
ESN = Column("esn", others="esz esnnumber esnno esncode emergencyservicenumber emergencyservicezone")
_OTHER_TOWNS = (
    Column("municipality", "", False, others="incmuni a3"),
    Column("unincorporated", "", False, others="uninccomm uninccom a4"),
    Column("postal", "", False, others="postcomm postalcommunity"),
)
_HOUSE_PREFIX = Column("houseprefix", "", False, others="addnumpre adnumpre hnp")
OPTIONAL_ESN = replace(ESN, required=False, hint="^(?![wv]esn).*es[nz]", holds=r"[a-z0-9]{1,5}(\.0)?")
HOUSE = Column(
    "house",
    "",
    others="addnumber housenumber housenum houseno hno addressnumber addrnum addnum streetnumber stnum",
)

COLUMNS = (
    *NAME,
    Column(
        "low", "from lowrange lownumber", others="lowaddress lowhouse fromaddress fromaddr first start begin"
    ),
    Column(
        "high",
        "to highrange highnumber",
        others="thru through highaddress highhouse toaddress toaddr last end",
    ),
    _SIDE,
    COMMUNITY,
    STATE,
    ESN,
    Column("function", "", False, others="functioncode"),
)

_OF_A_SIDE = (
    Column("from", "fromaddr fadd fromadd faddr addfrom addrfrom low fromhn"),
    Column("to", "toaddr tadd toadd taddr addto addrto high tohn"),
    replace(_SIDE, name="parity", aliases="", others="oe"),
    replace(
        COMMUNITY, aliases="", others="msagcomm msagcommunity msagco msag comm city town incmuni a3 postcomm"
    ),
    replace(STATE, aliases="", others="a1"),
    replace(OPTIONAL_ESN, others="esz"),
    _HOUSE_PREFIX,
    *_OTHER_TOWNS,
)
_OF_BOTH_SIDES = (replace(COMMUNITY, hint=""), STATE, replace(ESN, required=False))

_MSAG = Layout(
    "NENA 2.1",
    200,
    {
        "Prefix": (1, 2),
        "Street": (3, 62),
        "Suffix": (63, 66),
        "PostDir": (67, 68),
        "Low": (69, 78),
        "High": (79, 88),
        "Community": (89, 120),
        "State": (121, 122),
        "Side": (123, 123),
        "ESN": (124, 128),
        "Function": (173, 173),
    },
    r"[NSEW ]{2}.{66}(?= *[0-9])[0-9 ]{20}.{32}[A-Z ]{2}[OEB ]",
)

# The remainders, on division by two, of the house numbers that a side has.
_SIDES = {"": (0, 1), "b": (0, 1), "both": (0, 1), "e": (0,), "even": (0,), "o": (1,), "odd": (1,)}
_NO_TOWN = ("", "UNINCORPORATED", "UNINC", "NONE")
_PER_SIDE = Trap(
    "^(l|r|left|right)es[nz]$|^es[nz](l|r|left|right)$", ".+", "gives one side an ESN of its own"
)


@dataclass(slots=True, eq=False)
class Block:
    low: int
    high: int
    sides: tuple[int, ...]
    spelled: str
    streets: tuple[StreetName, ...]
    towns: tuple[str, ...]
    """The first of each is its own, and the rest are other names for it."""
    state: str
    esn: str | None
    house_prefix: str = ""
    shape: bytes | None = None
    hand: int = 0
    """1 for the left of its line, and -1 for the right."""
    descends: bool = False
    is_point: bool = False
    deletes: bool = False
    open_ended: bool = False
    reading: Reading | None = None
    row: int = 0

    def holds(self, house: int | None) -> bool:
        return house is None or (self.low <= house <= self.high and house % 2 in self.sides)

    def share(self, house: int | None) -> float:
        """How far through the range it is, if the houses are evenly spaced."""
        return 0.5 if house is None else (house - self.low + 1) / (self.high - self.low + 2)

    @property
    def place(self) -> str:
        return self.reading.at(self.row) if self.reading else ""

    def __str__(self) -> str:
        houses = f"{self.low}" if self.low == self.high else f"{self.low} to {self.high}"
        return f"{self.house_prefix}{houses} {self.spelled}"


class _Where(NamedTuple):
    towns: tuple[str, ...]
    state: str
    esn: str | None


class StreetRows:
    """With `mapped`, a row that has geometry needs no zone for its ESN, since the map gives it a PSAP."""

    def __init__(self, known_esn: Callable[[str], str], mapped: bool) -> None:
        self._known_esn, self._mapped = known_esn, mapped
        self._where = lru_cache(maxsize=4096)(self._read_where)
        left, right = (_sided(side) for side in ("left", "right"))
        names = (*NAME, *_LEGACY_NAME)
        point = (HOUSE, COMMUNITY, STATE, OPTIONAL_ESN, _HOUSE_PREFIX, *_OTHER_TOWNS)
        self.kinds: Sequence[Kind[list[Block]]] = [
            Kind(
                "street ranges", COLUMNS, self._range, layout=_MSAG, traps=[_PER_SIDE], unless=left[0].others
            ),
            Kind("road centerlines", (*names, *left, *right, *_OF_BOTH_SIDES), self._centerline, "lines"),
            Kind("address points", (*names, *point), self._point, "points", unless="shapearea"),
        ]

    def _range(self, *cells: str) -> list[Block]:
        low, high, side, town, state, esn, function = cells[len(NAME) :]
        if not (names := _names(cells[: len(NAME)])):
            raise ValueError("the street has no name")
        if _house(low) > _house(high):
            raise ValueError(f"the range {low} to {high} ends before it starts; put the lower number first")
        deletes = function.upper() in ("D", "DELETE")
        zone = parse_esn(esn) if deletes else self._known_esn(esn)
        span = _house(low), _house(high), _sides(side)
        return [
            Block(
                *span,
                names.spelled,
                names.streets,
                (town_name(town),),
                state_of(state),
                zone,
                deletes=deletes,
            )
        ]

    def _centerline(self, shape: bytes | None, *cells: str) -> list[Block]:
        start, width = len(NAME) + len(_LEGACY_NAME), len(_OF_A_SIDE)
        names, (both_town, both_state, both_esn) = _names(cells[:start]), cells[start + 2 * width :]
        blocks = []
        for hand, at in (1, start), (-1, start + width):
            first, last, parity, town, state, esn, prefix, *towns = cells[at : at + width]
            ends = _house(first or last or "0"), _house(last or first or "0")
            if parity.upper() == "Z" or not any(ends):
                continue
            if not names:
                raise UnusableError("left out, as it has houses but no street name")
            sides = _sides(parity) if parity else tuple({end % 2 for end in ends if end})
            span = min(ends), max(ends), sides
            where = self._where(bool(shape), state or both_state, esn or both_esn, town or both_town, *towns)
            blocks.append(
                Block(
                    *span,
                    names.spelled,
                    names.streets,
                    *where,
                    prefix_of(prefix),
                    shape,
                    hand,
                    ends[0] > ends[1],
                )
            )
            blocks[-1].open_ended = not (first and last)
        return blocks

    def _point(self, shape: bytes | None, *cells: str) -> list[Block]:
        start = len(NAME) + len(_LEGACY_NAME)
        names, (number, town, state, esn, prefix, *towns) = _names(cells[:start]), cells[start:]
        if not (names and (whole := re.fullmatch(r"([0-9]{1,9})(?:\.0|[ -]?[A-Za-z]| 1/2)?", number))):
            raise UnusableError("left out, as it has no street name or no plain house number")
        span, where = (
            (int(whole[1]), int(whole[1]), _SIDES[""]),
            self._where(bool(shape), state, esn, town, *towns),
        )
        return [Block(*span, names.spelled, names.streets, *where, prefix_of(prefix), shape, is_point=True)]

    def _read_where(self, drawn: bool, state: str, esn: str, *towns: str) -> _Where:
        named = tuple(dict.fromkeys(name for name in map(town_name, towns) if name not in _NO_TOWN))
        read = parse_esn if self._mapped and drawn else self._known_esn
        # An integer field has no empty value in a shapefile.
        return _Where(named or ("",), state_of(state), None if esn in ("", "0") else read(esn))


def _sided(side: str) -> list[Column]:
    """Counties put the side before or after a field's name, as a letter or a word."""

    def spellings(column: Column) -> str:
        bases = [column.name, *column.aliases.split(), *column.others.split()]
        return " ".join(
            each for base in bases for mark in (side[0], side) for each in (base + mark, mark + base)
        )

    marked = f"(?=^({side[0]}|{side})|.*({side[0]}|{side})$)"
    return [
        replace(
            column,
            name=f"{column.name}_{side}",
            aliases="",
            others=spellings(column),
            hint=column.hint and f"^{marked}.*?(?:{column.hint})",
        )
        for column in _OF_A_SIDE
    ]


class _Names(NamedTuple):
    spelled: str
    streets: tuple[StreetName, ...]
    """As it is matched: under its own name, then under its MSAG's."""


@lru_cache(maxsize=16_384)
def _names(cells: tuple[str, ...]) -> _Names | None:
    own, legacy = cells[: len(NAME)], cells[len(NAME) :]
    named = [parts for parts, at in ((own, 4), (legacy, 1)) if parts and street_name(parts[at]).name]
    spellings = [" ".join(filter(None, parts)) for parts in named]
    return _Names(spellings[0], tuple(dict.fromkeys(map(street_name, spellings)))) if named else None


def _sides(text: str) -> tuple[int, ...]:
    if text.casefold() not in _SIDES:
        raise ValueError(f"{text!r} is not a side; write odd, even or both")
    return _SIDES[text.casefold()]


def _house(text: str) -> int:
    if (house := whole_number(text)) is None:
        raise ValueError(f"{text!r} is not a house number; write digits only")
    return house


@lru_cache(maxsize=256)
def state_of(text: str) -> str:
    """The two-letter code. A state spelt any other way is not compared."""
    code = re.sub(r"\W", "", in_ascii(text)).upper()
    return code if len(code) == 2 else ""


def prefix_of(text: str) -> str:
    return re.sub(r"\W", "", in_ascii(text)).upper() if text else ""
