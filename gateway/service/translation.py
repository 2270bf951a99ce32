"""What a saved INVITE or location document would become, worked out with no network and no trunks."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.files import read_bytes
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.intake import complete, presentable
from keypulse.gateway.calls.legs import Presented, new_call_id
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.trunks.formats import Spill
from keypulse.gateway.sides.trunks.presentation import Presenter
from keypulse.sip.caller import Location
from keypulse.sip.content import called_user, is_emergency, read_caller, read_document, read_file
from keypulse.sip.content.identity import with_elin
from keypulse.sip.content.ranking import is_placed
from keypulse.sip.message import Message, SipError


@dataclass(frozen=True)
class Translation:
    record: CallRecord
    spill: Spill | None
    """None where the destination is not a trunk group."""
    screens: Mapping[str, str] = field(default_factory=dict)
    """By the address of each link that serves the call. `record.ali` is the first."""


def read_saved(path: Path) -> Message | bytes:
    """The INVITE or XML document in a file."""
    try:
        saved = read_file(read_bytes(path))
    except SipError as error:
        raise UserError(f"{path}: is neither a SIP INVITE nor an XML document: {error}") from None
    if isinstance(saved, Message) and saved.method != "INVITE":
        raise UserError(f"{path}: is a SIP {saved.method or 'response'}; save the INVITE that began the call")
    return saved


def translate(saved: Path | str | Message | bytes, config: Config, source: str | None = None) -> Translation:
    """As for the first call after a start, from the `[sources]` entry named.

    `saved` is a file's path, or what `read_saved` or a file holds. Raises UserError.
    """
    if source and source not in config.sources:
        raise UserError(f"the configuration has no [sources.{source}]")
    saved = _message_or_document(saved)
    router, defaults = config.load_router(), config.source(source)
    record = CallRecord(id=new_call_id(), source=source)
    if isinstance(saved, Message):
        caller = read_caller(
            saved,
            callback_headers=config.sip.callback_headers,
            key_headers=config.sip.key_headers,
            trusted=defaults.trusted,
        )
        record.sip_call_id, record.called = saved.get("Call-ID"), router.first_listed(called_user(saved))
        if not (is_emergency(saved) or record.called):
            record.warn("this is not an emergency call, so a running gateway would answer 404")
    else:
        caller = with_elin(read_document(saved))
    if caller.location_uris and not is_placed(caller):
        record.warn("the location is by reference, which only a running gateway fetches")
    if caller.unconfirmed and caller.data_references:
        record.warn("the call is a transfer, and only a running gateway fetches its EIDO")
    caller = complete(caller, defaults, router, config.sip.domain)
    route = router.route(caller, called=record.called, source=defaults)
    record.describe(replace(caller, location=_never_received(caller.location)))
    record.routed(route)

    ali = AliDatabase(config.ali, config.pools(), EventStream(), sector=router.sector)
    listing, spill = Listing(record.id, presentable(caller, record.called), route, record.started), None
    if isinstance(route.destination, ToGroup):
        group = route.destination.name
        shown = Presenter(group, config.groups[group], ali).present(listing, trunk=1)
        record.presented(Presented(group=group, spill=str(shown.spill), pani=shown.pani))
        record.warn(*shown.warnings)
        spill = shown.spill
    record.ali = ali.render(listing, record.pani, record.group)
    screens = {
        str(link.listen): ali.displays.of_link(link).screens.render(listing, record.pani)
        for link in config.ali.links_of(record.group)
    }
    return Translation(record, spill, screens)


def _never_received(location: Location | None) -> Location | None:
    """A file does not say when its location came, and must translate alike every time."""
    if location is None:
        return None
    source = location.civic_source and replace(location.civic_source, received=None)
    return replace(location, received=None, civic_source=source)


def _message_or_document(saved: Path | str | Message | bytes) -> Message | bytes:
    """Bytes that are no INVITE are taken for a document, whose faults are warnings."""
    if isinstance(saved, bytes):
        with suppress(SipError):
            if isinstance(found := read_file(saved), Message) and found.method == "INVITE":
                return found
    return read_saved(Path(saved)) if isinstance(saved, Path | str) else saved
