"""Text in ASCII, and house numbers as integers, without making one number into another."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import groupby

from anyascii import anyascii

_HOUSE = re.compile(
    r"""(?:\#|no\.?)?\s?
    (?P<number>[1-9][0-9]{0,2}(?:,[0-9]{3}){1,2}|[0-9]{1,9})
    (?:[ -][1-7]/[2-8]|\.(?:00?|5|25|75))?
    (?:[ -]?[a-z]|\ ?(?:bis|ter|rear|front))?
    (?:,?\ (?:apt\.?|unit|suite|ste\.?|lot|\#)\ ?\w+)?""",
    re.IGNORECASE | re.VERBOSE,
)


def in_ascii(text: str) -> str:
    """A fraction, a superscript or a circled number stays apart from digits beside it: 12½ is 12 1/2."""
    if text.isascii():
        return text
    spelled = ""
    for _, run in groupby(enumerate(text), key=_numeral):
        piece = anyascii("".join(char for _, char in run))
        spelled += " " + piece if spelled[-1:].isdigit() and piece[:1].isdigit() else piece
    return spelled


def whole_number(text: str) -> int | None:
    """A cell's, however a spreadsheet has punctuated it."""
    if text.isascii() and text.isdigit() and len(text) < 10:
        return int(text)
    whole = re.fullmatch(r"([0-9]{1,3}(?:[,.'\s][0-9]{3})+|0{0,9}[0-9]{1,9})(?:[.,]00?)?", in_ascii(text))
    return int(re.sub(r"\D", "", whole[1])) if whole else None


def house_number(civic: Mapping[str, str]) -> int | None:
    """The number by which a street range holds an address, if it has one.

    Raises `ValueError` for one such as 12-14 or N6W23001, a part of which would be another house.
    """
    parts = f"{civic.get('HNP', '')} {civic.get('HNO', '')}"
    text = " ".join(in_ascii(parts if "HNO" in civic else civic.get("HNC", parts)).split())
    if not text:
        return None
    if not (match := _HOUSE.fullmatch(text)):
        raise ValueError(f"{text[:30]!r} is not a plain house number")
    return int(match["number"].replace(",", ""))


def _numeral(placed: tuple[int, str]) -> object:
    """What a character shares with its neighbours in one number. A fraction is a number by itself."""
    index, char = placed
    if char.isascii() or char.isdecimal():
        return None
    form = unicodedata.decomposition(char).partition(" ")[0]
    return form if form in ("<super>", "<sub>") else index
