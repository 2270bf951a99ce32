"""ANSI ISUP messages as bytes: a CIC, a type, then fixed, variable and optional parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

LAST_CIC = 0x3FFF
MOST_PARAMETERS = 136
"""As many empty ones as the 272 bytes of an SS7 message could hold."""


class Type(IntEnum):
    IAM = 0x01  # initial address
    COT = 0x05  # continuity
    ACM = 0x06  # address complete
    ANM = 0x09  # answer
    REL = 0x0C  # release
    SUS = 0x0D  # suspend
    RES = 0x0E  # resume
    RLC = 0x10  # release complete
    CCR = 0x11  # continuity check request
    RSC = 0x12  # reset circuit
    BLO = 0x13  # blocking
    UBL = 0x14  # unblocking
    BLA = 0x15
    UBA = 0x16
    GRS = 0x17  # group reset
    CGB = 0x18  # group blocking
    CGU = 0x19  # group unblocking
    CGBA = 0x1A
    CGUA = 0x1B
    LPA = 0x24  # loop-back acknowledgement
    GRA = 0x29
    CQM = 0x2A  # circuit query
    CQR = 0x2B
    CPG = 0x2C  # call progress
    UCIC = 0x2E  # unequipped CIC
    CFN = 0x2F  # confusion
    CRA = 0xE9
    CRM = 0xEA  # circuit reservation
    CVR = 0xEB
    CVT = 0xEC  # circuit validation test
    EXM = 0xED  # exit


class Code(IntEnum):
    CALLED = 0x04
    CONNECTION = 0x06
    FORWARD = 0x07
    CATEGORY = 0x09
    CALLING = 0x0A
    CONTINUITY = 0x10
    BACKWARD = 0x11
    CAUSE = 0x12
    SUPERVISION = 0x15
    RANGE = 0x16
    USER_SERVICE = 0x1D
    SUSPEND = 0x22
    EVENT = 0x24
    CIRCUIT_STATES = 0x26
    OPTIONAL_BACKWARD = 0x29
    HOP_COUNTER = 0x3D
    GEODETIC = 0x81
    GENERIC_DIGITS = 0xC1
    CHARACTERISTICS = 0xE5
    VALIDATION = 0xE6
    LINE_INFORMATION = 0xEA
    CHARGE = 0xEB


class Layout(NamedTuple):
    fixed: tuple[tuple[Code, int], ...] = ()
    variable: tuple[Code, ...] = ()
    optional: bool = False
    priority: int = 0
    """MTP's: a congested network discards the lowest first."""

    @property
    def mandatory(self) -> tuple[Code, ...]:
        return *(code for code, _ in self.fixed), *self.variable


LAYOUTS: dict[int, Layout] = {
    # An ordinary IAM has priority 0. Ours are all emergency calls.
    Type.IAM: Layout(
        ((Code.CONNECTION, 1), (Code.FORWARD, 2), (Code.CATEGORY, 1)),
        (Code.USER_SERVICE, Code.CALLED),
        True,
        1,
    ),
    Type.COT: Layout(((Code.CONTINUITY, 1),), priority=1),
    Type.ACM: Layout(((Code.BACKWARD, 2),), optional=True, priority=1),
    Type.CPG: Layout(((Code.EVENT, 1),), optional=True, priority=1),
    Type.ANM: Layout(optional=True, priority=2),
    Type.REL: Layout(variable=(Code.CAUSE,), optional=True, priority=1),
    Type.RLC: Layout(priority=2),
    Type.CFN: Layout(variable=(Code.CAUSE,), optional=True),
    Type.EXM: Layout(optional=True, priority=1),
    Type.CRM: Layout(((Code.CONNECTION, 1),)),
    Type.CQM: Layout(variable=(Code.RANGE,), optional=True),
    Type.CQR: Layout(variable=(Code.RANGE, Code.CIRCUIT_STATES)),
    Type.CVR: Layout(((Code.VALIDATION, 1), (Code.CHARACTERISTICS, 1)), optional=True),
    Type.CRA: Layout(),
    Type.CVT: Layout(),
    **dict.fromkeys((Type.SUS, Type.RES), Layout(((Code.SUSPEND, 1),), optional=True, priority=1)),
    **dict.fromkeys((Type.CCR, Type.LPA, Type.UCIC), Layout(priority=1)),
    **dict.fromkeys((Type.RSC, Type.BLO, Type.UBL, Type.BLA, Type.UBA), Layout()),
    **dict.fromkeys((Type.GRS, Type.GRA), Layout(variable=(Code.RANGE,), optional=True)),
    **dict.fromkeys(
        (Type.CGB, Type.CGU, Type.CGBA, Type.CGUA), Layout(((Code.SUPERVISION, 1),), (Code.RANGE,))
    ),
}

