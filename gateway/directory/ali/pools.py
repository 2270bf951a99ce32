"""Pools of keys, each in the order in which its keys were last used."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.settings import NumberRange, UserError

MAX_KEYS = 100_000


@dataclass(frozen=True)
class PoolSpec:
    group: str
    carrier: str | None
    ranges: Sequence[NumberRange]

    def __str__(self) -> str:
        return f"{self.group}/{self.carrier}" if self.carrier else self.group


def check_pools(specs: Sequence[PoolSpec]) -> None:
    for spec in specs:
        if (size := sum(map(len, spec.ranges))) > MAX_KEYS:
            raise UserError(f"the key pool of {spec} has {size:,} keys; narrow it to {MAX_KEYS:,} or fewer")
    ranges = [(spec, numbers) for spec in specs for numbers in spec.ranges]
    for (spec, numbers), (other_spec, others) in combinations(ranges, 2):
        if numbers.overlaps(others):
            raise UserError(
                f"the keys {numbers} of {spec} overlap {others} of {other_spec}; give each key to one pool"
            )


class Pool:
    """A key is live, held or free. Free keys sort before held ones, because they were released earlier."""

    def __init__(self, spec: PoolSpec) -> None:
        self.spec = spec
        self._idle = dict.fromkeys(key for numbers in spec.ranges for key in numbers)
        self._held: set[str] = set()
        self.keys = frozenset(self._idle)

    def oldest(self, usable: Callable[[str], bool]) -> str | None:
        """The least recently used key that is not live."""
        return next(filter(usable, self._idle), None)

    def reverse(self) -> None:
        free = [key for key in self._idle if key not in self._held]
        self._idle = dict.fromkeys(reversed(free)) | self._idle

    def take(self, key: str) -> None:
        self._idle.pop(key, None)
        self._held.discard(key)

    def hold(self, key: str) -> None:
        self.take(key)
        self._idle[key] = None
        self._held.add(key)

    def free(self, key: str) -> None:
        self._held.discard(key)

    @property
    def free_keys(self) -> int:
        return len(self._idle) - len(self._held)

    def to_json(self) -> Json:
        return {
            "name": str(self.spec),
            "group": self.spec.group,
            "carrier": self.spec.carrier,
            "ranges": [str(numbers) for numbers in self.spec.ranges],
            "size": len(self.keys),
            "live": len(self.keys) - len(self._idle),
            "held": len(self._held),
            "free": self.free_keys,
        }
