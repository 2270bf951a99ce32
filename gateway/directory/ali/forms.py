"""Other ways to write a field, such as `{lat.dms}` or `{callback.npa}`, and parts of a place."""

import re
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

from keypulse.gateway.directory.ali.fields import FIELDS, LANGUAGE, face_of, printable
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.sip.caller import Location
from keypulse.sip.languages import code_of

FEET_IN_A_METRE = 1 / 0.3048


class Facts(NamedTuple):
    text: str
    """Of the field that the form is of."""
    listing: Listing
    location: Location


class Form(NamedTuple):
    of: str
    """It is shown only where this field may be."""
    least: int
    write: Callable[[Facts], str]


def _digits(part: slice, facts: Facts) -> str:
    number = re.match(r"[0-9]{3}-[0-9]{3}-[0-9]{4}\b", facts.text)
    return number[0].replace("-", "")[part] if number else ""


def _angle(letters: str, steps: int, write: Callable[[int], str], facts: Facts) -> str:
    """Rounds before it divides, so that no part comes out as 60."""
    degrees = float(facts.text)
    return write(round(abs(degrees) * steps)) + letters[degrees < 0]


def _angles(name: str, letters: str, digits: int) -> dict[str, Form]:
    def minutes(n: int) -> str:
        return f"{n // 600_000:0{digits}}:{n % 600_000 / 10_000:07.4f}"

    def seconds(n: int) -> str:
        return f"{n // 360_000:0{digits}}:{n // 6000 % 60:02}:{n % 6000 / 100:05.2f}"

    return {
        f"{name}.padded": Form(name, 11, lambda facts: f"{float(facts.text):+011.6f}"),
        f"{name}.short": Form(name, digits + 6, lambda facts: f"{float(facts.text):+.4f}"),
        f"{name}.compass": Form(
            name, digits + 8, partial(_angle, letters, 10**6, lambda n: f"{n / 10**6:.6f}")
        ),
        f"{name}.dm": Form(name, digits + 9, partial(_angle, letters, 600_000, minutes)),
        f"{name}.dms": Form(name, digits + 10, partial(_angle, letters, 360_000, seconds)),
    }


def _lengths(name: str, attribute: str) -> dict[str, Form]:
    def write(scale: float, facts: Facts) -> str:
        length = getattr(facts.location, attribute) * scale
        return f"{max(length, 1) if length > 0 else length:.0f}"

    return {
        f"{name}.metres": Form(name, 1, partial(write, 1)),
        f"{name}.feet": Form(name, 1, partial(write, FEET_IN_A_METRE)),
    }


def _clock(pattern: str, facts: Facts) -> str:
    return time.strftime(pattern, time.localtime(facts.listing.time))


def _civic(elements: tuple[str, ...], facts: Facts) -> str:
    return printable(next(filter(None, map(facts.location.civic.get, elements)), "")).upper()


def _face(facts: Facts) -> str:
    return face_of(sector) if (sector := facts.listing.route.sector) else ""


_NUMBER_PARTS = {"digits": slice(0, 10), "npa": slice(0, 3), "nxx": slice(3, 6), "line": slice(6, 10)}
_INSIDE = {"building": ("BLD",), "floor": ("FLR",), "unit": ("UNIT", "UNIT_VALUE"), "room": ("ROOM",)}

FORMS: dict[str, Form] = {
    **{
        f"{number}.{name}": Form(number, part.stop - part.start, partial(_digits, part))
        for number in ("callback", "pani")
        for name, part in _NUMBER_PARTS.items()
    },
    **_angles("lat", "NS", 2),
    **_angles("lon", "EW", 3),
    **_lengths("uncertainty", "uncertainty_m"),
    **_lengths("altitude", "altitude_m"),
    "confidence.number": Form("confidence", 2, lambda facts: facts.text.removesuffix("%")),
    "date.short": Form("date", 8, partial(_clock, "%m/%d/%y")),
    "date.long": Form("date", 10, partial(_clock, "%m/%d/%Y")),
    "time.seconds": Form("time", 8, partial(_clock, "%H:%M:%S")),
    "zip.five": Form("zip", 5, lambda facts: facts.text.partition("-")[0]),
    "language.name": Form("language", 3, lambda facts: facts.text.removeprefix(LANGUAGE)),
    "language.code": Form("language", 3, lambda facts: code_of(facts.listing.caller.languages[0]).upper()),
    "community": Form("city", 1, lambda facts: facts.text),
    "county": Form("place", 1, partial(_civic, ("A2",))),
    **{name: Form("detail", 1, partial(_civic, elements)) for name, elements in _INSIDE.items()},
    "face": Form("sector", 1, _face),
}

WIDTHS = FIELDS | {name: form.least for name, form in FORMS.items()}


def forms(
    wanted: Collection[str], texts: Mapping[str, str], listing: Listing, location: Location
) -> dict[str, str]:
    return {
        name: form.write(Facts(texts[form.of], listing, location))
        for name in wanted
        if (form := FORMS.get(name)) and texts.get(form.of)
    }
