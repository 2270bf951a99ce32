"""Everything that a message or a document says about the caller."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, islice

from keypulse.sip.body import MAX_PARTS, PIDF, Part, read_parts
from keypulse.sip.caller import Attachment, Caller, Location
from keypulse.sip.content.identifiers import read_identifiers
from keypulse.sip.content.identity import is_from_focus, read_identity, with_elin
from keypulse.sip.content.language import read_languages, read_medium
from keypulse.sip.content.markup import Element, read_xml
from keypulse.sip.content.numbers import is_failure_number, nanp, user_of, without_failure_numbers
from keypulse.sip.content.pidf import is_pidf, read_places
from keypulse.sip.content.ranking import rank
from keypulse.sip.content.references import (
    MAX_DATA_REFERENCES,
    MAX_REFERENCES,
    is_eido,
    read_data_references,
    read_geolocation,
)
from keypulse.sip.content.service import classify, with_blocks
from keypulse.sip.content.text import clean_warnings, narrow
from keypulse.sip.content.updates import repeats, updated
from keypulse.sip.frozen import replace
from keypulse.sip.headers import Uri
from keypulse.sip.message import MAX_MESSAGE, Message

__all__ = [
    "MAX_REFERENCES",
    "is_news",
    "moved",
    "read_caller",
    "read_document",
    "read_documents",
    "read_update",
    "relocated",
    "warned",
    "with_data",
    "with_update",
]

log = logging.getLogger(__name__)

_BLOCK_TYPE = re.compile(r"application/emergencycalldata\.([a-z0-9.-]{1,40})(\+[a-z]{1,10})?")
_BLOCK_NAMES = {
    name.lower(): name
    for name in ("ProviderInfo", "ServiceInfo", "DeviceInfo", "SubscriberInfo", "Comment", "Control", "VEDS")
} | {"ecall.msd": "eCall.MSD"}


def read_caller(
    invite: Message,
    *,
    callback_headers: Sequence[str] = ("P-Asserted-Identity", "From"),
    key_headers: Sequence[str] = ("P-Charge-Info",),
    trusted: bool = True,
) -> Caller:
    """Never raises: what cannot be read is left out, with a warning."""
    references = read_data_references(invite, [])
    has_eido, focus = any(map(is_eido, references)), is_from_focus(invite)
    transferred = has_eido or (focus and bool(invite.get("Referred-By")))
    if transferred and (focus or not _vouches(invite, callback_headers, trusted)):
        # Its From is a bridge's or a PSAP's.
        caller = Caller(warnings=() if has_eido else ("a bridge transferred the call, and gave no EIDO",))
    else:
        caller = read_identity(invite, callback_headers, key_headers, trusted)
    call_id, incident_id = read_identifiers(invite)
    caller = replace(caller, nena_call_id=call_id, nena_incident_id=incident_id, unconfirmed=transferred)
    return with_elin(_with_content(warned(caller, *invite.warnings), invite))


def _vouches(invite: Message, callback_headers: Sequence[str], trusted: bool) -> bool:
    """Whether an INVITE describes a caller, by a location or an asserted identity."""
    asserted = any(invite.get(name) for name in callback_headers if name.lower() != "from")
    return bool(invite.get("Geolocation")) or (trusted and asserted)


def read_documents(documents: Sequence[bytes]) -> Caller:
    """What these locations and blocks say, together."""
    warnings: list[str] = []
    found = _read_documents([Part("application/xml", each) for each in documents], warnings)
    return _with_documents(Caller(), found, warnings)


def read_document(document: bytes) -> Caller:
    """The caller that a bare PIDF-LO, HELD response or additional-data block describes."""
    warnings: list[str] = []
    documents = _read_documents([Part("application/xml", document)], warnings)
    entities = (presence.get("entity", "") for d in documents for presence in d.elements("presence"))
    # A presence URI is shaped like a SIP one.
    entity = Uri.parse(re.sub(r"^pres:", "sip:", next(entities, "")[:500]))
    callback, user = nanp(str(entity)), user_of(entity)
    other = user if not callback and (user.startswith("+") or is_failure_number(user)) else None
    caller = without_failure_numbers(Caller(callback=callback, other_number=other))
    if not documents:
        warnings.append("the document is neither a location nor additional data")
    return _with_documents(caller, documents, warnings)


def read_update(message: Message) -> Caller:
    """What a re-INVITE or UPDATE says of the caller's location and service."""
    return _with_content(warned(Caller(), *message.warnings), message)


def is_news(news: Caller, known: Caller) -> bool:
    """Whether an update brings a location, a location URI or a reference to data that `known` lacks."""
    placed = news.location is not None and not repeats(news.location, known.location)
    data = not set(news.data_references) <= set(known.data_references)
    return placed or data or news.location_uris not in ((), known.location_uris)


def moved(caller: Caller, message: Message) -> Caller | None:
    """The caller after a re-INVITE or UPDATE, or None if it brings no new location or location URI."""
    news = read_update(message)
    return with_update(caller, news) if is_news(news, caller) else None


def with_update(caller: Caller, news: Caller) -> Caller:
    """The caller after a message that gave `news`."""
    after = relocated(caller, news)
    # A URI that the sender has stopped giving could put the old place back at the next rebid.
    stale = after.location != caller.location
    uris = news.location_uris or (() if stale else caller.location_uris)
    data = tuple(dict.fromkeys([*news.data_references, *caller.data_references]))[:MAX_DATA_REFERENCES]
    return replace(after, location_uris=uris, data_references=data)


