"""Draws a listing as a screen, and reads one back."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.fields import FIELDS, classify_at, shown_location, values_at
from keypulse.gateway.directory.ali.forms import forms
from keypulse.gateway.directory.ali.hosts import read_fields, read_quoted
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.marks import mark, marked_rows
from keypulse.gateway.directory.ali.positional import (
    CELL_SITE,
    EVERY_FIELD,
    NAME,
    NOTICE,
    PARTS,
    fill_in_place,
    notice_for,
)
from keypulse.gateway.directory.ali.protocol import fit
from keypulse.gateway.directory.ali.settings import PsapDialect
from keypulse.gateway.directory.ali.template import Template
from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import Standing, standing

LAYOUTS = ("phase1", "phase2", "voip", "wireline")


class Layout(NamedTuple):
    template: Template
    positional: bool
    """Nothing in it may move, as equipment reads it by row and column."""


def load_layout(name: str, settings: PsapDialect) -> Layout:
    """Raises `UserError` for a template with a mistake in it."""
    own, shared = getattr(settings.templates, name), settings.templates.default
    path = own or shared or _path(name)
    template = Template.load(path, EVERY_FIELD, settings)
    parts = template.fields.intersection(PARTS)
    if parts and NAME not in parts:
        raise UserError(f"{path}: {{{min(parts)}}} is only a part of an address; add {{{NAME}}}")
    positional = parts or NOTICE in template.fields or settings.pad != "none" or (shared and not own)
    return Layout(template, bool(positional))


class Screens:
    """A link's layouts. Raises `UserError` for a template with a mistake in it."""

    def __init__(self, settings: PsapDialect) -> None:
        self._settings = settings
        self._layouts = {name: load_layout(name, settings) for name in LAYOUTS}

    def render(self, listing: Listing, pani: str | None) -> str:
        return fit(self._draw(listing, pani), self._settings)

    def _draw(self, listing: Listing, pani: str | None) -> str:
        location = shown_location(listing)
        name, class_of_service = classify_at(listing, location)
        template, positional = self._layouts[name]
        texts = values_at(listing, pani, location, class_of_service)
        if positional:
            notice = notice_for(location, by_cell=standing(location) is Standing.CELL)
            # WPH1 is how a PSAP's own screen says it.
            implied = notice == CELL_SITE and class_of_service == "WPH1" and "class" in template.fields
            said = implied and NOTICE not in template.fields
            return fill_in_place(template, texts, listing, location, "" if said else notice)
        texts |= forms(template.fields, texts, listing, location)
        if not mark(location):
            return template.fill(texts)
        return _marked([template, _shipped(name), _shipped("host")], texts, location)


def _marked(templates: list[Template], texts: dict[str, str], location: Location) -> str:
    """In the first layout that has room. A default needs room only for its mark."""
    for template in filter(lambda each: each.address_room, templates):
        rows, whole = marked_rows(location, texts, template.address_room)
        if whole or (origin_of(location) is Origin.DEFAULT and not location.host_text):
            break
    return template.fill(texts, rows)


def _path(layout: str) -> Path:
    return Path(__file__).parent / "data" / f"{layout}.txt"


@cache
def _shipped(layout: str) -> Template:
    return Template.load(_path(layout), FIELDS)


def read_screen(text: str) -> tuple[str | None, Location | None]:
    """The callback and the location on a screen in one of the layouts that ship.

    Another layout gives only its labelled coordinates: a guess could send help to the wrong place.
    """
    return read_fields(text, _readable())


def quote_screen(text: str) -> tuple[str | None, Location | None]:
    """The same for another ALI host's answer, whose own words stay with the location."""
    return read_quoted(text, _readable())


def _readable() -> dict[str, Template]:
    return {layout: _shipped(layout) for layout in LAYOUTS}
