"""Erlang B, and the busy hour of a gateway's records."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from statistics import fmean

from keypulse.gateway.base.events import Json

HOUR = 3600
P01 = 0.01


def _blocking_by_size(erlangs: float) -> Iterator[float]:
    """For 0, 1, 2... servers, by the recurrence, which cannot overflow as the factorials do."""
    blocking = 1.0
    for servers in count(1):
        yield blocking
        blocking = erlangs * blocking / (servers + erlangs * blocking)


def erlang_b(erlangs: float, servers: int) -> float:
    """The share of calls that find every server busy."""
    return next(islice(_blocking_by_size(erlangs), servers, None))


def servers_for(erlangs: float, grade: float = P01) -> int:
    sizes = enumerate(_blocking_by_size(erlangs))
    return next(servers for servers, blocking in sizes if blocking <= grade) if erlangs else 0


def erlangs_for(servers: int, grade: float = P01) -> float:
    """The most traffic that can be offered within the grade of service."""
    low, high = 0.0, servers / (1 - grade)
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if erlang_b(middle, servers) <= grade else (low, middle)
    return low


@dataclass(frozen=True)
class Demand:
    calls: float
    """Offered in the busy hour."""
    hold: float
    """The mean seconds for which a call has a trunk."""
    keyed: float = 1
    """The share of calls that take a key."""
    began: float | None = None
    """When the busy hour began, if it was measured."""

    @property
    def erlangs(self) -> float:
        return self.calls * self.hold / HOUR

    def key_erlangs(self, key_hold: float) -> float:
        """A key is out of use for the call, and for `key_hold` after it."""
        return self.calls * self.keyed * (self.hold + key_hold) / HOUR


@dataclass
class _Tally:
    starts: list[float] = field(default_factory=list)
    holds: list[float] = field(default_factory=list)
    keyed: int = 0


def busy_hours(records: Iterable[Json], groups: Collection[str]) -> dict[str, Demand]:
    """For each group that carried a call, the 60 minutes in which it was offered the most."""
    tallies: defaultdict[str, _Tally] = defaultdict(_Tally)
    for record in records:
        for group in set(groups) & {record.get("destination"), *record.get("overflowed_from", ())}:
            tally = tallies[group]
            tally.starts.append(record["started"])
            if record.get("group") == group and record.get("ended"):
                tally.holds.append(max(record["ended"] - record["started"], 0))
                tally.keyed += bool(record.get("pani"))
    return {group: _busiest(tally) for group, tally in tallies.items() if tally.holds}


def _busiest(tally: _Tally) -> Demand:
    starts = sorted(tally.starts)
    calls, began = max((bisect_left(starts, at + HOUR) - first, at) for first, at in enumerate(starts))
    return Demand(calls, fmean(tally.holds), tally.keyed / len(tally.holds), began)


def advice(needed: int, installed: int | None, call_takers: int | None) -> Iterator[str]:
    """ATIS-0100034 warns that spare trunks turn a call that would overflow into one that rings unanswered."""
    if installed is not None and installed < needed:
        yield f"under-trunked: {installed} trunks where {needed} are needed"
    if installed is not None and installed > needed + max(1, needed // 4):
        yield (
            f"over-trunked: {installed} trunks where {needed} are enough; "
            "in a surge, calls will ring unanswered instead of overflowing"
        )
    trunks = needed if installed is None else installed
    if call_takers is not None and trunks > call_takers:
        yield f"{trunks} trunks for {call_takers} call takers; set no_answer, so that ringing calls overflow"
