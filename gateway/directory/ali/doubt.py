"""A bid that could mean several callers, and the screen that says so."""

from collections.abc import Sequence
from dataclasses import dataclass

from keypulse.gateway.base.destination import ToGroup
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.ali.fields import classify, shown_location, values
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.marks import mark
from keypulse.gateway.directory.ali.positional import NOTICE, fill_in_place
from keypulse.gateway.directory.ali.protocol import fit
from keypulse.gateway.directory.ali.screens import load_layout
from keypulse.gateway.directory.ali.settings import PsapDialect
from keypulse.gateway.directory.routing.route import Route
from keypulse.sip.caller import Caller, Location

WORD = "AMBIGUOUS"
MOST_COMPARED = 32
"""Callers. Of a larger crowd the screen shows nothing, so that a bid stays cheap."""

_OF_THE_CALL = ("callback", "pani", "class", "name", "carrier", "esn", "sector", "cell")
_AGENCIES = ("police", "fire", "medical")
_ADDRESS = ("state", "city", "zip", "place", "street", "detail")
_NOBODY = Listing("", Caller(), Route(destination=ToGroup(""), rule=""), 0)


@dataclass(frozen=True)
class Doubt:
    number: str
    listings: Sequence[Listing]
    complete: bool = True
    """False if the bid may also mean a caller of whom nothing is known."""


class DoubtScreen:
    """Raises `UserError` for a template with a mistake in it."""

    def __init__(self, settings: PsapDialect) -> None:
        self._settings = settings
        self._template, positional = load_layout("ambiguous", settings)
        headed = WORD in fit(self._template.fill({}), settings)
        self._notice = "" if headed and NOTICE not in self._template.fields else f"{WORD}: ASK"
        if not (headed or (positional and WORD in self.render(Doubt("", [], complete=False)))):
            path = settings.templates.ambiguous or settings.templates.default
            fix = f"add a line that says {WORD}" if settings.templates.ambiguous else f"add {{{NOTICE}:16}}"
            raise UserError(f"{path}: would pass for one caller's screen; {fix}")

    def render(self, doubt: Doubt) -> str:
        comparable = doubt.complete and len(doubt.listings) <= MOST_COMPARED
        listing = doubt.listings[0] if comparable else _NOBODY
        place = Location(civic=shown_location(listing).civic)
        screen = fill_in_place(
            self._template, _shared(doubt) if comparable else {}, listing, place, self._notice
        )
        return fit(screen, self._settings)


def _shared(doubt: Doubt) -> dict[str, str]:
    first, *others = (_sayable(listing, doubt.number) for listing in doubt.listings)
    shared = {name: text for name, text in first.items() if all(each.get(name) == text for each in others)}
    # Flat 4 means nothing without its street, nor a street without its town.
    for wider, narrower in (("place", "street"), ("street", "detail")):
        if wider not in shared:
            shared.pop(narrower, None)
    return shared


def _sayable(listing: Listing, number: str) -> dict[str, str]:
    """This layout has no heading for a place, so it shows only an address that needs none."""
    shown = values(listing, None if number == listing.caller.callback else number)
    address = () if classify(listing)[0] == "phase1" or mark(shown_location(listing)) else _ADDRESS
    return {name: shown[name] for name in (*_OF_THE_CALL, *_AGENCIES, *address) if name in shown}
