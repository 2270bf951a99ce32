"""Chooses the key for one delivery, so that a bid for it can mean no other caller."""

from collections.abc import Callable

from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.directory.ali.listing import Listing


class KeyChooser:
    """`delivery_of` gives the delivery that would carry a number, if it is `usable`."""

    def __init__(
        self,
        ali: AliDatabase,
        listing: Listing,
        group: str,
        delivery_of: Callable[[str], Delivery],
        usable: Callable[[str], bool] = bool,
    ) -> None:
        self.warnings: list[str] = []
        self._ali = ali
        self._listing = listing
        self._group = group
        self._delivery_of = delivery_of
        self._usable = usable

    def is_clear(self, number: str) -> bool:
        return self._ali.is_clear(self._listing, self._delivery_of(number))

    def choose(self, *, spare_ani: bool = False) -> str | None:
        """For a call that needs a key. With `spare_ani`, its callback is better than a key that is shared."""
        brought = self._brought()
        if brought and self.is_clear(brought):
            return brought
        if brought:
            self.warnings.append(f"the call brought the key {brought}, which another call holds")
        if key := self._ali.take_key(self._group, self._listing, self._usable):
            return key
        self.warnings.append(f"group {self._group} has no pANI for this call")
        shareable = brought and not self._ali.is_anothers_key(brought, self._listing.call)
        return brought if shareable and not spare_ani else None

    def avoid_doubt(self) -> str | None:
        """For a call that needs none, but whose callback stands for another caller too."""
        brought = self._brought()
        if not (key := brought if brought and self.is_clear(brought) else None):
            key = self._ali.take_key(self._group, self._listing, self._usable)
        outcome = (
            "so it was given a key" if key else f"and group {self._group} has no pANI to tell them apart"
        )
        self.warnings.append(f"another caller has this call's number, {outcome}")
        return key

    def _brought(self) -> str | None:
        key = self._listing.caller.key
        return key if key and self._usable(key) else None
