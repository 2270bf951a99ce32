"""What is measured on one trunk. Whatever has not been is None, so a run can be reported at any moment."""

from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Literal

from keypulse.gateway.sides.trunks.formats import FormatName


class Past(StrEnum):
    """What the equipment has to recover from."""

    NOTHING = auto()
    WINK = auto()
    CALL = auto()


class Response(StrEnum):
    """To a test call."""

    TONE = "60-ipm tone"
    OTHER_TONE = "another tone"
    SILENCE = "no tone"
    RINGING = "ringing"
    ANSWER = "answered"


@dataclass(frozen=True)
class Seizure:
    after: Past
    rest_ms: int
    """For how long both ends had been on-hook."""
    waited_ms: int
    delay_ms: int | None = None
    wink_ms: int | None = None
    """None, after a delay, is an off-hook that did not end."""


@dataclass(frozen=True)
class Edge:
    """How far one property of a spill could go, and still be read."""

    value: float
    open: bool
    """It could be taken no further, so the equipment's own limit lies beyond."""
    trials: list[tuple[float, bool]]


@dataclass
class Figures:
    trunk: str
    group: str
    complete: bool = False
    fault: str | None = None
    """Why the measuring ended early."""
    rang: bool = False
    """A seizure with no digits rang a call taker, and the measuring ended there."""

    wink_delay_ms: int | None = None
    wink_ms: int | None = None
    """Both are medians, of the seizures that came after the trunk had recovered."""
    second_wink: bool = False
    recovery_ms: int | None = None
    recovery_after_call_ms: int | None = None
    winks_late: list[Past] = field(default_factory=list)
    """After these, a seizure at the end of the guard is too soon, and yet gets its wink in the end."""
    line_hits_ms: list[int] = field(default_factory=list)
    test_call: Response | None = None
    test_call_ms: int | None = None
    """From the wink's end to the response, or to giving up."""
    test_call_skipped: str | None = None
    loss_db: float | None = None

    formats: dict[FormatName, bool] = field(default_factory=dict)
    """Each that was tried, and whether the PSAP bid for its number."""
    keying: str | None = None
    """What had to be done to a spill before any was read."""
    bids_for: Literal["callback", "pani"] | None = None
    bids_at: Literal["ring", "answer"] | None = None
    bid_ms: int | None = None
    """From the spill's end, or from the answer."""
    margins: dict[str, Edge] = field(default_factory=dict)
    rings: bool | None = None
    answered: bool | None = None
    flash_ms: int | None = None
    echo_return_loss_db: float | None = None
    echo_delay_ms: int | None = None
    echo_floor_db: float | None = None
    """An echo that is further down than this could not have been found."""

    seizures: list[Seizure] = field(default_factory=list)

    def recovery(self, after: Past) -> int | None:
        return self.recovery_after_call_ms if after is Past.CALL else self.recovery_ms

    def slow_after_a_miss(self) -> tuple[int, int] | None:
        """The longest rest that was too short after a missed seizure, and the shortest that was not.

        One miss alone is put down to chance, as is any that was not shorter than every rest that worked.
        """
        following = [each for each in self.seizures[1:] if each.after is Past.NOTHING]
        enough = min((each.rest_ms for each in following if each.wink_ms), default=0)
        winked = (each for each in self.seizures if each.after is Past.WINK and each.wink_ms)
        usual = min((each.rest_ms for each in winked), default=enough)
        short = [each.rest_ms for each in following if not each.wink_ms and usual <= each.rest_ms < enough]
        return (max(short), enough) if len(short) > 1 else None

    def rested(self) -> list[Seizure]:
        """The first seizure, and those for which the trunk should have been ready."""
        ready = (each for each in self.seizures[1:] if each.rest_ms >= (self.recovery(each.after) or 0))
        return [*self.seizures[:1], *ready]
