"""The `[groups.NAME]` sections."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import (
    ChannelsField,
    DestinationField,
    NumbersField,
    Section,
    written_as_text,
)
from keypulse.gateway.calls.legs import Control, Psap
from keypulse.gateway.calls.settings import Code
from keypulse.gateway.sides.trunks.formats import FORMATS, FormatName
from keypulse.gateway.sides.trunks.modes import MODES, ModeName
from keypulse.gateway.sides.trunks.timers import Timers
from keypulse.sip.content.numbers import nanp


def _area_code(text: str) -> str:
    if not re.fullmatch(r"[0-9]{3}", text):
        raise ValueError(f"{text!r} is not an area code; write three digits")
    return text


def _number(text: str) -> str:
    if not (number := nanp(text)):
        raise ValueError(f"{text!r} is not a ten-digit number, such as 919-555-0111")
    return number


AreaCode = Annotated[str, written_as_text((), _area_code)]


class GroupSettings(Section):
    format: FormatName
    trunks: tuple[ChannelsField, ...] = Field(min_length=1)
    psap_name: str | None = Field(default=None, pattern=r"^\P{C}{1,80}$")
    """For the answer to a SIP test call. By default, the group's own name."""
    npd: tuple[AreaCode, ...] = Field(default=(), max_length=4)
    """For `npd8`: the area codes of NPD 0 to 3."""
    flashing: bool = False
    """Flash the ANI display on every call, not only where the zone asks for it."""
    failure_npa: AreaCode = "000"
    """The area code of the failure form, for a PSAP that expects NPA-911-0TTT."""
    wireless: ModeName | None = None
    pani: tuple[NumbersField, ...] = ()
    carrier_pani: dict[str, tuple[NumbersField, ...]] = Field(default_factory=dict)

    hunt: Literal["round-robin", "most-idle"] = "round-robin"
    busy_percent: int = Field(default=50, ge=0, le=100)
    """The most of the group that wink failures may take out of service."""
    overflow: tuple[DestinationField, ...] = ()
    no_answer: float | None = Field(default=None, gt=0, le=3600)
    """Seconds of ringing before a call overflows. With nowhere else to go, it rings on."""
    finish_abandoned: bool = False
    """Finish the spill of a caller who has hung up, so that the PSAP can call back."""
    hold: bool = False
    """Called-party hold: the call lasts until the call taker hangs up, whatever the caller does."""
    hook_status: bool = False
    """A tone tells the call taker that a held caller is on-hook, or has gone."""
    ringback: Code | None = None
    """Dialled after a flash, it rings a held caller back."""
    psap_number: Annotated[str, written_as_text((), _number)] | None = None
    """The caller's number on a ringback that is a new call."""
    make_busy_key: ChannelsField | None = None
    timing: Literal["standard", "fast"] = "standard"
    timers: Timers = Timers()

    @property
    def channels(self) -> list[str]:
        return [name for channels in self.trunks for name in channels.names]

    @property
    def key_channel(self) -> str | None:
        return self.make_busy_key.names[0] if self.make_busy_key else None

    def control(self, name: str) -> Control | None:
        """Of the group with this name."""
        if not self.hold:
            return None
        return Control(
            ringing=self.timers.held_ringing,
            hook_status=self.hook_status,
            ringback=self.ringback,
            psap=Psap(self.psap_name or name, self.psap_number),
        )

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        signalling = FORMATS[self.format]
        if signalling.needs_npd and not self.npd:
            raise ValueError('npd8 needs its area codes; add npd = ["919"], with up to four')
        if len(set(self.npd)) < len(self.npd):
            raise ValueError("npd lists an area code twice; give each one NPD")
        if self.wireless and MODES[self.wireless].needs_two_numbers and not signalling.two:
            raise ValueError(f'wireless = "{self.wireless}" sends two numbers; set format = "emf20"')
        if (self.hook_status or self.ringback) and not self.hold:
            raise ValueError("hook_status and ringback are for a caller who is held; add hold = true")
        if self.make_busy_key and len(self.make_busy_key.channels) > 1:
            raise ValueError(f'make_busy_key is one channel, such as "{self.key_channel}"')
        return self
