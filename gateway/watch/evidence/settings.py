"""The `[evidence]` section. Times are in seconds."""

from typing import Literal, Protocol

from pydantic import Field

from keypulse.gateway.base.settings import Section
from keypulse.gateway.sides.endoffice.settings import OfficeSettings
from keypulse.gateway.sides.trunks.settings import GroupSettings


class EvidenceSettings(Section):
    audio: Literal["none", "signalling", "conversation"] = "signalling"
    """`signalling` keeps tones and hook states, and no voice. `conversation` keeps the whole call as well."""
    signalling_time: float = Field(default=12, ge=1, le=60)
    """The longest tape of one set-up, or of one flash and its digits."""
    conversation_time: float = Field(default=600, ge=1, le=1000)
    """The longest tape of a conversation. The bound is that of the store's largest attachment."""


class EvidenceConfig(Protocol):
    """What the recorder reads of a gateway's configuration."""

    evidence: EvidenceSettings
    groups: dict[str, GroupSettings]
    offices: dict[str, OfficeSettings]
