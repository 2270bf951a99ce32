"""Draws a listing as a screen, and reads one back."""

from functools import cache
from pathlib import Path

from keypulse.gateway.directory.ali.fields import FIELDS, classify_at, shown_location, values_at
from keypulse.gateway.directory.ali.hosts import read_fields, read_quoted
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.marks import mark, marked_rows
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
        location = shown_location(listing)
        layout, class_of_service = classify_at(listing, location)
        template, texts = self._templates[layout], values_at(listing, pani, location, class_of_service)
        if not mark(location):
            return fit(template.fill(texts), self._settings)
        return fit(_marked([template, _shipped(layout), _shipped("host")], texts, location), self._settings)


def _marked(templates: list[Template], texts: dict[str, str], location: Location) -> str:
    """In the first layout that has room. A default needs room only for its mark."""
    for template in filter(lambda each: each.address_room, templates):
        rows, whole = marked_rows(location, texts, template.address_room)
        if whole or not location.host_text:
            break
    return template.fill(texts, rows)


@cache
def _shipped(layout: str) -> Template:
    return Template.load(Path(__file__).parent / "data" / f"{layout}.txt", FIELDS)


def read_screen(text: str) -> tuple[str | None, Location | None]:
    """The callback and the location on a screen in one of the layouts that ship.

    Another layout gives only its labelled coordinates: a guess could send help to the wrong place.
    """
    return read_fields(text, _readable())


def quote_screen(text: str) -> tuple[str | None, Location | None]:
    """The same for another ALI host's answer, whose own words stay with the location."""
    return read_quoted(text, _readable())


def _readable() -> dict[str, Template]:
    return {layout: _shipped(layout) for layout in ("phase1", "phase2", "voip", "wireline")}
