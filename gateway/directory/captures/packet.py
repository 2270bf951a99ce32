"""What a capture's layers hand to one another: a transport's packet, and a SIP message as it was seen."""

import ipaddress
import re
from dataclasses import dataclass
from typing import NamedTuple

from keypulse.gateway.base.settings import Address
from keypulse.sip.message import MAX_MESSAGE

End = tuple[bytes, int]
"""An IP address, packed, and a port. The address is empty where the capture does not give it."""

NOWHERE: End = (b"", 0)

METHODS = "INVITE|ACK|BYE|CANCEL|OPTIONS|REGISTER|PRACK|UPDATE|INFO|REFER|SUBSCRIBE|NOTIFY|PUBLISH|MESSAGE"
START = rf"(?:{METHODS})[ \t]++\S{{1,4096}}+[ \t]++SIP/2\.0|SIP/2\.0[ \t]++[1-6]\d\d\b[^\r\n]{{0,512}}+"
"""A message's first line, less its end."""
BLANK_LINE = re.compile(rb"\n[ \t]*+\r*\n")
LENGTH = re.compile(rb"\n(?:content-length|l)[ \t]*+:\s*+(\d{1,9})", re.IGNORECASE)
TOO_LARGE = f"it is longer than the limit of {MAX_MESSAGE // 1024} KB"

_BEGINS = re.compile(rf"[\r\n]*+(?:(?:{METHODS}) ++(?:sips?|tel|urn):|{START})".encode(), re.IGNORECASE)


class Packet(NamedTuple):
    time: float | None
    transport: str
    source: End
    destination: End
    payload: bytes
    cut: str = ""
    """Why the payload's end is missing, if it is."""
    sequence: int | None = None
    """Only for a TCP segment."""
    length: int = 0
    """A segment's, on the wire."""
    opens: bool = False
    """It is a SYN."""


@dataclass(frozen=True, slots=True)
class Sighting:
    data: bytes
    time: float | None = None
    stamp: str = ""
    """The time as a log wrote it."""
    transport: str = ""
    source: str = ""
    destination: str = ""
    cut: str = ""
    """Why the message's end is missing, if it is."""
    warnings: tuple[str, ...] = ()
    written: bool = False
    """It comes from text, where an editor may have changed the line ends and so the length."""
    logged: bool = False
    """A program wrote that text, going by the line above it or by what stands before its first."""

    @classmethod
    def of(cls, packet: Packet, data: bytes, cut: str) -> "Sighting":
        ends = spell(packet.source), spell(packet.destination)
        return cls(data, packet.time, "", packet.transport, *ends, cut)

    @property
    def bare(self) -> bool:
        """Whether it was saved by itself, and so may have been typed."""
        return self.written and not self.logged


def begins_message(data: bytes) -> bool:
    return _BEGINS.match(data) is not None


def spell(end: End) -> str:
    return str(Address(str(ipaddress.ip_address(end[0])), end[1])) if len(end[0]) in (4, 16) else ""
