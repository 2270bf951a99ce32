"""The `[sip]` and `[location]` sections. Times are in seconds."""

from typing import Annotated

from pydantic import Field

from keypulse.gateway.secret import SecretField
from keypulse.gateway.settings import Endpoint, Section, written_as_text

ListenField = Annotated[Endpoint, written_as_text(Endpoint, lambda text: Endpoint.parse(text, "udp", "tcp"))]


class PeerSettings(Section):
    """How to call one SIP host."""

    username: str | None = None
    password: SecretField | None = None
    service_urn: str | None = Field(None, pattern=r"^urn:[!-~]+$")
    """Sent as the Request-URI, with the destination as the route."""


class SipSettings(Section):
    listen: tuple[ListenField, ...] = Field(("udp:127.0.0.1:5060", "tcp:127.0.0.1:5060"), min_length=1)
    domain: str = Field("keypulse.invalid", pattern=r"^[A-Za-z0-9.-]+$")
    """This gateway's name in NENA identifiers and outgoing identities."""
    callback_headers: tuple[str, ...] = Field(("P-Asserted-Identity", "From"), min_length=1)
    key_headers: tuple[str, ...] = ("P-Charge-Info",)
    accept_register: bool = False
    max_calls: int | None = Field(None, ge=1, le=4096)
    """SIP dialogs at once. By default, half as many again as there are channels, and eight more."""
    no_wink_status: int = Field(500, ge=400, le=699)
    rtp_timeout: float = Field(300, ge=0, le=86400)
    peers: dict[str, PeerSettings] = Field(default_factory=dict)
    """Keyed by a destination's whole URI, its `host:port`, or its host."""


class LocationSettings(Section):
    hosts: tuple[str, ...] = ()
    """The only hosts, as `host` or `host:port`, that a location URI may be fetched from."""
    wait: float = Field(1, ge=0, le=10)
    """How long routing waits for a fetch. A later answer still reaches the ALI screen."""
    timeout: float = Field(10, gt=0, le=60)
    max_bytes: int = Field(256 * 1024, ge=1024, le=4 * 1024 * 1024)
