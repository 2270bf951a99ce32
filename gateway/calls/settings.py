"""The `[calls]`, `[transfer]`, `[location]` and `[sources.NAME]` sections. Times are in seconds."""

import re
from typing import Annotated, Literal, Protocol

from pydantic import Field, StringConstraints, field_validator

from keypulse.gateway.base.destination import Destination
from keypulse.gateway.base.settings import DestinationField, NetworkField, Section, written_as_text
from keypulse.gateway.base.tls import ClientTls
from keypulse.gateway.directory.routing.settings import SourceDefaults
from keypulse.sip.content.dereference import read_host


class CallSettings(Section):
    treatment: Literal["none", "busy", "reorder"] = "none"
    """The tone for a call that no destination takes, before it is refused."""
    treatment_time: float = Field(default=10, gt=0, le=120)
    treatment_calls: int = Field(default=4, ge=1, le=4096)
    """The most that hear it at once. Each holds a SIP slot, which a call for a free trunk may need."""
    no_answer: float = Field(default=60, gt=0, le=3600)
    """Ringing at a SIP or tandem destination before the call overflows, if it has somewhere to go."""
    recall_interval: float = Field(default=2, gt=0, le=60)
    """Between attempts to return a caller whom a failed transfer has left alone."""
    drain_time: float = Field(default=600, ge=0, le=86400)
    """How long SIGTERM waits for calls to end."""


def _code(text: str) -> str:
    if not re.fullmatch(r"[0-9*#]{1,10}", text):
        raise ValueError(f"{text!r} cannot be dialled; use up to ten of 0-9, * and #")
    return text


Code = Annotated[str, written_as_text((), _code)]
AgencyKind = Literal["police", "fire", "medical"]
SELECTIVE: dict[str, AgencyKind] = {"*11": "police", "*12": "fire", "*13": "medical"}


class TransferSettings(Section):
    codes: dict[Code, DestinationField] = Field(default_factory=dict)
    selective: dict[Code, AgencyKind] = SELECTIVE
    """The codes that reach an agency of the call's zone."""
    first_digit: float = Field(default=10, gt=0, le=60)
    next_digit: float = Field(default=4, gt=0, le=60)
    no_answer: float = Field(default=45, gt=0, le=600)
    tone_time: float = Field(default=2.5, gt=0, le=30)
    """How long the call taker hears busy or reorder."""


class SourceSettings(SourceDefaults):
    addresses: tuple[NetworkField, ...] = ()
    certificates: tuple[Annotated[str, StringConstraints(to_lower=True)], ...] = ()
    """Names in a verified TLS client certificate."""
    trusted: bool = True
    """Believe its asserted headers, and send to the addresses that its messages name."""
    max_calls: int | None = Field(default=None, ge=0)
    transfer: Literal["bridge", "refer"] = "bridge"


class LocationSettings(ClientTls):
    hosts: tuple[str, ...] = ()
    """The only hosts, as `host` or `host:port`, that a location, additional data or an EIDO may come from."""
    wait: float = Field(default=1, ge=0, le=10)
    """How long routing waits for a fetch. A later answer still reaches the ALI screen."""
    timeout: float = Field(default=10, gt=0, le=60)
    max_bytes: int = Field(default=256 * 1024, ge=1024, le=4 * 1024 * 1024)

    @field_validator("hosts")
    @classmethod
    def _readable(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        for host in hosts:
            read_host(host)
        return hosts


class CallsConfig(Protocol):
    """What calls read of a gateway's configuration."""

    calls: CallSettings
    transfer: TransferSettings
    location: LocationSettings

    @property
    def domain(self) -> str: ...
    def source(self, name: str | None) -> SourceSettings: ...
    def with_overflow(self, destination: Destination) -> list[Destination]: ...
    def no_answer(self, destination: Destination) -> float | None: ...
