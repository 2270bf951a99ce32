"""The vocabulary of the configuration file. Each folder's `settings.py` builds its section from these."""

import ipaddress
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator, ValidationInfo

from keypulse.gateway.base.destination import Destination, parse_destination
from keypulse.gateway.base.errors import UserError as UserError

T = TypeVar("T")


class UnsetError(ValueError):
    """Data needs a setting that is not there. That is said once, however many rows need it."""


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False, defer_build=True
    )


def written_as_text(kind: type | tuple[type, ...], parse: Callable[[str], T]) -> PlainValidator:
    """A validator for a value that the file spells as a string."""

    def validate(value: object) -> object:
        if isinstance(value, kind):
            return value
        if not isinstance(value, str):
            raise ValueError("write it as a string, in quotes")
        return parse(value.strip())

    return PlainValidator(validate)


@dataclass(frozen=True)
class Address:
    """An IP address and port. Port 0 asks the system for a free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host, _, port = text.rpartition(":")
        try:
            address = cls(
                str(ipaddress.ip_address(host.strip("[]").replace("localhost", "127.0.0.1"))), int(port)
            )
        except ValueError:
            raise ValueError(f"{text!r} is not an IP address and port, such as 127.0.0.1:5060") from None
        if not 0 <= address.port <= 65535:
            raise ValueError(f"port {port} is out of range; use 1 to 65535")
        return address

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Endpoint:
    """A transport and an address, written `udp:127.0.0.1:5060`."""

    scheme: str
    address: Address

    @classmethod
    def parse(cls, text: str, *schemes: str) -> Self:
        scheme, _, address = text.partition(":")
        if scheme.lower() not in schemes:
            raise ValueError(f"{text!r} must start with {' or '.join(f'{name}:' for name in schemes)}")
        return cls(scheme.lower(), Address.parse(address))

    def __str__(self) -> str:
        return f"{self.scheme}:{self.address}"


@dataclass(frozen=True)
class NumberRange:
    """Ten-digit numbers, both ends included, written `919-511-0000..0099`."""

    first: int
    last: int

    @classmethod
    def parse(cls, text: str) -> Self:
        first, dots, tail = re.sub(r"[-() ]", "", text).partition("..")
        if not re.fullmatch(r"[0-9]{10}", first) or (dots and not re.fullmatch(r"[0-9]{1,10}", tail)):
            raise ValueError(f"{text!r} is not a ten-digit number or a range such as 919-511-0000..0099")
        last = first[: 10 - len(tail)] + tail
        if last < first:
            raise ValueError(f"{text!r} ends before it starts; put the lower number first")
        return cls(int(first), int(last))

    def overlaps(self, other: "NumberRange") -> bool:
        return self.first <= other.last and other.first <= self.last

    def __contains__(self, number: str) -> bool:
        return self.first <= int(number) <= self.last

    def __iter__(self) -> Iterator[str]:
        return (f"{number:010}" for number in range(self.first, self.last + 1))

    def __len__(self) -> int:
        return self.last - self.first + 1

    def __str__(self) -> str:
        return f"{self.first:010}..{self.last:010}"


CHANNELS_PER_SPAN = 24


@dataclass(frozen=True)
class ChannelRange:
    """Channels of one span, written `t1:1-12` or `t1:1,3,5-8`."""

    span: str
    channels: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        span, _, runs = text.replace(" ", "").partition(":")
        channels: list[int] = []
        for run in runs.split(","):
            ends = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", run)
            if not ends:
                raise ValueError(f"{text!r} is not a span and its channels, such as t1:1-12")
            first, last = int(ends[1]), int(ends[2] or ends[1])
            if not 1 <= first <= last <= CHANNELS_PER_SPAN:
                raise ValueError(f"{text!r}: a T1 has channels 1 to {CHANNELS_PER_SPAN}, lower number first")
            channels += range(first, last + 1)
        return cls(span, tuple(channels))

    @property
    def names(self) -> list[str]:
        return [f"{self.span}:{channel}" for channel in self.channels]


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


def _esco(text: str) -> str:
    if not re.fullmatch(r"[0-9]{3,4}", text):
        raise ValueError(f"{text!r} is not an ESCO code; write three or four digits")
    return text


Network = ipaddress.IPv4Network | ipaddress.IPv6Network

AddressField = Annotated[Address, written_as_text(Address, Address.parse)]
ChannelsField = Annotated[ChannelRange, written_as_text(ChannelRange, ChannelRange.parse)]
DestinationField = Annotated[Destination, written_as_text(Destination.__args__, parse_destination)]
EscoField = Annotated[str, written_as_text((), _esco)]
NetworkField = Annotated[Network, written_as_text(Network.__args__, ipaddress.ip_network)]
NumbersField = Annotated[NumberRange, written_as_text(NumberRange, NumberRange.parse)]
PathField = Annotated[Path, AfterValidator(_beside_the_file)]
