"""Builds routers from data given in a test."""

import json

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.sip.caller import Caller, Location

ZONES = {str(esn): {"destination": f"psap{esn}"} for esn in range(101, 110)}
TOWER_HEADER = (
    "ChangeNew,Longitude,Latitude,CarrierID,TowerID,Type,StreetAdd,Town,ST,Elev,Eunits,NoFaces,Range,Runits,"
    "AntOrientation,PANIList In OrderOf Faces"
)


def load(folder, settings=None, **files):
    """Each keyword is a kind of file. It gives the text or bytes, or else the setting that names the file."""
    for kind, content in files.items():
        if isinstance(content, str | bytes):
            (folder / kind).write_bytes(content.encode() if isinstance(content, str) else content)
            files[kind] = kind
    context = {"folder": folder}
    ali = AliSettings.model_validate({"subscribers": files.pop("subscribers", [])}, context=context)
    section = {"default": "fallback", "zones": ZONES, "files": files} | (settings or {})
    return Router.load(RoutingSettings.model_validate(section, context=context), ali.subscribers)


def warnings_of(router, folder):
    return "\n".join(router.county.problems.warnings).replace(f"{folder}/", "")


def refusal(folder, settings=None, **files):
    with pytest.raises(UserError) as error:
        load(folder, settings, **files)
    return str(error.value).replace(f"{folder}/", "")


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(esn, *coordinates, kind="Polygon", name="ESN"):
    return {
        "type": "Feature",
        "properties": {name: esn},
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def esn_of_number(router, number):
    return router.route(Caller(callback=number)).esn


def at_address(text):
    """From `HNO=214|RD=Kestrel`."""
    return Caller(location=Location(civic=dict(part.split("=") for part in text.split("|"))))


def esn_at(router, lat, lon):
    return router.route(Caller(location=Location(lat=lat, lon=lon))).esn
