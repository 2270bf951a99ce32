"""What is inside ISUP's parameters: numbers, causes, ranges of circuits and positions."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from keypulse.gateway.sides.tandem.isup import Code, MalformedError, Message, Parameter
from keypulse.sip.caller import Location

SUBSCRIBER, NATIONAL, INTERNATIONAL = 1, 3, 4
E164 = 0x10
NETWORK_PROVIDED = 0x03
RESTRICTED = 0x04
NORMAL_UNSPECIFIED = 31


def _pack_digits(digits: str) -> bytes:
    """Two to an octet, the first in the low half."""
    return bytes.fromhex((digits + "0" * (len(digits) % 2))[::-1])[::-1]


def _unpack_digits(data: bytes, odd: bool) -> str:
    digits = data[::-1].hex()[::-1]
    # The code F is ST, which some switches put after the last digit.
    return (digits[:-1] if odd else digits).removesuffix("f")


def _decimal(digits: str) -> str:
    if digits.strip("0123456789"):
        raise MalformedError(f"{digits!a} is not all digits")
    return digits


@dataclass(frozen=True)
class Number:
    """A called party, calling party or charge number."""

    digits: str
    nature: int = NATIONAL
    indicators: int = E164

    @classmethod
    def decode(cls, data: bytes) -> Self:
        nature, indicators = data[:2].ljust(2, b"\0")
        return cls(_decimal(_unpack_digits(data[2:], nature > 0x7F)), nature & 0x7F, indicators)

    def encode(self) -> bytes:
        return bytes([len(self.digits) % 2 << 7 | self.nature, self.indicators]) + _pack_digits(self.digits)

    @property
    def restricted(self) -> bool:
        return self.indicators & 0x0C == RESTRICTED


def encode_generic_digits(kind: int, digits: str) -> bytes:
    return bytes([len(digits) % 2 << 5 | kind]) + _pack_digits(digits)


def decode_generic_digits(data: bytes) -> str:
    match data[0] >> 5:
        case 0 | 1 as odd:
            return _decimal(_unpack_digits(data[1:], bool(odd)))
        case 2:
            return _decimal(data[1:].decode("latin-1"))
        case scheme:
            raise MalformedError(f"encoding scheme {scheme} is neither BCD nor IA5")


def cause_parameter(cause: int, diagnostic: bytes = b"") -> Parameter:
    """Coded as in Q.850, and located in the transit network."""
    return Code.CAUSE, bytes([0x83, 0x80 | (cause if 0 < cause < 128 else NORMAL_UNSPECIFIED)]) + diagnostic


def cause_of(message: Message) -> int:
    data = message[Code.CAUSE]
    # Without its extension bit, the first octet is followed by a recommendation.
    at = 1 if message.octet(Code.CAUSE) & 0x80 else 2
    return int.from_bytes(data[at : at + 1]) & 0x7F or NORMAL_UNSPECIFIED


def range_parameter(cics: range, marked: Iterable[int] | None = None) -> Parameter:
    """A GRS has no status field, and so no `marked`."""
    if marked is None:
        return Code.RANGE, bytes([len(cics) - 1])
    status = sum(1 << cic - cics.start for cic in marked)
    return Code.RANGE, bytes([len(cics) - 1]) + status.to_bytes((len(cics) + 7) // 8, "little")


def range_of(message: Message) -> tuple[range, list[int]]:
    """The CICs that a group message covers, and those whose status bit is set."""
    cics = range(message.cic, message.cic + message.octet(Code.RANGE) + 1)
    status = int.from_bytes(message[Code.RANGE][1:], "little")
    return cics, [cic for cic in cics if status >> cic - cics.start & 1]


# By shape code: the RFC 5491 name, and the octets that describe it. Each starts with its centre. All but
# the point go on with the radius that covers them, and end with a confidence.
SHAPES = {0: ("Point", 6), 1: ("Circle", 8), 2: ("Ellipsoid", 11), 3: ("Ellipse", 10), 4: ("ArcBand", 10)}
LATITUDE_STEP, LONGITUDE_STEP = 90 / 2**23, 360 / 2**24
SOUTH = 1 << 23
NOT_AVAILABLE = 2


def encode_geodetic(location: Location) -> bytes | None:
    """A point or a circle. The radius is rounded up, so that it never claims more than was known."""
    if location.lat is None or location.lon is None:
        return None
    lat = min(round(abs(location.lat) / LATITUDE_STEP), SOUTH - 1) | (SOUTH if location.lat < 0 else 0)
    centre = lat.to_bytes(3) + (round(location.lon / LONGITUDE_STEP) % 2**24).to_bytes(3)
    if location.uncertainty_m is None:
        return bytes([NETWORK_PROVIDED, 0x80]) + centre
    code = next((code for code in range(127) if _radius(code) >= location.uncertainty_m), 127)
    return bytes([NETWORK_PROVIDED, 0x81]) + centre + bytes([code, math.floor(location.confidence or 0)])


def decode_geodetic(data: bytes) -> Location | None:
    if data[0] >> 2 & 3 == NOT_AVAILABLE:
        return None
    code, body = int.from_bytes(data[1:2]) & 0x7F, data[2:]
    if code not in SHAPES:
        raise MalformedError(f"shape {code} is not supported")
    shape, size = SHAPES[code]
    if len(body) < min(size, 7):
        raise MalformedError("it is cut short")
    lat = int.from_bytes(body[:3])
    confidence = int.from_bytes(body[size - 1 : size]) & 0x7F
    return Location(
        lat=round(lat % SOUTH * LATITUDE_STEP * (-1 if lat & SOUTH else 1), 6),
        lon=round(int.from_bytes(body[3:6], signed=True) * LONGITUDE_STEP, 6),
        uncertainty_m=_radius(body[6] & 0x7F) if code else None,
        confidence=confidence if code and 0 < confidence <= 100 else None,
        shape=shape,
        received=time.time(),
    )


def _radius(code: int) -> float:
    return round(10 * (1.1**code - 1), 1)
