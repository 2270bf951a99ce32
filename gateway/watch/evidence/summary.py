"""A call's record in words."""

import re
from datetime import UTC, datetime

from keypulse.gateway.base.events import Json
from keypulse.gateway.directory.records.places import marked

_STREET = ("HNP", "HNO", "HNS", "PRM", "PRD", "STP", "STPS", "RD", "STS", "POD", "POM")


def number(digits: str | None) -> str:
    return re.sub(r"^([0-9]{3})([0-9]{3})([0-9]{4})$", r"\1-\2-\3", digits or "")


def caller(call: Json) -> str:
    return number(call.get("callback")) or call.get("other_number") or "No number"


def address(call: Json) -> str:
    place = call.get("location") or {}
    civic = place.get("civic") or {}
    street = " ".join(filter(None, map(civic.get, _STREET)))
    return marked(", ".join(filter(None, [street, civic.get("A3"), civic.get("A1")])), place, of_address=True)


def position(call: Json) -> str:
    place = call.get("location") or {}
    if place.get("lat") is None:
        return ""
    radius = f" ± {place['uncertainty_m']:.0f} m" if place.get("uncertainty_m") else ""
    return marked(f"{place['lat']:.5f}, {place['lon']:.5f}{radius}", place)


def moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"


def mark(rung: Json) -> str:
    """Ties a rung to the first of the findings that point at it."""
    return f"▲{rung['findings'][0]}" if rung["findings"] else ""


def _transfer(transfer: Json, call: Json) -> str:
    whom = transfer["destination"] and f"to {transfer['destination']}"
    outcome = transfer["outcome"] or ("cut off" if call.get("outcome") else "under way")
    return f"{' '.join(filter(None, [transfer['digits'], whom])) or 'Flash'}: {outcome}"


def facts(call: Json) -> dict[str, str]:
    """Those that the call has."""
    transfers = (_transfer(each, call) for each in call.get("transfers") or ())
    last = "Last event" if call.get("outcome") == "interrupted" else "Ended"
    found = {
        "Name": call.get("name"),
        "Address": address(call),
        "Position": position(call),
        "Service": call.get("service"),
        "Languages": ", ".join(call.get("languages") or ()),
        "Started": call.get("started") and moment(call["started"]),
        last: call.get("ended") and moment(call["ended"]),
        "Outcome": call.get("outcome") or "none yet, when this was written",
        "Routed to": call.get("destination"),
        "Decided by": call.get("rule"),
        "ESN": call.get("esn"),
        "Trunk": call.get("trunk"),
        "Spill": call.get("spill"),
        "Key": number(call.get("pani")),
        "Transfers": "; ".join(transfers),
        "SIP Call-ID": call.get("sip_call_id"),
        "Record": call["id"],
    }
    return {name: str(value) for name, value in found.items() if value}
