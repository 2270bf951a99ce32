"""Reads who is calling, and from where, in the EIDO of a call that has been transferred (NENA-STA-021)."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import Any

from keypulse.sip.body import PIDF
from keypulse.sip.caller import Attachment, Caller, Location, Origin
from keypulse.sip.content.dereference import FetchError
from keypulse.sip.content.eido_writer import CALLER, ROUTING, TOWER, Json
from keypulse.sip.content.identifiers import is_identifier
from keypulse.sip.content.identity import identified_by, with_elin
from keypulse.sip.content.markup import as_bytes
from keypulse.sip.content.pidf import MAX_LOCATIONS
from keypulse.sip.content.ranking import Standing, parts, rank, standing
from keypulse.sip.content.reader import read_documents, relocated, warned, with_data
from keypulse.sip.content.references import MAX_DATA_REFERENCES, MAX_REFERENCES, is_uri, write_reference
from keypulse.sip.content.text import clean, decode
from keypulse.sip.message import MAX_MESSAGE

MAX_COMPONENTS = 256
"""Of each kind."""

_TYPE = "locationTypeDescriptionRegistryText"
_STAND_INS = {TOWER.lower(): Origin.CELL, ROUTING.lower(): Origin.ROUTING}


class WrongIncidentError(FetchError):
    pass


def read_eido(document: bytes, call_id: str | None = None, incident_id: str | None = None) -> Caller:
    """The caller of the call with these identifiers, where the INVITE gave any. Raises FetchError."""
    eido = _parse(document)
    call = _Call(eido, _choose_call(eido, call_id, incident_id))
    caller = replace(
        identified_by(call.callbacks()),
        name=call.name(),
        location_uris=call.location_uris(),
        data_references=call.data_references(),
        nena_call_id=_identifier(call.component),
        nena_incident_id=_identifier(eido),
    )
    blocks = read_documents(_documents(call.data, "additionalDataByValue", MAX_DATA_REFERENCES))
    caller = with_data(_placed(caller, call.locations), [*_not_pidf(blocks.attachments)])
    return with_elin(caller)


def with_eido(caller: Caller, told: Caller) -> Caller:
    """What an EIDO says of who is calling outranks the INVITE. Their locations are ranked as any two are."""
    if told.callback or told.other_number or told.anonymous:
        caller = _identified(caller, told)
    else:
        caller = warned(caller, "the EIDO does not say who is calling")
    caller = replace(
        caller,
        name=told.name or caller.name,
        service=caller.service or told.service,
        class_of_service=caller.class_of_service or told.class_of_service,
        carrier=caller.carrier or told.carrier,
        location_uris=_union(told.location_uris, caller.location_uris)[:MAX_REFERENCES],
        data_references=_union(caller.data_references, told.data_references)[:MAX_DATA_REFERENCES],
    )
    places = tuple(each for each in told.attachments if each.content_type == PIDF)
    # A stand-in beside the INVITE's own location is no news, and so no cause for a warning.
    if standing(told.location) >= standing(caller.location):
        caller = relocated(caller, replace(told, attachments=places))
    return with_data(caller, [*_not_pidf(told.attachments)])


def _identified(caller: Caller, told: Caller) -> Caller:
    """A location that only another party's INVITE gives is kept, but must be confirmed."""
    if other := (told.callback, told.other_number) != (caller.callback, caller.other_number):
        caller = replace(_disowned(caller, told), callback=told.callback, other_number=told.other_number)
    doubtful = (
        other and bool(caller.location or caller.location_uris) and not (told.location or told.location_uris)
    )
    return replace(caller, anonymous=told.anonymous, ani_failure=False, unconfirmed=doubtful)


def _disowned(caller: Caller, told: Caller) -> Caller:
    """Without what was said of, or looked up for, a party who has turned out not to be the caller."""
    if not (caller.callback or caller.other_number):
        return caller
    caller = replace(caller, name=None, key=None, service=None, class_of_service=None)
    looked_up = caller.location and (caller.location.host_text or caller.location.origin is Origin.HOST)
    if told.location or told.location_uris or looked_up:
        return replace(caller, location=None, fallback=None, location_uris=(), attachments=())
    return caller


class _Call:
    """One call's components. With no links of its own, an incident's only call has them all."""

    def __init__(self, eido: Json, component: Json) -> None:
        self._eido, self.component = eido, component
        self._alone = len(_objects(eido, "callComponent")) <= 1
        people = self._linked([component], "personReference", "personComponent")
        callers = [each for each in people if CALLER.lower() in map(str.lower, _texts(each, _ROLE))]
        # Of two people who have called, neither need be the one on this call.
        self._people = callers if len(callers) == 1 else []
        self._owners = [component, *self._people]
        self.locations = self._linked(self._owners, "locationReference", "locationComponent")
        self.data = self._linked(self._owners, "additionalDataReference", "additionalDataComponent")

    def callbacks(self) -> list[str]:
        """The call's own come before its caller's. Where nothing links one, it must be the only one."""
        found = self._linked(self._owners, "callBackReference", "callbackComponent")
        linked = any(_objects(owner, "callBackReference") for owner in self._owners)
        return _texts(found[0], "callBackInformationUri") if found and (linked or len(found) == 1) else []

    def name(self) -> str | None:
        people = (each for person in self._people for each in _objects(person, "ncPersonComponent"))
        name = next((each for person in people for each in _objects(person, "name")), {})
        spelt = (" ".join(_name_parts(name, fields)) for fields in _NAMES)
        return next(filter(None, map(clean, spelt)), None)

    def location_uris(self) -> tuple[str, ...]:
        """Only the caller's own, since whatever one gives will be taken for that."""
        own = (each for each in self.locations if _text(each, _TYPE).lower() == CALLER.lower())
        uris = filter(is_uri, (_text(each, "locationByReferenceUrl") for each in own))
        return tuple(dict.fromkeys(uris))[:MAX_REFERENCES]

    def data_references(self) -> tuple[str, ...]:
        pairs = (
            (_text(each, "additionalDataByReferenceUrl"), _text(each, "urlPurpose")) for each in self.data
        )
        return tuple(dict.fromkeys(filter(None, (write_reference(*pair) for pair in pairs))))[
            :MAX_DATA_REFERENCES
        ]

    def _linked(self, owners: list[Json], link: str, kind: str) -> list[Json]:
        every = _objects(self._eido, kind)
        if not (names := [_text(each, "$ref") for owner in owners for each in _objects(owner, link)]):
            return every if self._alone else []
        by_name = {_text(each, "$id"): each for each in every}
        return [by_name[name] for name in dict.fromkeys(names) if name in by_name]


