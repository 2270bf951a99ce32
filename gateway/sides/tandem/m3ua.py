"""M3UA messages as bytes (RFC 4666, section 3)."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

VERSION = 1
HEADER = struct.Struct(">BxHI")
TAG = struct.Struct(">HH")
LABEL = struct.Struct(">IIBBBB")
LONGEST = 8192
"""An SS7 message is at most 272 bytes, and a broadband one 4,096."""


class Kind(IntEnum):
    """A message's class in the high byte, and its type in the low."""

    ERR = 0x0000
    NTFY = 0x0001
    DATA = 0x0101
    DUNA = 0x0201
    DAVA = 0x0202
    DAUD = 0x0203
    SCON = 0x0204
    DUPU = 0x0205
    DRST = 0x0206
    ASPUP = 0x0301
    ASPDN = 0x0302
    BEAT = 0x0303
    ASPUP_ACK = 0x0304
    ASPDN_ACK = 0x0305
    BEAT_ACK = 0x0306
    ASPAC = 0x0401
    ASPIA = 0x0402
    ASPAC_ACK = 0x0403
    ASPIA_ACK = 0x0404


class Tag(IntEnum):
    ROUTING_CONTEXT = 0x0006
    HEARTBEAT = 0x0009
    TRAFFIC_MODE = 0x000B
    ERROR = 0x000C
    STATUS = 0x000D
    AFFECTED = 0x0012
    USER_CAUSE = 0x0204
    PROTOCOL_DATA = 0x0210


class Error(IntEnum):
    INVALID_VERSION = 0x01
    UNSUPPORTED_MESSAGE_CLASS = 0x03
    UNSUPPORTED_MESSAGE_TYPE = 0x04
    UNSUPPORTED_TRAFFIC_MODE = 0x05
    UNEXPECTED_MESSAGE = 0x06
    PROTOCOL_ERROR = 0x07
    INVALID_STREAM = 0x09
    MANAGEMENT_BLOCKING = 0x0D
    ASP_IDENTIFIER_REQUIRED = 0x0E
    PARAMETER_FIELD_ERROR = 0x12
    MISSING_PARAMETER = 0x16
    INVALID_ROUTING_CONTEXT = 0x19
    NO_CONFIGURED_AS = 0x1A


CLASSES = frozenset(kind >> 8 for kind in Kind)
_ERRORS: dict[int, str] = {error: error.name.lower().replace("_", " ") for error in Error}


def describe(code: int) -> str:
    return _ERRORS.get(code) or f"error {code}"


class PeerError(Exception):
    """The peer is at fault, and is owed an ERR."""

    def __init__(self, code: Error) -> None:
        super().__init__(describe(code))
        self.code = code


@dataclass(frozen=True)
class Packet:
    kind: int
    parameters: Mapping[int, bytes] = field(default_factory=dict)

    def encode(self) -> bytes:
        body = b"".join(
            TAG.pack(tag, TAG.size + len(value)) + value + bytes(-len(value) % 4)
            for tag, value in self.parameters.items()
        )
        return HEADER.pack(VERSION, self.kind, HEADER.size + len(body)) + body

    @classmethod
    def decode(cls, frame: bytes) -> Self:
        parameters, at = {}, HEADER.size
        while at + TAG.size <= len(frame):
            tag, length = TAG.unpack_from(frame, at)
            if not TAG.size <= length <= len(frame) - at:
                raise PeerError(Error.PARAMETER_FIELD_ERROR)
            parameters[tag] = frame[at + TAG.size : at + length]
            at += length + -length % 4
        return cls(HEADER.unpack_from(frame)[1], parameters)

    def require(self, tag: Tag) -> bytes:
        if tag not in self.parameters:
            raise PeerError(Error.MISSING_PARAMETER)
        return self.parameters[tag]

    def words(self, tag: Tag) -> list[int]:
        """A parameter made of 32-bit numbers. An absent one has none."""
        value = self.parameters.get(tag, b"")
        return [int.from_bytes(value[at : at + 4]) for at in range(0, len(value), 4)]


def next_frame(stream: bytearray) -> bytes | None:
    """Takes a whole message off the front. After a `PeerError` there is no finding the next one."""
    if len(stream) < HEADER.size:
        return None
    version, _, length = HEADER.unpack_from(stream)
    if version != VERSION:
        raise PeerError(Error.INVALID_VERSION)
    if not HEADER.size <= length <= LONGEST:
        raise PeerError(Error.PROTOCOL_ERROR)
    if len(stream) < length:
        return None
    frame = bytes(stream[:length])
    del stream[:length]
    return frame


class Transfer(NamedTuple):
    """The Protocol Data of a DATA message: an MTP3 label, and the user part's bytes."""

    origin: int
    destination: int
    service: int
    network: int
    priority: int
    selection: int
    payload: bytes

    def encode(self) -> bytes:
        return LABEL.pack(*self[:-1]) + self.payload

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < LABEL.size:
            raise PeerError(Error.PARAMETER_FIELD_ERROR)
        return cls._make((*LABEL.unpack_from(data), data[LABEL.size :]))