def relocated(caller: Caller, news: Caller, *, late: bool = False) -> Caller:
    """The caller at the better of its location and that in `news`. Its numbers and identifiers stay.

    Attachments replace those of the same type. `late` is for an answer that a message has overtaken.
    """
    if news.location is None:
        return warned(caller, *news.warnings)
    location, fault = updated(caller.location, news.location, late=late)
    taken = [
        each for each in news.attachments if each.content_type != PIDF or location is not caller.location
    ]
    fresh = {attachment.content_type for attachment in taken}
    kept = (attachment for attachment in caller.attachments if attachment.content_type not in fresh)
    served = caller if caller.service else news
    caller = replace(
        caller,
        location=location,
        fallback=rank(location, news.location, news.fallback, caller.location, caller.fallback)[1],
        attachments=_carriable([*taken, *kept]),
        service=served.service,
        class_of_service=served.class_of_service or caller.class_of_service,
        carrier=caller.carrier or news.carrier,
        name=caller.name or news.name,
    )
    set_aside = [f"a later location was set aside: {fault}"] if fault else []
    return warned(classify(caller), *set_aside, *news.warnings)


def with_data(caller: Caller, blocks: Sequence[Attachment]) -> Caller:
    """The caller with these documents too. Where two disagree, the one that the call had first stands."""
    attachments = _carriable(list(dict.fromkeys([*caller.attachments, *blocks])))
    roots = (read_xml(each.content, []) for each in attachments if each.content_type.endswith("xml"))
    told = with_blocks(caller, [root for root in roots if root is not None])
    return classify(replace(told, attachments=attachments))


def _carriable(attachments: list[Attachment]) -> tuple[Attachment, ...]:
    """No more than one message could bring, however many updates add new kinds. The oldest go first."""
    sizes = accumulate(len(each.content) for each in attachments[:MAX_PARTS])
    return tuple(each for each, size in zip(attachments, sizes, strict=False) if size <= MAX_MESSAGE)


def warned(caller: Caller, *warnings: str) -> Caller:
    return replace(caller, warnings=clean_warnings([*caller.warnings, *warnings]))


@dataclass(frozen=True)
class _Document:
    attachment: Attachment
    content_id: str | None
    root: Element | None

    @property
    def locates(self) -> bool:
        return self.attachment.content_type == PIDF

    def elements(self, tag: str) -> list[Element]:
        return [] if self.root is None else list(islice(self.root.iter(tag), 1))


def _with_content(caller: Caller, message: Message) -> Caller:
    # The body passes through other people's parsers, and a surprise from one must not cost the call.
    try:
        return _with_body(caller, message)
    except Exception:
        log.exception("a message's body could not be read")
        return warned(caller, "the body could not be read")


def _with_body(caller: Caller, message: Message) -> Caller:
    parts, warnings = read_parts(message)
    documents = _read_documents(parts, warnings)
    listed = read_geolocation(message, warnings)
    ids = listed.content_ids
    present = [document.content_id for document in documents if document.locates]
    warnings += [
        f"Geolocation names cid:{i[:80]}, which is not a location in the body"
        for i in ids
        if i not in present
    ]
    if present and not ids:
        warnings.append("the body has a location that no Geolocation header names")
    documents.sort(
        key=lambda d: (not d.locates, ids.index(d.content_id) if d.content_id in ids else len(ids))
    )
    data = read_data_references(message, warnings)
    caller = replace(
        caller,
        location_uris=tuple(listed.uris),
        data_references=data,
        languages=read_languages(message),
        medium=read_medium(message),
    )
    return _with_documents(caller, documents, warnings, listed.positions)


def _with_documents(
    caller: Caller, documents: list[_Document], warnings: list[str], positions: Sequence[Location] = ()
) -> Caller:
    places = read_places([d.root for d in documents if d.locates and d.root is not None], warnings)
    location, fallback = rank(*places, *positions)
    attachments = tuple(d.attachment for d in documents)
    caller = replace(caller, location=location, fallback=fallback, attachments=attachments)
    return warned(classify(with_blocks(caller, [d.root for d in documents if d.root is not None])), *warnings)


def _read_documents(parts: list[Part], warnings: list[str]) -> list[_Document]:
    """The parts that are locations or additional data, going by their content before their label."""
    documents = []
    for part in parts:
        is_xml = part.content_type.endswith("xml") or narrow(part.content).startswith(b"<")
        root = read_xml(part.content, warnings, part.charset) if is_xml else None
        if kind := _type_of(root, part.content_type):
            if part.content_type not in (kind.lower(), "application/xml"):
                warnings.append(f"a part labelled {part.content_type[:60]} was read as {kind}")
            documents.append(_Document(Attachment(kind, part.content), part.content_id, root))
    return documents


def _type_of(root: Element | None, label: str) -> str | None:
    if root is not None and is_pidf(root):
        return PIDF
    by_content = None if root is None else _BLOCK_TYPE.fullmatch(f"application/{root.tag!s}+xml")
    if block := by_content or _BLOCK_TYPE.fullmatch(label):
        return f"application/EmergencyCallData.{_BLOCK_NAMES.get(block[1], block[1])}{block[2] or ''}"
    return PIDF if label == PIDF else None
