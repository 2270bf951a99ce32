"""The one ranking of locations, for routing, screens and transfers alike.

It ranks parts: a position or an address, with one source. A `Location` is the best part, joined to the best
of the other kind that stands for the same thing.
"""

from collections.abc import Iterable
from enum import IntEnum
from functools import reduce

from keypulse.sip.caller import Caller, Location, Origin, Source
from keypulse.sip.content.geometry import distance
from keypulse.sip.content.methods import RELAYED, origin_of
from keypulse.sip.frozen import replace


class Standing(IntEnum):
    NOWHERE = 0
    DEFAULT = 1
    AREA = 2
    RECORD = 3
    CELL = 4
    HOST = 5
    CALLER = 6


class Detail(IntEnum):
    COUNTRY = 0
    TOWN = 1
    LANDMARK = 2
    STREET = 3
    HOUSE = 4


_STANDINGS = {
    Origin.FIX: Standing.CALLER,
    Origin.STATED: Standing.CALLER,
    Origin.REGISTERED: Standing.CALLER,
    Origin.EARLIER: Standing.CALLER,
    Origin.HOST: Standing.HOST,
    Origin.CELL: Standing.CELL,
    Origin.TABLE: Standing.CELL,
    Origin.SUBSCRIBER: Standing.RECORD,
    Origin.BILLING: Standing.RECORD,
    Origin.ROUTING: Standing.DEFAULT,
    Origin.DEFAULT: Standing.DEFAULT,
}
# The most that so vague an address can count for, whoever gave it.
_CEILINGS = {Detail.COUNTRY: Standing.NOWHERE, Detail.TOWN: Standing.AREA}
_STREETS, _HOUSES = {"RD", "A6"}, {"HNO", "HNC", "MP", "PN"}
_LANDMARKS = {"LMK", "NAM", "LOC", "BLD", "SITE", "SUBSITE", "ADDCODE", *_HOUSES}

_POINT_M = 100
"""The radius assumed for a position that states none."""
_WIDER, _WIDE_M = 5, 200
"""A circle is vaguer than another if it is so many times as wide, and has at least this radius."""
_SLACK_M = 200
"""Circles this far apart may still be about one house."""
_CLOCK_SLACK_S = 300


def standing(location: Location | None) -> Standing:
    return max(map(_standing, parts(location)), default=Standing.NOWHERE)


def detail(address: Location) -> Detail:
    names = {name for name, text in address.civic.items() if text.strip()}
    if names & _STREETS:
        return Detail.HOUSE if names & _HOUSES else Detail.STREET
    if names & _LANDMARKS or address.host_text:
        return Detail.LANDMARK
    return Detail.TOWN if names - {"country", "A1"} else Detail.COUNTRY


def located(caller: Caller) -> Location | None:
    """The caller's location. Under the class WPH1, one that does not say how it was found is a cell's."""
    location = caller.location
    if location and caller.class_of_service == "WPH1" and origin_of(location) is Origin.STATED:
        return replace(location, origin=Origin.CELL)
    return location


def is_placed(caller: Caller) -> bool:
    """Whether the call has a location good enough to be routed on without waiting for another."""
    return standing(caller.location) >= Standing.CELL


def own_position(caller: Caller) -> Location | None:
    """The position, if it may go where it will be taken for the caller's, as it is in ISUP."""
    position, _ = split(located(caller))
    vouched = position and _standing(position) >= Standing.HOST and position.method != RELAYED
    return position if vouched else None


def rank(*locations: Location | None) -> tuple[Location | None, Location | None]:
    """The best location that these make, and the best of those that it outranks. Ties go to the first."""
    candidates = [part for location in locations for part in parts(location)]
    best, rest = _take_best(candidates)
    return best, _take_best(rest)[0]


