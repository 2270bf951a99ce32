"""A county's polygons: its ESN zones, and the service boundaries of NENA's GIS data model."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from keypulse.gateway.directory.routing.digits import parse_esn
from keypulse.gateway.directory.routing.shapes import Areas, area_of, circle
from keypulse.gateway.directory.routing.street_columns import ESN, HOUSE, OPTIONAL_ESN
from keypulse.gateway.directory.tables.columns import Column, Trap
from keypulse.gateway.directory.tables.kinds import Kind
from keypulse.gateway.directory.tables.problems import Problems, Reading
from keypulse.gateway.directory.tables.reader import read_tables
from keypulse.gateway.directory.tables.settings import DataFile

_MAP_TOLERANCE = 2e-5
"""Degrees: about two metres."""

_AGENCIES = {"police": "police law le", "fire": "fire fd", "medical": "medical ems ambulance"}
"""The words for each, in a column's heading, a layer's name or a service URN."""
_NAME = Column("name", "", False, others="dsplayname displayname agency")
_BY_SERVICE = Trap(
    "^(w|v|wireless|voip)esn$",
    "(?!0+$).+",
    "would give those calls another zone; a zone's wireless and voip settings do that here",
)


class Provider(NamedTuple):
    """Who serves a service boundary."""

    name: str
    uri: str
    number: str
    esn: str | None

    def __str__(self) -> str:
        return self.name or self.uri


@dataclass
class _Feature:
    wkb: bytes | None
    esn: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    provider: Provider | None = None
    urn: str = ""


def _zone(wkb: bytes | None, esn: str, name: str, *agencies: str) -> _Feature:
    if not esn:
        raise ValueError("has no ESN; give it one in the column ESN")
    named = zip(("name", *_AGENCIES), (name, *agencies), strict=True)
    # A field called fire may as well hold a flag or a code.
    words = {
        kind: text
        for kind, text in named
        if re.search(r"[^\W\d_]{2}", text) and text not in ("True", "False")
    }
    return _Feature(wkb, parse_esn(esn), words)


def _service(wkb: bytes | None, uri: str, urn: str, number: str, name: str, esn: str) -> _Feature:
    zone = None if esn in ("", "0") else parse_esn(esn)
    return _Feature(wkb, zone, provider=Provider(name, uri, number, zone), urn=urn)


_KINDS = [
    Kind(
        "zones",
        (ESN, _NAME, *(Column(kind, "", False, others=words) for kind, words in _AGENCIES.items())),
        _zone,
        "polygons",
        needs_shape=True,
        traps=[_BY_SERVICE],
        unless=f"serviceuri pani esrd esrdesrk {HOUSE.others}",
    ),
    Kind(
        "service boundaries",
        (
            Column("ServiceURI"),
            Column("ServiceURN", "", False),
            Column("ServiceNum", "", False),
            _NAME,
            OPTIONAL_ESN,
        ),
        _service,
        "polygons",
        needs_shape=True,
        several=True,
    ),
    Kind("the county's limit", (), _Feature, "polygons", needs_shape=True, several=True, named="provision"),
]


class Boundaries:
    def __init__(
        self, paths: Sequence[Path | DataFile], known_esn: Callable[[object], str], problems: Problems
    ) -> None:
        self.labels: dict[str, dict[str, str]] = {}
        """For each ESN, its `name` and its agencies' names, as far as its polygons agree."""
        self.limits: list[BaseGeometry] = []
        """The area that the county answers for, where it says."""
        self._known_esn, self._problems = known_esn, problems
        self._zones: list[tuple[str, BaseGeometry]] = []
        self._services = defaultdict[str, list[tuple[Provider, BaseGeometry]]](list)
        self._unzoned: list[tuple[str, ValueError]] = []
        for reading, number, feature in read_tables(paths, _KINDS, problems):
            try:
                self._add(reading, number, feature)
            except ValueError as error:
                problems.error(f"{reading.at(number)}: {error}")
        for unzoned in () if self.has_psaps else self._unzoned:
            problems.reject(*unzoned)
        if self.limits and not (self._zones or self._services):
            problems.error("routing.files.boundaries: has no polygons with a column ESN or ServiceURI")
        self.zones = Areas(self._zones)
        self.services = {role: Areas(areas) for role, areas in self._services.items()}
        """By `psap`, `police`, `fire` and `medical`."""

    def __len__(self) -> int:
        return len(self.zones) + sum(map(len, self.services.values()))

    @property
    def has_psaps(self) -> bool:
        """Then an ESN needs no zone: a zone's purpose is to give a destination, and a PSAP's polygon does."""
        return "psap" in self._services

    def find(self, lat: float, lon: float) -> str | None:
        return self.zones.find(lat, lon)

    def reaches(self, lat: float, lon: float, radius_m: float, esn: str) -> bool:
        """Whether a circle takes in some of a zone. One with no boundary may be wherever no other is sure."""
        area = circle(lat, lon, radius_m)
        for other, shape in self.zones.near(area):
            if other == esn and shape.intersects(area):
                return True
            if shape.covers(area):
                return False
        return esn not in self.labels

    @property
    def routing(self) -> Areas[Any]:
        """The layer that decides where a call goes."""
        return self.zones or self.services.get("psap", self.zones)

    def outlines(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Each ESN or PSAP, and its GeoJSON geometry: thinned, and largest first so that none is hidden."""
        return (
            (label, mapping(shape.simplify(_MAP_TOLERANCE))) for label, shape in reversed(self.routing.areas)
        )

    def _add(self, reading: Reading, number: int, feature: _Feature) -> None:
        shape, flaw = area_of(feature.wkb)
        if flaw:
            what = f" (ESN {feature.esn})" if feature.esn else ""
            self._problems.warnings.append(f"{reading.at(number)}{what} was repaired: {flaw}")
        if feature.provider:
            self._add_service(reading, number, feature, feature.provider, shape)
        elif feature.esn:
            self._add_zone(feature.esn, feature.labels, shape)
            if error := self._lack_of_zone(feature.esn):
                self._unzoned.append((reading.at(number), error))
        else:
            self.limits.append(shape)

    def _add_zone(self, esn: str, labels: dict[str, str], shape: BaseGeometry) -> None:
        self._zones.append((esn, shape))
        self.labels[esn] = dict(self.labels.get(esn, labels).items() & labels.items())

    def _add_service(
        self, reading: Reading, number: int, feature: _Feature, provider: Provider, shape: BaseGeometry
    ) -> None:
        role = _role(feature.urn, reading.table.name or reading.path.stem)
        sole = role == "psap" or reading.path not in self._problems.layers
        if feature.esn and sole and not self._lack_of_zone(feature.esn):
            self._add_zone(feature.esn, {}, shape)
            self._problems.tally(
                reading, number, "its ESN has a zone, which is used in place of its ServiceURI"
            )
        elif role:
            self._services[role].append((provider, shape))
        elif feature.urn:
            self._problems.tally(reading, number, f"left out, as no call or transfer goes to {feature.urn}")
        else:
            raise ValueError("is of no known service; give it a ServiceURN, or name its layer as NENA does")

    def _lack_of_zone(self, esn: str) -> ValueError | None:
        try:
            self._known_esn(esn)
        except ValueError as error:
            return error
        return None


def _role(urn: str, layer: str) -> str | None:
    """A URN that names an agency decides. Then the layer does, since many have `sos` on every polygon."""
    roles = {"psap": "psap"} | _AGENCIES
    steps = urn.lower().rpartition(":")[2].split(".")
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", layer)]
    joined = re.sub(r"(polygon|boundary|boundaries)$", "", layer.lower())
    stated = [role for role, names in _AGENCIES.items() if set(names.split()) & set(steps)]
    named = [role for role, names in roles.items() if set(names.split()) & {*words, joined}]
    general = not urn or steps[-1] in ("sos", "psap")
    if stated or not general:
        return next(iter(stated), None)
    return named[0] if len(named) == 1 else "psap" if urn else None
