"""The `[text]` section. Times are in seconds."""

from pydantic import Field

from keypulse.gateway.settings import Section


class TextSettings(Section):
    transcript: bool = False
    """Keep what was typed with the call's record. Otherwise only its length is kept."""
    linger: float = Field(default=60, ge=0, le=1800)
    """How long a call outlasts its caller, while the caller's last words are still going out."""
