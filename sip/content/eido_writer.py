"""Describes a caller in an Emergency Incident Data Object (NENA-STA-021), for the target of a transfer."""

import json
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from keypulse.sip.caller import Caller, Location, Origin
from keypulse.sip.content.markup import as_text
from keypulse.sip.content.methods import RELAYED, origin_of
from keypulse.sip.content.ranking import Standing, located, standing
from keypulse.sip.content.references import read_reference
from keypulse.sip.content.text import clean
from keypulse.sip.content.writer import attachments_for, identity_of, purpose_of, sole_pidf, write_pidf
from keypulse.sip.headers import Uri

EIDO = "application/emergency.eido+json"
ACCEPT = f'{EIDO};version="1"'
CALLER, TOWER, ROUTING = "Caller", "TowerLocation", "RoutingLocation"
"""The location types that say where a call is from."""

Json = dict[str, Any]

_TYPES = {
    **dict.fromkeys((Origin.FIX, Origin.STATED, Origin.REGISTERED, Origin.SUBSCRIBER, Origin.HOST), CALLER),
    **dict.fromkeys((Origin.CELL, Origin.TABLE), TOWER),
}


def write_eido(caller: Caller, domain: str, started: float) -> bytes:
    """Of an answered call that has NENA identifiers. `domain` names the agency and the element."""
    prologue = {"lastUpdateTimeStamp": _stamp(time.time()), "updatedByAgencyReference": {"$ref": domain}}

    def components(kind: str, *each: Json) -> list[Json]:
        """The same component has the same id in every fetch."""
        ids = (uuid.uuid5(uuid.NAMESPACE_URL, f"{caller.nena_call_id}/{kind}/{n}") for n in range(len(each)))
        return [{"$id": str(name), **prologue, **fields} for name, fields in zip(ids, each, strict=True)]

    uri = identity_of(caller, domain).uri
    entity = str(Uri("sip", uri.user, uri.host))
    known = caller.callback or caller.other_number or caller.anonymous
    callbacks = components("callback", *[{"callBackInformationUri": [str(uri)]}] * bool(known))
    locations = components("location", *_locations(caller, entity))
    data = components("data", *_data(caller, entity, domain))
    links = {"callBackReference": _links(callbacks)[0]} if callbacks else {}
    people = components("person", _person(caller) | links)
    call = {
        "$id": caller.nena_call_id,
        "standardPrimaryCallType": "emergency",
        "direction": "incoming",
        "callStartTimestamp": _stamp(started),
        "callStateRegistryText": "callAnswered",
        "locationReference": _links(locations),
        "additionalDataReference": _links(data),
        "personReference": _links(people),
    }
    agency = {"$id": domain, "agencyRoleDescriptionRegistryText": ["CallReceiving"], "agencyType": ["psap"]}
    eido = {
        "$id": caller.nena_incident_id,
        **prologue,
        "eidoVersion": "1.0",
        "issuingElementIdentification": domain,
        "agencyComponent": components("agency", agency),
        "callComponent": components("call", _filled(call) | links),
        "callbackComponent": callbacks,
        "personComponent": people,
        "locationComponent": locations,
        "additionalDataComponent": data,
    }
    return json.dumps(_filled(eido)).encode()


def _person(caller: Caller) -> Json:
    named = {"name": [{"personFullName": [{"value": clean(caller.name)}]}]} if caller.name else None
    role = {"personIncidentRoleRegistryText": [CALLER], "callIdentifier": [caller.nena_call_id]}
    return _filled(role | {"ncPersonComponent": named})


def _locations(caller: Caller, entity: str) -> Iterator[Json]:
    kind = "locationTypeDescriptionRegistryText"
    if location := located(caller):
        yield {kind: _type_of(location), "locationByValue": as_text(sole_pidf(caller, entity))}
    if caller.fallback and standing(caller.fallback) is Standing.CELL:
        yield {kind: TOWER, "locationByValue": as_text(write_pidf(caller.fallback, entity))}
    yield from ({kind: CALLER, "locationByReferenceUrl": uri} for uri in caller.location_uris)


def _type_of(location: Location) -> str:
    """A place that the caller may not be at is only one that the call was routed by."""
    kind = _TYPES.get(origin_of(location), ROUTING)
    return ROUTING if kind == CALLER and location.method == RELAYED else kind


def _data(caller: Caller, entity: str, domain: str) -> Iterator[Json]:
    """A block that is not XML cannot be a JSON string, and goes only in an INVITE."""
    for block in attachments_for(replace(caller, location=None), entity, domain):
        if text := as_text(block.content):
            yield {"additionalDataByValue": text, "urlPurpose": purpose_of(block.content_type)}
    for uri, purpose in map(read_reference, caller.data_references):
        yield {"additionalDataByReferenceUrl": uri, "urlPurpose": purpose}


def _links(components: list[Json]) -> list[Json]:
    return [{"$ref": each["$id"]} for each in components]


def _filled(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value}


def _stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
