"""One spelling for the many ways of writing a street or a town."""

import re
from functools import lru_cache
from typing import NamedTuple

from keypulse.gateway.directory.routing.spelling import in_ascii


def _spellings(groups: str) -> dict[str, str]:
    """Maps each word of a group, written `ST/STREET/STR`, to the group's first."""
    return {word: group.split("/")[0] for group in groups.split() for word in group.split("/")}


_DIRECTIONS = _spellings("N/NORTH S/SOUTH E/EAST W/WEST NE/NORTHEAST NW/NORTHWEST SE/SOUTHEAST SW/SOUTHWEST")
_TYPES = _spellings(
    """ALY/ALLEY AVE/AVENUE/AV BLVD/BOULEVARD/BV BND/BEND BYP/BYPASS CIR/CIRCLE CRES/CRESCENT CSWY/CAUSEWAY
    CT/COURT CV/COVE DR/DRIVE EXPY/EXPRESSWAY EXT/EXTENSION FWY/FREEWAY HWY/HIGHWAY/HY LN/LANE LOOP/LP PATH
    PIKE PKWY/PARKWAY/PKY PL/PLACE PLZ/PLAZA RD/ROAD ROW RTE/ROUTE/RT RUN SQ/SQUARE ST/STREET/STR
    TER/TERRACE/TERR TPKE/TURNPIKE TRCE/TRACE TRL/TRAIL/TR WALK WAY/WY XING/CROSSING"""
)
_WORDS = _TYPES | _spellings(
    """ST/SAINT STE/SAINTE MT/MOUNT MTN/MOUNTAIN FT/FORT PT/POINT CTR/CENTER/CENTRE CRK/CREEK HTS/HEIGHTS
    LK/LAKE RDG/RIDGE SPGS/SPRINGS VLY/VALLEY TWP/TOWNSHIP CO/COUNTY JR/JUNIOR DR/DOCTOR I/INTERSTATE
    1/FIRST 2/SECOND 3/THIRD 4/FOURTH 5/FIFTH 6/SIXTH 7/SEVENTH 8/EIGHTH 9/NINTH 10/TENTH 11/ELEVENTH
    12/TWELFTH"""
)


class StreetName(NamedTuple):
    name: str
    before: str
    """The leading direction."""
    type: str
    after: str
    """The trailing direction."""

    def could_be(self, other: "StreetName") -> bool:
        """True if they differ only in parts that one of them leaves out."""
        return all(a == b or not a or not b for a, b in zip(self, other, strict=True))

    def is_short_for(self, other: "StreetName") -> bool:
        """True if they differ only in parts that this one leaves out."""
        return all(a == b or not a for a, b in zip(self, other, strict=True))


@lru_cache(maxsize=16_384)
def street_name(text: str) -> StreetName:
    """Takes parts off the ends only while a name remains, so East Street is not E Street."""
    words = _words(text)

    def take(end: int, table: dict[str, str]) -> str:
        return table[words.pop(end)] if len(words) > 1 and words[end] in table else ""

    after, kind, before = take(-1, _DIRECTIONS), take(-1, _TYPES), take(0, _DIRECTIONS)
    return StreetName("".join(_WORDS.get(word, word) for word in words), before, kind, after)


def abbreviated(word: str) -> str:
    """A direction or a street's type, in upper case, as the postal service shortens it."""
    bare = word.replace(".", "").replace(" ", "")
    return _DIRECTIONS.get(bare) or _TYPES.get(bare, word)


@lru_cache(maxsize=1024)
def town_name(text: str) -> str:
    words = _words(re.sub(r"(?i)^\s*(city|town|village|borough) of ", "", text))
    return "".join(_DIRECTIONS.get(word) or _WORDS.get(word, word) for word in words)


def _words(text: str) -> list[str]:
    plain = in_ascii(text).upper().replace("'", "")
    plain = re.sub(r"\b([NS])\. ?([EW])\b", r"\1\2", plain)
    plain = re.sub(r"\b(NORTH|SOUTH)[ -](EAST|WEST)\s*$", r"\1\2", plain)
    plain = re.sub(r"(?<=[0-9])(ST|ND|RD|TH)\b", "", plain)
    # Words are compared without their spaces, and 1/2 Mile Road is not 12 Mile Road.
    return re.findall(r"[A-Z0-9_]+", re.sub(r"(?<=[0-9])[^A-Z0-9]+(?=[0-9])", "_", plain.replace("_", " ")))
