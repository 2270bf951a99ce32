"""Draws a listing as a screen, and reads one back."""

import re
from functools import cache
from pathlib import Path

from keypulse.gateway.directory.ali.fields import FIELDS, classify, values
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.protocol import fit
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.ali.template import Template
from keypulse.sip.caller import Location


class Screens:
    """The site's layouts. Raises `UserError` for a template with a mistake in it."""

    def __init__(self, settings: AliSettings) -> None:
        self._settings = settings
        self._templates = {
            layout: Template.load(path, FIELDS) if path else _shipped(layout)
            for layout, path in settings.templates
        }

    def render(self, listing: Listing, pani: str | None) -> str:
        layout, _ = classify(listing)
        return fit(self._templates[layout].fill(values(listing, pani)), self._settings)


@cache
def _shipped(layout: str) -> Template:
    return Template.load(Path(__file__).parent / "data" / f"{layout}.txt", FIELDS)


def read_screen(text: str) -> tuple[str | None, Location | None]:
    """The callback and the location on a screen in one of the layouts that ship.

    Another layout gives only its labelled coordinates: a guess could send help to the wrong place.
    """
    readings = ((layout, _shipped(layout).read(text)) for layout in ("phase1", "phase2", "voip", "wireline"))
    layout, shown = next(((layout, shown) for layout, shown in readings if shown and shown["time"]), ("", {}))
    callback = re.match(r"(\d{3})-(\d{3})-(\d{4})\b", shown.get("callback", ""))
    lat, lon = _degrees(text, "LAT", 90), _degrees(text, "LONG?", 180)
    if lat is None or lon is None:
        lat = lon = None
    length = re.fullmatch(r"(\d+(?:\.\d)?) (K?)M", shown.get("uncertainty", ""))
    percent = re.fullmatch(r"(\d+)%", shown.get("confidence", ""))
    location = Location(
        lat=lat,
        lon=lon,
        uncertainty_m=float(length[1]) * (1000 if length[2] else 1) if length else None,
        confidence=float(percent[1]) if percent else None,
        civic=_civic(shown),
        method="Cell" if layout == "phase1" else None,
    )
    known = location.lat is not None or location.civic
    return "".join(callback.groups()) if callback else None, location if known else None


def _degrees(text: str, label: str, limit: float) -> float | None:
    # The last one, since a name or an address above the coordinates is the caller's to choose.
    found = re.findall(rf"\b{label}[:= ] *([-+]\d{{1,3}}\.\d{{3,}})", text)
    return float(found[-1]) if found and abs(float(found[-1])) <= limit else None


def _civic(shown: dict[str, str]) -> dict[str, str]:
    street = shown.get("street", "").removeprefix("NO LOCATION RECEIVED")
    parts = {"RD": street, "LOC": f"{shown.get('detail', '')} {shown.get('more', '')}".strip()}
    if numbered := re.fullmatch(r"(?P<HNO>\d+) (?P<RD>.+)", street):
        parts |= numbered.groupdict()
    place = re.fullmatch(r"(?:(?P<A3>.+) )?(?P<A1>[A-Z]{2})(?: (?P<PC>[-\d]+))?", shown.get("place", ""))
    parts |= place.groupdict("") if place else {"A3": shown.get("place", "")}
    return {name: text for name, text in parts.items() if text}
