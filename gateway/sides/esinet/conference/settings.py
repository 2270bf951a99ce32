"""The `[sip.conference]` section. Times are in seconds."""

from pydantic import Field, field_validator

from keypulse.gateway.base.destination import ToSip, parse_destination
from keypulse.gateway.base.settings import Section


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
