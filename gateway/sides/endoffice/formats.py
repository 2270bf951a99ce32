"""What the two MF fields of a call say. Each can fail on its own."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from keypulse.gateway.directory.routing.keys import KeyTest, by_exchange
from keypulse.gateway.sides.endoffice.settings import FormatName, OfficeSettings
from keypulse.sip.caller import Caller, Service
from keypulse.sip.content.numbers import is_failure_number, nanp, without_failure_numbers

Symbols = tuple[str, ...]

# 911 and what an office may strip it to; or a seven- or ten-digit number.
ADDRESS = re.compile(r"KP (?:(?:1?911|11|1) |(?P<number>[0-9]{7}|[0-9]{10}) )?ST\w*")
# The assigned pairs of information digits. Another is likelier a field that has gained or lost a digit.
ASSIGNED = re.compile(r"0[01267]|2[034579]|3[0124]|4[0-9]|52|6[0-367]|70|93")


@dataclass(frozen=True, kw_only=True)
class Format:
    identity: re.Pattern[str]
    """The field that names the caller: information digits, then a number unless the office has none."""
    failures: tuple[str, ...] = ("2", "5", "02")
    """The information digits that mean an ANI failure."""
    wireless: tuple[str, ...] = ("61", "62", "63")
    requests_ani: bool = False
    """The address comes first, and the office holds the identity back until we go off-hook."""
    address_is_key: bool = False
    """A number in the address field is an ESRD, and not one that was dialled."""


FORMATS: dict[FormatName, Format] = {
    "cama": Format(
        identity=re.compile(r"KP (?P<information>[0-9]{1,2}?)(?P<number>[0-9]{7}|[0-9]{10})? ST\w*"),
        requests_ani=True,
    ),
    "fgd": Format(
        identity=re.compile(r"KP (?P<information>[0-9]{2})(?P<number>[0-9]{7}|[0-9]{10})? ST\w*"),
        address_is_key=True,
    ),
}


class Reading(NamedTuple):
    caller: Caller
    called: str | None


def spell(symbols: Symbols) -> str:
    """As in `KP 911 ST`."""
    return " ".join("".join(each if each.isdigit() else f" {each} " for each in symbols).split())


def read(first: Symbols, second: Symbols, settings: OfficeSettings, is_key: KeyTest = by_exchange) -> Reading:
    """Never fails. A field that is not whole gives no number, since a wrong one is worse than none."""
    form = FORMATS[settings.format]
    address, identity = map(spell, (first, second) if form.requests_ani else (second, first))
    information, ani, identity_fault = _identity(identity, form, settings)
    number, address_fault = _address(address, settings.npa)
    esrd = number if form.address_is_key else None
    wireless = bool(esrd or information in form.wireless)
    # In wireline compatibility mode the ANI is a key, and the callback is known only to the carrier's ALI.
    alone = wireless and not address_fault
    esrk = ani if ani and (ani == esrd or (not esrd and is_key(ani, alone))) else None
    caller = Caller(
        callback=None if esrk else ani,
        ani_failure=not ani,
        key=esrd or esrk,
        key_failure=form.address_is_key and bool(address_fault) and not esrk,
        service=Service.WIRELESS if wireless else None,
        warnings=tuple(filter(None, (identity_fault, address_fault))),
    )
    return Reading(without_failure_numbers(caller), None if esrd else number)


def _identity(
    field: str, form: Format, settings: OfficeSettings
) -> tuple[str | None, str | None, str | None]:
    """The information digits, the callback, and why there is none."""
    match = form.identity.fullmatch(field)
    if not (match and _is_plausible(match["information"], settings)):
        return None, None, _unreadable("ANI", field)
    information, digits = match["information"], match["number"]
    if not digits or information in form.failures or is_failure_number(digits):
        return information, None, f"the office reports an ANI failure: {field}"
    callback = nanp(_ten_digits(digits, settings.npa) or "")
    return information, callback, None if callback else f"the office's ANI is not a whole number: {field}"


def _is_plausible(information: str, settings: OfficeSettings) -> bool:
    if count := 2 if settings.format == "fgd" else settings.information_digits:
        return len(information) == count
    return len(information) == 1 or bool(ASSIGNED.fullmatch(information))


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
