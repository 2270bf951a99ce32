"""A figure beside its limit, and what follows."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

OWN = "default"
"""The source of a limit that is in no standard and no setting."""


class Verdict(StrEnum):
    """From the best to the worst."""

    PASS = "pass"
    UNKNOWN = "unknown"
    WARN = "warn"
    FAIL = "fail"

    @property
    def rank(self) -> int:
        return list(Verdict).index(self)


@dataclass(frozen=True)
class Check:
    what: str
    measured: str
    limit: str
    source: str
    verdict: Verdict
    note: str = ""
    """What it means, unless it passes."""


def check(what: str, measured: str, limit: str, source: str, *faults: tuple[object, Verdict, str]) -> Check:
    """The first of `faults` that holds gives the verdict and the note."""
    verdict, note = next(((verdict, note) for holds, verdict, note in faults if holds), (Verdict.PASS, ""))
    return Check(what, measured, limit, source, verdict, note)


def worst(checks: Iterable[Check]) -> Verdict:
    return max((each.verdict for each in checks), key=lambda verdict: verdict.rank, default=Verdict.PASS)
