"""The number that a PSAP quotes for each trunk. The settings presume it, and the PSAP's own bids show it."""

import logging
from collections import defaultdict
from collections.abc import Sequence

from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.directory.ali.settings import LinkSettings

log = logging.getLogger(__name__)


class Numbering:
    def __init__(self, links: Sequence[LinkSettings]) -> None:
        self._links = links
        self._quoted: dict[str | None, dict[int, int]] = defaultdict(dict)
        self._irregular: set[str | None] = set()
        """The groups whose PSAP has been seen to count in some other way than its link says."""

    def learn(self, delivery: Delivery) -> None:
        group, trunk, quoted = delivery.group, delivery.trunk, delivery.quoted
        if group is None or trunk is None or quoted is None or delivery.unsure:
            return
        self._quoted[group][trunk] = quoted
        expected = {link.number_of(trunk) for link in self._links if link.serves(group)} - {None}
        if expected and quoted not in expected and group not in self._irregular:
            self._irregular.add(group)
            log.warning(
                "the PSAP of group %s bids with trunk %d for its trunk %d; see ali.first_trunk",
                *(group, quoted, trunk),
            )

    def known(self, delivery: Delivery, link: LinkSettings) -> int | None:
        """The trunk's number on this link, if a bid has shown it or the settings state it."""
        if delivery.trunk is None or not link.numbers_trunks:
            return None
        if (quoted := self._quoted[delivery.group].get(delivery.trunk)) is not None:
            return int(quoted % 10**link.trunk_digits)
        return None if link.first_trunk is None else self._by_counting(delivery, link)

    def presumed(self, delivery: Delivery, link: LinkSettings) -> int | None:
        """The known number, or else the usual one, unless the PSAP has shown that it counts otherwise."""
        known = self.known(delivery, link)
        return self._by_counting(delivery, link) if known is None else known

    def is_untried(self, delivery: Delivery, link: LinkSettings) -> bool:
        """Nothing yet says how this group's trunks are counted."""
        return link.first_trunk is None and delivery.group is not None and not self._quoted[delivery.group]

    def tells_apart(self, one: Delivery, other: Delivery, *, presume: bool) -> bool:
        """Whether every bid that could mean either says which."""
        number = self.presumed if presume else self.known
        shared = (link for link in self._links if link.serves(one.group) and link.serves(other.group))
        return all(len({number(one, link), number(other, link)} - {None}) == 2 for link in shared)

    def _by_counting(self, delivery: Delivery, link: LinkSettings) -> int | None:
        regular = delivery.group not in self._irregular
        return link.number_of(delivery.trunk) if delivery.trunk is not None and regular else None
