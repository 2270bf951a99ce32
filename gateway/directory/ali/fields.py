"""The text of each field of a screen, and the layout that a call gets."""

import re
import time
from collections.abc import Mapping

from keypulse.gateway.directory.ali.listing import SECTOR_RECORD, Listing
from keypulse.gateway.directory.routing.route import COMPASS, Sector
from keypulse.gateway.directory.routing.spelling import in_ascii
from keypulse.sip.caller import Caller, Location, Origin, Service
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.numbers import is_failure_number
from keypulse.sip.content.ranking import Standing, located, rank, split, standing
from keypulse.sip.languages import name_of

NO_LOCATION = "NO LOCATION RECEIVED"
EARLIER = "EARLIER: "
LANGUAGE = "LANG "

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
    "language": 8,
}
"""Each field, and the fewest columns that a template may give it."""

# RFC 5139, RFC 6848 and NENA's CLDXF, in the order in which an address is spoken.
_STREET = ("HNP", "HNO", "HNS", "PRM", "PRD", "STP", "STPS", "RD", "STS", "POD", "POM", "DT")
# What a responder needs most comes first, since the end is what gets cut.
_DETAIL = {
    "BLD": "BLDG {}",
    "WING": "WING {}",
    "FLR": "FLR {}",
    "UNIT_VALUE": "{}",
    "UNIT": "UNIT {}",
    "ROOM": "RM {}",
    "SECTION": "SECTION {}",
    "ROW": "ROW {}",
    "SEAT": "SEAT {}",
    "PN": "POLE {}",
    "RDSEC": "SECTION {}",
    "RDBR": "BRANCH {}",
    "RDSUBBR": "SUB-BRANCH {}",
    "LOC": "{}",
    "SUBSITE": "{}",
    "SITE": "{}",
    "LMK": "{}",
    "NAM": "{}",
}
_AREA = {"A6": "{}", "A5": "{}", "A4": "{}", "PCN": "{}", "A2": "{}", "PLC": "{}", "POBOX": "PO BOX {}"}
_WIRELESS_CLASSES = ("WRLS", "WPH1", "WPH2")
_MAX_VALUE = 1024
_UNCONFIRMED = "TRANSFER: CONFIRM"
_MEDIA = {"text": "TEXT CALL", "alert": "AUTO ALERT"}


def printable(text: str) -> str:
    """One line of printable ASCII."""
    spaced = re.sub(r"[\s\x00-\x1f\x7f-\x9f]", " ", text[:_MAX_VALUE])
    return " ".join(re.sub(r"[^ -~]", " ", in_ascii(spaced)).split())


def dashed(number: str) -> str:
    return f"{number[:-7]}-{number[-7:-4]}-{number[-4:]}"


def shown_location(listing: Listing) -> Location:
    """The best of the call's location and its cell face's."""
    sector = listing.route.sector
    return rank(located(listing.caller), sector.location if sector else None)[0] or Location()


def classify(listing: Listing) -> tuple[str, str]:
    """The layout and the class of service. Both follow the location, which can improve."""
    return classify_at(listing, shown_location(listing))


def classify_at(listing: Listing, location: Location) -> tuple[str, str]:
    caller, by_cell = listing.caller, standing(location) is Standing.CELL
    stated = caller.class_of_service or ""
    wireless = listing.route.sector or caller.service is Service.WIRELESS or stated in _WIRELESS_CLASSES
    if wireless:
        layout, code = "wireline", stated if stated and stated not in _WIRELESS_CLASSES else "WRLS"
    elif caller.service is Service.VOIP or stated == "VOIP":
        layout, code = "voip", stated or "VOIP"
    else:
        layout, code = "wireline", stated
    if location.host_text or location.host_class:
        return layout, location.host_class or ("WPH1" if by_cell else code)
    if by_cell:
        return "phase1", "WPH1" if wireless else code or "WPH1"
    if wireless and location.lat is not None and origin_of(location) in (Origin.FIX, Origin.STATED):
        return "phase2", "WPH2"
    # A wireless call's address alone may be its tower's, so it gets the layout that claims neither.
    return layout, code


def values(listing: Listing, pani: str | None) -> dict[str, str]:
    location = shown_location(listing)
    return values_at(listing, pani, location, classify_at(listing, location)[1])


def values_at(
    listing: Listing, pani: str | None, location: Location, class_of_service: str
) -> dict[str, str]:
    caller, route = listing.caller, listing.route
    moment = time.localtime(listing.time)
    texts = {
        "pani": dashed(pani) if pani else "",
        "class": class_of_service,
        "name": _name(caller),
        "carrier": caller.carrier or (route.sector.carrier if route.sector else ""),
        "language": LANGUAGE + name_of(caller.languages[0]) if caller.languages else "",
        "esn": route.esn or "",
        "date": time.strftime("%m/%d", moment),
        "time": time.strftime("%H:%M", moment),
        **{role: agency.name for role, agency in route.agencies.items() if role in _AGENCIES},
        **_address(location.civic),
        **_position(location),
        **(_sector(route.sector) if route.sector else _cell(caller)),
    }
    _, address = split(location)
    if standing(location) is Standing.NOWHERE:
        texts["street"] = NO_LOCATION
    elif address and origin_of(address) is Origin.EARLIER:
        texts["street"] = EARLIER + texts["street"]
    # A SIP address is case-sensitive, so the callback alone is left as it came.
    return {name: printable(text).upper() for name, text in texts.items()} | {"callback": _callback(listing)}


