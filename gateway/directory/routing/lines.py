"""Which subscriber's record, if any, may speak for a call."""

from dataclasses import replace

from keypulse.gateway.directory.routing.keys import by_exchange
from keypulse.gateway.directory.routing.subscriber import Subscriber
from keypulse.gateway.directory.routing.subscribers import Subscribers
from keypulse.sip.caller import Caller, Location, Origin, Service
from keypulse.sip.content.identity import elins_in
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import Standing, apart, located, rank, split, standing

_INDOORS = ("FLR", "UNIT", "ROOM", "SEAT")


def line_of(caller: Caller, subscribers: Subscribers) -> Subscriber | None:
    """A PBX's ELIN may come as the key. A mobile's record may be from before its number was ported."""
    if _is_wireless(caller):
        return None
    elin, own = (
        subscribers.find(None if by_exchange(each or "") else each) for each in (caller.key, caller.callback)
    )
    if elin and not elin.may_move:
        return elin
    return own if own and own.service is not Service.WIRELESS else None


def shell_of(caller: Caller, subscribers: Subscribers) -> Subscriber | None:
    """The record of a key. It has the key's ESN, and an address that is nobody's."""
    record = subscribers.find(caller.key or caller.callback)
    is_key = record and (
        caller.key or by_exchange(record.number) or record.class_of_service in ("WPH1", "WPH2")
    )
    return record if is_key else None


def needs_record(caller: Caller) -> bool:
    return standing(_without_elin(located(caller))) <= Standing.RECORD


def lacks_record(caller: Caller, subscribers: Subscribers) -> bool:
    """Whether its number is one that the table should have, and has not."""
    number = caller.callback or ""
    keyed = by_exchange(number) or (caller.key and caller.service is not Service.WIRELINE)
    if not (subscribers and number) or keyed or _is_wireless(caller) or number.startswith("911"):
        return False
    return not (subscribers.find(number) or line_of(caller, subscribers))


def with_record(caller: Caller, subscribers: Subscribers) -> Caller:
    """The caller, at its line's address if it has no place of its own."""
    if not (subscribers and needs_record(caller) and (record := line_of(caller, subscribers))):
        return caller
    own, location = _without_elin(caller.location), record.location(sure=_is_fixed(caller, record))
    if standing(location) >= standing(own) and standing(location) > Standing.NOWHERE:
        location = _beside(location, split(own)[1])
        caller = replace(caller, location=location, fallback=rank(own, caller.fallback)[0])
    vouched = record.may_move or origin_of(location) is Origin.SUBSCRIBER
    if vouched and caller.service in (None, record.service):
        stated = record.class_of_service or caller.class_of_service
        caller = replace(caller, service=record.service, class_of_service=stated)
    return replace(
        caller, name=record.name or caller.name, carrier=record.cells.get("carrier", caller.carrier)
    )


def _is_wireless(caller: Caller) -> bool:
    return caller.service is Service.WIRELESS or caller.class_of_service in ("WRLS", "WPH1", "WPH2", "MOBL")


def _is_fixed(caller: Caller, record: Subscriber) -> bool:
    """A call that has a key or a location server is a fixed line's only if it says so."""
    address = split(caller.location)[1]
    if address and origin_of(address) is not Origin.DEFAULT and apart(address, record.location()):
        return False
    roving = (
        caller.location_uris or caller.key not in (None, record.number) or caller.class_of_service == "VOIP"
    )
    return caller.service is Service.WIRELINE or (caller.service is None and not roving)


def _beside(location: Location, address: Location | None) -> Location:
    """With the floor or the room that a PBX has sent, and no street for."""
    if not address or origin_of(address) is Origin.DEFAULT:
        return location
    indoors = {name: address.civic[name] for name in _INDOORS if name in address.civic}
    return replace(location, civic={**location.civic, **indoors})


def _without_elin(location: Location | None) -> Location | None:
    """A number in NAM would otherwise pass for a landmark."""
    if not (location and "NAM" in location.civic and all(elins_in(location.civic["NAM"]))):
        return location
    return replace(
        location, civic={element: text for element, text in location.civic.items() if element != "NAM"}
    )
