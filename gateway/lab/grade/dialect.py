"""Works out how a PSAP lays out its bids, from bids whose number and trunk are known."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

from keypulse.gateway.directory.ali.settings import PsapDialect

CheckDigit = Literal["verify", "ignore", "absent"]

_PROOF = 4
"""Bids whose digits all sum to a multiple of 8. So many do it by chance once in 4,096."""
_MOST_POSITIONS = 100


@dataclass(frozen=True)
class Sample:
    group: str
    place: int
    """The trunk's in its group, from 1."""
    number: str
    tail: str
    """The digits after the number."""


@dataclass(frozen=True)
class Layout:
    check_digit: CheckDigit
    position_digits: int
    trunk_digits: int

    def position(self, sample: Sample) -> int:
        return int(sample.tail[: self.position_digits])

    def trunk(self, sample: Sample) -> int:
        return int(sample.tail[self.position_digits :][: self.trunk_digits] or 0)

    def first_trunks(self, samples: Collection[Sample]) -> set[int]:
        """What each bid implies for its group's first trunk, if trunks are counted in order."""
        return {(self.trunk(each) - each.place + 1) % 10**self.trunk_digits for each in samples}

    def numbers_trunks(self, samples: Collection[Sample]) -> bool:
        """Each trunk keeps one number, which no other of its group has."""
        pairs = {(each.group, each.place, self.trunk(each)) for each in samples}
        sides = (
            {(group, place) for group, place, _ in pairs},
            {(group, quoted) for group, _, quoted in pairs},
        )
        return self.trunk_digits > 0 and all(len(side) == len(pairs) for side in sides)


def layouts(samples: Collection[Sample], configured: PsapDialect) -> list[Layout]:
    """Those that fit every bid, the likeliest first. Digits alone seldom rule out all but one."""
    lengths = {len(each.tail) for each in samples}
    if len(lengths) != 1:
        return []
    fitting = [each for each in _of_length(lengths.pop()) if _fits(each, samples)]
    return sorted(fitting, key=lambda each: _likelihood(each, samples, configured), reverse=True)


def _of_length(length: int) -> Iterator[Layout]:
    checks: tuple[CheckDigit, ...] = ("verify", "absent", "ignore")
    for check in checks:
        for position in range(1, 5):
            if 0 <= (trunk := length - position - (check != "absent")) <= 4:
                yield Layout(check, position, trunk)


def _fits(layout: Layout, samples: Collection[Sample]) -> bool:
    sums_hold = all(sum(map(int, each.number + each.tail)) % 8 == 0 for each in samples)
    return layout.check_digit == "absent" or sums_hold == (layout.check_digit == "verify")


def _likelihood(layout: Layout, samples: Collection[Sample], configured: PsapDialect) -> tuple[bool, ...]:
    counted = layout.numbers_trunks(samples)
    firsts = layout.first_trunks(samples) if counted else set()
    as_configured = (layout.position_digits, layout.trunk_digits) == (
        configured.position_digits,
        configured.trunk_digits,
    )
    return (
        layout.check_digit == "verify" and len(samples) >= _PROOF,
        _is_steady(layout, samples),
        as_configured and len(firsts) == 1,
        len(firsts) == 1 and firsts <= {0, 1} and any(map(layout.trunk, samples)),
        as_configured,
        all(0 < layout.position(each) < _MOST_POSITIONS for each in samples),
        len(firsts) == 1,
        layout.position_digits == 2,
        counted,
        layout.check_digit != "ignore",
    )


def _is_steady(layout: Layout, samples: Collection[Sample]) -> bool:
    """What is taken for a check digit changes with the number, and what is taken for the trunk does not."""
    by_trunk = defaultdict(list)
    for each in samples:
        by_trunk[each.group, each.place].append(each)
    busiest = max(by_trunk.values(), key=len)
    if layout.check_digit == "ignore" and len({each.tail[-1] for each in busiest}) == 1:
        return False
    return len({layout.trunk(each) for each in busiest}) == 1
