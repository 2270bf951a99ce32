"""The `[text]` section. Times are in seconds."""

from typing import Protocol

from pydantic import Field

from keypulse.gateway.base.settings import Section
from keypulse.gateway.calls.settings import CallsConfig


class TextSettings(Section):
    transcript: bool = False
    """Keep what was typed with the call's record. Otherwise only its length is kept."""
    linger: float = Field(default=60, ge=0, le=1800)
    """How long a call outlasts its caller, while the caller's last words are still going out."""


class TextConfig(CallsConfig, Protocol):
    """What a conversation reads of a gateway's configuration."""

    text: TextSettings
