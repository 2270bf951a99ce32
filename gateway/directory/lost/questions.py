"""The client's side of `findService`: the question, and what its answer says. No I/O."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import islice

from lxml import etree

from keypulse.gateway.directory.lost import documents
from keypulse.gateway.directory.lost.documents import LANGUAGE, LOST, SERVER_NAME, LostError
from keypulse.gateway.directory.lost.urns import role_of
from keypulse.sip.caller import Location
from keypulse.sip.content import write_pidf
from keypulse.sip.content.markup import Element, text_of
from keypulse.sip.content.text import clean

ABOUT_THE_PLACE = ("notFound", "locationInvalid", "SRSInvalid", "locationProfileUnrecognized")
"""Errors that the caller's other location may not get."""
FAULTS = ("badRequest", "forbidden", "internalError", "loop", "serverError", "serverTimeout")
"""Errors that say nothing of the county, and that someone must put right."""

_ERRORS = (*ABOUT_THE_PLACE, *FAULTS, "serviceNotImplemented")
_WARNINGS = ("defaultMappingReturned", "serviceSubstitution", "locationValidationUnavailable")
_SPELLINGS = {name.lower(): name for name in (*_ERRORS, *_WARNINGS)}
_IDS = "urn:emergency:xml:ns:lostExt:Ids"
_MOST = 8
"""Mappings, URIs or warnings that are read."""
_LONGEST_URI = 1024


@dataclass(frozen=True, kw_only=True)
class Question:
    service: str
    place: Location
    """A position or an address. A question may not have both (section 12.1)."""
    call_id: str | None = None
    incident_id: str | None = None
    asked: tuple[str, ...] = ()
    """The servers that have redirected it."""


@dataclass(frozen=True, kw_only=True)
class ServiceMapping:
    service: str
    name: str
    uris: tuple[str, ...]
    expires: float | None
    """A time, which is infinite for `NO-EXPIRATION`. None for `NO-CACHE`."""
    default: bool = False
    """The server could not place the caller."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Redirect:
    target: str
    source: str | None


def write_question(question: Question) -> bytes:
    place = question.place
    located = etree.fromstring(write_pidf(place, "")).findall(".//{*}location-info/*")
    root = LOST.findService(
        LOST.location(*located, id="caller", profile="civic" if place.civic else "geodetic-2d"),
        LOST.service(question.service),
        *([documents.path(list(question.asked))] if question.asked else []),
        recursive="true",
    )
    if question.call_id and question.incident_id:
        identifiers = {"callId": clean(question.call_id), "incidentTrackingId": clean(question.incident_id)}
        etree.SubElement(root, f"{{{_IDS}}}emergencyCallIncidentId", identifiers, {"nena": _IDS})
    return documents.write(root)


def read_answer(document: bytes, service: str) -> ServiceMapping | Redirect:
    """Raises LostError for an error, and ValueError for whatever is no answer."""
    root = documents.read(document)
    if root.tag == "errors" and (errors := _exceptions([root])):
        raise errors[0]
    if root.tag == "redirect" and (target := _server(root, "target")):
        return Redirect(target, _server(root, "source"))
    mappings = [_mapping(each, service) for each in islice(root.iterchildren("mapping"), _MOST)]
    if root.tag != "findserviceresponse" or not mappings:
        raise ValueError("is no mapping, error or redirect")
    best = min(mappings, key=lambda each: (not each.uris, role_of(each.service) != role_of(service)))
    warnings = _exceptions(root.findall("warnings"))
    # An error is given as a warning when a default comes with it (section 13).
    default = any(each.name in (*_ERRORS, "defaultMappingReturned") for each in warnings)
    return replace(best, default=default, warnings=tuple(map(str, warnings)))


def _mapping(element: Element, service: str) -> ServiceMapping:
    names = sorted(element.findall("displayname"), key=lambda name: name.get(LANGUAGE, "en")[:2] != "en")
    uris = ((each.text or "").strip() for each in islice(element.iterchildren("uri"), _MOST))
    return ServiceMapping(
        service=clean(element.findtext("service", "")) or service,
        name=next(filter(None, map(text_of, names)), ""),
        uris=tuple(uri for uri in uris if 0 < len(uri) <= _LONGEST_URI),
        expires=_expiry(element.get("expires", "").strip().upper()),
    )


def _expiry(text: str) -> float | None:
    """One that cannot be read allows no caching."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return math.inf if text == "NO-EXPIRATION" else None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _exceptions(containers: list[Element]) -> list[LostError]:
    elements = islice((each for container in containers for each in container), _MOST)
    return [
        LostError(_SPELLINGS.get(str(each.tag), str(each.tag)), clean(each.get("message", ""), 100))
        for each in elements
    ]


def _server(element: Element, attribute: str) -> str | None:
    name = element.get(attribute, "").strip().removesuffix(".").lower()
    return name if SERVER_NAME.fullmatch(name) else None
