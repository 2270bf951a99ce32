"""The mark that a recorded place needs wherever it is printed, if it is not the caller's own."""

from keypulse.gateway.base.events import Json
from keypulse.sip.content.methods import read_method

_MARKS = {
    "cell": "Cell site",
    "table": "Cell site",
    "default": "Default",
    "host": "From an ALI host",
    "earlier": "Earlier",
    "subscriber": "Subscriber record",
    "billing": "Subscriber record, may be elsewhere",
    "routing": "Routing location, may be elsewhere",
}


def origin(location: Json, *, of_address: bool = False) -> str:
    """A record from release 0.1.0 has only the method."""
    source = (of_address and location.get("civic_source")) or location
    return str(source.get("origin") or read_method(source.get("method")).origin)


def marked(text: str, location: Json, *, of_address: bool = False) -> str:
    mark = _MARKS.get(origin(location, of_address=of_address))
    return f"{mark}: {text}" if mark and text else text
