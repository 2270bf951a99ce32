"""What the gateway adds to a caller's own account, the same for a live call and for `translate`."""

from keypulse.gateway.directory.routing.lines import with_record
from keypulse.gateway.directory.routing.route import Sector
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import SourceDefaults
from keypulse.sip.caller import Caller, Service
from keypulse.sip.content import with_identifiers
from keypulse.sip.content.numbers import without_failure_numbers
from keypulse.sip.content.ranking import located, rank
from keypulse.sip.frozen import replace


def complete(caller: Caller, source: SourceDefaults, router: Router, domain: str) -> Caller:
    """The caller, with NENA identifiers, its source's defaults where it is silent, and its line's record."""
    caller = without_failure_numbers(caller)
    from_tower = router.sector(caller.key or caller.callback or "") is not None
    caller = replace(
        caller,
        service=caller.service or (Service.WIRELESS if from_tower else source.service),
        class_of_service=caller.class_of_service or source.class_of_service,
        carrier=caller.carrier or source.carrier,
    )
    return with_identifiers(with_record(caller, router.county.subscribers), domain)


def presentable(caller: Caller, called: str | None) -> Caller:
    """03-002 calls it anonymous when a PSAP's own number is dialled and no caller's number comes with it."""
    withheld = called is not None and not (caller.callback or caller.unconfirmed)
    return replace(caller, anonymous=True) if withheld else caller


def with_sector(caller: Caller, sector: Sector | None) -> Caller:
    """For a party that has no tower list: the cell face's position, unless the call has something better."""
    if not sector:
        return caller
    return replace(caller, location=rank(located(caller), replace(sector.location, civic={}))[0])
