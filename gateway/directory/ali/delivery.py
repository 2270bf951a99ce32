"""One time that a call was put to a PSAP: which digits went down which trunk, and who has bid for them."""

from dataclasses import dataclass, field
from typing import Literal

NOBODY = 0
"""Stands for a bid that names no call taker, such as one that another ALI server has passed on."""


@dataclass(eq=False)
class Delivery:
    group: str | None
    """A trunk group or `tandem:NAME`. None where it is not known, which suits every link."""
    trunk: int | None
    """The trunk's place in its group, from 1. None where the PSAP is beyond a tandem."""
    digits: list[str]
    """Each number in the spill. One that went as an NPD and seven digits is here in both forms."""
    began: float = 0
    static: str | None = None
    """An ESRD among the digits, for which a bid gets the sector's record."""
    stage: Literal["seized", "sent", "answered"] = "seized"
    ended: float | None = None
    quoted: int | None = None
    """The trunk number in its first bid, if that bid could have meant nothing else."""
    askers: list[int] = field(default_factory=list)
    """The positions whose bids may have meant it."""
    taker: int | None = None
    """The first position whose bid must have meant it."""
    unsure: bool = False
    """It was bid for while earlier calls were missing, so `taker` and `quoted` may be one of theirs."""

    @property
    def awaits_bid(self) -> bool:
        """A call taker has it, and has yet to ask who it is."""
        return self.stage == "answered" and self.ended is None and not self.askers

    def shares_trunk(self, other: "Delivery") -> bool:
        return self.trunk is not None and (self.group, self.trunk) == (other.group, other.trunk)

    def absorb(self, earlier: "Delivery") -> None:
        """Takes over from the same call's last use of this trunk, so that a call's deliveries stay few."""
        self.digits = list(dict.fromkeys(self.digits + earlier.digits))
        self.askers = list(dict.fromkeys(self.askers + earlier.askers))
        self.static, self.quoted = self.static or earlier.static, earlier.quoted
