"""The `[sip]` section. Times are in seconds."""

import ssl
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Annotated, Protocol, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from keypulse.gateway.base.destination import Destination, ToSip, parse_destination
from keypulse.gateway.base.secret import SecretField
from keypulse.gateway.base.settings import Address, Endpoint, PathField, Section, UserError, written_as_text
from keypulse.gateway.calls.settings import CallsConfig, SourceSettings
from keypulse.gateway.sides.text.settings import TextSettings
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.sip import tls
from keypulse.sip.dialog import KeyForm
from keypulse.sip.element import Shape
from keypulse.sip.languages import MOST_TAGS, checked

ListenField = Annotated[
    Endpoint, written_as_text(Endpoint, lambda text: Endpoint.parse(text, "udp", "tcp", "tls"))
]


def _nameserver(text: str) -> Address:
    with suppress(ValueError):
        return Address(str(ip_address(text)), 53)
    with suppress(ValueError):
        if ip_address((address := Address.parse(text)).host):
            return address
    raise ValueError(f"{text!r} is not an IP address; write one such as 192.0.2.53 or [::1]:5353")


NameserverField = Annotated[Address, written_as_text(Address, _nameserver)]
Language = Annotated[str, AfterValidator(checked)]
Port = Annotated[int, Field(ge=1024, le=65535)]

_LOCAL = Address("127.0.0.1", 5060)


class TlsSettings(Section):
    certificate: PathField | None = None
    """PEM, with its chain. It is shown to callers, and to a far end that asks for one."""
    key: PathField | None = None
    """PEM, not encrypted. Left out, it is read from the certificate's file."""
    authorities: PathField | None = None
    """Verifies far ends. Without it, callers are not asked for one, and the system's verify those we call."""
    require_certificate: bool = False

    def contexts(self, section: str) -> tuple[ssl.SSLContext | None, ssl.SSLContext]:
        """For listening, if there is a certificate, and for calling out."""
        for name in ("certificate", "key", "authorities"):
            if (path := getattr(self, name)) and not path.is_file():
                raise UserError(f"{section}.{name}: there is no file {path}")
        try:
            client = tls.client_context(self.certificate, self.key, self.authorities)
            if not self.certificate:
                return None, client
            return tls.server_context(
                self.certificate, self.key, self.authorities, require=self.require_certificate
            ), client
        except OSError as error:
            raise UserError(f"{section}: {error.strerror or error}; {tls.PEM_ADVICE}") from None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.require_certificate and not self.authorities:
            raise ValueError('require_certificate needs someone to trust; add authorities = "ca.pem"')
        return self


class PeerSettings(Section):
    """How to call one SIP host."""

    username: str | None = None
    password: SecretField | None = None
    service_urn: str | None = Field(default=None, pattern=r"^urn:[!-~]+$")
    """Sent as the Request-URI, with the destination as the route."""
    dtmf: KeyForm | None = None
    """How it takes keys. By default, as is negotiated."""


class TestCallSettings(Section):
    """Calls to `urn:service:test.sos`."""

    per_minute: int = Field(default=30, ge=0, le=6000)
    """From all senders together. With 0 they get 404."""
    duration: float = Field(default=5, gt=0, le=120)
    """From the answer until the gateway hangs up."""


class ConferenceSettings(Section):
    focus: bool = True
    """Transfer through a trusted caller that says that it is a conference's focus."""
    application: str | None = None
    """Makes a conference for a call that has none."""
    wait: float = Field(default=3, gt=0, le=30)
    """For each of the bridge's steps."""
    ring_wait: float = Field(default=10, gt=0, le=120)
    """For a bridge that is calling the added party to report ringing."""
    replaces_header: bool = False
    """Repeat Replaces as a header of the REFER, where RFC 3891 forbids it and some bridges look for it."""

    @field_validator("application")
    @classmethod
    def _is_sip(cls, uri: str | None) -> str | None:
        if uri is None or (uri.startswith(("sip:", "sips:")) and isinstance(parse_destination(uri), ToSip)):
            return uri
        raise ValueError(f"{uri!r} is not a SIP URI; write one such as sip:conference@bridge.example")


class SipSettings(Section):
    listen: tuple[ListenField, ...] = Field(
        default=(Endpoint("udp", _LOCAL), Endpoint("tcp", _LOCAL)), min_length=1
    )
    allow_any_source: bool = False
    """Take calls from senders that no `[sources]` entry names. Their asserted identity is not believed."""
    tls: TlsSettings = TlsSettings()
    advertised_address: IPv4Address | None = None
    """The public address to give in Via, Contact and SDP, behind a NAT."""
    rtp_address: IPv4Address | None = None
    """By default, the address that the call's signalling uses."""
    rtp_ipv6_address: IPv6Address | None = None
    nameservers: tuple[NameserverField, ...] = ()
    """By default, the system's."""
    rtp_ports: tuple[Port, Port] = (16384, 32767)
    domain: str = Field(default="keypulse.invalid", pattern=r"^[A-Za-z0-9.-]+$")
    """This gateway's name in NENA identifiers and outgoing identities."""
    callback_headers: tuple[str, ...] = Field(default=("P-Asserted-Identity", "From"), min_length=1)
    key_headers: tuple[str, ...] = ("P-Charge-Info",)
    accept_register: bool = False
    max_calls: int | None = Field(default=None, ge=1, le=4096)
    """SIP dialogs at once. By default, half as many again as there are channels, and eight more."""
    calls_per_worker: int | None = Field(default=None, ge=1, le=4096)
    """By default 96, if the build of PJSIP allows. A worker that fails loses all of its calls."""
    flood_rate: int = Field(default=50, ge=0, le=10_000)
    """From this many busy calls a second, their locations are not read. 0 always reads them."""
    codecs: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Best first. By default PCMU, PCMA and G722."""
    languages: tuple[Language, ...] = Field(default=("en",), min_length=1, max_length=MOST_TAGS)
    """Those that the call takers can use, as BCP 47 tags, best first."""
    state_shape: Shape = "nested"
    no_wink_status: int = Field(default=500, ge=400, le=699)
    rtp_timeout: float = Field(default=300, ge=0, le=86400)
    test_calls: TestCallSettings = TestCallSettings()
    conference: ConferenceSettings = ConferenceSettings()
    peers: dict[str, PeerSettings] = Field(default_factory=dict)
    """Keyed by a destination's whole URI, its `host:port`, or its host."""

    @property
    def faces_network(self) -> bool:
        return not all(each.address.is_loopback for each in self.listen)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if any(each.scheme == "tls" for each in self.listen) and not self.tls.certificate:
            raise ValueError('a tls: listener needs a certificate; add [sip.tls] certificate = "cert.pem"')
        return self


class SipConfig(CallsConfig, Protocol):
    """What the SIP side reads of a gateway's configuration."""

    sip: SipSettings
    text: TextSettings
    sources: dict[str, SourceSettings]
    groups: dict[str, GroupSettings]

    @property
    def sip_capacity(self) -> int: ...
    @property
    def lists_senders(self) -> bool: ...
    def destinations(self) -> Iterator[tuple[str, Destination | None]]: ...
