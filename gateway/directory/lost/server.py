"""Answers LoST's requests from the county's data. No I/O."""

import hashlib
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import islice

from keypulse.gateway.directory.lost import documents
from keypulse.gateway.directory.lost.areas import point_in, read_area
from keypulse.gateway.directory.lost.documents import LANGUAGE, LOST, SERVER_NAME, LostError
from keypulse.gateway.directory.lost.uris import uri_of
from keypulse.gateway.directory.lost.urns import ROLES, lineage, role_of
from keypulse.gateway.directory.routing.county import County
from keypulse.gateway.directory.routing.route import Zoning
from keypulse.gateway.directory.routing.settings import Zone
from keypulse.sip.content.coordinates import read_system
from keypulse.sip.content.markup import Element
from keypulse.sip.content.pidf import read_places
from keypulse.sip.content.shapes import SHAPES
from keypulse.sip.content.text import clean

_PROFILES = {"geodetic-2d": (*SHAPES,), "civic": ("civicaddress",), None: (*SHAPES, "civicaddress")}
"""What a location of each may hold. One with no profile is taken for what it is (section 12.1)."""
_MOST_VIAS = 16

_Place = Callable[[str], Zoning]
"""What the data says of a location, for one role."""


@dataclass(frozen=True)
class _Provider:
    name: str
    uri: str


@dataclass(frozen=True, kw_only=True)
class LostServer:
    county: County
    name: str
    sip_host: str
    expires: float
    """Seconds."""

    def answer(self, request: bytes) -> bytes:
        try:
            return documents.write(self._respond(request))
        except LostError as error:
            return self.refusal(error)

    def refusal(self, error: LostError) -> bytes:
        return documents.write(LOST.errors(_exception(error), source=self.name))

    def _respond(self, document: bytes) -> Element:
        try:
            request = documents.read(document)
        except ValueError as error:
            raise LostError("badRequest", f"the request {error}") from None
        match request.tag:
            case "findservice":
                return self._find(request)
            case "listservices":
                return LOST.listServicesResponse(_list(request, lambda role: True), self._path(request))
            case "listservicesbylocation":
                place, used = self._locate(request)
                services = _list(request, lambda role: bool(self._provider(place, role)))
                return LOST.listServicesByLocationResponse(services, self._path(request), used)
            case "getserviceboundary":
                raise LostError("notFound", "this server gives out no boundaries")
        raise LostError("badRequest", "the document is no LoST request")

    def _find(self, request: Element) -> Element:
        path, asked = self._path(request), _service(request)
        if not asked:
            raise LostError("badRequest", "the request names no service")
        place, used = self._locate(request)
        service, provider = self._nearest_service(place, asked)
        warnings = []
        if service != asked:
            warnings.append(LostError("serviceSubstitution", f"there is no {asked} here"))
        if request.get("validateLocation") in ("true", "1") and _chosen(request)[1].tag == "civicaddress":
            warnings.append(LostError("locationValidationUnavailable", "this server only routes"))
        warned = [LOST.warnings(*map(_exception, warnings), source=self.name)] if warnings else []
        return LOST.findServiceResponse(self._mapping(service, provider), *warned, path, used)

    def _nearest_service(self, place: _Place, asked: str) -> tuple[str, _Provider]:
        known = {urn: role for urn in lineage(asked) if (role := role_of(urn))}
        if not known:
            raise LostError("serviceNotImplemented", f"there is no {asked} anywhere in this county")
        for urn, role in known.items():
            if provider := self._provider(place, role):
                return urn, provider
        if not place("psap"):
            raise LostError("notFound", "the location is in no one zone of this county")
        fix = "it needs a sip: destination, or one that is in routing.numbers"
        raise LostError("serviceNotImplemented", f"there is no {asked} here that SIP can reach: {fix}")

    def _locate(self, request: Element) -> tuple[_Place, Element]:
        """The place, and the `locationUsed` that names it."""
        location, content = _chosen(request)
        if not (name := clean(location.get("id", ""))):
            raise LostError("badRequest", "the location has no id")
        place = self._address(location) if content.tag == "civicaddress" else self._area(content)
        return place, LOST.locationUsed(id=name)

    def _address(self, location: Element) -> _Place:
        if not (civic := next((each.civic for each in read_places([location], []) if each.civic), None)):
            raise LostError("locationInvalid", "the address is empty")
        zoning = self.county.of_address(civic) if civic.keys() & {"RD", "A6"} else Zoning()
        return lambda role: zoning

    def _area(self, shape: Element) -> _Place:
        try:
            read_system(*shape.iter("*"))
        except ValueError as error:
            raise LostError("SRSInvalid", str(error)) from None
        try:
            area = read_area(shape)
        except ValueError as error:
            raise LostError("locationInvalid", str(error)) from None
        boundaries = self.county.boundaries

        @cache
        def place(role: str) -> Zoning:
            """An agency with boundaries of its own need not be the one at the PSAP's point."""
            if not boundaries:
                return Zoning()
            if role == "psap":
                return self.county.at(*point_in(area, boundaries.routing))
            layer = boundaries.services.get(role)
            own = self.county.at(*point_in(area, layer)) if layer else Zoning()
            return own if role in own.agencies else place("psap")

        return place

    def _provider(self, place: _Place, role: str) -> _Provider | None:
        zoning = place(role)
        if role == "psap":
            return self._psap(zoning) if zoning else None
        agency = self.county.agencies(zoning).get(role)
        uri = (
            agency and agency.destination and uri_of(agency.destination, self.county.settings, self.sip_host)
        )
        return _Provider(agency.name, uri) if agency and uri else None

    def _psap(self, zoning: Zoning) -> _Provider:
        """A call to 911 here is routed afresh, which also lets its class of service choose."""
        county, settings = self.county, self.county.settings
        zone = settings.zones.get(zoning.esn or "", Zone())
        destination = zone.destination or zoning.psap or settings.default
        uri = None if zone.wireless or zone.voip else uri_of(destination, settings, self.sip_host)
        name = county.atlas and county.atlas.psap_named(destination)
        name = name or zone.name or county.labels(zoning.esn).get("name") or str(destination)
        return _Provider(name, uri or f"sip:911@{self.sip_host}")

    def _mapping(self, service: str, provider: _Provider) -> Element:
        return LOST.mapping(
            LOST.displayName(clean(provider.name), {LANGUAGE: "en"}),
            LOST.service(service),
            LOST.uri(provider.uri),
            *([LOST.serviceNumber("911")] if role_of(service) == "psap" else []),
            expires=_moment(time.time() + self.expires) if self.expires else "NO-CACHE",
            lastUpdated=_moment(self.county.loaded),
            source=self.name,
            sourceId=hashlib.sha256(f"{provider.name} {provider.uri}".encode()).hexdigest()[:32],
        )

    def _path(self, request: Element) -> Element:
        vias = [via.get("source", "").strip() for via in islice(request.iterfind("path/via"), _MOST_VIAS + 1)]
        if not all(map(SERVER_NAME.fullmatch, vias)):
            raise LostError("badRequest", "a via has no server's name")
        if len(vias) > _MOST_VIAS or self.name.lower() in map(str.lower, vias):
            raise LostError("loop", "the request has been here before, or at too many servers")
        return documents.path([*vias, self.name])


