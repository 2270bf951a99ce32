"""One `[tandems.NAME]` section."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import (
    AddressField,
    ChannelsField,
    Endpoint,
    NetworkField,
    NumbersField,
    Section,
    written_as_text,
)
from keypulse.gateway.sides.tandem.isup import LAST_CIC
from keypulse.gateway.sides.tandem.numbering import LayoutName
from keypulse.gateway.sides.trunks.settings import AreaCode


@dataclass(frozen=True, order=True)
class PointCode:
    """An ANSI point code, written `network-cluster-member`."""

    value: int

    @classmethod
    def parse(cls, text: str) -> Self:
        fields = re.fullmatch(r"([0-9]{1,3})-([0-9]{1,3})-([0-9]{1,3})", text)
        if not fields or any(int(field) > 255 for field in fields.groups()):
            raise ValueError(
                f"{text!r} is not an ANSI point code; write three numbers up to 255, as in 1-1-1"
            )
        return cls(int.from_bytes(bytes(map(int, fields.groups()))))

    def __str__(self) -> str:
        return "-".join(map(str, self.value.to_bytes(3)))


PointCodeField = Annotated[PointCode, written_as_text(PointCode, PointCode.parse)]
LinkField = Annotated[
    Endpoint,
    written_as_text(Endpoint, lambda text: Endpoint.parse(text, "tcp", "tcp-listen", "sctp", "sctp-listen")),
]


def _timer(default: float, description: str) -> float:
    return Field(default=default, ge=0.01, le=600, description=description)


class Timers(Section):
    """In seconds. ISUP's go by their numbers in ANSI T1.113. The values are defaults, not conformance."""

    t1: float = _timer(10, "REL sent: repeat it if no RLC has come")
    t5: float = _timer(60, "First REL sent: give up and reset the circuit")
    t6: float = _timer(30, "SUS received: release the call if no RES has come")
    t7: float = _timer(20, "IAM sent: release the call if no ACM has come")
    t8: float = _timer(15, "IAM with a continuity check received: go on if no COT has come")
    t9: float = _timer(240, "ACM received: release the call if no ANM has come")
    t11: float = _timer(15, "IAM received: send an ACM if the call has made no progress")
    t12: float = _timer(10, "Blocking or unblocking sent: repeat it until acknowledged")
    t16: float = _timer(10, "RSC or GRS sent: repeat it until acknowledged")
    t27: float = _timer(240, "Under a continuity test, or unknown to the far end: reset it")
    reservation: float = _timer(30, "CRA sent: release the circuit if no IAM has come")
    twin: float = _timer(5, "A group message received: the same again is its twin, and is not acted on")
    ack: float = _timer(2, "ASP Up or ASP Active sent: repeat it (RFC 4666's T(ack))")
    heartbeat: float = _timer(5, "Between BEATs; three periods of silence end the connection")
    audit: float = _timer(10, "Between DAUDs while the peer's point code is unavailable")
    reconnect: float = _timer(0.25, "Before the first new connection; doubles on each failure")
    reconnect_max: float = _timer(8, "The longest wait between connections")
    link_loss: float = _timer(120, "How long ringing and answered calls outlive the link")


class TandemSettings(Section):
    m3ua: LinkField
    """`tcp:` or `sctp:` connects as an ASP; `tcp-listen:` or `sctp-listen:` waits for one."""
    point_code: PointCodeField
    peer_point_code: PointCodeField
    circuits: dict[ChannelsField, Annotated[int, Field(ge=0, le=LAST_CIC)]] = Field(min_length=1)
    """Channels, and the CIC of the first; the rest count up from it."""
    trunks: Literal["dedicated", "shared"] = "dedicated"
    """Every call on dedicated trunks is an emergency. On shared ones the calling party's category decides."""
    pani: tuple[NumbersField, ...] = ()
    """Keys for wireless calls that have none yet. The far PSAP's bids for them must be steered here."""
    routing_context: int | None = Field(default=None, ge=0, le=0xFFFFFFFF)
    bind: AddressField | None = None
    """The address to connect from, for a signalling gateway that knows its ASPs by their ports."""
    allow: tuple[NetworkField, ...] = ()
    """The addresses or networks that may connect. Without any, loopback alone."""
    source: str | None = None
    """The `[sources]` entry whose defaults apply to calls from this tandem."""
    emergency_categories: tuple[Annotated[int, Field(ge=0, le=255)], ...] = Field(
        default=(0xE0, 0xE1), min_length=1
    )
    """The calling party's categories that mark an emergency call. The first is the one sent."""
    key_digits_type: int = Field(default=13, ge=0, le=31)
    """The type of the Generic Digits that carry an ESRD or pANI."""
    wireless_line_information: tuple[Annotated[int, Field(ge=0, le=99)], ...] = Field(
        default=(61, 62, 63), min_length=1
    )
    """The Originating Line Information values that mark a wireless call. The first is the one sent."""
    layout: LayoutName | None = None
    """Where its IAMs have the key. Unset, a key is known by its range."""
    npa: AreaCode | None = None
    """The area code of a seven-digit number."""
    send_location: bool = True
    """Whether an IAM carries the Calling Geodetic Location."""
    timers: Timers = Timers()

    @property
    def listens(self) -> bool:
        return self.m3ua.scheme.endswith("-listen")

    @property
    def channels(self) -> list[str]:
        return [name for channels in self.circuits for name in channels.names]

    @property
    def cics(self) -> list[int]:
        """In the order of `channels`."""
        return [first + n for channels, first in self.circuits.items() for n in range(len(channels.names))]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.point_code == self.peer_point_code:
            raise ValueError(
                f"point_code and peer_point_code are both {self.point_code}; each end needs its own"
            )
        if self.listens and not self.m3ua.address.is_loopback and not self.allow:
            raise ValueError('m3ua listens beyond loopback; list its peers, as in allow = ["192.0.2.7"]')
        if not self.listens and not self.m3ua.address.port:
            raise ValueError("m3ua cannot connect to port 0; write the peer's port, usually 2905")
        if self.listens and self.bind:
            raise ValueError("bind is for an m3ua that connects; remove it")
        for kind, values in ("channel", self.channels), ("CIC", self.cics):
            if twice := [value for value, count in Counter(values).items() if count > 1]:
                raise ValueError(
                    f"circuits uses {kind} {twice[0]} twice; give each channel one CIC of its own"
                )
        if max(self.cics) > LAST_CIC:
            raise ValueError(f"circuits runs up to CIC {max(self.cics)}; the last is {LAST_CIC}")
        return self
