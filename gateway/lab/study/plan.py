"""What a study is made of: the event, and the trunk settings that are compared in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import Field

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import CHANNELS_PER_SPAN, Section
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.lab.sizing import erlangs_for
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.psap import PsapSettings

GROUP = "psap"
HASTE = 3.0


class Surge(Section):
    """A mass-calling event. Times are in seconds."""

    trunks: int = Field(default=8, ge=1, le=96)
    load: float = Field(default=10, gt=0, le=100)
    """As a multiple of the talk time that the trunks can be offered at P.01."""
    minutes: float = Field(default=20, ge=1, le=1440)
    talk: float = Field(default=60, ge=1, le=3600)
    """The mean of an exponential distribution."""
    abandon: float = Field(default=0.2, ge=0, le=1)
    """The share of callers who hang up within `HASTE` seconds."""
    patience: float = Field(default=30, gt=0, le=3600)
    """How long the others wait for an answer."""
    noise: float | None = Field(default=None, ge=-90, le=0)
    """dBm0, on the span."""
    seed: int = 1
    psap: PsapSettings = PsapSettings(audio="silence")

    @property
    def seconds(self) -> float:
        return self.minutes * 60

    @property
    def calls_per_second(self) -> float:
        return self.load * erlangs_for(self.trunks) / self.talk


@dataclass(frozen=True)
class Policy:
    name: str
    group: Mapping[str, object] = field(default_factory=dict)
    """Settings of a `[groups.NAME]` section."""
    psap: Mapping[str, object] = field(default_factory=dict)


def _tandem(name: str, guard: float, busy_percent: int) -> Policy:
    """A selective router of ATIS-0100034: its guard is fixed, and a technician comes after an hour."""
    timers = {"guard": guard, "guard_max": 0, "test_interval": 3600}
    return Policy(name, {"timers": timers, "busy_percent": busy_percent})


NO_GUARD = _tandem("no guard, 100% removal", 0, 100)
HALF_REMOVAL = _tandem("no guard, 50% removal", 0, 50)
SHORT_GUARD = _tandem("0.7 s guard, 100% removal", 0.7, 100)
DEFAULTS = Policy("Keypulse defaults")


def ideal(psap: PsapSettings) -> Policy:
    """Seizes a trunk at the very moment that the PSAP is ready again, and removes none.

    The PSAP's delay is moved into the guard, which then runs from the release and is never too short.
    """
    guard = max(psap.recovery, psap.disconnect)
    timers = {"guard": guard, "guard_max": 0, "guard_wait": max(6, guard + 1)}
    return Policy("ideal tandem", {"timers": timers, "busy_percent": 0}, {"disconnect": 0, "recovery": 0})


def configure(surge: Surge, policy: Policy) -> Config:
    """Raises UserError if the policy is not a group's settings."""
    span: Json = {
        "type": "loop",
        "psap": surge.psap.model_dump() | {"seed": surge.seed + surge.psap.seed, **policy.psap},
        "impairments": {"noise": surge.noise, "seed": surge.seed % 2**31},
    }
    sizes = [min(CHANNELS_PER_SPAN, left) for left in range(surge.trunks, 0, -CHANNELS_PER_SPAN)]
    trunks = {f"t{number}": f"t{number}:1-{size}" for number, size in enumerate(sizes, 1)}
    sections = {
        "spans": dict.fromkeys(trunks, span),
        "groups": {GROUP: {**policy.group, "format": "emf10", "trunks": list(trunks.values())}},
        "routing": {"default": GROUP},
    }
    return validate(Config, sections, policy.name, Path())
