"""Reads a shape's lengths and angles, in whatever unit they name, or raises `ValueError`."""

import math
import re
from collections.abc import Mapping

from keypulse.sip.content.coordinates import read_number
from keypulse.sip.content.markup import Element

_MAX_LENGTH_M = 20_000_000


def _units(sizes: Mapping[str, float]) -> dict[str, float]:
    return {"": 1.0} | {name: size for names, size in sizes.items() for name in names.split()}


# By EPSG code or by name. RFC 5491 allows only the metre, the degree and the radian.
METRES = _units(
    {
        "9001 m meter metre": 1.0,
        "9036 km kilometer kilometre": 1000.0,
        "1033 cm centimeter centimetre": 0.01,
        "1025 mm millimeter millimetre": 0.001,
        "9002 ft foot feet": 0.3048,
        "9003 ftus us-ft": 1200 / 3937,
        "9096 yd yard": 0.9144,
        "9093 mi mile": 1609.344,
        "9035 mius us-mi": 5280 * 1200 / 3937,
        "9030 nmi": 1852.0,
    }
)
DEGREES = _units(
    {
        "9102 9122 deg degree": 1.0,
        "9101 rad radian": math.degrees(1),
        "9103 arcmin": 1 / 60,
        "9104 arcsec": 1 / 3600,
        "9105 9106 grad gon": 0.9,
    }
)


def read_length(shape: Element, name: str) -> float:
    if not 0 <= (metres := read_measure(shape, name, METRES)) <= _MAX_LENGTH_M:
        raise ValueError(f"{name} is {metres:g} m")
    return metres


def read_measure(shape: Element, name: str, units: Mapping[str, float]) -> float:
    element = next(shape.iter(name.lower()), None)
    if element is None:
        raise ValueError(f"{name} is missing")
    unit = re.split("[:/#]", element.get("uom", "")[-100:])[-1].strip().lower()
    if not (size := units.get(unit) or (len(unit) > 3 and units.get(unit.removesuffix("s")))):
        raise ValueError(f"{name} has the unknown unit {unit[:30]!r}")
    return read_number(element.text or "") * size
