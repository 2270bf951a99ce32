"""All of a gateway's key pools: which to draw from, and the alarms when one runs low."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from keypulse.gateway.base.events import Condition, EventStream, Json
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.directory.ali.pools import Pool, PoolSpec, check_pools


class Keyring:
    def __init__(self, specs: Sequence[PoolSpec], low_percent: float, events: EventStream) -> None:
        check_pools(specs)
        self._pools = [Pool(spec) for spec in specs if spec.ranges]
        self._pool_of = {key: pool for pool in self._pools for key in pool.keys}
        self._low_percent = low_percent
        self._events = events
        self._alarms: set[tuple[str, Pool]] = set()

    def pool_of(self, number: str) -> Pool | None:
        return self._pool_of.get(number)

    def oldest(self, group: str, listing: Listing, usable: Callable[[str], bool]) -> Iterator[str]:
        """The next key of the carrier's pool, and then of the group's. Either may still be held."""
        carrier = listing.caller.carrier or (listing.route.sector.carrier if listing.route.sector else "")
        for name in dict.fromkeys([carrier.casefold(), ""]):
            for pool in self._pools:
                suits = (pool.spec.group, (pool.spec.carrier or "").casefold()) == (group, name)
                if suits and (key := pool.oldest(usable)):
                    yield key

    def start_from_the_end(self) -> None:
        """The keys that the last run gave out last are then the last to go again."""
        for pool in self._pools:
            pool.reverse()

    def to_json(self) -> list[Json]:
        return [pool.to_json() for pool in self._pools]

    def report(self) -> None:
        for pool in self._pools:
            free, size = pool.free_keys, len(pool.keys)
            text = f"{free} of the {size} keys of {pool.spec} are free"
            self._alarm("pool_low", pool, free * 100 < size * self._low_percent, text, "minor")
            self._alarm("pool_empty", pool, not free, text, "major")

    def _alarm(
        self, name: str, pool: Pool, active: bool, text: str, severity: Literal["minor", "major"]
    ) -> None:
        if active != ((name, pool) in self._alarms):
            self._alarms ^= {(name, pool)}
            self._events.publish(
                Condition(name=name, subject=str(pool.spec), active=active, text=text, severity=severity)
            )
