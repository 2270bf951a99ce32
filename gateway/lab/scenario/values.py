"""The values that steps take. Each can be written as text, which is all that a YAML file gives."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from keypulse.gateway.base.settings import Section, UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.lab.scenario.comments import Cut, could_be_one
from keypulse.gateway.lab.scenario.steps import ScenarioError, advice
from keypulse.gateway.sides.spans.impairments import Impairments
from keypulse.gateway.sides.spans.psap import PsapSettings
from keypulse.gateway.sides.tandem.isup import LAST_CIC
from keypulse.sip import languages
from keypulse.sip.caller import Location
from keypulse.sip.content.pidf import CIVIC, CIVIC_EXTENSIONS

NONE = "none"
"""Stands for a number, a header or a location that is absent."""

_MEASURES = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "uncertainty_m": (0, 10_000_000),
    "altitude_m": (-20_000, 100_000),
    "confidence": (0, 100),
}
_PLACE_NAMES = {name.lower(): name for name in (*_MEASURES, "method", *CIVIC, *CIVIC_EXTENSIONS)}
# The lab needs the rest for itself: it gives each call taker a voice, and leaves it to steps to answer.
_BEHAVIOURS = [
    name for name in PsapSettings.model_fields if name not in ("audio", "tone", "bid", "call_takers")
]


class EntryError(ValueError):
    """A mistake in one entry of a table."""

    def __init__(self, text: str, *trail: str) -> None:
        super().__init__(text)
        self.trail = trail


def text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be one value, not a list or a table; quote text that has a colon or a brace")
    if not (written := str(value).strip()):
        raise ValueError("is empty; a value that starts with # must be in quotes")
    return written


def _free_text(value: object) -> str:
    """It may hold a #."""
    if isinstance(value, Cut):
        if not could_be_one(value.tail):
            raise value.refusal()
        value.doubt()
    return text(value)


def location_of(place: Mapping[str, Any]) -> Location:
    civic = {name: value for name, value in place.items() if name in CIVIC + CIVIC_EXTENSIONS}
    return Location(civic=civic, **{name: value for name, value in place.items() if name not in civic})


def _shaped(pattern: str, what: str, ignoring: str = "") -> PlainValidator:
    def bare(written: str) -> str | None:
        found = re.fullmatch(pattern, written.translate(str.maketrans("", "", ignoring)), re.ASCII)
        return found[0] if found else None

    def parse(value: object) -> str:
        if isinstance(value, Cut) and bare(value.whole) not in (None, bare(value)):
            raise value.refusal()
        if not (found := bare(text(value))):
            raise ValueError(f"{value!r} is not {what}")
        return found

    return PlainValidator(parse)


def _seconds(value: object) -> object:
    """Takes a unit, as in `2 s` or `150 ms`."""
    if isinstance(value, str) and (found := re.fullmatch(r"([0-9]*\.?[0-9]+) *(m?)s", value.strip())):
        return float(found[1]) / (1000 if found[2] else 1)
    return value


def _table(value: object, example: str) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise ValueError(f"must be a table, such as {example}")
    return {str(entry): each for entry, each in value.items()}


def _place(value: object) -> dict[str, Any]:
    place: dict[str, Any] = {}
    for entry, each in _table(value, "{lat: 35.78, lon: -78.64, HNO: 12, RD: Alder}").items():
        if not (name := _PLACE_NAMES.get(entry.lower())):
            known = f"use {', '.join(_MEASURES)}, method, or an RFC 5139 element such as HNO, RD, STS or A3"
            raise EntryError(f"{entry!r} is not part of a location; {known}", entry)
        if name in place:
            raise EntryError(f"{name} is given twice; remove one", entry)
        try:
            place[name] = _measure(name, text(each)) if name in _MEASURES else _free_text(each)
        except ValueError as error:
            raise EntryError(f"{entry} {error}", entry) from None
    if ("lat" in place) != ("lon" in place):
        raise ValueError("lat and lon go together; give both")
    return place


def _measure(name: str, written: str) -> float:
    low, high = _MEASURES[name]
    number = float(written) if re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+(e-?[0-9]+)?", written) else math.nan
    if not low <= number <= high:
        raise ValueError(f"must be a number from {low} to {high}, not {written!r}")
    return number


def _headers(value: object) -> dict[str, str]:
    headers = {}
    for name, each in _table(value, "{Resource-Priority: esnet.1}").items():
        try:
            headers[name] = _free_text(each)
        except ValueError as error:
            raise EntryError(f"{name} {error}", name) from None
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII) or not headers[name].isprintable():
            raise EntryError(f"{name!r} is not a header's name with a value on one line", name)
    return headers


def _settings(model: type[Section], known: list[str], example: str) -> Callable[[object], dict[str, Any]]:
    def parse(value: object) -> dict[str, Any]:
        _doubt(value)
        settings = {}
        for entry, each in _table(value, example).items():
            if entry not in known:
                raise EntryError(f"{entry!r} is not a setting{advice(entry, known)}", entry)
            try:
                settings[entry] = getattr(validate(model, {entry: _seconds(each)}, "", Path()), entry)
            except UserError as error:
                raise EntryError(str(error).removeprefix(": "), entry) from None
        return settings

    return parse