Parameter = tuple[int, bytes]


class MalformedError(ValueError):
    """The far end's bytes cannot be read."""


@dataclass(frozen=True)
class Message:
    type: int
    cic: int
    parameters: tuple[Parameter, ...] = ()
    """The mandatory ones first, in order. Unknown and repeated ones are kept."""
    fault: str | None = None
    """Why `parameters` stops short of what was sent."""

    def __getitem__(self, code: Code) -> bytes:
        """The first parameter with this code, or no bytes."""
        return next(self.every(code), b"")

    def every(self, code: Code) -> Iterator[bytes]:
        return (value for found, value in self.parameters if found == code)

    def octet(self, code: Code) -> int:
        """A parameter's first octet. An absent one has no bits set."""
        return int.from_bytes(self[code][:1])

    @property
    def name(self) -> str:
        return Type(self.type).name if self.type in LAYOUTS else f"type 0x{self.type:02x}"

    @property
    def complete(self) -> bool:
        return self.type in LAYOUTS and all(self[code] for code in LAYOUTS[self.type].mandatory)


def encode(message: Message) -> bytes:
    layout = LAYOUTS[message.type]
    fixed = b"".join(message[code] for code, _ in layout.fixed)
    parts = [_counted(message[code]) for code in layout.variable]
    if layout.optional:
        optional = message.parameters[len(layout.mandatory) :]
        tagged = b"".join(bytes([code]) + _counted(value) for code, value in optional)
        parts.append(tagged and tagged + b"\0")
    # A pointer counts from itself: over the pointers that follow, then over the parts before its own.
    pointers = bytes(len(parts) - n + sum(map(len, parts[:n])) if part else 0 for n, part in enumerate(parts))
    return message.cic.to_bytes(2, "little") + bytes([message.type]) + fixed + pointers + b"".join(parts)


def decode(data: bytes) -> Message:
    """Keeps whatever comes before a fault, since a damaged IAM is still somebody's call."""
    if len(data) < 3:
        raise MalformedError("it is too short for a CIC and a type")
    cic, kind = int.from_bytes(data[:2], "little") & LAST_CIC, data[2]
    if kind not in LAYOUTS:
        return Message(kind, cic, fault="its type is unknown")
    parameters: list[Parameter] = []
    fault = None
    try:
        for parameter in _parameters(data, LAYOUTS[kind]):
            if len(parameters) == MOST_PARAMETERS:
                raise MalformedError(f"it has over {MOST_PARAMETERS} parameters")
            parameters.append(parameter)
    except MalformedError as error:
        fault = str(error)
    return Message(Type(kind), cic, tuple(parameters), fault)


def _parameters(data: bytes, layout: Layout) -> Iterator[Parameter]:
    at = 3
    for code, size in layout.fixed:
        yield code, _take(data, at, size)
        at += size
    first_part = len(data)
    for code in layout.variable:
        if not (pointer := _take(data, at, 1)[0]):
            raise MalformedError(f"the pointer to parameter 0x{code:02x} is zero")
        yield code, _take_counted(data, at + pointer)
        first_part = min(first_part, at + pointer)
        at += 1
    # Older editions give some messages no optional part, and so no pointer to it.
    if layout.optional and at < first_part and data[at]:
        at += data[at]
        while tag := _take(data, at, 1)[0]:
            value = _take_counted(data, at + 1)
            yield tag, value
            at += 2 + len(value)


def _counted(value: bytes) -> bytes:
    return bytes([len(value)]) + value


def _take_counted(data: bytes, at: int) -> bytes:
    return _take(data, at + 1, _take(data, at, 1)[0])


def _take(data: bytes, at: int, size: int) -> bytes:
    if at + size > len(data):
        raise MalformedError(f"it ends after {len(data)} bytes, and needs {at + size}")
    return data[at : at + size]