def _name(caller: Caller) -> str:
    """Every layout has this field, so it is where the call taker learns that nobody will speak."""
    label = _MEDIA.get(caller.medium)
    return f"{label}: {caller.name or 'USE TTY'}" if label else caller.name or ""


def _callback(listing: Listing) -> str:
    caller = listing.caller
    if not listing.call:
        number = dashed(caller.callback) if caller.callback else caller.other_number or ""
        return f"{number} {listing.heading or SECTOR_RECORD}".lstrip()
    if caller.callback:
        unreachable = caller.callback.startswith("911") or is_failure_number(caller.callback)
        # Beside a site's ELIN stands the caller's own extension.
        own = printable(caller.other_number or "")
        beside = "NO CALLBACK" if unreachable else f"EXT {own}" if own.isdigit() else own
        return f"{dashed(caller.callback)} {beside or _UNCONFIRMED * caller.unconfirmed}".rstrip()
    if caller.unconfirmed:
        own = printable(caller.other_number or "")
        return f"{_UNCONFIRMED} {own}" if own else "NO NUMBER: TRANSFER, ASK CALLER"
    return printable(caller.other_number or "") or ("ANONYMOUS" if caller.anonymous else "NO NUMBER")


def _cell(caller: Caller) -> dict[str, str]:
    """The tower's address, where it came beside the caller's own place."""
    tower = caller.fallback
    address = _address(tower.civic) if tower and standing(tower) is Standing.CELL else {}
    return {"cell": ", ".join(filter(None, map(address.get, ("street", "city"))))}


def street_elements(civic: Mapping[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """Those of the street address, in the order in which they are spoken, and all the others."""
    left = {name: text for name, text in civic.items() if text.strip()}
    if "RD" not in left and "A6" in left:
        left["RD"] = left.pop("A6")  # RFC 4119 has the street here.
    _fold_cldxf(left)
    street = {name: left.pop(name) for name in _STREET if name in left}
    if "MP" in left:
        street["MP"] = _labelled("MP {}", left.pop("MP"))
    return street, left


def _address(civic: Mapping[str, str]) -> dict[str, str]:
    """Each element is taken out as it is placed, so that whatever remains is shown too."""
    street, left = street_elements(civic)
    city = next((left.pop(name) for name in ("A3", "PCN", "A4", "A2") if name in left), "")
    state, postcode, country = (left.pop(name, "") for name in ("A1", "PC", "country"))
    detail = [_labelled(form, left.pop(name)) for name, form in _DETAIL.items() if name in left]
    area = [_labelled(form, left.pop(name)) for name, form in _AREA.items() if name in left]
    detail += [f"{re.split('[:}]', name)[-1]} {text}" for name, text in left.items()]
    return {
        "street": " ".join(street.values()),
        "detail": ", ".join(dict.fromkeys(detail + [text for text in area if text != city])),
        "place": " ".join([city, state, postcode, "" if country.upper() == "US" else country]),
        "city": city,
        "state": state,
        "zip": postcode,
    }


def _fold_cldxf(civic: dict[str, str]) -> None:
    """Some of its elements are parts of one phrase, and the complete house number stands for three."""
    kind, unit = civic.pop("UNIT_PRETYPE", ""), civic.pop("UNIT_VALUE", "")
    if kind or unit:
        civic["UNIT_VALUE"] = f"{kind} {unit}".strip() if kind else _labelled("UNIT {}", unit)
    if "HNC" in civic:
        for part in ("HNP", "HNS"):
            civic.pop(part, "")
        civic["HNO"] = civic.pop("HNC")
    if "PC" in civic and "PCE" in civic:
        civic["PC"] += "-" + civic.pop("PCE")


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


def face_of(sector: Sector) -> str:
    """A coverage polygon with no bearing does not say that its tower is omnidirectional."""
    if sector.azimuth is None:
        return "" if sector.served else "OMNI"
    return COMPASS[round(sector.azimuth / 45) % 8]


def _sector(sector: Sector) -> dict[str, str]:
    face = face_of(sector)
    bearing = "" if sector.azimuth is None else f" {sector.azimuth:.0f} DEG"
    return {
        "sector": f"{face}{bearing}, {sector.tower}".strip(", "),
        "cell": f"{face} {sector.street}, {sector.town}".strip(", "),
    }
