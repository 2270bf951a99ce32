"""The text of each field of a screen, and the layout that a call gets."""

import re
import time
from collections.abc import Mapping
from dataclasses import replace

from anyascii import anyascii

from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.routing.route import Sector
from keypulse.sip.caller import Location, Service

_AGENCIES = ("police", "fire", "medical")
_PROSE = ("name", "carrier", "street", "detail", "place", "city", "state", "zip", "method", "sector", "cell")

FIELDS = dict.fromkeys(_PROSE + _AGENCIES, 1) | {
    "callback": 12,
    "pani": 12,
    "class": 4,
    "esn": 3,
    "date": 5,
    "time": 5,
    "lat": 10,
    "lon": 11,
    "uncertainty": 7,
    "confidence": 4,
    "altitude": 7,
}
"""Each field, and the fewest columns that a template may give it."""

# RFC 5139, RFC 6848 and NENA's CLDXF, in the order in which an address is spoken.
_STREET = ("HNP", "HNO", "HNS", "PRM", "PRD", "STP", "STPS", "RD", "STS", "POD", "POM")
# What a responder needs most comes first, since the end is what gets cut.
_DETAIL = {
    "BLD": "BLDG {}",
    "FLR": "FLR {}",
    "UNIT": "UNIT {}",
    "ROOM": "RM {}",
    "SEAT": "SEAT {}",
    "PN": "POLE {}",
    "RDSEC": "SECTION {}",
    "RDBR": "BRANCH {}",
    "RDSUBBR": "SUB-BRANCH {}",
    "LOC": "{}",
    "LMK": "{}",
    "NAM": "{}",
}
_AREA = {"A6": "{}", "A5": "{}", "A4": "{}", "PCN": "{}", "A2": "{}", "PLC": "{}", "POBOX": "PO BOX {}"}
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_WIRELESS_CLASSES = ("WRLS", "WPH1", "WPH2")
_MAX_VALUE = 1024


def printable(text: str) -> str:
    """One line of printable ASCII."""
    spaced = re.sub(r"[\s\x00-\x1f\x7f-\x9f]", " ", text[:_MAX_VALUE])
    return " ".join(re.sub(r"[^ -~]", " ", anyascii(spaced)).split())


def dashed(number: str) -> str:
    return f"{number[:-7]}-{number[-7:-4]}-{number[-4:]}"


def classify(listing: Listing) -> tuple[str, str]:
    """The layout and the class of service. A wireless class follows the location, which can improve."""
    caller, sector = listing.caller, listing.route.sector
    stated = caller.class_of_service or ""
    if not (sector or caller.service is Service.WIRELESS or stated in _WIRELESS_CLASSES):
        if caller.service is Service.VOIP or stated == "VOIP":
            return "voip", stated or "VOIP"
        return "wireline", stated
    location = caller.location or Location()
    if location.lat is None and not location.civic:
        return ("phase1", "WPH1") if sector else ("wireline", "WRLS")
    if location.method.lower().startswith("cell") if location.method else stated == "WPH1":
        return "phase1", "WPH1"
    if location.lat is not None:
        return "phase2", "WPH2"
    # An address alone may be the tower's or the caller's, so it gets the layout that claims neither.
    return "wireline", stated or "WRLS"


def values(listing: Listing, pani: str | None) -> dict[str, str]:
    caller, route = listing.caller, listing.route
    layout, class_of_service = classify(listing)
    location = caller.location or Location()
    if layout == "phase1" and route.sector:
        location = _with_tower(location, route.sector)
    moment = time.localtime(listing.time)
    texts = {
        "pani": dashed(pani) if pani else "",
        "class": class_of_service,
        "name": caller.name or "",
        "carrier": caller.carrier or (route.sector.carrier if route.sector else ""),
        "esn": route.esn or "",
        "date": time.strftime("%m/%d", moment),
        "time": time.strftime("%H:%M", moment),
        **{role: agency.name for role, agency in route.agencies.items() if role in _AGENCIES},
        **_address(location.civic),
        **_position(location),
        **(_sector(route.sector) if route.sector else {}),
    }
    if location.lat is None and not location.civic:
        texts["street"] = "NO LOCATION RECEIVED"
    # A SIP address is case-sensitive, so the callback alone is left as it came.
    return {name: printable(text).upper() for name, text in texts.items()} | {"callback": _callback(listing)}


