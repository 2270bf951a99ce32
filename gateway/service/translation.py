"""What a saved or captured INVITE, or a location, would become, with no network and no trunks."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.base.events import EventStream
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.calls.intake import complete, presentable
from keypulse.gateway.calls.legs import Presented, new_call_id
from keypulse.gateway.calls.record import CallRecord
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.captures.call import CapturedCall
from keypulse.gateway.directory.captures.frames import is_capture
from keypulse.gateway.directory.captures.reader import choose
from keypulse.gateway.directory.captures.source import name_of
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.trunks.formats import Spill
from keypulse.gateway.sides.trunks.presentation import Presenter
from keypulse.sip.caller import Caller, Location
from keypulse.sip.content import called_user, is_emergency, read_caller, read_document
from keypulse.sip.content.identity import with_elin
from keypulse.sip.content.ranking import is_placed
from keypulse.sip.message import Message

log = logging.getLogger(__name__)

NOT_EMERGENCY = "this is not an emergency call, so a running gateway would answer 404"


@dataclass(frozen=True)
class Translation:
    record: CallRecord
    spill: Spill | None
    """None where the destination is not a trunk group."""
    screens: Mapping[str, str] = field(default_factory=dict)
    """By the address of each link that serves the call. `record.ali` is the first."""
    capture: CapturedCall | None = None
    """The call as its file has it. None for a document, or a message that was given as an object."""


def read_saved(path: Path, call_id: str | None = None) -> Message | bytes:
    """The XML document in a file, or the INVITE of its first call, or of the one with this Call-ID."""
    first = _first(path, call_id)
    return first if isinstance(first, bytes) else first.invite


def translate(saved: Path | str | Message | bytes, config: Config, source: str | None = None) -> Translation:
    """As for the first call after a start, from the `[sources]` entry named.

    `saved` is a file's path, or what `read_saved` or a file holds. Of several calls it takes the first.
    Raises UserError.
    """
    return Translator(config, source).translate(_call_or_document(saved))


def translate_all(
    saved: Path | str | bytes, config: Config, source: str | None = None, *, call_id: str | None = None
) -> Iterator[Translation]:
    """Each call in a capture, a log or a saved file, or those whose Call-ID is or begins with `call_id`."""
    translator = Translator(config, source)
    yield from map(translator.translate, choose(Path(saved) if isinstance(saved, str) else saved, call_id))


class Translator:
    """Reads the county's files once, for any number of calls."""

    def __init__(self, config: Config, source: str | None = None) -> None:
        if source and source not in config.sources:
            raise UserError(f"the configuration has no [sources.{source}]")
        self.config, self._source = config, source
        self._router, self._defaults = config.load_router(), config.source(source)

    def translate(self, saved: CapturedCall | Message | bytes) -> Translation:
        if isinstance(saved, CapturedCall):
            return replace(self.translate(saved.invite), capture=saved)
        record = CallRecord(id=new_call_id(), source=self._source)
        caller = (
            self._caller(saved, record) if isinstance(saved, Message) else with_elin(read_document(saved))
        )
        if caller.location_uris and not is_placed(caller):
            record.warn("the location is by reference, which only a running gateway fetches")
        if caller.unconfirmed and caller.data_references:
            record.warn("the call is a transfer, and only a running gateway fetches its EIDO")
        caller = complete(caller, self._defaults, self._router, self.config.sip.domain)
        route = self._router.route(caller, called=record.called, source=self._defaults)
        record.describe(replace(caller, location=_never_received(caller.location)))
        record.routed(route)
        return self._deliver(
            record, Listing(record.id, presentable(caller, record.called), route, record.started)
        )

    def _caller(self, invite: Message, record: CallRecord) -> Caller:
        record.sip_call_id, record.called = (
            invite.get("Call-ID"),
            self._router.first_listed(called_user(invite)),
        )
        if not (is_emergency(invite) or record.called):
            record.warn(NOT_EMERGENCY)
        return read_caller(
            invite,
            callback_headers=self.config.sip.callback_headers,
            key_headers=self.config.sip.key_headers,
            trusted=self._defaults.trusted,
        )

    def _deliver(self, record: CallRecord, listing: Listing) -> Translation:
        config, spill = self.config, None
        ali = AliDatabase(config.ali, config.pools(), EventStream(), sector=self._router.sector)
        if isinstance(listing.route.destination, ToGroup):
            group = listing.route.destination.name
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


def _first(saved: Path | bytes, call_id: str | None = None) -> CapturedCall | bytes:
    first, *more = islice(choose(saved, call_id), 2)
    if more:
        log.warning("%s: has several calls, and the first was taken: %s", name_of(saved), first)
    return first


def _call_or_document(saved: Path | str | Message | bytes) -> CapturedCall | Message | bytes:
    """Bytes that are no capture and hold no INVITE are taken for a document, whose faults are warnings."""
    if isinstance(saved, Message):
        return saved
    try:
        return _first(Path(saved) if isinstance(saved, str) else saved)
    except UserError:
        if isinstance(saved, bytes) and not is_capture(saved):
            return saved
        raise
