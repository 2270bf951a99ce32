"""Reads the positions and addresses in PIDF-LO documents, each with its source."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import islice

from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.allowance import Allowance, raw_text, short_text
from keypulse.sip.content.civic import CIVIC, CIVIC_EXTENSIONS, NAMES
from keypulse.sip.content.markup import Element, read_xml
from keypulse.sip.content.methods import read_method
from keypulse.sip.content.ranking import rank
from keypulse.sip.content.shapes import SHAPES, read_number, read_shape
from keypulse.sip.content.text import clean, clean_warnings
from keypulse.sip.frozen import replace

__all__ = [
    "CIVIC",
    "CIVIC_EXTENSIONS",
    "MAX_LOCATIONS",
    "choose_location",
    "is_pidf",
    "read_location",
    "read_places",
]

MAX_LOCATIONS = 16

# RFC 5491 section 3, rule 8.
_PRIORITY = {"device": 0, "tuple": 1, "person": 2}
# A place inside one of these is a provider's, a part of a shape, or RFC 7035's landmark or offset from it.
_NOT_THE_CALLERS = ("provided-by", "relative-location", "reference", "offset", "civicaddress", *SHAPES)


def read_location(document: bytes) -> tuple[Location | None, list[str]]:
    """The location in a PIDF-LO document or a HELD response, and warnings."""
    warnings: list[str] = []
    root = read_xml(document, warnings)
    location = None if root is None else choose_location([root], warnings)
    return location, list(clean_warnings(warnings))


def is_pidf(root: Element) -> bool:
    return root.tag in ("presence", "locationresponse", "error") or any(True for _ in root.iter("geopriv"))


def choose_location(documents: Sequence[Element], warnings: list[str]) -> Location | None:
    """The best position and address, as one location."""
    return rank(*read_places(documents, warnings))[0]


def read_places(documents: Sequence[Element], warnings: list[str]) -> list[Location]:
    """Each position and each address, in the order of RFC 5491's priorities."""
    elements, allowance, now = _candidates(documents), Allowance(), time.time()
    read = (_read(element, warnings, allowance, now) for element in elements[:MAX_LOCATIONS])
    found = [place for place in read if place]
    if len(elements) > MAX_LOCATIONS or allowance.elements < 0:
        warnings.append("the locations are too many or too long, so only the first were read")
    if not found:
        warnings += map(_why_empty, documents)
    real = [place for place in found if read_method(place.method).origin is not Origin.DEFAULT] or found
    positions = {(place.lat, place.lon) for place in real if place.lat is not None}
    if len(positions) > 1 or len({frozenset(place.civic.items()) for place in real if place.civic}) > 1:
        warnings.append("the call has several locations; the best was used")
    return found


def _candidates(documents: Sequence[Element]) -> list[Element]:
    """Shapes and addresses, most authoritative first."""
    every = ((n, each) for n, root in enumerate(documents) for each in root.iter("civicaddress", *SHAPES))
    outermost = [
        (n, element)
        for n, element in islice(every, 4 * MAX_LOCATIONS)
        if next(element.iterancestors(*_NOT_THE_CALLERS), None) is None
    ]
    return [element for _, element in sorted(outermost, key=lambda pair: (pair[0], _priority(pair[1])))]


def _priority(element: Element) -> int:
    return next((_PRIORITY[str(holder.tag)] for holder in element.iterancestors(*_PRIORITY)), len(_PRIORITY))


def _read(element: Element, warnings: list[str], allowance: Allowance, now: float) -> Location | None:
    method = short_text(next(element.iterancestors("geopriv"), element), "method")
    if element.tag == "civicaddress":
        civic = _read_civic(element, allowance)
        place = Location(civic=civic) if civic else None
    elif place := read_shape(element, warnings, allowance):
        place = replace(place, confidence=_confidence(element, warnings))
        if read_method(method).origin is not Origin.DEFAULT:
            method = place.method or method
    return place and replace(place, method=method, determined=_timestamp(element), received=now)


def _timestamp(element: Element) -> float | None:
    """That of the device, tuple or person. Without one, the order of arrival decides."""
    holder = next(element.iterancestors(*_PRIORITY), element)
    try:
        moment = datetime.fromisoformat((short_text(holder, "timestamp", 40) or "").upper())
    except ValueError:
        return None
    # A device with no clock counts from 1970.
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if 1980 < moment.year < 3000 else None


def _read_civic(address: Element, allowance: Allowance) -> dict[str, str]:
    """An address that is begun gets all its standard elements, since a part of it may be another place."""
    if allowance.elements < 0:
        return {}
    civic: dict[str, str] = {}
    others = []
    for child in islice(address, 4 * len(NAMES)):
        name = NAMES.get(str(child.tag))
        allowance.elements -= 1
        if name in civic or (allowance.elements < 0 and not name):
            continue
        raw = raw_text(child)
        allowance.elements -= len(raw) // 25 + min(len(child), 8)
        if name and raw:
            civic[name] = clean(raw)
        elif value := clean(raw):
            others.append(f"{child.tag!s:.40} {value}")
    civic = {name: value for name, value in civic.items() if value}
    # A private extension, such as an airport's gate, may be all that finds the caller.
    if others:
        civic["LOC"] = clean(", ".join(filter(None, [civic.get("LOC"), *others])))
    return civic


def _confidence(shape: Element, warnings: list[str]) -> float | None:
    text = short_text(next(shape.iterancestors("location-info"), shape), "confidence", 24)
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
