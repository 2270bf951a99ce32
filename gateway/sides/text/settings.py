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
    answer_wait: float = Field(default=120, gt=0, le=3600)
    """How long a call that a SIP message started rings at one place, before its sender is told to call."""
    idle: float = Field(default=600, gt=0, le=86400)
    """How long such a call lasts with nothing typed either way."""


class TextConfig(CallsConfig, Protocol):
    """What a conversation reads of a gateway's configuration."""

    text: TextSettings
