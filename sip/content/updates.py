"""What a later location does to the one that a call has."""

from dataclasses import replace

from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import (
    Detail,
    Standing,
    adds_nothing,
    apart,
    detail,
    join,
    older,
    parts,
    split,
    standing,
)

_WORSE = {
    Standing.NOWHERE: "it names only a country or a state",
    Standing.DEFAULT: "it is a default",
    Standing.AREA: "it names no street or landmark",
    Standing.RECORD: "it is a subscriber's record",
    Standing.CELL: "it is a cell's",
    Standing.HOST: "it is another ALI host's",
}
_OLDER, _VAGUER = "it is older than the one in use", "it is vaguer than the one in use"


def repeats(new: Location | None, held: Location | None) -> bool:
    """Whether it says the same of the same moment, as a session's refresh does."""
    ours, theirs = ([(part, part.determined) for part in parts(each)] for each in (new, held))
    return ours == theirs


def updated(held: Location | None, new: Location, *, late: bool = False) -> tuple[Location, str | None]:
    """The call's location from now on, and why `new`, or a part of it, was set aside.

    `late` is for an answer that was asked for before `held` came. Where nothing changes, `held` is returned.
    """
    if held is None or standing(new) > standing(held):
        return new, None
    if standing(new) < standing(held):
        return held, _WORSE[standing(new)]
    if late or _is_older(new, held):
        return held, _OLDER
    return _merged(held, new) if standing(new) is Standing.CALLER else (new, None)


def _is_older(new: Location, held: Location) -> bool:
    """Each part is held against the one that it would replace, or else against the only one."""
    position, address = split(held)
    rivals = (position or address, address or position)
    return all(older(part, rival) for part, rival in zip(split(new), rivals, strict=True) if part and rival)


def _merged(held: Location, new: Location) -> tuple[Location, str | None]:
    """A part that `new` does not replace stays only while it may still be true."""
    (position, address), (new_position, new_address) = split(held), split(new)
    position_fault = _fault(new_position, position)
    if new_position and not position_fault:
        address = _beside(new_position, position, address)
        position = new_position
    address_fault = _fault(new_address, address)
    if new_address and not address_fault:
        if position and position is not new_position and not _outlasts(position, address, new_address):
            position, position_fault = None if position_fault is _OLDER else new_position, None
        address = new_address
    elif position is not new_position or position is None:
        return held, position_fault or address_fault
    return join(position, address) or held, position_fault or address_fault


def _fault(new: Location | None, held: Location | None) -> str | None:
    if not (new and held):
        return None
    return _OLDER if older(new, held) else _VAGUER if adds_nothing(new, held) else None


def _beside(new_position: Location, position: Location | None, address: Location | None) -> Location | None:
    """What is left of an address once a new position has come."""
    if not address or new_position == position:
        return address
    if detail(address) < Detail.LANDMARK or (position and apart(new_position, position)):
        return None
    return replace(address, origin=Origin.EARLIER)


def _outlasts(position: Location, address: Location | None, new_address: Location) -> bool:
    """Whether a position may stay beside an address that came after it."""
    if address and detail(address) >= Detail.LANDMARK and origin_of(address) is not Origin.EARLIER:
        return not apart(new_address, address)
    return origin_of(position) is Origin.FIX or detail(new_address) < Detail.LANDMARK