def split(location: Location | None) -> tuple[Location | None, Location | None]:
    """Its position and its address, each with its own source."""
    if location is None:
        return None, None
    placed = location.lat is not None and location.lon is not None
    if not (location.civic or location.host_text):
        return location if placed else None, None
    source = vars(location.civic_source or _source(location))
    address = Location(
        civic=location.civic, host_text=location.host_text, host_class=location.host_class, **source
    )
    return replace(location, civic={}, civic_source=None) if placed else None, address


def parts(location: Location | None) -> list[Location]:
    return [part for part in split(location) if part]


def join(position: Location | None, address: Location | None) -> Location | None:
    if not (position and address):
        return position or address
    return replace(
        position,
        civic=address.civic,
        civic_source=None if _source(address) == _source(position) else _source(address),
        host_text=position.host_text or address.host_text,
        host_class=position.host_class or address.host_class,
    )


def older(part: Location, other: Location) -> bool:
    """By their senders' timestamps. One from the future is compared only with another such."""
    if part.determined is None or other.determined is None or _is_future(part) != _is_future(other):
        return False
    return part.determined < other.determined


def adds_nothing(newer: Location, held: Location) -> bool:
    """Whether a part is much vaguer than one of its kind, and gives no sign that the caller has moved."""
    if newer.lat is not None:
        return _vaguer(newer, held) and _gap(newer, held) <= _radius(newer) + _radius(held)
    return _vaguer(newer, held) and (detail(newer) < Detail.STREET or not apart(newer, held))


def apart(part: Location, other: Location) -> bool:
    """Whether two positions, or two addresses, cannot be one place."""
    if part.lat is not None:
        return _gap(part, other) > _radius(part) + _radius(other) + _SLACK_M
    shared = part.civic.keys() & other.civic.keys() & {"A3", "PC", "HNO", "MP", "LMK", *_STREETS}
    return any(part.civic[name].casefold() != other.civic[name].casefold() for name in shared)


def _take_best(candidates: list[Location]) -> tuple[Location | None, list[Location]]:
    """The location that leads, and the parts that stand for something else."""
    if not candidates:
        return None, []
    kind = _STANDINGS[origin_of(max(candidates, key=_standing))]
    alike = [part for part in candidates if _STANDINGS[origin_of(part)] is kind]
    position = _best(part for part in alike if part.lat is not None)
    address = _best(part for part in alike if part.lat is None)
    return join(position, address), [part for part in candidates if _STANDINGS[origin_of(part)] is not kind]


def _best(of_one_kind: Iterable[Location]) -> Location | None:
    found = list(of_one_kind)
    return reduce(lambda first, later: later if _beats(later, first) else first, found) if found else None


def _beats(later: Location, first: Location) -> bool:
    if origin_of(later) is Origin.TABLE:
        return _standing(later) > _standing(first)
    if older(later, first):
        return adds_nothing(first, later)
    if older(first, later):
        return not adds_nothing(later, first)
    if _vaguer(first, later) or _vaguer(later, first):
        return _vaguer(first, later)
    return later.lat is not None and origin_of(later) is Origin.FIX and origin_of(first) is not Origin.FIX


def _standing(part: Location) -> Standing:
    ceiling = Standing.CALLER if part.lat is not None else _CEILINGS.get(detail(part), Standing.CALLER)
    return min(_STANDINGS[origin_of(part)], ceiling)


def _vaguer(part: Location, other: Location) -> bool:
    if part.lat is None:
        return detail(part) < detail(other)
    return (part.uncertainty_m or 0) > max(_WIDER * _radius(other), _WIDE_M)


def _radius(position: Location) -> float:
    return _POINT_M if position.uncertainty_m is None else position.uncertainty_m


def _gap(a: Location, b: Location) -> float:
    return distance((a.lat or 0, a.lon or 0), (b.lat or 0, b.lon or 0))


def _is_future(part: Location) -> bool:
    return part.received is not None and (part.determined or 0) > part.received + _CLOCK_SLACK_S


def _source(part: Location) -> Source:
    return Source(method=part.method, origin=part.origin, determined=part.determined, received=part.received)