def _callback(listing: Listing) -> str:
    caller = listing.caller
    if not listing.call:
        return "SECTOR RECORD"
    if caller.callback:
        return dashed(caller.callback) + (" NO CALLBACK" if caller.callback.startswith("911") else "")
    return printable(caller.other_number or "") or ("ANONYMOUS" if caller.anonymous else "NO NUMBER")


def _with_tower(location: Location, sector: Sector) -> Location:
    """Fills in from the tower list what the call left out."""
    if location.lat is None:
        location = replace(location, lat=sector.lat, lon=sector.lon, uncertainty_m=sector.range_m)
    return replace(
        location, civic=location.civic or {"RD": sector.street, "A3": sector.town, "A1": sector.state}
    )


def _address(civic: Mapping[str, str]) -> dict[str, str]:
    """Each element is taken out as it is placed, so that whatever remains is shown too."""
    left = {name: text for name, text in civic.items() if text.strip()}
    if "RD" not in left and "A6" in left:
        left["RD"] = left.pop("A6")  # RFC 4119 has the street here.
    street = [left.pop(name) for name in _STREET if name in left]
    if "MP" in left:
        street.append(_labelled("MP {}", left.pop("MP")))
    city = next((left.pop(name) for name in ("A3", "PCN", "A4", "A2") if name in left), "")
    state, postcode, country = (left.pop(name, "") for name in ("A1", "PC", "country"))
    detail = [_labelled(form, left.pop(name)) for name, form in _DETAIL.items() if name in left]
    area = [_labelled(form, left.pop(name)) for name, form in _AREA.items() if name in left]
    detail += [f"{re.split('[:}]', name)[-1]} {text}" for name, text in left.items()]
    return {
        "street": " ".join(street),
        "detail": ", ".join(dict.fromkeys(detail + [text for text in area if text != city])),
        "place": " ".join([city, state, postcode, "" if country.upper() == "US" else country]),
        "city": city,
        "state": state,
        "zip": postcode,
    }


def _labelled(form: str, text: str) -> str:
    """`4` needs its label; `Apt 4` and `Floor 4` have one."""
    named = r"(?i)(apt|apartment|unit|suite|ste|room|rm|floor|flr|building|bldg|mile ?post|mp|seat)\b"
    return text if re.match(named, text) else form.format(text)


def _position(location: Location) -> dict[str, str]:
    return {
        "lat": "" if location.lat is None else f"{location.lat:+.6f}",
        "lon": "" if location.lon is None else f"{location.lon:+.6f}",
        "uncertainty": _metres(location.uncertainty_m),
        "confidence": "" if location.confidence is None else f"{location.confidence:.0f}%",
        "altitude": _metres(location.altitude_m),
        "method": location.method or "",
    }


def _metres(length: float | None) -> str:
    if length is None:
        return ""
    if abs(length) >= 99_999:
        return f"{length / 1000:.0f} KM"
    return f"{length:.1f} M" if 0 < length < 1 else f"{length:.0f} M"


def _sector(sector: Sector) -> dict[str, str]:
    face = "OMNI" if sector.azimuth is None else _COMPASS[round(sector.azimuth / 45) % 8]
    bearing = "" if sector.azimuth is None else f" {sector.azimuth:.0f} DEG"
    return {
        "sector": f"{face}{bearing}, {sector.tower}".removesuffix(", "),
        "cell": f"{face} {sector.street}, {sector.town}",
    }
