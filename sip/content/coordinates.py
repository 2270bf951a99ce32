"""Reads GML's numbers, positions and rings as degrees on WGS 84, or raises `ValueError`."""

import math
import re
from collections.abc import Sequence

from keypulse.sip.content.geometry import Point
from keypulse.sip.content.markup import Element

SOURCES = ("pos", "poslist", "coordinates")
"""The elements that hold coordinates."""

_ALTITUDES_M = (-12_000, 100_000)
_MAX_WORD = 40
_MAX_ODD_WORDS = 96
"""Of a ring whose numbers are not plain decimals, which are slower to read. RFC 5491 advises 15 vertices."""

# WGS 84, and the realizations of NAD 83 and ETRS89, which are within two metres of it.
_GEOGRAPHIC = re.compile(
    r"""(.*[^0-9])?(4326|4979|4269|4152|4759|6318|6319|4617|4258|4937)([+,/].*)?
    |.*((wgs|crs)[\W_]?84h?|nad[\W_]?83)|""",
    re.DOTALL | re.VERBOSE,
)
_DECIMAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_PLAIN = re.compile(r"[-+.0-9 ]*+")
_SEXAGESIMAL = re.compile(
    r"(\d{1,3}(?:\.\d++)?)(?::([0-5]?\d(?:\.\d++)?))?(?::([0-5]?\d(?:\.\d++)?))?([NSEW])"
)


def read_number(text: str) -> float:
    text = text.strip()
    plain = text.replace("−", "-").replace(",", ".") if len(text) <= 10 * _MAX_WORD else ""
    if not _DECIMAL.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise ValueError(f"{text[:30]!r} is not a number")
    return value


def read_system(*elements: Element) -> str:
    """The coordinate system that the last of them to name one names. It is one of latitude and longitude."""
    system = ""
    for element in elements:
        name = element.get("srsName") or element.get("srsname") or ""
        if len(name) > 100 or not _GEOGRAPHIC.fullmatch(name.strip().lower()):
            raise ValueError(f"its coordinate system {name[:50]!r} is not WGS 84")
        system = name.strip().lower() or system
    return system


def read_words(text: str, most: int) -> list[str]:
    """Commas separate numbers, unless they are all that could be a decimal mark."""
    text = text.strip()
    words = text.split(None, most)
    if len(text) > most * _MAX_WORD or len(words) > most:
        raise ValueError(f"it has more than {most} numbers")
    if "," not in text:
        return words
    if len(words) > 1 and re.fullmatch(r"(?:[+-]?\d++(?:,\d++)?(?:\s++|\Z))++", text):
        return [word.replace(",", ".") for word in words]
    return read_words(text.replace(",", " "), most)


def read_position(words: Sequence[str], system: str) -> tuple[Point, float | None]:
    """The point and its altitude."""
    if len(words) not in (2, 3):
        raise ValueError(f"a position has {len(words)} numbers")
    lon_first = words[0].endswith(("E", "W")) or _is_lon_first(system)
    lat, lon = map(_degrees, words[1::-1] if lon_first else words[:2])
    return _possible(lat, lon), altitude(read_number(words[2])) if words[2:] else None


def read_ring(words: list[str], size: int, system: str) -> tuple[list[Point], float | None]:
    """The vertices, of `size` numbers each, and the altitude of the first."""
    if len(words) % size:
        raise ValueError(f"a position has {len(words) % size} numbers")
    height = read_position(words[:size], system)[1]
    if len(words) <= _MAX_ODD_WORDS:
        return [read_position(words[at : at + size], system)[0] for at in range(0, len(words), size)], height
    if not _PLAIN.fullmatch(" ".join(words)):
        raise ValueError("it has many vertices that are not plain decimals")
    axes = [list(map(float, words[axis::size])) for axis in (0, 1)]
    lats, lons = axes[::-1] if _is_lon_first(system) else axes
    return list(map(_possible, lats, lons)), height


def altitude(metres: float) -> float | None:
    return round(metres, 3) if _ALTITUDES_M[0] <= metres <= _ALTITUDES_M[1] else None


def _is_lon_first(system: str) -> bool:
    return re.search(r"crs[\W_]?84h?$", system) is not None


def _possible(lat: float, lon: float) -> Point:
    # Equipment with no fix reports 0 0.
    if abs(lat) > 90 or abs(lon) > 180 or lat == lon == 0:
        raise ValueError(f"latitude {lat:g}, longitude {lon:g} is impossible")
    return lat, lon


def _degrees(word: str) -> float:
    if not (match := _SEXAGESIMAL.fullmatch(word)):
        return read_number(word)
    value = float(match[1]) + float(match[2] or 0) / 60 + float(match[3] or 0) / 3600
    return round(-value if match[4] in "SW" else value, 7)
