"""The `[spans.NAME.impairments]` sections: what a real line does, for a software span to imitate."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator

from keypulse.gateway.base.settings import Section

ProfileName = Literal["clean", "channel-bank", "long-loop", "bad-pair"]

_BANK = {"robbed_bits": True, "return_loss": 11, "delay": 0.004, "noise": -70, "bounce": 0.01}
PROFILES: dict[ProfileName, Mapping[str, Any]] = {
    "clean": {},
    "channel-bank": _BANK,
    "long-loop": _BANK | {"return_loss": 8, "delay": 0.04, "loss": 3, "noise": -55},
    "bad-pair": _BANK | {"return_loss": 6, "delay": 0.012, "noise": -48, "bounce": 0.03, "hits": 20},
}

_TOWARD_THE_GATEWAY = {"return_loss", "delay", "hits", "hit_length"}


class Impairments(Section):
    profile: ProfileName = Field(default="clean", exclude=True)
    """Gives each figure that is left out."""
    robbed_bits: bool = False
    loss: float = Field(default=0.0, ge=0, le=60)
    """dB."""
    noise: float | None = Field(default=None, ge=-90, le=0)
    """dBm0."""
    slips: float = Field(default=0.0, ge=0, le=100)
    """Frame slips in a second."""
    bounce: float = Field(default=0.0, ge=0, le=1)
    """Seconds for which a hook change chatters."""
    return_loss: float | None = Field(default=None, ge=0, le=90)
    """dB, of a hybrid at the far end. Unset, there is none."""
    delay: float = Field(default=0.0, ge=0, le=0.2)
    """Seconds, there and back."""
    hits: float = Field(default=0.0, ge=0, le=600)
    """On each channel, in a minute."""
    hit_length: float = Field(default=0.02, gt=0, le=1)
    seed: int = 0

    def figures(self, *, far: bool = False) -> dict[str, Any]:
        """For `Span.impair`, at the gateway's end or at the simulated equipment's."""
        return self.model_dump(exclude=_TOWARD_THE_GATEWAY if far else None)

    @model_validator(mode="before")
    @classmethod
    def _fill_from_the_profile(cls, given: object) -> object:
        table = {"profile": given} if isinstance(given, str) else given
        if isinstance(table, dict) and isinstance(name := table.get("profile"), str) and name in PROFILES:
            return {**PROFILES[name], **table}
        return table
