"""Describes a caller to the next party: the headers and bodies of an outgoing INVITE."""

import secrets
import time
from datetime import UTC, datetime
from urllib.parse import quote

from lxml import etree
from lxml.builder import ElementMaker

from keypulse.sip.body import PIDF, Part
from keypulse.sip.caller import Attachment, Caller, Location, Origin, Service
from keypulse.sip.content.civic import NAMESPACES as CIVIC_NAMESPACES
from keypulse.sip.content.identifiers import write_identifiers
from keypulse.sip.content.markup import Element, read_xml, well_formed
from keypulse.sip.content.methods import method_of, origin_of
from keypulse.sip.content.numbers import is_number
from keypulse.sip.content.pidf import read_places
from keypulse.sip.content.ranking import located, parts, rank, split
from keypulse.sip.content.references import EIDO_PURPOSE
from keypulse.sip.content.service import SERVICES, with_blocks
from keypulse.sip.content.text import clean
from keypulse.sip.headers import NameAddr, Params, Uri

_NAMESPACES: dict[str | None, str] = {
    None: "urn:ietf:params:xml:ns:pidf",
    "gp": "urn:ietf:params:xml:ns:pidf:geopriv10",
    "con": "urn:ietf:params:xml:ns:geopriv:conf",
    "gml": "http://www.opengis.net/gml",
    "gs": "http://www.opengis.net/pidflo/1.0",
}
_NAMESPACES.update((prefix, namespace) for prefix, (namespace, _) in CIVIC_NAMESPACES.items())
_MAKERS = {prefix: ElementMaker(namespace=name, nsmap=_NAMESPACES) for prefix, name in _NAMESPACES.items()}
_PIDF, _GP, _CA, _CON, _GML, _GS = (_MAKERS[prefix] for prefix in (None, "gp", "ca", "con", "gml", "gs"))
_MOBILITY = {Service.WIRELESS: "Mobile", Service.WIRELINE: "Fixed", Service.VOIP: "Unknown"}
_CAVEATS = {
    Origin.EARLIER: "Earlier address",
    Origin.BILLING: "Subscriber record, caller may be elsewhere",
    Origin.ROUTING: "Routing location, caller may be elsewhere",
}
"""What no method can say of an address."""


def describe(
    caller: Caller, domain: str, eido: str | None = None
) -> tuple[list[tuple[str, str]], list[Part]]:
    """The headers to add to an INVITE, and the parts to put beside its SDP. `eido` is the URL of ours."""
    identity = identity_of(caller, domain)
    headers = [("P-Asserted-Identity", str(identity))]
    if caller.key:
        headers.append(("P-Charge-Info", str(NameAddr(_phone(f"+1{caller.key}", domain)))))
    bodies = [
        Part(attachment.content_type, attachment.content, f"{secrets.token_hex(8)}@{domain.strip('[]')}")
        for attachment in attachments_for(
            caller, str(Uri("sip", identity.uri.user, identity.uri.host)), domain
        )
    ]
    cids = [(part.content_type, f"cid:{quote(part.content_id or '', safe='@')}") for part in bodies]
    if locations := [*(cid for kind, cid in cids if kind == PIDF), *caller.location_uris]:
        headers += [
            ("Geolocation", ", ".join(f"<{uri}>" for uri in locations)),
            ("Geolocation-Routing", "yes"),
        ]
    headers += [("Call-Info", f"<{cid}>;purpose={purpose_of(kind)}") for kind, cid in cids if kind != PIDF]
    headers += [("Call-Info", reference) for reference in _references(caller, eido)]
    return headers + write_identifiers(caller), bodies


def _references(caller: Caller, eido: str | None) -> list[str]:
    """A receiver may read only the first EIDO. Ours leads, unless another may know who is calling."""
    ours = [f"<{eido}>;purpose={EIDO_PURPOSE}"] if eido else []
    return [*caller.data_references, *ours] if caller.unconfirmed else [*ours, *caller.data_references]


def write_pidf(location: Location, entity: str) -> bytes:
    """A PIDF-LO document about the URI `entity`. Any area is written as its covering circle."""
    places = parts(location) if location.civic_source else [location]
    entries = (_tuple(place, name) for place, name in zip(places, ("location", "address"), strict=False))
    return _serialize(_PIDF.presence(*entries, entity=clean(entity)))


def sole_pidf(caller: Caller, entity: str) -> bytes:
    """One document with the caller's location and no other: the one that arrived, if it will do."""
    location, documents = located(caller), _locations(caller, entity)
    assert location
    if len(documents) == 1 and len(read_places(list(documents.values()), [])) == len(parts(location)):
        return next(iter(documents)).content
    return write_pidf(location, entity)


def _tuple(place: Location, name: str) -> Element:
    geopriv = _GP.geopriv(_GP("location-info", *_position(place), *_address(place)), _GP("usage-rules"))
    if method := method_of(place):
        geopriv.append(_GP.method(clean(method)))
    moment = datetime.fromtimestamp(place.determined or place.received or time.time(), UTC)
    return _PIDF("tuple", _PIDF.status(geopriv), _PIDF.timestamp(f"{moment:%Y-%m-%dT%H:%M:%SZ}"), id=name)


