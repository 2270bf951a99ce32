"""The configuration that ships for trying Keypulse out, and a caller to try it with."""

import socket
import tomllib
from importlib.resources import files
from pathlib import Path

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.service.config import Config
from keypulse.sip.caller import Caller, Location

CALLER = Caller(
    callback="9195550100",
    name="Test call",
    location=Location(
        lat=35.7804,
        lon=-78.6391,
        uncertainty_m=25,
        civic={"country": "US", "A1": "NC", "A3": "Larkfield", "RD": "Alder", "STS": "Ln", "HNO": "12"},
    ),
)
ESRD, SIP_PSAP = "9192110113", "9195550111"
USUAL_PORTS = {"SIP": 5060, "HTTP": 8911, "ALI": 4100}
_ZONES = {"101": "West Heron", "102": "East Heron", "201": "Larkfield", "301": "Tern Lake chemical works"}


def demo_settings() -> Json:
    return tomllib.loads(files(__package__).joinpath("data/demo.toml").read_text())


def mapped_settings() -> Json:
    """The demo's, with the example county's zones. They share its PSAP and its agencies."""
    settings = demo_settings()
    routing = settings["routing"]
    routing["zones"] = {esn: routing["zones"]["101"] | {"name": name} for esn, name in _ZONES.items()}
    routing["files"] = {"boundaries": str(files(__package__).joinpath("data/boundaries.geojson"))}
    return settings


def tandem_settings(psap: str) -> Json:
    """Those, with a tandem on a span of its own, and a number that reaches the SIP URI `psap`."""
    settings = mapped_settings()
    settings["spans"]["t2"] = {"type": "loop"}
    settings["routing"]["numbers"] = {SIP_PSAP: psap}
    ends = {"point_code": "1-1-1", "peer_point_code": "2-2-2"}
    north = {"m3ua": "tcp-listen:127.0.0.1:0", **ends, "circuits": {"t2:1-24": 1}}
    return settings | {"tandems": {"north": north}}


def demo_config(folder: Path, ports: dict[str, int] = USUAL_PORTS, settings: Json | None = None) -> Config:
    """Its records go into `folder`. Port 0 is any that is free."""
    settings = settings or demo_settings()
    sip, http, ali = (f"127.0.0.1:{ports[name]}" for name in USUAL_PORTS)
    listeners = {
        "sip": settings["sip"] | {"listen": [f"udp:{sip}", f"tcp:{sip}"]},
        "http": {"listen": http},
        "ali": {"listen": [f"tcp:{ali}"]},
    }
    return validate(Config, settings | listeners, "the demo", folder)


def is_free(port: int) -> bool:
    """On loopback, for both UDP and TCP."""
    with socket.socket() as stream, socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            stream.bind(("127.0.0.1", port))
            datagrams.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
