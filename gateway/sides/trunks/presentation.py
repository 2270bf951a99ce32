"""Chooses the numbers that stand for a call on a trunk, and records the delivery in ALI."""

from dataclasses import dataclass
from functools import partial

from keypulse.gateway.directory.ali.chooser import KeyChooser
from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.delivery import Delivery
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.sides.trunks.formats import ANONYMOUS, FORMATS, Spill, failure_form
from keypulse.gateway.sides.trunks.modes import MODES, PLAIN, Mode
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.sip.caller import Caller, Service
from keypulse.sip.content.methods import ON_RECORD, origin_of


@dataclass(frozen=True)
class Presentation:
    spill: Spill
    pani: str | None
    warnings: tuple[str, ...]
    delivery: Delivery | None = None


class Presenter:
    def __init__(self, group: str, settings: GroupSettings, ali: AliDatabase) -> None:
        self.ali = ali
        self._group = group
        self._settings = settings
        self._format = FORMATS[settings.format]

    def present(self, listing: Listing, trunk: int) -> Presentation:
        """`trunk` is the trunk's place in its group, from 1."""
        caller, route = listing.caller, listing.route
        mode, callback = self._mode(caller), self._fitting(caller.callback)
        chooser = KeyChooser(self.ali, listing, self._group, partial(self._delivery, trunk), self._fits)
        if caller.callback and not callback:
            chooser.warnings.append(f"area code {caller.callback[:3]} has no NPD in group {self._group}")

        pani_failed = bool(self._format.two) and _pani_failed(caller, mode)
        wanted = (not callback or self._wants_key(mode, caller)) and not (pani_failed or _is_blank(caller))
        shared = bool(callback and not chooser.is_clear(callback))
        clear = bool(callback) and not shared
        static = self._fitting(caller.key) if wanted and mode.static and clear and route.sector else None
        if wanted:
            key = static or chooser.choose(spare_ani=clear and not self._sends_both(mode))
        else:
            key = chooser.avoid_doubt() if shared and not pani_failed else None

        ani, pani = self._numbers(listing, key, keyed=wanted or bool(key), pani_failed=pani_failed)
        delivery = self._delivery(trunk, *(each for each in (ani, pani) if each and each in (key, callback)))
        delivery.static = static
        self.ali.deliver(listing, delivery, filter(None, (key, caller.callback)))
        flashing = route.flashing or self._settings.flashing
        spill = self._format.spill(ani, pani, flashing=flashing, npds=self._settings.npd)
        return Presentation(spill, key, tuple(chooser.warnings), delivery)

    def _numbers(
        self, listing: Listing, key: str | None, *, keyed: bool, pani_failed: bool
    ) -> tuple[str, str | None]:
        """The spill's first number, and its second if it has one."""
        caller = listing.caller
        callback = self._fitting(caller.callback)
        failed = failure_form(listing.route.esco, self._settings.failure_npa)
        missing = ANONYMOUS if caller.anonymous else failed
        alone = self._mode(caller).key_alone and (key or callback)
        if pani_failed or (self._format.two and keyed and not alone):
            return callback or missing, key or failed
        return key or callback or missing, None

    def _delivery(self, trunk: int, *numbers: str) -> Delivery:
        forms = (form for number in numbers for form in self._format.forms(number, self._settings.npd))
        return Delivery(self._group, trunk, list(forms))

    def _sends_both(self, mode: Mode) -> bool:
        return self._format.two is not None and not mode.key_alone

    def _mode(self, caller: Caller) -> Mode:
        name = self._settings.wireless
        return MODES[name] if name and caller.service != Service.WIRELINE else PLAIN

    def _wants_key(self, mode: Mode, caller: Caller) -> bool:
        # A bid for the ANI finds a subscriber's record with no help.
        brought = caller.location and origin_of(caller.location) not in ON_RECORD
        located = bool(brought or caller.location_uris)
        has_second_number = bool(caller.key) or (mode.key == "located" and located)
        return mode.key == "always" or (self._format.two is not None and has_second_number)

    def _fits(self, number: str) -> bool:
        return self._format.fits(number, self._settings.npd)

    def _fitting(self, number: str | None) -> str | None:
        return number if number and self._fits(number) else None


def _is_blank(caller: Caller) -> bool:
    """A key would find an empty screen, where the failure form's ESCO code at least names the office."""
    return caller.ani_failure and not (caller.callback or caller.key or caller.location)


def _pani_failed(caller: Caller, mode: Mode) -> bool:
    """03-002 section 2.1.1 shows the PSAP that a mobile switch's pANI, or its only number, was lost."""
    wireless = caller.service is Service.WIRELESS
    if _is_blank(caller):
        return wireless or caller.key_failure
    # A new key is worth more where it is the call's only number, or finds a location.
    return wireless and caller.key_failure and not (mode.key_alone or caller.location)
