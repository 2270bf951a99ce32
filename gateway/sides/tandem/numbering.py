"""Where an IAM has its key and its callback. The wireless layouts are BellSouth's (CG-EWCG-001, A.8)."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from keypulse.gateway.directory.routing.keys import KeyTest
from keypulse.sip.caller import Service

Place = Literal["called", "calling", "charge", "generic"]
LayoutName = Literal["esrd-in-digits", "esrd-as-called", "esrk-as-ani", "esqk"]


class NumberLayout(NamedTuple):
    key: tuple[Place, ...]
    callback: tuple[Place, ...]
    """Like `key`, in order of preference. A key is never the callback, wherever it stands."""
    service: Service | None


# An IAM is tried against these in order, after the one that its tandem names.
NUMBER_LAYOUTS: dict[LayoutName, NumberLayout] = {
    "esrd-in-digits": NumberLayout(("generic",), ("calling", "charge"), Service.WIRELESS),
    "esrd-as-called": NumberLayout(("generic", "called"), ("calling", "charge"), Service.WIRELESS),
    # Beside an ESRK, a Charge Number is the carrier's own.
    "esrk-as-ani": NumberLayout(("generic", "calling", "charge"), ("calling",), Service.WIRELESS),
    "esqk": NumberLayout(("generic", "calling", "charge"), ("calling",), Service.VOIP),
}


class Numbers(NamedTuple):
    key: str | None
    callback: tuple[Place, ...]
    """The places that may hold it."""
    service: Service | None
    """What the layout says of it. A range of keys does not tell an ESRK from an ESQK."""
    key_place: Place | None = None


def sort_numbers(
    found: Mapping[Place, str], chosen: LayoutName | None, is_key: KeyTest, wireless: bool
) -> Numbers:
    """`found` has the IAM's ten-digit numbers. With no layout `chosen`, only its range makes one a key."""
    known = [place for place, number in found.items() if place == "generic" or is_key(number, False)]
    likely = known or [place for place, number in found.items() if is_key(number, wireless)]
    for name in (chosen, *NUMBER_LAYOUTS) if chosen else NUMBER_LAYOUTS:
        layout, keys = NUMBER_LAYOUTS[name], likely if chosen in (None, name) else known
        places = [place for place in layout.key if place in keys]
        places += [place for place in layout.key if place in found and name == chosen]
        if places:
            key = found[places[0]]
            callback = tuple(each for each in layout.callback if each not in known and found.get(each) != key)
            says = name == chosen or places[0] in ("generic", "called")
            return Numbers(key, callback, layout.service if says else None, places[0])
    return Numbers(None, ("calling", "charge"), None)
