"""What is known about a caller, whichever protocol brought the call."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal


class Service(StrEnum):
    WIRELINE = "wireline"
    WIRELESS = "wireless"
    VOIP = "voip"


class Origin(StrEnum):
    """What a location stands for. `sip/content/ranking.py` puts them in order."""

    FIX = "fix"
    """Measured, by the phone or its network."""
    STATED = "stated"
    """Given as the caller's, with no word of how it was found."""
    REGISTERED = "registered"
    """Typed in, or looked up for the caller's line."""
    EARLIER = "earlier"
    """The caller's address, from before the latest position."""
    HOST = "host"
    """Another ALI host's."""
    CELL = "cell"
    TABLE = "table"
    """A cell's, from the site's tower list."""
    SUBSCRIBER = "subscriber"
    """A fixed line's, from the site's table of subscribers."""
    BILLING = "billing"
    """From that table too, for a phone that may have left the address."""
    ROUTING = "routing"
    """What an EIDO says that the call was routed by, with no word that the caller is there."""
    DEFAULT = "default"
    """Put in by a network that did not know where the caller was."""


@dataclass(frozen=True, kw_only=True)
class Source:
    """The fields of a `Location` that say where it came from, for an address with a source of its own."""

    method: str | None = None
    origin: Origin | None = None
    determined: float | None = None
    received: float | None = None


@dataclass(frozen=True, kw_only=True)
class Location:
    """A position, a civic address, or both. Any shape is reduced to a centre and a circle that covers it."""

    lat: float | None = None
    lon: float | None = None
    uncertainty_m: float | None = None
    civic: Mapping[str, str] = field(default_factory=dict)
    """Keyed by the element names in `sip/content/civic.py`."""
    altitude_m: float | None = None
    confidence: float | None = None
    """Percent (RFC 7459)."""
    method: str | None = None
    """How it was found, such as `GPS` or `Cell`."""
    shape: str | None = None
    """The RFC 5491 name of the shape as it arrived."""
    origin: Origin | None = None
    """Set only where `method` does not tell."""
    determined: float | None = field(default=None, compare=False)
    """When it was found, by its sender's clock."""
    received: float | None = field(default=None, compare=False)
    civic_source: Source | None = field(default=None, compare=False)
    """Set where the address did not come with the position, which the fields above then describe."""
    host_text: str | None = None
    """The rows of another ALI host's screen, as it worded them."""
    host_class: str | None = None
    """The class of service on that screen."""


@dataclass(frozen=True)
class Attachment:
    """A PIDF-LO or an RFC 7852 block as it arrived, kept so that a transfer can pass it on."""

    content_type: str
    content: bytes


@dataclass(frozen=True, kw_only=True)
class Caller:
    callback: str | None = None
    """Ten NANP digits, or 911-XXX-XXXX for a phone with no service."""
    other_number: str | None = None
    """A foreign number, an extension or a SIP address, whole. Any `callback` beside it is an ELIN."""
    anonymous: bool = False
    ani_failure: bool = False
    """A switch owed us the caller's number, and did not deliver it."""
    unconfirmed: bool = False
    """The call was transferred here, and no EIDO has yet said who is calling, or that the place is theirs."""
    name: str | None = None
    key: str | None = None
    """An ESRD or ESRK that came with the call."""
    key_failure: bool = False
    """A switch's field for the key was garbled, or never came."""
    location: Location | None = None
    fallback: Location | None = field(default=None, compare=False)
    """The best that `location` outranks, such as its cell's. It routes a call that `location` cannot."""
    location_uris: tuple[str, ...] = ()
    data_references: tuple[str, ...] = ()
    """Call-Info values that point to additional data or to an EIDO."""
    service: Service | None = None
    class_of_service: str | None = None
    """The ALI code, such as RESD or WPH2."""
    carrier: str | None = None
    languages: tuple[str, ...] = ()
    """BCP 47 tags that the caller's own offer asked for, best first."""
    medium: Literal["voice", "text", "alert"] = "voice"
    """How the call began: with messages that a person typed, or with a device's alert (RFC 8876)."""
    nena_call_id: str | None = None
    nena_incident_id: str | None = None
    attachments: tuple[Attachment, ...] = ()
    warnings: tuple[str, ...] = ()
