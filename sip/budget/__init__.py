"""The work that one message may cause. Its head, its encodings, its SDP and its XML all draw on one budget.

Work is counted and never timed, so a message is read alike on any machine. A unit is about a microsecond, and
covers all that is later done with the thing charged for: reading, echoing, tracing and passing on. A few
passes over the bytes at the speed of C are free, since the size limit bounds them.
"""

from collections.abc import Iterable

WORK = 24_000


class Budget:
    def __init__(self, work: int = WORK, whole: "Budget | None" = None) -> None:
        self.left = work
        self._whole = whole

    def spend(self, work: int) -> bool:
        """Takes all of `work`, or else none."""
        if work > self.left:
            return False
        self.left -= work
        return self._whole is None or self._whole.spend(work)

    def half(self, most: int = WORK) -> "Budget":
        """For a stage that must leave something to those after it. What it does not use is theirs."""
        return Budget(min(self.left // 2, most), self)


def fair_share(costs: Iterable[int], work: int) -> int:
    """The most that each may have, if the cheap have all they need and the rest divide what remains."""
    ordered = sorted(costs)
    for served, cost in enumerate(ordered):
        if cost > (share := work // (len(ordered) - served)):
            return share
        work -= cost
    return ordered[-1] if ordered else 0