_ROLE = "personIncidentRoleRegistryText"
_NAMES = (("personFullName",), ("personGivenName", "personSurName"))


def _name_parts(name: Json, fields: tuple[str, ...]) -> Iterator[str]:
    return (_text(each, "value") for field in fields for each in _objects(name, field)[:1])


def _parse(document: bytes) -> Json:
    try:
        eido = json.loads(decode(document, None, []).lstrip("\ufeff"), strict=False)
    except (ValueError, RecursionError):
        raise FetchError("its answer is not JSON") from None
    if not isinstance(eido, dict) or not _text(eido, "$id") or "eidoVersion" not in eido:
        raise FetchError("its answer is not an EIDO")
    if (version := str(eido["eidoVersion"])[:20].strip()).partition(".")[0] != "1":
        raise FetchError(f"its answer is of version {version!r}, and only version 1 is read")
    return eido


def _choose_call(eido: Json, call_id: str | None, incident_id: str | None) -> Json:
    """A call keeps its identifier when incidents merge, and a bridge may give it a new one."""
    calls = _objects(eido, "callComponent")
    if ours := [each for each in calls if call_id and _text(each, "$id").lower() == call_id.lower()]:
        return ours[0]
    stranger = call_id and calls and not incident_id
    if stranger or (incident_id and _text(eido, "$id").lower() != incident_id.lower()):
        raise WrongIncidentError("it is about another incident")
    incoming = [each for each in calls if _text(each, "direction").lower() in ("incoming", "")]
    if len(incoming) > 1:
        raise FetchError("it has several calls, and does not say which this is", broken=False)
    return incoming[0] if incoming else {}


def _placed(caller: Caller, components: list[Json]) -> Caller:
    """The incident's own location, and a responder's, are not where the caller is."""
    places: list[Location | None] = []
    for kind in (CALLER.lower(), *_STAND_INS):
        alike = [each for each in components if _text(each, _TYPE).lower() == kind]
        # Where the documents have no timestamps the first wins, so the newest goes first.
        alike.sort(key=_updated, reverse=True)
        if not (documents := _documents(alike, "locationByValue", MAX_LOCATIONS)):
            continue
        read = read_documents(documents)
        own = [*parts(read.location), *parts(read.fallback)]
        told = warned(with_data(caller, read.attachments), *read.warnings)
        if origin := _STAND_INS.get(kind):
            # Passed on without its type, the document would be taken for the caller's.
            own, told = (
                [_standing_in(each, origin) for each in own],
                replace(told, attachments=caller.attachments),
            )
        caller, places = told, [*places, *own]
    location, fallback = rank(*places)
    return replace(caller, location=location, fallback=fallback)


def _updated(component: Json) -> float:
    try:
        return datetime.fromisoformat(_text(component, "lastUpdateTimeStamp")).timestamp()
    except (ValueError, OverflowError, OSError):
        return 0


def _standing_in(place: Location, origin: Origin) -> Location:
    """Its own method may say less for it than its type does."""
    demoted = replace(place, origin=origin)
    return place if standing(place) is Standing.CELL or standing(place) <= Standing.DEFAULT else demoted


def _documents(components: list[Json], field: str, most: int) -> list[bytes]:
    """No more than one message could bring."""
    documents, room = [], MAX_MESSAGE
    for text in islice(filter(None, (_text(each, field) for each in components)), most):
        if len(document := as_bytes(text)) <= room:
            documents.append(document)
            room -= len(document)
    return documents


def _not_pidf(attachments: tuple[Attachment, ...]) -> Iterator[Attachment]:
    return (each for each in attachments if each.content_type != PIDF)


def _union(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(first + second))


def _identifier(component: Json) -> str | None:
    return name if is_identifier(name := _text(component, "$id")) else None


def _several(parent: Json, name: str) -> list[Any]:
    """One value is taken for a list of one."""
    value = parent.get(name)
    return value[:MAX_COMPONENTS] if isinstance(value, list) else [value]


def _objects(parent: Json, name: str) -> list[Json]:
    return [each for each in _several(parent, name) if isinstance(each, dict)]


def _texts(parent: Json, name: str) -> list[str]:
    return [each.strip() for each in _several(parent, name) if isinstance(each, str)]


def _text(parent: Json, name: str) -> str:
    return next(iter(_texts(parent, name)), "")
