"""One `[offices.NAME]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import ChannelsField, Section
from keypulse.gateway.sides.spans.hits import HIT, HitField
from keypulse.gateway.sides.trunks.settings import AreaCode

FormatName = Literal["cama", "fgd"]


class Timers(Section):
    """In seconds."""

    hit: HitField = HIT
    wink_delay: float = Field(default=0.1, ge=0.02, le=2)
    """A shorter off-hook is a line hit, not a seizure."""
    wink: float = Field(default=0.2, ge=0.1, le=1)
    first_digit: float = Field(default=4, ge=0.5, le=30)
    """The wait for a field to begin."""
    next_digit: float = Field(default=1.5, ge=0.2, le=30)
    disconnect: float = Field(default=0.3, ge=0.05, le=5)
    """A shorter on-hook is a line hit."""
    refusal: float = Field(default=15, ge=0, le=120)
    """Busy or reorder for a caller whom nobody takes, since MF has no other way to say so."""
    stuck: float = Field(default=60, ge=1, le=3600)
    """The office still off-hook after a call, before that is an alarm."""

    @property
    def shortest_signal(self) -> float:
        return min(self.hit, self.wink_delay, self.disconnect)


class OfficeSettings(Section):
    format: FormatName
    trunks: tuple[ChannelsField, ...] = Field(min_length=1)
    npa: AreaCode | None = None
    """The area code of a seven-digit number."""
    source: str | None = None
    """The `[sources]` entry whose defaults, ESCO code among them, apply to this office's calls."""
    information_digits: Literal[1, 2] | None = None
    """For `cama`: how many come before the ANI. Unset, either is taken."""
    acknowledge: bool = True
    """For `fgd`: wink again once both fields are in."""
    hold: bool = False
    """The office keeps a caller who hangs up on the trunk, for as long as we stay off-hook."""
    ringback: Literal["wink", "wink-and-mf"] = "wink"
    """How it is asked to ring a held caller: by an on-hook wink, or by that and 700+1700 Hz."""
    timers: Timers = Timers()

    @property
    def channels(self) -> list[str]:
        return [name for channels in self.trunks for name in channels.names]

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.format == "cama" and not self.npa:
            raise ValueError('cama sends seven digits; add their area code, as in npa = "919"')
        return self
