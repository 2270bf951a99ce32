"""What a message's headers point to: locations (RFC 6442) and additional data (RFC 7852 section 6.1)."""

import re
import time
from dataclasses import dataclass, field
from urllib.parse import unquote

from keypulse.sip.caller import Location
from keypulse.sip.content.coordinates import read_number, read_position
from keypulse.sip.headers import read_params
from keypulse.sip.message import Message

MAX_REFERENCES = 8
MAX_DATA_REFERENCES = 16
EIDO_PURPOSE = "emergency-eido"

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[!#-;=?-~]{1,2000}")
_DATA_PURPOSE = re.compile(r"EmergencyCallData\.[a-z0-9.-]{1,40}|emergency-eido", re.IGNORECASE | re.ASCII)


@dataclass
class Geolocation:
    """What the header lists, each kind in its order (RFC 6442 section 4.1)."""

    content_ids: list[str] = field(default_factory=list)
    uris: list[str] = field(default_factory=list)
    positions: list[Location] = field(default_factory=list)


def read_geolocation(message: Message, warnings: list[str]) -> Geolocation:
    found = Geolocation()
    for uri in _listed(message)[:MAX_REFERENCES]:
        scheme, rest = uri[:4].lower(), uri[4:]
        if scheme == "cid:":
            found.content_ids.append(unquote(rest).strip("<"))
        elif scheme == "geo:":
            found.positions += filter(None, [_read_geo(rest, warnings)])
        elif not is_uri(uri):
            warnings.append("a Geolocation value is not a URI")
        elif uri not in found.uris:
            found.uris.append(uri)
    return found


def read_data_references(message: Message, warnings: list[str]) -> tuple[str, ...]:
    """Call-Info values, written afresh so that they can be sent on."""
    found = []
    for value in message.values("Call-Info"):
        uri, _, rest = value.removeprefix("<").partition(">" if value.startswith("<") else ";")
        purpose = (read_params(f";{rest}")[1].get("purpose") or "").strip('"')
        if reference := write_reference(uri.strip(), purpose):
            found.append(reference)
    if len(found := list(dict.fromkeys(found))) > MAX_DATA_REFERENCES:
        warnings.append(f"only the first {MAX_DATA_REFERENCES} references to additional data were kept")
    return tuple(found[:MAX_DATA_REFERENCES])


def is_uri(text: str) -> bool:
    return _URI.fullmatch(text) is not None


def is_presence(uri: str) -> bool:
    """Whether a location URI is one to subscribe to."""
    return uri.partition(":")[0].lower() in ("sip", "sips", "pres")


def write_reference(uri: str, purpose: str) -> str | None:
    """A Call-Info value, if these name additional data or an EIDO that is outside the message."""
    usable = _DATA_PURPOSE.fullmatch(purpose) and is_uri(uri) and uri[:4].lower() != "cid:"
    return f"<{uri}>;purpose={purpose}" if usable else None


def read_reference(reference: str) -> tuple[str, str]:
    """The URI and the purpose in what `write_reference` wrote."""
    uri, _, purpose = reference[1:].partition(">;purpose=")
    return uri, purpose


def is_block(reference: str) -> bool:
    """Whether it is to one of RFC 7852's own five kinds. A vehicle's data, for one, is only passed on."""
    kind = read_reference(reference)[1].lower().partition(".")[2]
    return kind in ("providerinfo", "serviceinfo", "deviceinfo", "subscriberinfo", "comment")


def is_eido(reference: str) -> bool:
    return read_reference(reference)[1].lower() == EIDO_PURPOSE


def _listed(message: Message) -> list[str]:
    """Without its brackets, a `geo:` URI has been cut at its commas, and its parameters are its own."""
    uris: list[str] = []
    for value in message.values("Geolocation"):
        if value.startswith("<"):
            uris.append(value[1:].partition(">")[0].strip())
        elif uris and uris[-1][:4].lower() == "geo:" and value[0] in "+-.0123456789":
            uris[-1] += f",{value}"
        else:
            uris.append(value if value[:4].lower() == "geo:" else value.partition(";")[0].strip())
    return uris


def _read_geo(text: str, warnings: list[str]) -> Location | None:
    """RFC 5870 section 3. A query, which a phone's maps add, says nothing of the place."""
    numbers, params = read_params(unquote(text[:200]).partition("?")[0])
    try:
        if (system := params.get("crs") or "wgs84").lower() != "wgs84":
            raise ValueError(f"its coordinate system {system[:50]!r} is not WGS 84")
        (lat, lon), height = read_position([each.strip() for each in numbers.split(",")], "")
    except ValueError as error:
        warnings.append(f"a geo: URI was dropped: {error}")
        return None
    radius = _uncertainty(params.get("u"), warnings)
    shape = "Point" if radius is None else "Circle" if height is None else "Sphere"
    return Location(
        lat=lat, lon=lon, altitude_m=height, uncertainty_m=radius, shape=shape, received=time.time()
    )


def _uncertainty(text: str | None, warnings: list[str]) -> float | None:
    try:
        if text is not None and not 0 <= read_number(text) < 2e7:
            raise ValueError(f"{text[:30]} m is impossible")
    except ValueError as error:
        warnings.append(f"a position's uncertainty was dropped: {error}")
        return None
    return None if text is None else read_number(text)
