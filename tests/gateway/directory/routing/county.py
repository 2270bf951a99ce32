"""Builds routers from data given in a test."""

import json

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.sip.caller import Caller, Location

ZONES = {str(esn): {"destination": f"psap{esn}"} for esn in range(101, 110)}
TOWER_HEADER = (
    "ChangeNew,Longitude,Latitude,CarrierID,TowerID,Type,StreetAdd,Town,ST,Elev,Eunits,NoFaces,Range,Runits,"
    "AntOrientation,PANIList In OrderOf Faces"
)


def load(folder, settings=None, **files):
    """Each keyword is a kind of file, and gives its text or bytes."""
    for kind, content in files.items():
        (folder / kind).write_bytes(content.encode() if isinstance(content, str) else content)
    section = {"default": "fallback", "zones": ZONES, "files": {kind: kind for kind in files}}
    return Router.load(RoutingSettings.model_validate(section | (settings or {}), context={"folder": folder}))


def refusal(folder, **files):
    with pytest.raises(UserError) as error:
        load(folder, **files)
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


def esn_at(router, lat, lon):
    return router.route(Caller(location=Location(lat=lat, lon=lon))).esn
