"""Fills a layout that equipment reads by row and column, where nothing may move.

A street address goes into separate fields. What the other layouts say by a heading goes into `{notice}`.
"""

import textwrap
from collections.abc import Mapping
from itertools import takewhile

from keypulse.gateway.directory.ali.fields import EARLIER, printable, street_elements
from keypulse.gateway.directory.ali.forms import WIDTHS, forms
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.template import Template
from keypulse.gateway.directory.routing.states import state_code
from keypulse.gateway.directory.routing.street_names import abbreviated
from keypulse.sip.caller import Location, Origin
from keypulse.sip.content.methods import origin_of
from keypulse.sip.content.ranking import split

NOTICE, NAME = "notice", "street_name"
NOTICE_WIDTH = 16
CELL_SITE, CUT_SHORT = "CELL SITE ONLY", "ADDRESS IS CUT"

# From each end of an address toward the street's name: a field, and its elements.
_BEFORE = {"house": ("HNP", "HNO"), "house_suffix": ("HNS",), "pre_direction": ("PRD",)}
_AFTER = {"post_direction": ("POD",), "street_suffix": ("STS",)}
_SHORTENED = ("PRD", "POD", "STS")
_PLACE = ("street", "detail", "place", "city", "state", "zip", "lat", "lon", "uncertainty", "altitude")

PARTS = (*_BEFORE, NAME, *_AFTER)
EVERY_FIELD = WIDTHS | dict.fromkeys((*PARTS, "blank"), 1) | {NOTICE: NOTICE_WIDTH}
"""With the fewest columns that a layout may give it."""


def notice_for(location: Location, *, by_cell: bool) -> str:
    """What must be said of a place that is not known to be where the caller is now."""
    origin, address = origin_of(location), split(location)[1]
    if origin is Origin.DEFAULT:
        return "DEFAULT LOCATION"
    if origin in (Origin.BILLING, Origin.ROUTING):
        return "MAY BE ELSEWHERE"
    if by_cell:
        return CELL_SITE
    if origin is Origin.HOST or location.host_text:
        return "OTHER ALI HOST"
    return "EARLIER ADDRESS" if address and origin_of(address) is Origin.EARLIER else ""


def fill_in_place(
    template: Template, texts: Mapping[str, str], listing: Listing, location: Location, notice: str
) -> str:
    """With no `{notice}`, the notice leads the street. Where that has no room either, no place is shown."""
    values = {**texts, NOTICE: notice, "state": state_code(texts.get("state", ""))}
    room = template.room(NAME) or template.room("street")
    leads = bool(notice) and NOTICE not in template.fields
    elements = street_elements(location.civic)[0] if values.get("street") and not leads else {}
    quoted = "" if values.get("street") else printable((location.host_text or "").replace("\n", ", ")).upper()
    if leads and room < NOTICE_WIDTH:
        values = {name: text for name, text in values.items() if name not in _PLACE}
    elif leads or quoted:
        street = quoted or values.get("street", "").removeprefix(EARLIER * leads)
        values["street"] = ": ".join(filter(None, [notice * leads, street]))
        if "detail" in template.fields:
            values |= _overflowing(values["street"], room, values.get("detail", ""))
    values |= _parts(elements, template) if elements else {NAME: values.get("street", "")}
    values |= forms(template.fields, values, listing, location)
    if not notice:
        values[NOTICE] = CUT_SHORT if template.hides_a_cut(values) else _aside(listing, location)
    return template.fill(values)


def _aside(listing: Listing, location: Location) -> str:
    """Said only where there is a slot for it. A fixed line's record is what a sheet was made to show."""
    if listing.caller.unconfirmed:
        return "TRANSFER: ASK"
    return listing.heading or ("SUBSCRIBER REC" if origin_of(location) is Origin.SUBSCRIBER else "")


def _overflowing(street: str, room: int, detail: str) -> dict[str, str]:
    """It is longer than the layout was made for, so its end goes before the detail."""
    head = "".join(textwrap.wrap(street, max(room, 1), break_on_hyphens=False, break_long_words=False)[:1])
    head = head if room else ""
    return {"street": head, "detail": ", ".join(filter(None, [street[len(head) :].strip(), detail]))}


def _parts(elements: Mapping[str, str], template: Template) -> dict[str, str]:
    """An element with no field, or none wide enough, stays with the name, as does all between the two.

    So the fields always spell the whole address, in order.
    """
    texts = {name: printable(text).upper() for name, text in elements.items()}
    left = {name: abbreviated(text) if name in _SHORTENED else text for name, text in texts.items()}
    parts = {}
    for fields, step in (_BEFORE, 1), (_AFTER, -1):
        for field, names in fields.items():
            outermost = list(takewhile(names.__contains__, list(left)[::step]))
            if len(text := " ".join(map(left.__getitem__, outermost))) <= template.room(field):
                parts[field] = text
                left = {name: each for name, each in left.items() if name not in outermost}
    return parts | {NAME: " ".join(left.values())}