def identity_of(caller: Caller, domain: str) -> NameAddr:
    other = caller.other_number or ""
    if caller.callback or is_number(other):
        uri = _phone(f"+1{caller.callback}" if caller.callback else other, domain)
    elif other:
        user, _, host = other.rpartition("@") if "@" in other else (other, "", domain)
        uri = Uri("sip", quote(user, safe="+"), quote(host, safe=":"))
    else:
        # RFC 3323 section 4.1.1.3, and 3GPP's identity for a caller whose number is not known.
        uri = Uri.parse(
            "sip:anonymous@anonymous.invalid" if caller.anonymous else "sip:unavailable@unknown.invalid"
        )
    if caller.service is Service.WIRELESS:
        uri.params["oli"] = "62"
    return NameAddr(uri, clean(caller.name or ""))


def _phone(number: str, domain: str) -> Uri:
    params: Params = {"user": "phone"} if number.startswith("+") else {}
    return Uri("sip", quote(number, safe="+*"), domain.strip("[]"), params=params)


def purpose_of(content_type: str) -> str:
    return content_type.partition("/")[2].partition("+")[0]


def attachments_for(caller: Caller, entity: str, domain: str) -> list[Attachment]:
    """What arrived and is still true, and documents of our own for whatever that leaves unsaid."""
    blocks = [a for a in caller.attachments if a.content_type != PIDF]
    locations = _locations(caller, entity)
    said = with_blocks(Caller(), [*locations.values(), *_roots(blocks).values()])
    reference = f"{secrets.token_hex(8)}@{domain}"
    if caller.service and not said.service:
        blocks.append(_service_info(caller.service, caller.class_of_service, reference))
    if caller.carrier and not said.carrier:
        blocks.append(_provider_info(caller.carrier, reference, domain))
    return [*locations, *blocks]


def _locations(caller: Caller, entity: str) -> dict[Attachment, Element]:
    """The documents that arrived, if they give the caller's location. Ours leads, unless theirs does."""
    if not (location := located(caller)):
        return {}
    whole = _roots([a for a in caller.attachments if a.content_type == PIDF and well_formed(a.content)])
    # A HELD response only wraps a PIDF-LO, and cannot be passed on as one.
    arrived = {attachment: root for attachment, root in whole.items() if root.tag == "presence"}
    places = read_places(list(arrived.values()), [])
    if split(rank(*places)[0]) != split(location):
        arrived = {}
    elif _firsts(places) == split(location):
        return arrived
    return _roots([Attachment(PIDF, write_pidf(location, entity))]) | arrived


def _firsts(places: list[Location]) -> tuple[Location | None, Location | None]:
    """The position and the address that a receiver takes if it goes by RFC 5491's order alone."""
    return next((p for p in places if not p.civic), None), next((p for p in places if p.civic), None)


def _roots(attachments: list[Attachment]) -> dict[Attachment, Element]:
    return {each: root for each in attachments if (root := read_xml(each.content, [])) is not None}


def _service_info(service: Service, code: str | None, reference: str) -> Attachment:
    rows = [row for row in SERVICES if row[2] is service]
    kind, environment, _, _ = min(rows, key=lambda row: (row[3] != code, row[3] is not None))
    fields = {"ServiceEnvironment": environment, "ServiceType": kind, "ServiceMobility": _MOBILITY[service]}
    return _block("ServiceInfo", {"DataProviderReference": reference, **fields})


def _provider_info(carrier: str, reference: str, domain: str) -> Attachment:
    # The schema demands a contact and a language. We know only our own.
    fields = {"TypeOfProvider": "Telecom Provider", "ContactURI": f"sip:{domain}", "Language": "en"}
    return _block(
        "ProviderInfo", {"DataProviderReference": reference, "DataProviderString": carrier, **fields}
    )


def _block(name: str, fields: dict[str, str | None]) -> Attachment:
    namespace = f"urn:ietf:params:xml:ns:EmergencyCallData:{name}"
    make = ElementMaker(namespace=namespace, nsmap={None: namespace})
    root = make(
        f"EmergencyCallData.{name}", *(make(tag, clean(text)) for tag, text in fields.items() if text)
    )
    return Attachment(f"application/EmergencyCallData.{name}+xml", _serialize(root))


def _position(location: Location) -> list[Element]:
    if location.lat is None or location.lon is None:
        return []
    solid = location.altitude_m is not None
    system = f"urn:ogc:def:crs:EPSG::{4979 if solid else 4326}"
    pos = _GML.pos(
        " ".join(str(v) for v in (location.lat, location.lon, location.altitude_m) if v is not None)
    )
    if location.uncertainty_m is None:
        shape = _GML.Point(pos, srsName=system)
    else:
        radius = _GS.radius(str(location.uncertainty_m), uom="urn:ogc:def:uom:EPSG::9001")
        shape = _GS("Sphere" if solid else "Circle", pos, radius, srsName=system)
    return [shape] if location.confidence is None else [shape, _CON.confidence(str(location.confidence))]


def _address(location: Location) -> list[Element]:
    civic = dict(location.civic)
    if location.host_text and not civic:
        civic["LOC"] = "ALI host: " + location.host_text.replace("\n", ", ")
    elif caveat := _CAVEATS.get(origin_of(location)):
        civic["LOC"] = f"{caveat}, {civic.get('LOC', '')}".removesuffix(", ")
    elements = [
        _MAKERS[prefix](name, clean(civic[name]))
        for prefix, (_, names) in CIVIC_NAMESPACES.items()
        for name in names
        if name in civic
    ]
    return [_CA.civicAddress(*elements)] if elements else []


def _serialize(root: Element) -> bytes:
    etree.cleanup_namespaces(root)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True)
