"""Finds the one location that a set of PIDF-LO documents gives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from keypulse.sip.caller import Location
from keypulse.sip.content.markup import Element, first_text, read_xml, text_of
from keypulse.sip.content.shapes import SHAPES, read_number, read_shape
from keypulse.sip.content.text import clean, clean_warnings

MAX_LOCATIONS = 16

CIVIC = (
    *("country", "A1", "A2", "A3", "A4", "A5", "A6"),
    *("PRM", "PRD", "RD", "STS", "POD", "POM", "RDSEC", "RDBR"),
    *("RDSUBBR", "HNO", "HNS", "LMK", "LOC", "FLR", "NAM", "PC", "BLD", "UNIT", "ROOM", "SEAT", "PLC", "PCN"),
    *("POBOX", "ADDCODE"),
)
"""RFC 5139's elements, in its schema's order."""
CIVIC_EXTENSIONS = ("PN", "MP", "STP", "HNP")
"""RFC 6848's."""

_NAMES = {name.lower(): name for name in CIVIC + CIVIC_EXTENSIONS}
# RFC 5491 section 3, rule 8.
_PRIORITY = {"device": 0, "tuple": 1, "person": 2}


def read_location(document: bytes) -> tuple[Location | None, list[str]]:
    """The location in a PIDF-LO document or a HELD response, and warnings."""
    warnings: list[str] = []
    root = read_xml(document, warnings)
    location = None if root is None else choose_location([root], warnings)
    return location, list(clean_warnings(warnings))


def is_pidf(root: Element) -> bool:
    return root.tag in ("presence", "locationresponse", "error") or any(True for _ in root.iter("geopriv"))


def choose_location(documents: Sequence[Element], warnings: list[str]) -> Location | None:
    """The first position and the first address, by RFC 5491's priorities, as one location."""
    elements = islice((element for root in documents for element in _candidates(root)), MAX_LOCATIONS)
    found = [location for element in elements if (location := _read(element, warnings))]
    # A routing proxy adds a default location to a call that has none. It says nothing of the caller.
    found = [location for location in found if (location.method or "").lower() != "default"] or found
    if not found:
        warnings += map(_why_empty, documents)
        return None
    positions = [location for location in found if location.lat is not None]
    addresses = [location for location in found if location.civic]
    if len({(p.lat, p.lon) for p in positions}) > 1 or any(a.civic != addresses[0].civic for a in addresses):
        warnings.append("the call has several locations; the first by RFC 5491's rules was used")
    return replace((positions or addresses)[0], civic=addresses[0].civic if addresses else {})


def _candidates(root: Element) -> Iterator[Element]:
    """Shapes and addresses, most authoritative first. A Prism's base is not a shape of its own."""
    elements = islice(root.iter("civicaddress", *SHAPES), 4 * MAX_LOCATIONS)
    outermost = (e for e in elements if next(e.iterancestors("provided-by", *SHAPES), None) is None)
    yield from sorted(outermost, key=_priority)


def _priority(element: Element) -> int:
    return next((_PRIORITY[str(holder.tag)] for holder in element.iterancestors(*_PRIORITY)), len(_PRIORITY))


def _read(element: Element, warnings: list[str]) -> Location | None:
    geopriv = next(element.iterancestors("geopriv"), element)
    method = first_text(geopriv, "method")
    if element.tag == "civicaddress":
        civic = _read_civic(element)
        return Location(civic=civic, method=method) if civic else None
    position = read_shape(element, warnings)
    return position and replace(position, method=method, confidence=_confidence(element, warnings))


def _read_civic(address: Element) -> dict[str, str]:
    civic: dict[str, str] = {}
    others = []
    for child in islice(address, 4 * len(_NAMES)):
        if not (value := text_of(child)):
            continue
        if name := _NAMES.get(str(child.tag)):
            civic.setdefault(name, value)
        else:
            others.append(f"{child.tag!s} {value}")
    # A private extension, such as an airport's gate, may be all that finds the caller.
    if others:
        civic.setdefault("LOC", clean(", ".join(others)))
    return civic


def _confidence(shape: Element, warnings: list[str]) -> float | None:
    text = first_text(next(shape.iterancestors("location-info"), shape), "confidence")
    if text is None or text == "unknown":
        return None
    try:
        if 0 < (percent := read_number(text.removesuffix("%"))) <= 100:
            return percent
    except ValueError:
        pass
    warnings.append(f"the confidence {text[:30]!r} is not a percentage")
    return None


def _why_empty(root: Element) -> str:
    if root.tag == "error":
        return f"the location server answered {root.get('code', 'with an error')[:40]}"
    return "a location document has no usable position or address"
