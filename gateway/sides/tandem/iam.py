"""The Initial Address Message of a 9-1-1 call (NENA 03-003, 5.1), to and from a `Caller`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

from keypulse.gateway.sides.tandem.isup import Code, MalformedError, Message, Parameter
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

    def caller(self, settings: TandemSettings) -> Caller:
        numbers = [number for number in (self.calling, self.charge) if number and number.digits]
        callback = next(filter(None, map(_callback, numbers)), None)
        other = (
            None
            if callback or not numbers
            else "+" * (numbers[0].nature == INTERNATIONAL) + numbers[0].digits
        )
        key = self.key if self.key and len(self.key) == 10 else None
        oddities = {
            "the IAM has no called number": not self.called,
            "the IAM has no calling or charge number": not numbers,
            f"the IAM's calling number {other} is not a ten-digit North American one": (
                other and not is_failure_number(other)
            ),
            "the IAM reports an ANI failure, so its number may be wrong": (
                numbers and self.line_information == ANI_FAILURE
            ),
            f"the IAM's key {self.key} is ignored: it is not ten digits": self.key and not key,
        }
        # Only a wireless call has a key, so the key speaks for it when the line information is missing.
        wireless = self.line_information in settings.wireless_line_information or (
            key and self.line_information is None
        )
        caller = Caller(
            callback=callback,
            other_number=other,
            anonymous=not numbers and self.calling is not None and self.calling.restricted,
            ani_failure=not numbers,
            key=key,
            key_failure=bool(self.key and not key),
            location=self.location,
            service=Service.WIRELESS if wireless else None,
            warnings=(*self.warnings, *(text for text, odd in oddities.items() if odd)),
        )
        return without_failure_numbers(caller)


def _position(data: bytes) -> Location | None:
    position = decode_geodetic(data)
    if position and position.lat == position.lon == 0:
        raise MalformedError("latitude 0, longitude 0 means that there is no fix")
    return position


def _callback(number: Number) -> str | None:
    foreign = number.nature == INTERNATIONAL and len(number.digits) != 11
    return None if foreign else nanp(number.digits)


def _calling(caller: Caller) -> Number | None:
    # With no callback and no Generic Digits, the key stands in as the ANI: a PSAP has nothing else to bid.
    if digits := caller.callback or (caller.service is not Service.WIRELESS and caller.key):
        return Number(digits, NATIONAL, E164 | NETWORK_PROVIDED)
    if foreign := re.fullmatch(r"\+([0-9]{1,15})", caller.other_number or ""):
        return Number(foreign[1], INTERNATIONAL, E164 | NETWORK_PROVIDED)
    return None
