"""The Initial Address Message of a 9-1-1 call (NENA 03-003, 5.1), to and from a `Caller`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

from keypulse.gateway.directory.routing.keys import KeyTest, by_exchange
from keypulse.gateway.sides.tandem.isup import Code, MalformedError, Message, Parameter
from keypulse.gateway.sides.tandem.numbering import Place, sort_numbers
from keypulse.gateway.sides.tandem.parameters import (
    E164,
    INTERNATIONAL,
    NATIONAL,
    NETWORK_PROVIDED,
    SUBSCRIBER,
    Number,
    decode_generic_digits,
    decode_geodetic,
    encode_generic_digits,
    encode_geodetic,
)
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.sip.caller import Caller, Location, Service
from keypulse.sip.content.numbers import is_failure_number, nanp, without_failure_numbers
from keypulse.sip.content.ranking import own_position

T = TypeVar("T")

ANI_FAILURE = 2
MOST_HOPS = 31
NO_CHECK = b"\x00"
INTERWORKING = b"\x48\x00"
"""A national call that has met interworking, and does not require ISUP all the way."""
SPEECH = b"\x80\x90\xa2"
"""Speech at 64 kbit/s in µ-law."""
SELECTIVE = ("", "911", "1911", "11", "1")
"""An end office may strip the first digits of 911."""


@dataclass(frozen=True, kw_only=True)
class Iam:
    called: str
    category: int
    calling: Number | None = None
    charge: Number | None = None
    line_information: int | None = None
    key: str | None = None
    """The Generic Digits."""
    location: Location | None = None
    hops: int | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_caller(cls, caller: Caller, called: str, hops: int, settings: TandemSettings) -> Self:
        wireless = caller.service is Service.WIRELESS
        calling = _calling(caller)
        wireline_information = None if calling else ANI_FAILURE
        return cls(
            called=called,
            category=settings.emergency_categories[0],
            calling=calling,
            line_information=settings.wireless_line_information[0] if wireless else wireline_information,
            key=caller.key if wireless else None,
            location=own_position(caller) if settings.send_location else None,
            hops=max(0, min(hops, MOST_HOPS)),
        )

    def parameters(self, settings: TandemSettings) -> tuple[Parameter, ...]:
        values = {
            Code.CONNECTION: NO_CHECK,
            Code.FORWARD: INTERWORKING,
            Code.CATEGORY: bytes([self.category]),
            Code.USER_SERVICE: SPEECH,
            Code.CALLED: Number(self.called, SUBSCRIBER if len(self.called) == 7 else NATIONAL).encode(),
            Code.CALLING: self.calling.encode() if self.calling else None,
            Code.CHARGE: self.charge.encode() if self.charge else None,
            Code.LINE_INFORMATION: None if self.line_information is None else bytes([self.line_information]),
            Code.GENERIC_DIGITS: encode_generic_digits(settings.key_digits_type, self.key)
            if self.key
            else None,
            Code.GEODETIC: encode_geodetic(self.location) if self.location else None,
            Code.HOP_COUNTER: None if self.hops is None else bytes([self.hops]),
        }
        return tuple((code, value) for code, value in values.items() if value)

    @classmethod
    def read(cls, message: Message, settings: TandemSettings) -> Self:
        """Never fails: a parameter that cannot be read is left out, with a warning."""
        warnings = [f"the IAM is damaged: {message.fault}"] if message.fault else []

        def attempt(name: str, decode: Callable[[bytes], T], data: bytes) -> T | None:
            try:
                return decode(data) if data else None
            except MalformedError as error:
                warnings.append(f"the IAM's {name} is ignored: {error}")
                return None

        generic = {data[0] & 0x1F: data for data in message.every(Code.GENERIC_DIGITS) if data}
        if generic and settings.key_digits_type not in generic:
            warnings.append(
                f"the IAM's Generic Digits are of type {min(generic)}, which is not key_digits_type"
            )
        called = attempt("called number", Number.decode, message[Code.CALLED])
        return cls(
            called=called.digits if called else "",
            category=message.octet(Code.CATEGORY),
            calling=attempt("calling number", Number.decode, message[Code.CALLING]),
            charge=attempt("charge number", Number.decode, message[Code.CHARGE]),
            line_information=message.octet(Code.LINE_INFORMATION) if message[Code.LINE_INFORMATION] else None,
            key=attempt("key", decode_generic_digits, generic.get(settings.key_digits_type, b"")),
            location=attempt("location", _position, message[Code.GEODETIC]),
            hops=message.octet(Code.HOP_COUNTER) & MOST_HOPS if message[Code.HOP_COUNTER] else None,
            warnings=tuple(warnings),
        )

    @property
    def number(self) -> str | None:
        """The number to route on, or None for selective routing."""
        return None if self.called in SELECTIVE else re.sub(r"^1(?=[0-9]{10}$)", "", self.called)

    def caller(self, settings: TandemSettings, is_key: KeyTest = by_exchange) -> Caller:
        return self.interpret(settings, is_key)[0]

    def interpret(self, settings: TandemSettings, is_key: KeyTest) -> tuple[Caller, str | None]:
        """The caller, and the number to route on: None for selective routing."""
        wireless = self.line_information in settings.wireless_line_information
        given: dict[Place, Number | None] = {
            "generic": Number(self.key or ""),
            "called": Number(self.number or ""),
            "calling": self.calling,
            "charge": self.charge,
        }
        whole = {place: _whole(each, settings.npa) for place, each in given.items() if each and each.digits}
        found = {place: digits for place, each in whole.items() if (digits := _ten_digits(each))}
        unusable_key = "generic" in whole and "generic" not in found
        layout = sort_numbers(found, settings.layout, is_key, wireless and not unusable_key)
        numbers = [whole[place] for place in layout.callback if place in whole]
        callback = next(filter(None, (nanp(_ten_digits(number) or "") for number in numbers)), None)
        other = None if callback or not numbers else _written(numbers[0])
        missing = "calling" not in whole and "charge" not in whole
        oddities = {
            "the IAM has no called number": not self.called,
            "the IAM has no calling or charge number": missing,
            f"the IAM's calling number {other} is not a ten-digit North American one{_advice(other)}": (
                other and not is_failure_number(other)
            ),
            "the IAM reports an ANI failure, so its number may be wrong": (
                not missing and self.line_information == ANI_FAILURE
            ),
            f"the IAM's key {self.key} is ignored: it is not ten digits{_advice(self.key)}": unusable_key,
        }
        told = settings.layout or self.line_information is None
        caller = Caller(
            callback=callback,
            other_number=other,
            anonymous=missing and self.calling is not None and self.calling.restricted,
            ani_failure=missing,
            key=layout.key,
            key_failure=unusable_key and not layout.key,
            location=self.location,
            service=Service.WIRELESS if wireless else layout.service if told else None,
            warnings=(*self.warnings, *(text for text, odd in oddities.items() if odd)),
        )
        return without_failure_numbers(caller), None if layout.key_place == "called" else self.number


def _whole(number: Number, npa: str | None) -> Number:
    local = npa and len(number.digits) == 7 and number.nature != INTERNATIONAL
    return Number(f"{npa}{number.digits}") if local else number


def _ten_digits(number: Number) -> str | None:
    match = re.fullmatch(f"1{'' if number.nature == INTERNATIONAL else '?'}([0-9]{{10}})", number.digits)
    return match[1] if match else None


def _written(number: Number) -> str:
    return "+" * (number.nature == INTERNATIONAL) + number.digits


def _advice(number: str | None) -> str:
    return "; set the tandem's npa" if re.fullmatch(r"[0-9]{7}", number or "") else ""


def _position(data: bytes) -> Location | None:
    position = decode_geodetic(data)
    if position and position.lat == position.lon == 0:
        raise MalformedError("latitude 0, longitude 0 means that there is no fix")
    return position


def _calling(caller: Caller) -> Number | None:
    # With no callback and no Generic Digits, the key stands in as the ANI: a PSAP has nothing else to bid.
    if digits := caller.callback or (caller.service is not Service.WIRELESS and caller.key):
        return Number(digits, NATIONAL, E164 | NETWORK_PROVIDED)
    if foreign := re.fullmatch(r"\+([0-9]{1,15})", caller.other_number or ""):
        return Number(foreign[1], INTERNATIONAL, E164 | NETWORK_PROVIDED)
    return None