def _service(request: Element) -> str:
    return clean(request.findtext("service", ""))


def _chosen(request: Element) -> tuple[Element, Element]:
    """The first location whose profile is known, and its shape or address."""
    if not (locations := request.findall("location")):
        raise LostError("badRequest", "the request has no location")
    for location in (each for each in locations if each.get("profile") in _PROFILES):
        if (content := next(location.iter(*_PROFILES[location.get("profile")]), None)) is not None:
            return location, content
        if profile := location.get("profile"):
            raise LostError("locationInvalid", f"the location has nothing of the profile {profile}")
    names = (re.sub(r"[^\w.:-]", "", each.get("profile", "")[:64], flags=re.ASCII) for each in locations[:8])
    unsupported = " ".join(name or "none" for name in names)
    raise LostError(
        "locationProfileUnrecognized", "use geodetic-2d or civic", unsupportedProfiles=unsupported
    )


def _list(request: Element, is_offered: Callable[[str], bool]) -> Element:
    """The services just below the one that is named, or else those at the top (sections 10 and 11)."""
    offered = [urn for urn, role in ROLES.items() if is_offered(role)]
    parent = _service(request).lower()
    below = (urn for urn in offered if urn.rpartition(".")[0] == parent)
    return LOST.serviceList(
        " ".join(dict.fromkeys(below if parent else (lineage(urn)[-1] for urn in offered)))
    )


def _exception(error: LostError) -> Element:
    return LOST(error.name, {"message": clean(error.message), LANGUAGE: "en", **error.attributes})


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