def _absent(value: object) -> str:
    """Quotes that YAML does not know would be part of the text, and so it would never be found."""
    if re.fullmatch("[\u201c\u2018].*[\u201d\u2019]", written := _free_text(value)):
        raise ValueError('has curly quotes; retype them as "')
    return written


def _cics(value: object) -> list[int]:
    found = re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", text(value))
    if not found or not (cics := list(range(int(found[1]), int(found[2] or found[1]) + 1))):
        raise ValueError(f"{value!r} is not a CIC, or a range such as 1-4")
    return cics


def _reloadable(value: object) -> dict[str, Any]:
    settings = _table(value, "{routing.default: police}")
    for name, each in settings.items():
        whole = [f"ali.{inner}" for inner in each] if name == "ali" and isinstance(each, Mapping) else [name]
        if name.partition(".")[0] != "routing" and whole != ["ali.subscribers"]:
            raise EntryError(f"{name!r} is not reloaded; only routing and ali.subscribers are", name)
    _doubt(settings)
    return settings


def _doubt(value: object) -> None:
    if isinstance(value, Cut):
        value.doubt_setting()
    for each in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        _doubt(each)


def _file(value: object, info: ValidationInfo) -> Path:
    assert info.context
    path: Path = info.context._folder / (value if isinstance(value, Path) else text(value))
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def named(value: object, info: ValidationInfo, also: tuple[str, ...] = ()) -> str:
    """The name of a party that can talk, or one of the words in `also`."""
    assert info.context
    name = getattr(value, "name", None) or text(value)
    try:
        return name if name in also else str(info.context._talker(name, also).name)
    except ScenarioError as error:
        raise ValueError(str(error)) from None


_PUNCTUATION = "-.() "

Text = Annotated[str, PlainValidator(_free_text)]
Absent = Annotated[str, PlainValidator(_absent)]
Word = Annotated[str, PlainValidator(text)]
"""A name that the gateway gives to something, such as a trunk or an alarm."""
Name = Annotated[str, _shaped(r"[A-Za-z][\w-]{0,31}", "a name; use one word of letters, digits, - and _")]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0, le=600, allow_inf_nan=False)]
Within = Seconds | None
Status = Annotated[int, Field(ge=100, le=699)]
Refusal = Annotated[int, Field(ge=400, le=699)]
Cause = Annotated[int, Field(ge=1, le=127)]
Octet = Annotated[int, Field(ge=0, le=255)]
Cic = Annotated[int, Field(ge=0, le=LAST_CIC)]
Cics = Annotated[Any, PlainValidator(_cics)]
TwoDigits = Annotated[int, Field(ge=0, le=99)]
Ordinal = Annotated[int, Field(ge=1, le=4000)]
Keypresses = Annotated[str, _shaped(r"[0-9*#A-D]{1,32}", "keys of a telephone: 0-9, * and #", _PUNCTUATION)]
Digits = Annotated[str, _shaped(r"[0-9]{1,15}", "a number of up to 15 digits", _PUNCTUATION)]
Number = Annotated[str, _shaped(r"[0-9]{10}|none", "ten digits, such as 919-555-0100, or none", _PUNCTUATION)]
Sent = Annotated[str, _shaped(r"[0-9]{1,15}|none", "a number of up to 15 digits, or none", _PUNCTUATION)]
NumberPattern = Annotated[
    str, _shaped(r"[0-9x]{1,15}|none", "a number, with x for any digit, or none", _PUNCTUATION)
]
Identity = Annotated[
    str,
    _shaped(
        r"\+?[0-9]{1,15}|none|anonymous", "a number such as 919-555-0100, none or anonymous", _PUNCTUATION
    ),
]
Dialled = Annotated[
    str, _shaped(r"urn:[!-~]+|[\w*+.-]+", "a number such as 911, a user's name or a service URN", " ()")
]
_SYMBOL = r"(KP|ST|STP|ST2P|ST3P|[0-9{}][0-9{}-]*)"
Spill = Annotated[
    str, _shaped(rf"{_SYMBOL}( +{_SYMBOL})*".replace("{}", "x"), "a spill, such as KP 40 9195550100 STP")
]
Outpulsed = Annotated[
    str, _shaped(rf"{_SYMBOL}( +{_SYMBOL})*".replace("{}", ""), "MF, such as KP 911 ST", "-")
]
Place = Annotated[Mapping[str, Any], PlainValidator(_place)]
Headers = Annotated[Mapping[str, str], PlainValidator(_headers)]
Behaviour = Annotated[Mapping[str, Any], PlainValidator(_settings(PsapSettings, _BEHAVIOURS, "{wink: no}"))]
Damage = Annotated[
    Mapping[str, Any], PlainValidator(_settings(Impairments, list(Impairments.model_fields), "{loss: 6}"))
]
Reloadable = Annotated[Mapping[str, Any], PlainValidator(_reloadable)]
Language = Annotated[Word, AfterValidator(languages.checked)]
File = Annotated[Path | str, PlainValidator(_file)]
Someone = Annotated[Any, PlainValidator(lambda value, info: named(value, info))]
"""A party, or its name."""
