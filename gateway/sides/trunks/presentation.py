"""Chooses the numbers that stand for a call on a trunk, and lists the call under them in ALI."""

from dataclasses import dataclass

from keypulse.gateway.directory.ali.database import AliDatabase
from keypulse.gateway.directory.ali.listing import Listing
from keypulse.gateway.sides.trunks.formats import ANONYMOUS, FORMATS, Spill, failure_form
from keypulse.gateway.sides.trunks.modes import MODES, PLAIN, Mode
from keypulse.gateway.sides.trunks.settings import GroupSettings
from keypulse.sip.caller import Caller, Service


@dataclass(frozen=True)
class Presentation:
    spill: Spill
    pani: str | None
    warnings: tuple[str, ...]


class Presenter:
    def __init__(self, group: str, settings: GroupSettings, ali: AliDatabase) -> None:
        self._group = group
        self._settings = settings
        self._format = FORMATS[settings.format]
        self._ali = ali

    def present(self, listing: Listing, trunk: int) -> Presentation:
        """`trunk` is the trunk's number in its group, which the PSAP quotes in its bid."""
        caller, route = listing.caller, listing.route
        mode = self._mode(caller)
        callback = self._fitting(caller.callback)
        warnings = []
        if caller.callback and not callback:
            warnings.append(f"area code {caller.callback[:3]} has no NPD in group {self._group}")

        key = None
        pani_failed = bool(self._format.two) and _pani_failed(caller, mode)
        needs_key = not callback or self._wants_key(mode, caller)
        if keyed := needs_key and not (pani_failed or _is_blank(caller)):
            key = self._fitting(caller.key)
            static = mode.static and callback and route.sector
            if key and not static and not self._ali.publish(key, listing, trunk=trunk):
                warnings.append(f"the call brought the key {key}, which another call holds")
                key = None
            key = key or self._ali.issue_key(self._group, listing, self._fits, trunk)
            if not key:
                warnings.append(f"group {self._group} has no pANI for this call")

        if caller.callback:
            self._ali.publish(caller.callback, listing, trunk=trunk)

        failed = failure_form(route.esco, self._settings.failure_npa)
        missing = ANONYMOUS if caller.anonymous else failed
        if pani_failed or (self._format.two and keyed and not (mode.key_alone and (key or callback))):
            ani, pani = callback or missing, key or failed
        else:
            ani, pani = key or callback or missing, None
        flashing = route.flashing or self._settings.flashing
        spill = self._format.spill(ani, pani, flashing=flashing, npds=self._settings.npd)
        return Presentation(spill, key, tuple(warnings))

    def _mode(self, caller: Caller) -> Mode:
        name = self._settings.wireless
        return MODES[name] if name and caller.service != Service.WIRELINE else PLAIN

    def _wants_key(self, mode: Mode, caller: Caller) -> bool:
        located = bool(caller.location or caller.location_uris)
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
