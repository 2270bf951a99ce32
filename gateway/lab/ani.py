"""Reads a spill as a PSAP's equipment does, from its shape alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from keypulse.gateway.sides.trunks.formats import FormatName

_TEST = re.compile(r"KP48STP|KP8ST")
_FIRST_OF_TWO = re.compile(r"KP4[04]\d{10}ST")
_SHAPES: dict[FormatName, re.Pattern[str]] = {
    "npd8": re.compile(r"KP(?P<npd>[0-7])(?P<ani>\d{7})ST"),
    "npa10": re.compile(r"KP(?P<ani>\d{10})ST"),
    "emf10": re.compile(r"KP(?P<ii>4[04])(?P<ani>\d{10})STP"),
    "emf20": re.compile(r"KP(?P<ii>4[04])(?P<ani>\d{10})STKP(?P<pani>\d{10})ST"),
}


@dataclass(frozen=True, kw_only=True)
class Ani:
    spill: str
    """As it was heard, such as `KP 40 9195550100 STP`."""
    format: FormatName | None = None
    """None for a garbled spill or a test call."""
    number: str = "0000000000"
    """Ten digits, or an NPD of 0 to 3 and seven. All zeros is an ANI failure."""
    pani: str | None = None
    flashing: bool = False
    test: bool = False


def is_complete(symbols: Sequence[str]) -> bool:
    return bool(symbols) and symbols[-1].startswith("ST") and not _FIRST_OF_TWO.fullmatch("".join(symbols))


def read_spill(symbols: Sequence[str]) -> Ani:
    heard = "".join(symbols)
    words = "".join(symbol if symbol.isdigit() else f" {symbol} " for symbol in symbols).split()
    for name, shape in _SHAPES.items():
        if match := shape.fullmatch(heard):
            fields = match.groupdict()
            npd, prefix = fields.get("npd"), fields.get("npd") or fields.get("ii")
            return Ani(
                spill=" ".join(["KP", *filter(None, [prefix, fields["ani"]]), *words[2:]]),
                format=name,
                number=(str(int(npd) % 4) if npd else "") + fields["ani"],
                pani=fields.get("pani"),
                flashing=prefix in ("44", "4", "5", "6", "7"),
            )
    return Ani(spill=" ".join(words), test=bool(_TEST.fullmatch(heard)))
