"""What the two MF fields of a call say. Each can fail on its own."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from keypulse.gateway.sides.endoffice.settings import FormatName, OfficeSettings
from keypulse.sip.caller import Caller, Service
from keypulse.sip.content.numbers import is_failure_number, nanp, without_failure_numbers

Symbols = tuple[str, ...]

# 911 and what an office may strip it to; or a seven- or ten-digit number.
ADDRESS = re.compile(r"KP (?:(?:1?911|11|1) |(?P<number>[0-9]{7}|[0-9]{10}) )?ST\w*")


@dataclass(frozen=True, kw_only=True)
class Format:
    identity: re.Pattern[str]
    """The field that names the caller: information digits, then a number unless the office has none."""
    failures: tuple[str, ...]
    """The information digits that mean an ANI failure."""
    wireless: tuple[str, ...] = ()
    requests_ani: bool = False
    """The address comes first, and the office holds the identity back until we go off-hook."""
    address_is_key: bool = False
    """A number in the address field is an ESRD, and not one that was dialled."""


FORMATS: dict[FormatName, Format] = {
    "cama": Format(
        identity=re.compile(r"KP (?P<information>[0-9])(?P<number>[0-9]{7}|[0-9]{10})? ST\w*"),
        failures=("2", "5"),
        requests_ani=True,
    ),
    "fgd": Format(
        identity=re.compile(r"KP (?P<information>[0-9]{2})(?P<number>[0-9]{7}|[0-9]{10})? ST\w*"),
        failures=("02",),
        wireless=("61", "62", "63"),
        address_is_key=True,
    ),
}


class Reading(NamedTuple):
    caller: Caller
    called: str | None


def spell(symbols: Symbols) -> str:
    """As in `KP 911 ST`."""
    return " ".join("".join(each if each.isdigit() else f" {each} " for each in symbols).split())


def read(first: Symbols, second: Symbols, settings: OfficeSettings) -> Reading:
    """Never fails. A field that is not whole gives no number, since a wrong one is worse than none."""
    form = FORMATS[settings.format]
    address, identity = map(spell, (first, second) if form.requests_ani else (second, first))
    information, callback, identity_fault = _identity(identity, form, settings.npa)
    number, address_fault = _address(address, settings.npa)
    key = number if form.address_is_key else None
    caller = Caller(
        callback=callback,
        ani_failure=not callback,
        key=key,
        key_failure=form.address_is_key and bool(address_fault),
        service=Service.WIRELESS if key or information in form.wireless else None,
        warnings=tuple(filter(None, (identity_fault, address_fault))),
    )
    return Reading(without_failure_numbers(caller), None if key else number)


def _identity(field: str, form: Format, npa: str | None) -> tuple[str | None, str | None, str | None]:
    """The information digits, the callback, and why there is none."""
    if not (match := form.identity.fullmatch(field)):
        return None, None, _unreadable("ANI", field)
    information, digits = match["information"], match["number"]
    if not digits or information in form.failures or is_failure_number(digits):
        return information, None, f"the office reports an ANI failure: {field}"
    callback = nanp(_ten_digits(digits, npa) or "")
    return information, callback, None if callback else f"the office's ANI is not a whole number: {field}"


def _address(field: str, npa: str | None) -> tuple[str | None, str | None]:
    if not (match := ADDRESS.fullmatch(field)):
        return None, _unreadable("called number", field)
    if not match["number"]:
        return None, None
    number = _ten_digits(match["number"], npa)
    return number, None if number else f"the office has no npa to complete {field}"


def _ten_digits(digits: str, npa: str | None) -> str | None:
    return digits if len(digits) == 10 else npa and npa + digits


def _unreadable(name: str, field: str) -> str:
    return f"the office's {name} is garbled: {field}" if field else f"the office sent no {name}"
